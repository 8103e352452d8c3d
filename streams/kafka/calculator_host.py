"""The calculators on Kafka. Faust shares out the journal's partitions and delivers their records.

Nothing else of Faust's is used: not its transactions, offset commits, tables or web server. A
calculator knows its own place, and reads for itself any record that Faust does not deliver.
"""

import asyncio
import logging
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, cast

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import GroupAuthorizationFailedError

from ..calculator.calculator import Calculator
from ..journal.records import LogEntry
from ..runtime.errors import CannotRun, describe
from ..runtime.feed import cancel
from ..runtime.security import KafkaSecurity
from . import faust_environment
from .cluster import FETCH_WAIT_MS, HEARTBEAT_SECONDS, REQUEST_SECONDS, SESSION_SECONDS, Cluster

with faust_environment.hidden():
    import faust
    from faust.transport.drivers import aiokafka as driver
    from faust.types import TP
    from mode.threads import WorkerThread

    _FaustApp = faust.App  # which is imported only now

log = logging.getLogger(__name__)


class _Unawaited(WorkerThread):
    """Faust would block the event loop until its thread ends, while in a rebalance that thread waits for the loop."""

    def start(self) -> None:
        self.daemon = True
        super().start()

    def stop(self) -> None:
        """It ends by itself, or with the process."""


class _CommittedThread(driver.AIOKafkaConsumerThread):
    Worker = _Unawaited

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        # Faust reads uncommitted records unless it runs its own transactions.
        consumer = super()._create_worker_consumer(transport)
        consumer._isolation_level = "read_committed"
        consumer._fetch_max_wait_ms = FETCH_WAIT_MS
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
            await asyncio.sleep(HEARTBEAT_SECONDS)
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
        assert isinstance(self.app, _App)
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


class _App(_FaustApp):
    BootStrategy = _ConsumerOnly
    after_seek: Callable[[], None]

    def _init_fixups(self) -> list[Any]:
        """With DJANGO_SETTINGS_MODULE in the environment, Faust would set Django up."""
        return []

    def _new_transport(self) -> Any:
        return _Transport(self.conf.broker_consumer, self)

    async def _producer_flush(self, logger: Any) -> None:
        """There is no producer."""


class CalculatorHost:
    def __init__(self, cluster: Cluster, new_calculator: Callable[[int], Calculator]) -> None:
        self._cluster, self._new_calculator = cluster, new_calculator
        self._owned: dict[int, tuple[Calculator, asyncio.Task[None]]] = {}
        self._joined = self._stopping = False

    def problems(self) -> list[str]:
        if not self._joined:
            return ["calculators: joining their group"]
        return [f"partition {n}: {owner.problem}" for n, (owner, _) in self._owned.items() if owner.problem]

    async def run(self) -> None:
        with tempfile.TemporaryDirectory(prefix="indexfeed-") as scratch:
            app = self._build(scratch)
            starting = asyncio.create_task(app.start())
            try:
                # The process would outlive a crashed app.
                while not app.crashed and not (starting.done() and starting.exception()):
                    await asyncio.sleep(0.25)
                reason = app.crash_reason or starting.exception()
                raise CannotRun(f"the calculators lost their Kafka consumer: {describe(reason or Exception())}")
            finally:
                self._stopping = True
                await cancel(*(task for _, task in self._owned.values()))
                await asyncio.wait([asyncio.create_task(app.stop())], timeout=5)
                await cancel(starting)

    def _build(self, scratch: str) -> _App:
        app = _App(
            self._cluster.topic("calculators"),
            broker=[f"kafka://{server.strip()}" for server in self._cluster.servers.split(",")],
            broker_credentials=_credentials(self._cluster.security),
            broker_request_timeout=REQUEST_SECONDS,
            broker_session_timeout=SESSION_SECONDS,
            broker_heartbeat_interval=HEARTBEAT_SECONDS,
            broker_max_poll_records=16,
            consumer_auto_offset_reset="latest",
            datadir=scratch,
            # Or variables such as BROKER_URL would override all of these.
            env={},
            loop=asyncio.get_running_loop(),
            stream_buffer_maxsize=16,
            stream_wait_empty=False,
            table_standby_replicas=0,
            topic_allow_declare=False,
            topic_disable_leader=True,
            web_enabled=False,
        )
        app.after_seek = self._look
        journal = app.topic(self._cluster.topic("journal"), value_serializer="raw", key_serializer="raw", acks=False)
        app.agent(journal, name="calculator")(self._deliver)
        app.on_partitions_assigned.connect(cast(Any, self._on_assigned))
        return app

    async def _deliver(self, stream: Any) -> None:
        async for event in stream.events():
            message = event.message
            if owned := self._owned.get(message.partition):
                await owned[0].offer(LogEntry(message.offset, message.value or b""))

    async def _on_assigned(self, app: Any, assigned: set[TP], **_: Any) -> None:
        """A partition that stays with this worker through a rebalance keeps its state in memory."""
        mine = {partition.partition for partition in assigned}
        await cancel(*(self._owned.pop(number)[1] for number in self._owned.keys() - mine))
        if self._stopping:
            return
        for number in mine - self._owned.keys():
            calculator = self._new_calculator(number)
            self._owned[number] = calculator, asyncio.create_task(calculator.run(lambda: not app.rebalancing))
        self._joined = True

    def _look(self) -> None:
        for calculator, _ in self._owned.values():
            calculator.look()


def _credentials(security: KafkaSecurity) -> Any:
    if security.user:
        account = {"username": security.user, "password": security.password or "", "mechanism": security.mechanism}
        return faust.SASLCredentials(ssl_context=cast(Any, security.context), **account)
    return faust.SSLCredentials(security.context) if security.context else None
