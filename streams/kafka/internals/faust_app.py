"""A Faust app that only consumes: it reads committed records, from the end of each partition that it is given."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, cast

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import GroupAuthorizationFailedError

from ...runtime.errors import describe
from ...runtime.security import KafkaSecurity
from . import faust_environment

with faust_environment.hidden():
    import faust
    from faust.transport.drivers import aiokafka as driver
    from faust.types import TP
    from mode.threads import WorkerThread

    _FaustApp = faust.App  # which is imported only now

# Faust's services log under this module's name, which `set_up_logging` silences. Our own warning must get through.
log = logging.getLogger("indexfeed.streams.kafka.calculator_host")


class _DaemonThread(WorkerThread):
    """Faust would block the event loop until its thread ends, while in a rebalance that thread waits for the loop."""

    def start(self) -> None:
        self.daemon = True
        super().start()

    def stop(self) -> None:
        """It ends by itself, or with the process."""


class _CommittedThread(driver.AIOKafkaConsumerThread):
    Worker = _DaemonThread

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        # Faust reads uncommitted records unless it runs its own transactions.
        consumer = super()._create_worker_consumer(transport)
        consumer._isolation_level = "read_committed"
        consumer._fetch_max_wait_ms = cast(ConsumerApp, self.app).fetch_wait_ms
        return consumer

    async def on_thread_stop(self) -> None:
        """If a broker has just gone, aiokafka lets the cancelling of its own fetch escape, as a stack trace."""
        with suppress(asyncio.CancelledError):
            await super().on_thread_stop()

    async def on_start(self) -> None:
        """After an error in its group, aiokafka waits for someone to collect it, which Faust never does.

        The worker would drop out of the group unawares, and fight the next owner for its partitions.
        """
        await super().on_start()
        coordinator = cast(Any, self._ensure_consumer()._coordinator)
        give_up = coordinator._push_error_to_user

        async def rejoin(error: Exception) -> None:
            if isinstance(error, GroupAuthorizationFailedError):
                await give_up(error)
            log.warning("the calculators are rejoining their group after %s", describe(error))
            await asyncio.sleep(self.app.conf.broker_heartbeat_interval)
            coordinator.request_rejoin()

        coordinator._push_error_to_user = rejoin


class _JournalConsumer(driver.Consumer):
    def _new_consumer_thread(self) -> driver.AIOKafkaConsumerThread:
        return _CommittedThread(self, loop=self.loop, beacon=self.beacon)

    async def seek_to_committed(self) -> Mapping[TP, int]:
        """Faust calls this after each rebalance. Deliver from the end, and let calculators fetch the rest."""
        consumer = self._thread._ensure_consumer()
        partitions = [TopicPartition(*partition) for partition in self.assignment()]
        ends = await self._thread.call_thread(consumer.end_offsets, partitions)
        await self.seek_wait(ends)
        assert isinstance(self.app, ConsumerApp)
        self.app.after_seek()
        return {TP(*partition): end for partition, end in ends.items()}

    def on_buffer_full(self, tp: TP) -> None:
        """A full buffer already blocks the fetcher. Faust would also stall the partition for a second."""

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust would warn that no offsets are committed."""


class _Transport(driver.Transport):
    Consumer = _JournalConsumer


class _ConsumerOnly(_FaustApp.BootStrategy):
    enable_kafka_producer = False


class ConsumerApp(_FaustApp):
    """Whoever makes one sets `after_seek` and `fetch_wait_ms` before starting it."""

    BootStrategy = _ConsumerOnly
    # Called after each rebalance, once delivery has moved to the end of each partition.
    after_seek: Callable[[], None]
    fetch_wait_ms: int

    def _init_fixups(self) -> list[Any]:
        """With DJANGO_SETTINGS_MODULE in the environment, Faust would set Django up."""
        return []

    def _new_transport(self) -> Any:
        return _Transport(self.conf.broker_consumer, self)

    async def _producer_flush(self, logger: Any) -> None:
        """There is no producer."""


def credentials(security: KafkaSecurity) -> Any:
    if security.user:
        account = {"username": security.user, "password": security.password or "", "mechanism": security.mechanism}
        return faust.SASLCredentials(ssl_context=cast(Any, security.context), **account)
    return faust.SSLCredentials(security.context) if security.context else None
