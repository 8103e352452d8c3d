"""The calculators on Kafka. Faust shares out the journal's partitions and delivers their records.

Nothing else of Faust's is used: not its transactions, offset commits, tables or web server. A
calculator keeps its own offset, and reads for itself any record that Faust does not deliver.
"""

import asyncio
import tempfile
from collections.abc import Callable
from typing import Any, cast

from ..calculator.calculator import Calculator
from ..journal.records import LogEntry
from ..runtime.errors import CannotRun, describe
from ..runtime.feed import cancel
from .cluster import FETCH_WAIT_MS, HEARTBEAT_SECONDS, REQUEST_SECONDS, SESSION_SECONDS, Cluster
from .internals.faust_app import ConsumerApp, credentials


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

    def _build(self, scratch: str) -> ConsumerApp:
        app = ConsumerApp(
            self._cluster.topic("calculators"),
            broker=[f"kafka://{server.strip()}" for server in self._cluster.servers.split(",")],
            broker_credentials=credentials(self._cluster.security),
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
        app.after_seek, app.fetch_wait_ms = self._poll_journals, FETCH_WAIT_MS
        journal = app.topic(self._cluster.topic("journal"), value_serializer="raw", key_serializer="raw", acks=False)
        app.agent(journal, name="calculator")(self._deliver)
        app.on_partitions_assigned.connect(cast(Any, self._on_assigned))
        return app

    async def _deliver(self, stream: Any) -> None:
        async for event in stream.events():
            message = event.message
            if owned := self._owned.get(message.partition):
                await owned[0].offer(LogEntry(message.offset, message.value or b""))

    async def _on_assigned(self, app: Any, assigned: set[Any], **_: Any) -> None:
        """A partition that stays with this worker through a rebalance keeps its state in memory."""
        mine = {partition.partition for partition in assigned}
        await cancel(*(self._owned.pop(number)[1] for number in self._owned.keys() - mine))
        if self._stopping:
            return
        for number in mine - self._owned.keys():
            calculator = self._new_calculator(number)
            self._owned[number] = calculator, asyncio.create_task(calculator.run(lambda: not app.rebalancing))
        self._joined = True

    def _poll_journals(self) -> None:
        for calculator, _ in self._owned.values():
            calculator.poll_journal()
