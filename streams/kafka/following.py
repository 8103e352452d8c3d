"""The API's reading of what is committed: the catalogue, every official value, and the live ones."""

import asyncio
import logging
from pathlib import Path

import msgspec
from aiokafka import AIOKafkaConsumer, TopicPartition
from redis.asyncio import Redis

from ...processors.rulebook import Rulebook
from ..errors import describe
from ..feed import Feed
from ..journal import Charter
from ..published import Published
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
                    if self.problem != (problem := f"recovering: {describe(error)}"):
                        log.warning("the API is %s", problem)
                    self.problem = problem
                    await asyncio.sleep(1)
        finally:
            if self._feed.published:
                self._feed.published.close()

    async def _follow(self) -> None:
        cluster, feed = self._cluster, self._feed
        catalogue = cluster.partition("catalogue", 0)
        while not (stored := await cluster.last_value(catalogue)):
            self.problem = "waiting for a sequencer to begin the journal"
            await asyncio.sleep(0.2)
        self.problem = "catching up"
        charter = self._adopt(stored)
        published = feed.published or Published(self._folder / "values.sqlite", charter.feed, feed.subscribers)
        feed.published = published

        async with started(cluster.admin()) as admin:
            counts = await partition_counts(admin, map(cluster.topic, ("final", "indicators", "live")))
        outputs = [TopicPartition(topic, n) for topic, count in counts.items() for n in range(count)]
        async with started(cluster.consumer(auto_offset_reset="earliest")) as consumer:
            consumer.assign([catalogue, *outputs])
            ends = await consumer.end_offsets([catalogue, *outputs])
            cursors = published.cursors()
            for partition, end in ends.items():
                start = cursors.get(_name(partition), 0)
                if partition.topic == cluster.topic("live"):
                    start = max(0, end - _LIVE_OVERLAP)
                consumer.seek(partition, max(0, end - 2) if partition == catalogue else start)
            published.add(await read_live(self._redis, cluster.prefix, charter.partitions), {})
            while True:
                fetched = await consumer.getmany(timeout_ms=20 if self.problem else 1000, max_records=2000)
                for record in fetched.pop(catalogue, ()):
                    self._adopt(record.value)
                published.add(
                    [record.value for records in fetched.values() for record in records],
                    {_name(partition): records[-1].offset + 1 for partition, records in fetched.items()},
                )
                if self.problem and await _reached(consumer, ends):
                    self.problem, feed.caught_up = None, True

    def _adopt(self, stored: bytes) -> Charter:
        charter = msgspec.json.decode(stored, type=Charter)
        self._feed.rulebook = Rulebook(charter.catalogue)
        return charter


def _name(partition: TopicPartition) -> str:
    return f"{partition.topic}/{partition.partition}"


async def _reached(consumer: AIOKafkaConsumer, ends: dict[TopicPartition, int]) -> bool:
    return all([await consumer.position(partition) >= end for partition, end in ends.items()])
