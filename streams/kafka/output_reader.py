"""The API's reading of what is committed: the catalogue, every official value, and the live ones."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError
from redis.asyncio import Redis

from ...processors.catalogue.rulebook import Rulebook
from ...schemas.events import inputs_of
from ..calculator.state import read_live
from ..journal.outputs import OFFICIAL_TOPICS, RECORD_TOPICS, Placed
from ..journal.records import Charter, read_charter
from ..runtime.errors import describe
from ..runtime.feed import Feed, together
from ..sequencer.backlog import Lag
from ..sequencer.sequencer import Source
from ..views.read_model import Library
from .cluster import Cluster, started
from .inspector import Inspector
from .losses import Missing

log = logging.getLogger(__name__)

# Live values start from the snapshot in Redis, which is written just after they are published.
_LIVE_OVERLAP = 5_000
_FOLLOWED = ("live", *OFFICIAL_TOPICS, *RECORD_TOPICS)
_LOOK_EVERY_SECONDS = 1
# Added to the offsets of official values each time their topic is made again, so that a position only ever rises.
_GENERATION = 10**13


class Following:
    def __init__(self, cluster: Cluster, redis: Redis, feed: Feed, folder: Path) -> None:
        self.problem: str | None = "starting"
        self._cluster, self._redis, self._feed, self._folder = cluster, redis, feed, folder
        self._charter: Charter | None = None
        # Each topic's id and count of partitions.
        self._topics: dict[str, tuple[str, int]] = {}

    def source(self, partition: TopicPartition) -> Source:
        """An input partition as the journal names it, or will once a topic that was made again is accepted."""
        assert self._charter
        charter, name = self._charter, self._cluster.name_of(partition.topic)
        if name not in self._topics:
            return Source.within(charter, name, partition.partition)
        return Source.of(name, partition.partition, charter.installation, self._generation(name))

    async def run(self) -> None:
        while True:
            try:
                await self._follow()
            except Exception as error:
                if isinstance(error, sqlite3.Error) and self._feed.library:
                    self._feed.library_failed(error)
                    await asyncio.Event().wait()
                if self.problem != (problem := f"recovering: {describe(error)}"):
                    log.warning("the API is %s", problem)
                self.problem = problem
                await asyncio.sleep(1)

    async def _follow(self) -> None:
        """Until one of the topics is given more partitions, or is made again."""
        cluster, feed = self._cluster, self._feed
        catalogue = cluster.partition("catalogue", 0)
        while not (stored := await cluster.last_value(catalogue)):
            self.problem = "waiting for a sequencer to begin the journal"
            await asyncio.sleep(0.2)
        self.problem = "catching up"
        charter = self._adopt(stored)
        library = feed.library or feed.open_library(self._folder, charter, cluster.prefix)
        if library.published.installation != (charter.installation or charter.feed):
            feed.caught_up, feed.failure = False, "the topics now hold another journal, or a restored one; start again"
            await asyncio.Event().wait()
        async with started(cluster.inspector()) as inspector:
            followed = await self._look(inspector)
            await together(self._read(library, charter), self._until_changed(inspector, followed))

    async def _look(self, inspector: Inspector) -> list[tuple[str, int]]:
        assert self._charter
        topics = await inspector.describe([*_FOLLOWED, *inputs_of(self._charter.catalogue)])
        self._topics = {name: (topic.id, topic.partitions) for name, topic in topics.items()}
        if missing := [name for name in _FOLLOWED if name not in topics]:
            raise Missing(self._cluster.topic(missing[0]))
        return [self._topics[name] for name in _FOLLOWED]

    async def _until_changed(self, inspector: Inspector, followed: list[tuple[str, int]]) -> None:
        while True:
            await asyncio.sleep(_LOOK_EVERY_SECONDS)
            with suppress(KafkaError):  # the consumer rides out a broker's absence
                if await self._look(inspector) != followed:
                    return

    def _generation(self, name: str) -> int:
        assert self._charter
        return self._charter.generation(name, self._topics[name][0])

    async def _read(self, library: Library, charter: Charter) -> None:
        cluster, feed = self._cluster, self._feed
        catalogue = cluster.partition("catalogue", 0)
        names = {cluster.partition(name, n): name for name in _FOLLOWED for n in range(self._topics[name][1])}
        # Those of official values are short, because every event of a stream carries them.
        sources = {
            p: f"{name}{p.partition} {self._topics[name][0]}" if name in RECORD_TOPICS else f"{name[0]}{p.partition}"
            for p, name in names.items()
        }
        bases = {p: self._generation(name) * _GENERATION for p, name in names.items()}
        async with started(cluster.consumer(auto_offset_reset="earliest")) as consumer:
            consumer.assign([catalogue, *names])
            ends = await consumer.end_offsets([catalogue, *names])
            cursors = library.published.cursors() | library.records.cursors()
            consumer.seek(catalogue, max(0, ends[catalogue] - 2))
            for p, name in names.items():
                offset = ends[p] - _LIVE_OVERLAP if name == "live" else cursors.get(sources[p], 0) - bases[p]
                consumer.seek(p, max(0, offset))
            of_values = {partition: end for partition, end in ends.items() if names.get(partition) not in RECORD_TOPICS}
            snapshot = await read_live(self._redis, cluster.prefix, charter.partitions, library.published.installation)
            library.add([Placed("live", "", 0, body) for body in snapshot])
            while True:
                fetched = await consumer.getmany(timeout_ms=20 if self.problem else 1000, max_records=2000)
                for record in fetched.pop(catalogue, ()):
                    self._adopt(record.value)
                library.add(
                    [Placed(names[p], sources[p], bases[p] + r.offset, r.value) for p in fetched for r in fetched[p]]
                )
                feed.metrics.note_lags({"api": _lag(consumer, fetched)})
                if self.problem and await _reached(consumer, of_values):
                    self.problem, feed.caught_up = None, True
                feed.trail_caught_up = feed.trail_caught_up or await _reached(consumer, ends)

    def _adopt(self, stored: bytes) -> Charter:
        charter = self._charter = read_charter(stored)
        self._feed.rulebook = Rulebook(charter.catalogue)
        return charter


def _lag(consumer: AIOKafkaConsumer, fetched: Mapping[TopicPartition, Sequence[ConsumerRecord]]) -> Lag:
    """In messages. A transaction's marker follows the last of them."""
    behind = sum(max(0, (consumer.highwater(p) or 0) - records[-1].offset - 2) for p, records in fetched.items())
    oldest = min((records[0].timestamp / 1000 for records in fetched.values()), default=None)
    return Lag(behind, time.time() - oldest if oldest else 0)


async def _reached(consumer: AIOKafkaConsumer, ends: dict[TopicPartition, int]) -> bool:
    return all([await consumer.position(partition) >= end for partition, end in ends.items()])
