"""The API's reading of what is committed: the catalogue, every official value, and the live ones."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from redis.asyncio import Redis

from ...processors.rulebook import Rulebook
from ..backlog import Lag
from ..errors import describe
from ..feed import Feed
from ..journal import Charter, read_charter
from ..outputs import OFFICIAL_TOPICS, RECORD_TOPICS, Placed
from ..state import read_live
from .cluster import Cluster, started
from .topics import partition_counts

log = logging.getLogger(__name__)

# Live values start from the snapshot in Redis, which is written just after they are published.
_LIVE_OVERLAP = 5_000


class Following:
    def __init__(self, cluster: Cluster, redis: Redis, feed: Feed, folder: Path) -> None:
        self.problem: str | None = "starting"
        self._cluster, self._redis, self._feed, self._folder = cluster, redis, feed, folder

    async def run(self) -> None:
        try:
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
        finally:
            if self._feed.library:
                self._feed.library.close()

    async def _follow(self) -> None:
        cluster, feed = self._cluster, self._feed
        catalogue = cluster.partition("catalogue", 0)
        while not (stored := await cluster.last_value(catalogue)):
            self.problem = "waiting for a sequencer to begin the journal"
            await asyncio.sleep(0.2)
        self.problem = "catching up"
        charter = self._adopt(stored)
        library = feed.library or feed.open_library(self._folder, charter, cluster.prefix)
        async with started(cluster.admin()) as admin:
            counts = await partition_counts(admin, map(cluster.topic, ("live", *OFFICIAL_TOPICS, *RECORD_TOPICS)))
        names = {
            TopicPartition(topic, n): cluster.name_of(topic) for topic, count in counts.items() for n in range(count)
        }
        # Those of official values are short, because every event of a stream carries them.
        sources = {p: f"{name if name in RECORD_TOPICS else name[0]}{p.partition}" for p, name in names.items()}
        async with started(cluster.consumer(auto_offset_reset="earliest")) as consumer:
            consumer.assign([catalogue, *names])
            ends = await consumer.end_offsets([catalogue, *names])
            cursors = library.published.cursors() | library.records.cursors()
            consumer.seek(catalogue, max(0, ends[catalogue] - 2))
            for partition, name in names.items():
                recent = max(0, ends[partition] - _LIVE_OVERLAP)
                consumer.seek(partition, recent if name == "live" else cursors.get(sources[partition], 0))
            of_values = {partition: end for partition, end in ends.items() if names.get(partition) not in RECORD_TOPICS}
            snapshot = await read_live(self._redis, cluster.prefix, charter.partitions, library.published.installation)
            library.add([Placed("live", "", 0, body) for body in snapshot])
            while True:
                fetched = await consumer.getmany(timeout_ms=20 if self.problem else 1000, max_records=2000)
                for record in fetched.pop(catalogue, ()):
                    self._adopt(record.value)
                library.add([Placed(names[p], sources[p], r.offset, r.value) for p in fetched for r in fetched[p]])
                feed.metrics.note_lags({"api": _lag(consumer, fetched)})
                if self.problem and await _reached(consumer, of_values):
                    self.problem, feed.caught_up = None, True
                feed.trail_caught_up = feed.trail_caught_up or await _reached(consumer, ends)

    def _adopt(self, stored: bytes) -> Charter:
        charter = read_charter(stored)
        self._feed.rulebook = Rulebook(charter.catalogue)
        return charter


def _lag(consumer: AIOKafkaConsumer, fetched: Mapping[TopicPartition, Sequence[ConsumerRecord]]) -> Lag:
    """In messages. A transaction's marker follows the last of them."""
    behind = sum(max(0, (consumer.highwater(p) or 0) - records[-1].offset - 2) for p, records in fetched.items())
    oldest = min((records[0].timestamp / 1000 for records in fetched.values()), default=None)
    return Lag(behind, time.time() - oldest if oldest else 0)


async def _reached(consumer: AIOKafkaConsumer, ends: dict[TopicPartition, int]) -> bool:
    return all([await consumer.position(partition) >= end for partition, end in ends.items()])
