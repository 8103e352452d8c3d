"""A feed's topics, read from outside the service."""

import asyncio
import heapq
from collections import defaultdict
from collections.abc import AsyncGenerator, Iterable, Iterator, Mapping, Sequence
from contextlib import aclosing, suppress
from operator import itemgetter
from typing import NamedTuple

import msgspec
from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from ...schemas.values import decode_value
from ..journal.outputs import OFFICIAL_TOPICS, PUBLIC_KEYS, RECORD_TOPICS, StoredOutput
from ..journal.records import FeedSettings, LogEntry, read_feed_settings, read_header
from ..replay.cursor import Cursor, read_cursor
from ..runtime.errors import CannotRun, Halted
from .cluster import Cluster, started
from .topics import partition_counts

_ATTEMPTS = 30
_AT_A_TIME = 500


class _ConsistentView(NamedTuple):
    feed_settings: FeedSettings
    checkpoints: list[Cursor]
    ends: dict[TopicPartition, int]
    # The sequencer's last commit. A partition may hold part of a later one.
    cycle: int


class _ByIndex:
    def __init__(self) -> None:
        self._held: defaultdict[str, dict[TopicPartition, list[tuple[object, StoredOutput]]]] = defaultdict(dict)

    def hold(self, partition: TopicPartition, output: StoredOutput) -> bool:
        """False unless it is an official value."""
        with suppress(msgspec.DecodeError, UnicodeDecodeError):
            if (value := decode_value(output.body)).official:
                self._held[value.index].setdefault(partition, []).append(((value.as_of, value.position), output))
                return True
        return False

    def in_order(self) -> Iterator[list[StoredOutput]]:
        """A merge keeps each partition's own order, so a fault in that still shows."""
        for partitions in self._held.values():
            merged = [output for _, output in heapq.merge(*partitions.values(), key=itemgetter(0))]
            yield from (merged[start : start + _AT_A_TIME] for start in range(0, len(merged), _AT_A_TIME))


class KafkaStore:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._frozen: _ConsistentView | None = None

    async def freeze(self) -> None:
        """Kafka has no snapshot across topics. But their end offsets agree if no checkpoint moved meanwhile."""
        cluster = self._cluster
        outputs, journal = (
            await self._partitions((*OFFICIAL_TOPICS, *RECORD_TOPICS, PUBLIC_KEYS)),
            await self._partitions(["journal"]),
        )
        for _ in range(_ATTEMPTS):
            feed_settings, checkpoints = await self._settings_and_checkpoints()
            ends = await cluster.high_watermarks(outputs)
            # Each of these waits for any transaction that was open when the ends were read.
            await asyncio.gather(*map(cluster.last_value, outputs))
            last = await asyncio.gather(*map(cluster.last_value, journal))
            cycle = max((read_header(record).cycle for record in last if record), default=0)
            if (feed_settings, checkpoints) == await self._settings_and_checkpoints():
                self._frozen = _ConsistentView(
                    feed_settings, checkpoints, ends | await cluster.high_watermarks(journal), cycle
                )
                return
        raise CannotRun("official values are being published without a pause; try again when the feed has caught up")

    async def feed_settings(self) -> FeedSettings | None:
        if self._frozen:
            return self._frozen.feed_settings
        stored = [await self._cluster.last_value(partition) for partition in await self._partitions(["catalogue"])]
        return read_feed_settings(stored[0]) if stored and stored[0] else None

    async def checkpoint(self, partition: int) -> Cursor:
        if self._frozen:
            return self._frozen.checkpoints[partition]
        return read_cursor(await self._cluster.last_value(self._cluster.partition("checkpoints", partition)))

    async def head(self, partition: int) -> None:
        return None

    async def outputs(self, topics: Sequence[str]) -> AsyncGenerator[list[StoredOutput]]:
        """An index's official values come in order, even if the topic grew and they lie in several partitions."""
        partitions = await self._partitions(topics)
        spread = {self._cluster.name_of(each.topic) for each in partitions if each.partition} & {*OFFICIAL_TOPICS}
        held, ends = _ByIndex(), await self._ends_of(partitions)
        for partition in partitions:
            topic = self._cluster.name_of(partition.topic)
            async with aclosing(self._cluster.read(partition, None, ends[partition])) as batches:
                async for records in batches:
                    outputs = [StoredOutput(topic, "", record.offset, record.value or b"") for record in records]
                    yield [each for each in outputs if not held.hold(partition, each)] if topic in spread else outputs
        for outputs in held.in_order():
            yield outputs

    async def read(self, partition: int, offset: int) -> AsyncGenerator[list[LogEntry]]:
        journal, frozen = self._cluster.partition("journal", partition), self._frozen
        try:
            async with aclosing(self._cluster.read(journal, offset, self._end(journal))) as batches:
                async for records in batches:
                    entries = [LogEntry(record.offset, record.value or b"") for record in records]
                    yield [e for e in entries if read_header(e.record).cycle <= frozen.cycle] if frozen else entries
        except OffsetOutOfRangeError:
            raise Halted(f"the journal has lost its records from offset {offset}") from None

    async def in_use(self, topics: Sequence[str]) -> list[str]:
        """Those of the topics that hold any committed record."""
        partitions = await self._partitions(topics)
        last = await asyncio.gather(*map(self._cluster.last_value, partitions))
        return [self._cluster.name_of(each.topic) for each, value in zip(partitions, last, strict=True) if value]

    async def _ends_of(self, outputs: list[TopicPartition]) -> Mapping[TopicPartition, int | None]:
        return {partition: self._end(partition) for partition in outputs}

    def _end(self, partition: TopicPartition) -> int | None:
        return self._frozen.ends.get(partition, 0) if self._frozen else None

    async def _settings_and_checkpoints(self) -> tuple[FeedSettings, list[Cursor]]:
        feed_settings = await self.feed_settings()
        assert feed_settings
        return feed_settings, await asyncio.gather(*map(self.checkpoint, range(feed_settings.partitions)))

    async def _partitions(self, names: Iterable[str]) -> list[TopicPartition]:
        async with started(self._cluster.admin()) as admin:
            existing = set(await admin.list_topics())
            topics = [topic for topic in map(self._cluster.topic, names) if topic in existing]
            counts = await partition_counts(admin, topics) if topics else {}
        return [TopicPartition(topic, number) for topic in topics for number in range(counts[topic])]


class RunningKafkaStore(KafkaStore):
    """It reads outputs past any transaction that is open, so that one calculator's cannot hide another's commit."""

    async def _ends_of(self, outputs: list[TopicPartition]) -> Mapping[TopicPartition, int | None]:
        return await self._cluster.high_watermarks(outputs) if outputs else {}
