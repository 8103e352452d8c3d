"""Lets a new API node begin with the latest official values, and read the earlier ones once it is serving.

It reads those backwards, so the node always holds the end of each partition: any revision later than one that it has.
"""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from contextlib import aclosing
from typing import NamedTuple

from aiokafka import TopicPartition
from redis.asyncio import Redis

from ...schemas.values import decode_value
from ..calculator.state import read_live, read_times
from ..journal.outputs import StoredOutput
from ..runtime.metrics import Metrics
from ..views.read_model import ReadModel
from .cluster import Cluster, started
from .store import KafkaStore

log = logging.getLogger(__name__)

# In offsets: what a new node reads of each partition before it is ready, and then in each step back.
_RECENT, _STEP = 1_000, 20_000
# How many values are indexed between two turns of the event loop.
_AT_A_TIME = 250


class OfficialPartition(NamedTuple):
    partition: TopicPartition
    # What the read model adds to its offsets.
    base: int


class HistoryReader:
    """`sources` has the partitions of official values, by the read model's names for them."""

    def __init__(self, cluster: Cluster, read_model: ReadModel, sources: Mapping[str, OfficialPartition]) -> None:
        self._cluster, self._read_model, self._values, self._sources = cluster, read_model, read_model.values, sources
        # Live values from before the node began. One may be of a period whose final it has yet to read.
        self._doubtful: list[StoredOutput] = []
        self._checkpoints: list[int] | None = None

    def skip_ahead(self, ends: Mapping[TopicPartition, int]) -> None:
        """Only a new node does. One that holds older values could not tell whether those have been corrected."""
        if not self._values.cursors():
            starts = {name: (base, ends[partition] - _RECENT) for name, (partition, base) in self._sources.items()}
            self._values.skip_to({name: base + start for name, (base, start) in starts.items() if start > 0})

    def hold_back(self, live: Sequence[StoredOutput]) -> None:
        self._doubtful += live

    async def take_open_periods(self, redis: Redis) -> bool:
        """Takes the live values of the periods that Redis shows to be open. False while Redis is behind the outputs."""
        prefix, partitions = self._cluster.prefix, self._read_model.partitions
        if self._checkpoints is None:
            found = await asyncio.gather(*map(KafkaStore(self._cluster).checkpoint, range(partitions)))
            self._checkpoints = [checkpoint.number + bool(checkpoint.ahead) for checkpoint in found]
        times = await read_times(redis, prefix, partitions)
        if any((times[n].number if n in times else 0) < number for n, number in enumerate(self._checkpoints)):
            return False
        saved = await read_live(redis, prefix, partitions, self._values.installation)
        places = set(map(_place, saved))
        later = [each for each in self._doubtful if _place(each.body) in places]
        self._read_model.add([*(StoredOutput("live", "", 0, body) for body in saved), *later])
        return True

    async def read(self, metrics: Metrics) -> None:
        """Until the node has every official value."""

        def count_unread() -> None:
            metrics.unread_values.set(sum(until - self._sources[name].base for name, until in unread.items()))

        if unread := self._values.unread:
            count_unread()
            async with started(self._cluster.consumer()) as consumer:
                firsts = await consumer.beginning_offsets([self._sources[name].partition for name in unread])
            log.info("the API is serving recent values while it reads the earlier ones")
            while unread:
                count_unread()
                for name in list(unread):
                    await self._step_back(name, firsts[self._sources[name].partition])
            log.info("the API has read every official value")
        metrics.unread_values.set(0)
        # The read model can now tell which of them are out of date.
        doubtful, self._doubtful = self._doubtful, []
        self._read_model.add(doubtful)

    async def _step_back(self, name: str, first: int) -> None:
        partition, base = self._sources[name]
        end = self._values.unread[name] - base
        start, topic = max(first, end - _STEP), self._cluster.name_of(partition.topic)
        async with aclosing(self._cluster.read(partition, start, end)) as batches:
            outputs = [StoredOutput(topic, name, base + r.offset, r.value or b"") async for rs in batches for r in rs]
        while len(outputs) > _AT_A_TIME:
            self._values.add_earlier(name, outputs[-_AT_A_TIME:], outputs[-_AT_A_TIME].offset)
            del outputs[-_AT_A_TIME:]
            await asyncio.sleep(0.001)
        self._values.add_earlier(name, outputs, None if start == first else base + start)


def _place(body: bytes) -> tuple[str, str]:
    value = decode_value(body)
    return value.index, value.period
