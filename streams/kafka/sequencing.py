"""The sequencer on Kafka: one worker is elected, fences the last, and commits each cycle in a transaction."""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack
from itertools import count

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from msgspec import Struct
from redis.asyncio import Redis

from ...schemas.events import inputs_of, is_own_topic
from ...schemas.times import Instant
from ..backlog import Backlog, Lag
from ..errors import CannotRun, Halted, describe
from ..feed import monotonic, together
from ..journal import Charter, read_charter
from ..sequencer import Cycle, Sequencer, Tally
from ..state import read_times
from .cluster import HEARTBEAT_SECONDS, SESSION_SECONDS, Cluster, started, transact
from .inputs import Inputs
from .pace import Pace
from .store import KafkaStore
from .topics import prepare


class Report(Struct, omit_defaults=True):
    # Neither a problem nor active: standing by.
    problem: str | None = None
    active: bool = False
    committed: Tally | None = None
    lags: dict[str, Lag] = {}
    fatal: str | None = None


class Sequencing:
    def __init__(self, cluster: Cluster, redis: Redis, founding: Charter, report: Callable[[Report], None]) -> None:
        self._cluster, self._redis, self._founding, self._report = cluster, redis, founding, report
        self._deadlines: dict[int, Instant] = {}
        self._backlog, self._pace = Backlog(), Pace()
        self._inputs: Inputs | None = None

    async def run(self) -> None:
        while True:
            try:
                await self._stand_for_election()
            except CannotRun:
                raise
            except Halted as error:
                raise CannotRun(str(error)) from None
            except Exception as error:
                self._doubt(error)
                await asyncio.sleep(1)

    async def _stand_for_election(self) -> None:
        """Whoever the group gives the clock topic's first partition is the sequencer."""
        member = self._cluster.consumer(
            group_id=self._cluster.topic("sequencer"),
            session_timeout_ms=SESSION_SECONDS * 1000,
            heartbeat_interval_ms=int(HEARTBEAT_SECONDS * 1000),
            auto_offset_reset="latest",
        )
        async with started(member):
            member.subscribe([self._cluster.topic("clock")])
            while True:
                await self._while_elected(member, False)
                await together(self._while_elected(member, True), self.lead())

    async def _while_elected(self, member: AIOKafkaConsumer, elected: bool) -> None:
        while True:
            member.pause(*member.assignment())
            await member.getmany(timeout_ms=250)  # waits out a rebalance
            assigned = member._subscription.subscription.assignment  # type: ignore[union-attr]
            if assigned is not None and not member._subscription.reassignment_in_progress:
                if (self._cluster.partition("clock", 0) in assigned.tps) != elected:
                    return
                if not elected:
                    self._report(Report())

    async def lead(self) -> None:
        self._report(Report("taking over"))
        while True:
            try:
                await together(self._sequence(), self._follow_calculators())
            except (CannotRun, Halted):
                raise
            except Exception as error:
                self._doubt(error)
            # Long enough to learn that another worker was elected, before fencing that one in turn.
            await asyncio.sleep(4 * HEARTBEAT_SECONDS)

    async def _sequence(self) -> None:
        async with AsyncExitStack() as stack:
            # Starting the producer fences the last sequencer; only then is the journal's end certain.
            producer = self._cluster.producer(
                transactional_id=self._cluster.topic("sequencer"), compression_type="zstd"
            )
            await stack.enter_async_context(started(producer))
            sequencer = await self._resume()
            self._backlog.note(sequencer.ends)
            try:
                while True:
                    await self._read_and_commit(producer, sequencer)
            finally:
                self._inputs = None

    async def _read_and_commit(self, producer: AIOKafkaProducer, sequencer: Sequencer) -> None:
        """Until a new catalogue changes which topics there are to read."""
        names = inputs_of(sequencer.charter.catalogue)
        await self._prepare_own_topics(sequencer.charter)
        async with AsyncExitStack() as stack:
            inputs = Inputs(self._cluster, names, sequencer.charter.installation)
            earliest = await inputs.open(stack)
            if not sequencer.progress.cycle:
                await self._commit(producer, sequencer, sequencer.found(earliest))
            # A contributor's own topic may be older than its place in the catalogue.
            inputs.seek({name: at for name, at in earliest.items() if is_own_topic(name)} | sequencer.progress.offsets)
            self._inputs = inputs
            self._report(Report(active=True))
            while True:
                began = monotonic()
                released = await inputs.release(sequencer.clock_wanted(self._deadlines))
                if released and (cycle := sequencer.sequence(*released, self._deadlines)):
                    if changed := cycle.charter and inputs_of(cycle.charter.catalogue) != names:
                        await self._prepare_own_topics(sequencer.charter)
                    await self._commit(producer, sequencer, cycle)
                    if changed:
                        return
                    await asyncio.sleep(began + self._pace.seconds - monotonic())

    async def _prepare_own_topics(self, charter: Charter) -> None:
        if own := list(filter(is_own_topic, inputs_of(charter.catalogue))):
            await prepare(self._cluster, charter.partitions, own)

    async def _resume(self) -> Sequencer:
        cluster, founding = self._cluster, self._founding
        journal = [cluster.partition("journal", n) for n in range(founding.partitions)]
        stored, *last_records = await asyncio.gather(
            *map(cluster.last_value, [cluster.partition("catalogue", 0), *journal])
        )
        if stored is None and not any(last_records):
            if await KafkaStore(cluster).in_use(["checkpoints"]):
                raise CannotRun(
                    f"values were published from a journal that {cluster.topic('journal')} lacks; restore it"
                )
            return Sequencer(founding, last_records, cluster.prefix)
        if stored is None:
            raise CannotRun(f"the journal has records but {cluster.topic('catalogue')} is empty; restore it")
        charter = read_charter(stored)
        charter.require(founding.clock, founding.partitions)
        if not all(last_records):
            raise CannotRun(f"a partition of {cluster.topic('journal')} has lost its records; restore it")
        return Sequencer(charter, last_records, cluster.prefix)

    async def _commit(self, producer: AIOKafkaProducer, sequencer: Sequencer, cycle: Cycle) -> None:
        began = monotonic()
        await transact(producer, self._cluster.messages_of(cycle))
        self._pace.note_commit(monotonic() - began)
        self._backlog.note(sequencer.ends)
        self._report(Report(active=True, committed=cycle.tally()))

    async def _follow_calculators(self) -> None:
        for turn in count():
            times = await read_times(self._redis, self._cluster.prefix, self._founding.partitions)
            self._deadlines = {partition: each.due for partition, each in times.items()}
            if self._inputs and turn % 4 == 0:
                lags = {"sequencer": self._inputs.lag(), "calculator": self._backlog.lag(times)}
                self._report(Report(active=True, lags=lags))
            await asyncio.sleep(0.25)

    def _doubt(self, error: Exception) -> None:
        self._report(Report(f"recovering: {describe(error)[:500]}"))
