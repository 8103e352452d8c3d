"""Reads the input topics into one order: by the broker's append time, with control last.

A record is released only when no unread record can precede it. To know that, each round first
takes the time from the broker (the append time of a write of our own), then the inputs' high
watermarks: once every partition is read to its watermark, all that came before that time is in.
"""

import asyncio
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack
from itertools import repeat
from typing import NamedTuple

from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from ...schemas.times import SECOND, Instant
from ..backlog import Lag
from ..errors import CannotRun
from ..feed import monotonic
from ..sequencer import Input, Source
from .batches import WHOLE_BATCHES
from .cluster import PATIENCE_SECONDS, Cluster, started
from .topics import partition_counts

_MILLISECOND = 1000
_LOG_APPEND_TIME = 1
_BATCH = 20_000
_GATHER_SECONDS = 0.5
_IDLE_ROUND_SECONDS = 5


class Released(NamedTuple):
    inputs: list[Input]
    complete_to: Instant
    offsets: dict[str, int]


class PartitionsAdded(Exception):
    """An input topic has grown; start again to take in its new partitions."""


class _Lane:
    """One input partition, and what has been read from it but not released."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.held: list[Input] = []
        self.latest: Instant = 0
        self.position = 0
        self.watermark = 0

    def before(self, frontier: Instant) -> int:
        return bisect_left(self.held, (frontier,))


class Inputs:
    def __init__(self, cluster: Cluster, names: Sequence[str], installation: str) -> None:
        self._cluster, self._names, self._installation = cluster, names, installation
        self._released: Instant = 0
        self._lanes: dict[TopicPartition, _Lane] = {}
        self._time: Instant = 0
        self._time_taken = 0.0

    async def open(self, stack: AsyncExitStack) -> dict[str, int]:
        """Connect, and return the earliest offsets, at which a new journal begins."""
        cluster, enter = self._cluster, stack.enter_async_context
        self._admin = await enter(started(cluster.admin()))
        self._consumer = await enter(started(cluster.consumer(**WHOLE_BATCHES)))
        self._watermarks = await enter(started(cluster.consumer(isolation_level="read_uncommitted")))
        self._ticker = await enter(started(cluster.producer()))
        self._counts = await partition_counts(self._admin, map(cluster.topic, self._names))
        for name in self._names:
            for number in range(self._counts[cluster.topic(name)]):
                self._lanes[cluster.partition(name, number)] = _Lane(Source.of(name, number, self._installation))
        earliest = await self._watermarks.beginning_offsets(list(self._lanes))
        return {lane.source.name: earliest[partition] for partition, lane in self._lanes.items()}

    def seek(self, offsets: Mapping[str, int]) -> None:
        self._consumer.assign(list(self._lanes))
        for partition, lane in self._lanes.items():
            lane.position = offsets.get(lane.source.name, 0)
            self._consumer.seek(partition, lane.position)

    async def release(self, clock_wanted: Instant | None) -> Released | None:
        """The next inputs in order; None, after a short wait, if there is neither input nor a deadline."""
        if not self._behind():
            if not await self._await_work(clock_wanted):
                return None
            await self._begin_round()
        give_up = monotonic() + _GATHER_SECONDS
        while self._behind() and monotonic() < give_up:
            if sum(lane.before(self._frontier()) for lane in self._lanes.values()) >= _BATCH:
                break
            await self._fetch(0.01)

        frontier, inputs, offsets = self._frontier(), [], {}
        for lane in self._lanes.values():
            count = lane.before(frontier)
            inputs += lane.held[:count]
            del lane.held[:count]
            offsets[lane.source.name] = lane.held[0][2] if lane.held else lane.position
        inputs.sort()
        self._released = frontier
        # More may yet be appended in the frontier's own millisecond.
        return Released(inputs, frontier - 1, offsets)

    def lag(self) -> Lag:
        """Of what has been appended and not released. A transaction left open on an input shows here."""
        events = 0
        for partition, lane in self._lanes.items():
            end = max(lane.watermark, self._consumer.highwater(partition) or 0)
            events += len(lane.held) + max(0, end - lane.position)
        oldest = max(self._released, min((lane.held[0][0] for lane in self._lanes.values() if lane.held), default=0))
        return Lag(events, (self._estimate() - oldest) / SECOND if events and oldest else 0)

    def _estimate(self) -> float:
        return self._time + (monotonic() - self._time_taken) * SECOND

    def _behind(self) -> list[_Lane]:
        return [lane for lane in self._lanes.values() if lane.position < lane.watermark]

    def _frontier(self) -> Instant:
        return min([self._time, *(lane.latest for lane in self._behind())])

    async def _await_work(self, clock_wanted: Instant | None) -> bool:
        if any(lane.held for lane in self._lanes.values()):
            await self._fetch(0)
            return True
        # This machine's clock only says when to ask the broker for the time.
        wait = 0.25
        if clock_wanted is not None:
            wait = min(wait, (clock_wanted + _MILLISECOND - self._estimate()) / SECOND)
        return await self._fetch(max(wait, 0)) or wait < 0.25 or monotonic() - self._time_taken > _IDLE_ROUND_SECONDS

    async def _begin_round(self) -> None:
        async with asyncio.timeout(PATIENCE_SECONDS):
            tick = await self._ticker.send_and_wait(self._cluster.topic("clock"), b"", partition=0)
            if tick.timestamp_type != _LOG_APPEND_TIME:
                raise CannotRun(f"the topic {tick.topic} no longer has message.timestamp.type=LogAppendTime")
            taken = monotonic()
            ends, counts = await asyncio.gather(
                self._watermarks.end_offsets(list(self._lanes)), partition_counts(self._admin, self._counts)
            )
        # A partition that we do not read could hold a trade from before this time.
        if counts != self._counts:
            raise PartitionsAdded("an input topic has new partitions")
        for partition, end in ends.items():
            self._lanes[partition].watermark = end
        self._time, self._time_taken = tick.timestamp * _MILLISECOND, taken

    async def _fetch(self, seconds: float) -> bool:
        # Fetch all partitions together, pausing those far ahead: one at a time, each would stall.
        frontier = self._frontier()
        for partition, lane in self._lanes.items():
            ahead = len(lane.held) > _BATCH and (lane.latest > frontier or lane.position >= lane.watermark)
            (self._consumer.pause if ahead else self._consumer.resume)(partition)
        try:
            fetched = await self._consumer.getmany(timeout_ms=seconds * 1000)
        except OffsetOutOfRangeError as error:
            raise CannotRun(
                f"input that was never journalled is gone from Kafka ({error}): its topic's retention ran out, "
                "or the topic was made again. Going on could publish a wrong value"
            ) from None
        for partition, batches in fetched.items():
            lane = self._lanes[partition]
            for timestamp, kind, offsets, values in batches:
                # A sender's own stamp, from before the topic was set right, proves only that it is here now.
                lane.latest = max(lane.latest, timestamp * _MILLISECOND if kind == _LOG_APPEND_TIME else self._time - 1)
                lane.held += zip(repeat(lane.latest), repeat(lane.source), offsets, values, strict=False)
        for partition, lane in self._lanes.items():
            lane.position = await self._consumer.position(partition)
        return bool(fetched)
