"""A worker on Kafka and Redis, in any of its three roles."""

import asyncio
import logging
import secrets
import tempfile
from collections.abc import AsyncGenerator, AsyncIterator, Collection, Sequence
from contextlib import AsyncExitStack, aclosing, asynccontextmanager
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from aiokafka import TopicPartition
from redis.asyncio import Redis

from ...processors.engine.admission import ClockMode
from ...schemas.catalogue import Catalogue
from ...schemas.events import API_INPUT
from ...schemas.times import Instant
from ..calculator import state
from ..calculator.calculator import Calculator
from ..journal.outputs import Output, StoredOutput
from ..journal.records import FeedSettings, LogEntry, Sender, read_feed_settings
from ..journal.store import Store
from ..runtime.errors import describe
from ..runtime.feed import Feed, NotDurable, Submitted, hold_folder, together
from ..runtime.security import RedisAddress
from ..sequencer.envelopes import heading
from ..signing.signer import Signer
from ..snapshots.keeper import SnapshotKeeper
from . import topics
from .calculator_host import CalculatorHost
from .cluster import PATIENCE_SECONDS, Cluster, Message, Writer, discard, send_all, start, started
from .output_reader import OutputReader
from .partition import KafkaPartition
from .sequencer_process import SequencerProcess
from .signatures import SignaturePublisher
from .snapshots import SnapshotTopic
from .store import RunningKafkaStore
from .upload_pace import UploadPace

log = logging.getLogger(__name__)


class KafkaSettings(NamedTuple):
    cluster: Cluster
    redis: RedisAddress
    roles: Collection[str]
    # For a new journal. An existing one keeps its own.
    partitions: int
    # For the API's read model. Without a folder, that is built anew at each start.
    folder: Path | None
    # Without them, an API node makes a key of its own in that folder.
    signing_keys: Path | None = None
    # In seconds. With 0, calculators neither take snapshots nor use them.
    snapshot_every: float = 0


class KafkaFeed(Feed):
    """`seed` is the catalogue for an empty journal."""

    def __init__(self, settings: KafkaSettings, clock: ClockMode, seed: Catalogue) -> None:
        super().__init__(clock)
        self._settings, self._cluster, self._seed = settings, settings.cluster, seed
        self._redis: Redis | None = None
        self._partitions = 0
        self._sequencer_process: SequencerProcess | None = None
        self._calculator_host: CalculatorHost | None = None
        self._output_reader: OutputReader | None = None
        self._pace = UploadPace(lambda source: self.read_model.trail.reached.get(source, -1) if self.read_model else -1)
        self._unreachable: str | None = "starting"
        self._producer: Writer | None = None
        self._sending = asyncio.Lock()

    async def run(self) -> None:
        settings, cluster = self._settings, self._cluster
        async with AsyncExitStack() as stack:
            # Closed last, or a request would report a closed read model and hide why the worker is stopping.
            stack.callback(lambda: self.read_model and self.read_model.close())
            redis = self._redis = await state.connect(settings.redis)
            stack.push_async_callback(redis.aclose)
            stack.push_async_callback(self._drop_producer)
            async with cluster.reporting():
                self._partitions = await topics.prepare(cluster, settings.partitions)
                await self._check_feed_settings()
            if "sequencer" in settings.roles:
                initial_settings = FeedSettings(secrets.token_hex(8), self.clock, self._partitions, self._seed)
                self._sequencer_process = SequencerProcess(cluster, settings.redis, initial_settings, self.metrics)
            if "calculator" in settings.roles:
                self._calculator_host = CalculatorHost(cluster, self._new_calculator)
            signatures = None
            if "api" in settings.roles:
                self._output_reader = OutputReader(cluster, redis, self, folder := self._index_folder(stack))
                self.signer = Signer(folder, settings.signing_keys)
                signatures = SignaturePublisher(cluster, self, self.signer)
            roles = (self._sequencer_process, self._calculator_host, self._output_reader, signatures)
            await together(self._watch_broker(), *(role.run() for role in roles if role))

    async def send(self, events: Sequence[Submitted], sender: Sender | None) -> list[tuple[str, int]]:
        @cache
        def name(partition: TopicPartition) -> str:
            assert self._output_reader
            return self._output_reader.source(partition).name

        places: list[tuple[str, int]] = []
        async with self._producing() as producer:
            # The sequencer orders by millisecond, control last, so keep control apart from its neighbours.
            for control, run in groupby(events, lambda event: event.topic == "control"):
                sent = await self._send(producer, list(run), sender)
                places += ((name(partition), offset) for partition, offset in sent)
                if control:
                    await asyncio.sleep(0.002)
        return places

    async def send_part(self, events: Sequence[Submitted], sender: Sender | None) -> list[tuple[str, int]]:
        places = await self.send(events, sender)
        await self._pace.after(*places[-1])
        return places

    async def _send(
        self, producer: Writer, events: Sequence[Submitted], sender: Sender | None
    ) -> list[tuple[TopicPartition, int]]:
        if sender:
            # One partition for each key keeps a file's rows in order, whatever their kinds.
            headings = {topic: heading(topic, sender) for topic in {event.topic for event in events}}
            enveloped = [headings[event.topic] + event.raw for event in events]
            return await producer.send_keyed(self._cluster.topic(API_INPUT), sender.key.encode(), enveloped)
        if len(events) > 1 and len({event[:2] for event in events}) == 1:
            topic, key, _ = events[0]
            return await producer.send_keyed(self._cluster.topic(topic), key, [event.raw for event in events])
        sent = await send_all(producer, (Message(self._cluster.topic(e.topic), e.raw, e.key) for e in events))
        return [(each.topic_partition, each.offset) for each in sent]

    async def record(self, outputs: Sequence[Output]) -> None:
        async with self._producing() as producer:
            await send_all(producer, self._cluster.messages_for(outputs))
        # So that a sender can look its receipt up here at once.
        if self.read_model:
            self.read_model.add(
                [StoredOutput(each.topic, "", 0, each.body) for each in outputs if each.topic == "receipts"]
            )

    async def journal_at(self, partition: int, offsets: Sequence[int]) -> AsyncGenerator[LogEntry]:
        async with aclosing(self._cluster.read_at(self._cluster.partition("journal", partition), offsets)) as records:
            async for record in records:
                yield LogEntry(record.offset, record.value or b"")

    def location(self) -> Cluster:
        return self._cluster

    def store(self) -> Store:
        return RunningKafkaStore(self._cluster)

    @asynccontextmanager
    async def _producing(self) -> AsyncIterator[Writer]:
        async with self._sending:
            try:
                if self._producer is None:
                    self._producer = self._cluster.writer(enable_idempotence=True, linger_ms=2)
                    await start(self._producer)
                async with asyncio.timeout(PATIENCE_SECONDS):
                    yield self._producer
            except Exception as error:
                await self._drop_producer()
                raise NotDurable(f"Kafka did not take the events: {describe(error)}") from None

    def problems(self) -> list[str]:
        problems = [problem for problem in (self._unreachable, self.failure) if problem]
        for name, role in (("sequencer", self._sequencer_process), ("api", self._output_reader)):
            if role and role.problem:
                problems.append(f"{name}: {role.problem}")
        return problems + (self._calculator_host.problems() if self._calculator_host else [])

    async def now(self) -> Instant:
        times = await state.read_times(self._redis, self._cluster.prefix, self._partitions) if self._redis else {}
        return min((now for now, *_ in times.values()), default=0)

    async def _check_feed_settings(self) -> None:
        stored = None
        async with aclosing(self._cluster.read(self._cluster.partition("catalogue", 0), 0)) as batches:
            async for records in batches:
                stored = records[-1].value
        if stored:
            feed_settings = read_feed_settings(stored)
            feed_settings.require(self.clock, self._partitions)
            if any(index not in feed_settings.catalogue.indices for index in self._seed.indices):
                log.warning(
                    "the journal's catalogue differs from this worker's, and prevails; see `indexfeed catalogue`"
                )

    def _new_calculator(self, partition: int) -> Calculator:
        assert self._redis
        prefix = self._cluster.prefix
        stored = state.PartitionState(self._redis, prefix, partition)
        journal, every = KafkaPartition(self._cluster, partition), self._settings.snapshot_every
        snapshots = SnapshotKeeper(SnapshotTopic(self._cluster, partition), journal.store, self.metrics, every)
        return Calculator(partition, journal, stored, self.metrics, prefix, snapshots if every else None)

    def _index_folder(self, stack: AsyncExitStack) -> Path:
        folder = self._settings.folder or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="indexfeed-")))
        hold_folder(folder, stack)
        return folder

    async def _watch_broker(self) -> None:
        """aiokafka retries in silence, so ask the broker something now and then."""
        warned = False
        while True:
            try:
                async with started(self._cluster.admin()) as admin:
                    while True:
                        await asyncio.wait_for(admin.describe_cluster(), 10)
                        self._unreachable, warned = None, False
                        await asyncio.sleep(3)
            except Exception as error:
                if not warned:
                    log.warning("cannot reach Kafka at %s: %s", self._cluster.servers, describe(error))
                self._unreachable, warned = f"cannot reach Kafka at {self._cluster.servers}", True
                await asyncio.sleep(1)

    async def _drop_producer(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            await discard(producer)
