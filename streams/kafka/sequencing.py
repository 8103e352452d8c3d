"""The sequencer on Kafka: one worker is elected, fences the last, and commits each cycle in a transaction."""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack

import msgspec
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from msgspec import Struct
from redis.asyncio import Redis

from ...schemas.times import Instant
from ..errors import CannotRun, Halted, describe
from ..feed import together
from ..journal import Charter, read_charter
from ..sequencer import Cycle, Sequencer, Tally
from ..state import read_times
from .cluster import HEARTBEAT_SECONDS, SESSION_SECONDS, Cluster, Message, started, transact
from .inputs import Inputs

# Back-to-back transactions take about 28 ms each, and unpaced they starve the calculators' own.
_PACE_SECONDS = 0.05


class Report(Struct, omit_defaults=True):
    # Neither a problem nor active: standing by.
    problem: str | None = None
    active: bool = False
    committed: Tally | None = None
    fatal: str | None = None


class Sequencing:
    def __init__(self, cluster: Cluster, redis: Redis, founding: Charter, report: Callable[[Report], None]) -> None:
        self._cluster, self._redis, self._founding, self._report = cluster, redis, founding, report
        self._deadlines: dict[int, Instant] = {}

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
                await together(self._while_elected(member, True), self._lead())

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

    async def _lead(self) -> None:
        self._report(Report("taking over"))
        while True:
            try:
                await together(self._sequence(), self._follow_deadlines())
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
            inputs = Inputs(self._cluster)
            sequencer = await self._resume(producer, await inputs.open(stack))
            inputs.seek(sequencer.progress.offsets)
            self._report(Report(active=True))
            while True:
                began = time.monotonic()
                released = await inputs.release(sequencer.clock_wanted(self._deadlines))
                if released and (cycle := sequencer.sequence(*released, self._deadlines)):
                    await self._commit(producer, cycle)
                    await asyncio.sleep(began + _PACE_SECONDS - time.monotonic())

    async def _resume(self, producer: AIOKafkaProducer, earliest: dict[str, int]) -> Sequencer:
        cluster, founding = self._cluster, self._founding
        journal = [cluster.partition("journal", n) for n in range(founding.partitions)]
        stored, *last_records = await asyncio.gather(
            *map(cluster.last_value, [cluster.partition("catalogue", 0), *journal])
        )
        if stored is None and not any(last_records):
            sequencer = Sequencer(founding, last_records, cluster.prefix)
            await self._commit(producer, sequencer.found(earliest))
            return sequencer
        if stored is None:
            raise CannotRun(f"the journal has records but {cluster.topic('catalogue')} is empty; restore it")
        charter = read_charter(stored)
        charter.require(founding.clock, founding.partitions)
        if not all(last_records):
            raise CannotRun(f"a partition of {cluster.topic('journal')} has lost its records; restore it")
        return Sequencer(charter, last_records, cluster.prefix)

    async def _commit(self, producer: AIOKafkaProducer, cycle: Cycle) -> None:
        await transact(producer, self._messages(cycle))
        self._report(Report(active=True, committed=cycle.tally()))

    def _messages(self, cycle: Cycle) -> Iterator[Message]:
        topic = self._cluster.topic
        for partition, record in cycle.records:
            yield Message(topic("journal"), record, partition=partition)
        for rejection in cycle.rejections:
            yield Message(topic("rejected"), msgspec.json.encode(rejection), rejection.topic.encode())
        if cycle.charter:
            yield Message(topic("catalogue"), msgspec.json.encode(cycle.charter), partition=0)

    async def _follow_deadlines(self) -> None:
        while True:
            times = await read_times(self._redis, self._cluster.prefix, self._founding.partitions)
            self._deadlines = {partition: due for partition, (_, due) in times.items()}
            await asyncio.sleep(0.25)

    def _doubt(self, error: Exception) -> None:
        self._report(Report(f"recovering: {describe(error)[:500]}"))
