"""Keeps an API node's read model and catalogue up to date from the output topics."""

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
from ..journal.outputs import OFFICIAL_TOPICS, RECORD_TOPICS, StoredOutput
from ..journal.records import FeedSettings, read_feed_settings
from ..runtime.errors import describe
from ..runtime.feed import Feed, together
from ..sequencer.backlog import Lag
from ..sequencer.sequencer import Source
from ..views.read_model import ReadModel
from .cluster import Cluster, started
from .history_reader import HistoryReader, OfficialPartition
from .internals.inspector import Inspector
from .losses import TopicMissing

log = logging.getLogger(__name__)

# Live values start from the snapshot in Redis, which is written just after they are published.
_LIVE_OVERLAP = 5_000
_FOLLOWED = ("live", *OFFICIAL_TOPICS, *RECORD_TOPICS)
_CHECK_EVERY_SECONDS = 1
# Added to the offsets of official values each time their topic is made again, so that a position only ever rises.
_GENERATION = 10**13


class OutputReader:
    def __init__(self, cluster: Cluster, redis: Redis, feed: Feed, folder: Path) -> None:
        self.problem: str | None = "starting"
        self._cluster, self._redis, self._feed, self._folder = cluster, redis, feed, folder
        self._feed_settings: FeedSettings | None = None
        # Each topic's id and count of partitions.
        self._topics: dict[str, tuple[str, int]] = {}

    def source(self, partition: TopicPartition) -> Source:
        """An input partition as the journal names it, or will once a topic that was made again is accepted."""
        assert self._feed_settings
        feed_settings, name = self._feed_settings, self._cluster.name_of(partition.topic)
        if name not in self._topics:
            return Source.within(feed_settings, name, partition.partition)
        return Source.of(name, partition.partition, feed_settings.installation, self._generation(name))

    async def run(self) -> None:
        while True:
            try:
                await self._follow()
            except Exception as error:
                if isinstance(error, sqlite3.Error) and self._feed.read_model:
                    self._feed.read_model_failed(error)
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
        feed_settings = self._adopt(stored)
        read_model = feed.read_model or feed.open_read_model(self._folder, feed_settings, cluster.prefix)
        if read_model.values.installation != (feed_settings.installation or feed_settings.feed):
            feed.caught_up, feed.failure = False, "the topics now hold another journal, or a restored one; start again"
            await asyncio.Event().wait()
        async with started(cluster.inspector()) as inspector:
            followed = await self._describe_topics(inspector)
            await together(self._read(read_model), self._until_changed(inspector, followed))

    async def _describe_topics(self, inspector: Inspector) -> list[tuple[str, int]]:
        assert self._feed_settings
        topics = await inspector.describe([*_FOLLOWED, *inputs_of(self._feed_settings.catalogue)])
        self._topics = {name: (topic.id, topic.partitions) for name, topic in topics.items()}
        if missing := [name for name in _FOLLOWED if name not in topics]:
            raise TopicMissing(self._cluster.topic(missing[0]))
        return [self._topics[name] for name in _FOLLOWED]

    async def _until_changed(self, inspector: Inspector, followed: list[tuple[str, int]]) -> None:
        while True:
            await asyncio.sleep(_CHECK_EVERY_SECONDS)
            with suppress(KafkaError):  # the consumer rides out a broker's absence
                if await self._describe_topics(inspector) != followed:
                    return

    def _generation(self, name: str) -> int:
        assert self._feed_settings
        return self._feed_settings.generation(name, self._topics[name][0])

    async def _read(self, read_model: ReadModel) -> None:
        cluster, feed = self._cluster, self._feed
        catalogue = cluster.partition("catalogue", 0)
        names = {cluster.partition(name, n): name for name in _FOLLOWED for n in range(self._topics[name][1])}
        # The partitions of values get short names, because every resume token lists them.
        sources = {
            p: f"{name}{p.partition} {self._topics[name][0]}" if name in RECORD_TOPICS else f"{name[0]}{p.partition}"
            for p, name in names.items()
        }
        bases = {p: self._generation(name) * _GENERATION for p, name in names.items()}
        official = {sources[p]: OfficialPartition(p, bases[p]) for p, name in names.items() if name in OFFICIAL_TOPICS}
        unread, history = read_model.values.unread, HistoryReader(cluster, read_model, official)
        if any(name not in official or until < official[name].base for name, until in unread.items()):
            read_model.values.throw_away()
            feed.caught_up, feed.failure = False, "a topic was made again before the API had read it all; start again"
            await asyncio.Event().wait()

        async def follow(consumer: AIOKafkaConsumer) -> None:
            has_live = not unread
            while True:
                fetched = await consumer.getmany(timeout_ms=20 if self.problem else 1000, max_records=2000)
                for record in fetched.pop(catalogue, ()):
                    self._adopt(record.value or b"")
                outputs: list[StoredOutput] = []
                for p, records in fetched.items():
                    found = [StoredOutput(names[p], sources[p], bases[p] + r.offset, r.value or b"") for r in records]
                    if unread and names[p] == "live":
                        history.hold_back([each for each in found if each.offset < bases[p] + ends[p]])
                        found = [each for each in found if each.offset >= bases[p] + ends[p]]
                    outputs += found
                read_model.add(outputs)
                feed.metrics.note_lags({"api": _lag(consumer, fetched)})
                if self.problem and await _reached(consumer, of_values):
                    if not (has_live or unread):
                        await self._take_live(read_model)
                    if has_live := has_live or not unread or await history.take_open_periods(self._redis):
                        self.problem, feed.caught_up = None, True
                        consumer.resume(*of_records)
                    has_latest.set()
                feed.trail_caught_up = feed.trail_caught_up or (not unread and await _reached(consumer, ends))

        async def read_history() -> None:
            await has_latest.wait()
            await history.read(feed.metrics)
            await asyncio.Event().wait()

        async with started(cluster.consumer(auto_offset_reset="earliest")) as consumer:
            consumer.assign([catalogue, *names])
            ends, has_latest = await consumer.end_offsets([catalogue, *names]), asyncio.Event()
            if not feed.caught_up:
                history.skip_ahead(ends)
            cursors = read_model.values.cursors() | read_model.trail.cursors()
            consumer.seek(catalogue, max(0, ends[catalogue] - 2))
            for p, name in names.items():
                offset = ends[p] - _LIVE_OVERLAP if name == "live" else cursors.get(sources[p], 0) - bases[p]
                consumer.seek(p, max(0, offset))
            of_records = [p for p, name in names.items() if name in RECORD_TOPICS]
            of_values = {partition: end for partition, end in ends.items() if partition not in of_records}
            if unread:
                consumer.pause(*of_records)
            else:
                await self._take_live(read_model)
            await together(follow(consumer), read_history())

    async def _take_live(self, read_model: ReadModel) -> None:
        saved = await read_live(
            self._redis, self._cluster.prefix, read_model.partitions, read_model.values.installation
        )
        read_model.add([StoredOutput("live", "", 0, body) for body in saved])

    def _adopt(self, stored: bytes) -> FeedSettings:
        feed_settings = self._feed_settings = read_feed_settings(stored)
        self._feed.rulebook = Rulebook(feed_settings.catalogue)
        return feed_settings


def _lag(consumer: AIOKafkaConsumer, fetched: Mapping[TopicPartition, Sequence[ConsumerRecord]]) -> Lag:
    """In messages. A transaction's marker follows the last of them."""
    behind = sum(max(0, (consumer.highwater(p) or 0) - records[-1].offset - 2) for p, records in fetched.items())
    oldest = min((records[0].timestamp / 1000 for records in fetched.values()), default=None)
    return Lag(behind, time.time() - oldest if oldest else 0)


async def _reached(consumer: AIOKafkaConsumer, ends: dict[TopicPartition, int]) -> bool:
    return all([await consumer.position(partition) >= end for partition, end in ends.items()])
