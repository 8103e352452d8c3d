"""The sequencer on Kafka: one worker is elected, fences the last, and commits each cycle in a transaction."""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from itertools import count

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.errors import KafkaError
from msgspec import Struct
from redis.asyncio import Redis

from ...schemas.events import inputs_of, is_own_topic
from ...schemas.times import Instant
from ..calculator.state import read_times
from ..journal.records import FeedSettings, read_feed_settings
from ..runtime.errors import CannotRun, Halted, describe
from ..runtime.feed import monotonic, together
from ..sequencer.backlog import Backlog, Lag
from ..sequencer.sequencer import Cycle, CycleSummary, Sequencer
from . import topics
from .cluster import HEARTBEAT_SECONDS, PATIENCE_SECONDS, SESSION_SECONDS, Cluster, started, transact
from .group_offsets import GroupOffsets
from .inputs import InputReader, TopicsChanged
from .internals.clients import settled_assignment
from .internals.inspector import Inspector
from .losses import DERIVED, RESTORE, LossReport, find_losses, last_records, refusal
from .pace import Pace
from .refill import refill
from .store import KafkaStore

_CHECK_EVERY_SECONDS = 5
# A report must fit in a line that the worker will read.
_WARNINGS_REPORTED = 100


class Report(Struct, omit_defaults=True):
    """What the sequencer's process tells its worker. With no problem, one that is not active is standing by."""

    problem: str | None = None
    # The problem is a failure that the sequencer is retrying, and not a step of its start.
    recovering: bool = False
    active: bool = False
    committed: CycleSummary | None = None
    lags: dict[str, Lag] = {}
    fatal: str | None = None
    # Every unsafe topic setting. These and the warning come in a report of their own.
    config_issues: list[str] | None = None
    warning: str | None = None


class SequencerHost:
    def __init__(
        self, cluster: Cluster, redis: Redis, initial_settings: FeedSettings, report: Callable[[Report], None]
    ) -> None:
        self._cluster, self._redis, self._initial_settings, self._report = cluster, redis, initial_settings, report
        self._deadlines: dict[int, Instant] = {}
        self._backlog, self._pace = Backlog(), Pace()
        self._inputs: InputReader | None = None
        self._group, self._feed_settings = GroupOffsets(cluster), initial_settings

    async def run(self) -> None:
        while True:
            try:
                await self._stand_for_election()
            except CannotRun:
                raise
            except Halted as error:
                raise CannotRun(str(error)) from None
            except Exception as error:
                self._report_failure(error)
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
                await together(self._while_elected(member, True), self.lead(), self._watch_topics(), self._group.run())

    async def _while_elected(self, member: AIOKafkaConsumer, elected: bool) -> None:
        while True:
            member.pause(*member.assignment())
            await member.getmany(timeout_ms=250)  # waits out a rebalance
            if (assigned := settled_assignment(member)) is not None:
                if (self._cluster.partition("clock", 0) in assigned) != elected:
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
                self._report_failure(error)
            # Long enough to learn that another worker was elected, before fencing that one in turn.
            await asyncio.sleep(4 * HEARTBEAT_SECONDS)

    async def _sequence(self) -> None:
        async with AsyncExitStack() as stack:
            # Starting the producer fences the last sequencer; only then is the journal's end certain.
            producer = self._cluster.writer(transactional_id=self._cluster.topic("sequencer"), compression_type="zstd")
            await stack.enter_async_context(started(producer))
            inspector = await stack.enter_async_context(started(self._cluster.inspector()))
            sequencer = await self._resume()
            self._backlog.note(sequencer.ends)
            try:
                while True:
                    with suppress(TopicsChanged):
                        await self._read_and_commit(producer, inspector, sequencer)
                    await asyncio.sleep(self._pace.seconds)
            finally:
                self._inputs, self._group.journalled = None, {}

    async def _read_and_commit(self, producer: AIOKafkaProducer, inspector: Inspector, sequencer: Sequencer) -> None:
        """Runs until the catalogue changes, since that may change which topics there are to read."""
        inputs = InputReader(self._cluster, inspector, await self._check_for_losses(producer, inspector, sequencer))
        async with AsyncExitStack() as stack:
            await inputs.open(stack)
            self._inputs, self._feed_settings = inputs, sequencer.feed_settings
            self._report(Report(active=True))
            while True:
                self._group.journalled = inputs.by_partition(sequencer.progress.offsets)
                began, cycle = monotonic(), None
                released = await inputs.release(sequencer.clock_wanted(self._deadlines))
                while released:
                    cycle, left = sequencer.sequence_some(released, self._deadlines)
                    if cycle and cycle.feed_settings:
                        await self._create_own_topics(cycle.feed_settings)
                        return await self._commit(producer, sequencer, cycle)
                    if cycle:
                        await self._commit(producer, sequencer, cycle)
                    released = left if left.inputs else None
                if cycle and not inputs.more:
                    await asyncio.sleep(began + self._pace.seconds - monotonic())

    async def _check_for_losses(
        self, producer: AIOKafkaProducer, inspector: Inspector, sequencer: Sequencer
    ) -> LossReport:
        """Check the topics against the journal, and put operators' gaps in it, before the clock moves again."""
        await self._create_own_topics(sequencer.feed_settings)
        report = await find_losses(self._cluster, inspector, sequencer)
        if not sequencer.progress.cycle:
            sequencer.feed_settings = report.feed_settings
            await self._commit(producer, sequencer, sequencer.begin_journal(report.offsets))
            return report
        if report.unaccepted:
            raise refusal(report.unaccepted)
        if recreated := [loss.topic for loss in report.losses if loss.topic in DERIVED]:
            self._report(Report(f"filling {' and '.join(recreated)} again from the journal"))
            await refill(self._cluster, producer, report.feed_settings, recreated)
        if cycle := sequencer.resume_from(report.feed_settings, report.offsets, report.gaps):
            await self._commit(producer, sequencer, cycle)
        return report

    async def _create_own_topics(self, feed_settings: FeedSettings) -> None:
        """Creates contributors' own topics and checks their settings, unless they are being read already."""
        own = list(filter(is_own_topic, inputs_of(feed_settings.catalogue)))
        if own and (self._inputs is None or feed_settings.catalogue != self._feed_settings.catalogue):
            await topics.prepare(self._cluster, feed_settings.partitions, own)

    async def _watch_topics(self) -> None:
        """Stop the service if a topic is given a setting that would have been refused at the start."""
        while True:
            await asyncio.sleep(_CHECK_EVERY_SECONDS)
            names = dict.fromkeys((*topics.NAMES, *inputs_of(self._feed_settings.catalogue)))
            try:
                async with asyncio.timeout(PATIENCE_SECONDS), started(self._cluster.admin()) as admin:
                    issues = await topics.config_issues(admin, self._cluster, names)
            except (KafkaError, OSError):
                continue  # the sequencer meets the same trouble, and reports it
            for issue in issues:
                if issue.fatal:
                    raise CannotRun(issue.text)
            self._report(
                Report(config_issues=[issue.text for issue in issues[:_WARNINGS_REPORTED]], warning=self._group.problem)
            )

    async def _resume(self) -> Sequencer:
        cluster, initial_settings = self._cluster, self._initial_settings
        stored, ends = await asyncio.gather(
            cluster.last_value(cluster.partition("catalogue", 0)), last_records(cluster, initial_settings.partitions)
        )
        if stored is None and not any(ends):
            if await KafkaStore(cluster).in_use(["checkpoints", "final"]):
                raise CannotRun(
                    f"values were published from a journal that {cluster.topic('journal')} lacks; {RESTORE}"
                )
            return Sequencer(initial_settings, ends, cluster.prefix)
        if stored is None:
            raise CannotRun(f"the journal has records but {cluster.topic('catalogue')} is empty; {RESTORE}")
        feed_settings = read_feed_settings(stored)
        feed_settings.require(initial_settings.clock, initial_settings.partitions)
        if not all(ends):
            raise CannotRun(f"a partition of {cluster.topic('journal')} has lost its records; {RESTORE}")
        return Sequencer(feed_settings, ends, cluster.prefix)

    async def _commit(self, producer: AIOKafkaProducer, sequencer: Sequencer, cycle: Cycle) -> None:
        began = monotonic()
        await transact(producer, self._cluster.messages_of(cycle))
        self._pace.note_commit(monotonic() - began)
        self._backlog.note(sequencer.ends)
        self._report(Report(active=True, committed=cycle.summary()))

    async def _follow_calculators(self) -> None:
        for turn in count():
            times = await read_times(self._redis, self._cluster.prefix, self._initial_settings.partitions)
            self._deadlines = {partition: each.due for partition, each in times.items()}
            if self._inputs and turn % 4 == 0:
                lags = {"sequencer": self._inputs.lag(), "calculator": self._backlog.lag(times)}
                self._report(Report(active=True, lags=lags))
            await asyncio.sleep(0.25)

    def _report_failure(self, error: Exception) -> None:
        self._report(Report(f"recovering: {describe(error)[:500]}", recovering=True))
