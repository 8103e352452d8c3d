"""Reads the input topics into one order: by the broker's append time, with control last.

A record is released only when no unread record can precede it. To know that, each round first
takes the time from the broker (the append time of a write of our own), then the ends of the inputs'
logs: once every partition is read to its end, all that came before that time is in. Kafka's high
watermark would not do, because a record is stamped before the followers have it.
"""

import asyncio
from bisect import bisect_left
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack
from itertools import repeat

from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from ...schemas.events import API_INPUT, inputs_of
from ...schemas.times import SECOND, Instant
from ..runtime.errors import CannotRun
from ..runtime.feed import monotonic
from ..sequencer.backlog import Lag
from ..sequencer.sequencer import Input, Released, Source
from .cluster import PATIENCE_SECONDS, Cluster, started
from .internals.batches import WHOLE_BATCHES
from .internals.inspector import MILLISECOND, Inspector
from .losses import LossReport

_LOG_APPEND_TIME = 1
# So many records are worth releasing. A partition that is ahead of the others is paused at either limit.
_BATCH, _HELD_BYTES = 20_000, 16_000_000
MOST_RELEASED = 50_000
_GATHER_SECONDS = 0.5
_IDLE_ROUND_SECONDS = 5


class TopicsChanged(Exception):
    """What has been read and not released may be wrong. The sequencer must check for losses again."""


class _InputBuffer:
    """One input partition, and what has been read from it but not released."""

    def __init__(self, source: Source, position: int) -> None:
        self.source, self.position = source, position
        self.held: list[Input] = []
        # The last offset and the bytes of each batch that is held, in whole or in part.
        self._batches = deque[tuple[int, int]]()
        self.held_bytes = 0
        self.latest: Instant = 0
        self.end = 0
        # Records that bear their senders' own stamps, from before the topic was set right. They follow `held`.
        self.unstamped: list[tuple[int, bytes | None]] = []
        self.unstamped_bytes = 0

    def hold(self, appended: Instant, offsets: Sequence[int], values: Sequence[bytes | None]) -> None:
        self.latest = max(self.latest, appended)
        self.held += zip(repeat(self.latest), repeat(self.source), offsets, values, strict=False)
        if offsets:
            self._batches.append((offsets[-1], sum(map(len, filter(None, values)))))
            self.held_bytes += self._batches[-1][1]

    def stamp(self, appended_by: Instant) -> None:
        """Take the unstamped records as appended at the earliest time by which they are known to have been."""
        if self.unstamped:
            self.hold(appended_by, *zip(*self.unstamped, strict=True))
            self.unstamped, self.unstamped_bytes = [], 0

    def offset_after(self, count: int) -> int:
        if count < len(self.held):
            return self.held[count][2]
        return self.unstamped[0][0] if self.unstamped else self.position

    @property
    def full(self) -> bool:
        return len(self.held) > _BATCH or self.held_bytes > _HELD_BYTES

    def before(self, watermark: Instant) -> int:
        return bisect_left(self.held, (watermark,))

    def drop(self, count: int) -> None:
        del self.held[:count]
        while self._batches and not (self.held and self.held[0][2] <= self._batches[0][0]):
            self.held_bytes -= self._batches.popleft()[1]


class InputReader:
    def __init__(self, cluster: Cluster, inspector: Inspector, report: LossReport) -> None:
        self._cluster, self._inspector, self._topics = cluster, inspector, report.topics
        self._names = [name for name in inputs_of(report.feed_settings.catalogue) if name in report.topics]
        self._released: Instant = 0
        self._buffers: dict[TopicPartition, _InputBuffer] = {}
        for name in self._names:
            for number in range(report.topics[name].partitions):
                source = Source.within(report.feed_settings, name, number)
                self._buffers[cluster.partition(name, number)] = _InputBuffer(source, report.offsets[source.name])
        self._time: Instant = 0
        self._time_taken = 0.0
        # Whether the last release left some for the next, only because it was full.
        self.more = False

    async def open(self, stack: AsyncExitStack) -> None:
        cluster, enter = self._cluster, stack.enter_async_context
        self._consumer = await enter(started(cluster.consumer(**WHOLE_BATCHES)))
        self._ticker = await enter(started(cluster.producer()))
        self._consumer.assign(list(self._buffers))
        for partition, buffer in self._buffers.items():
            self._consumer.seek(partition, buffer.position)

    def by_partition(self, offsets: Mapping[str, int]) -> dict[TopicPartition, int]:
        """The API's own topic is left out until it has been used."""
        read = ((partition, each.source, offsets.get(each.source.name, 0)) for partition, each in self._buffers.items())
        return {partition: offset for partition, source, offset in read if offset or source.topic != API_INPUT}

    async def release(self, clock_wanted: Instant | None) -> Released | None:
        """The next inputs in order; None, after a short wait, if there is neither input nor a deadline."""
        if not (self._behind() or self.more):
            if not await self._await_work(clock_wanted):
                return None
            await self._begin_round()
        give_up = monotonic() + _GATHER_SECONDS
        while self._behind() and monotonic() < give_up and not self._has_enough():
            await self._fetch(0.01)
        await self._check_topics()
        for buffer in self._buffers.values():
            if buffer.position >= buffer.end or buffer.unstamped_bytes > _HELD_BYTES:
                buffer.stamp(self._time - 1)

        watermark, inputs, offsets = self._watermark(), [], {}
        for buffer in self._buffers.values():
            count = min(buffer.before(watermark), MOST_RELEASED + 1)
            inputs += buffer.held[:count]
            offsets[buffer.source.name] = buffer.offset_after(count)
        inputs.sort()
        # More may yet be appended in the watermark's own millisecond.
        released = Released(inputs, watermark - 1, offsets).first(MOST_RELEASED)
        for buffer in self._buffers.values():
            buffer.drop(bisect_left(buffer.held, released.offsets[buffer.source.name], key=lambda each: each[2]))
        self._released, self.more = released.complete_to + 1, len(inputs) > MOST_RELEASED
        return released

    def lag(self) -> Lag:
        """Of what has been appended and not released. A transaction left open on an input shows here."""
        events = 0
        for partition, buffer in self._buffers.items():
            end = max(buffer.end, self._consumer.highwater(partition) or 0)
            events += len(buffer.held) + len(buffer.unstamped) + max(0, end - buffer.position)
        oldest = max(
            self._released, min((buffer.held[0][0] for buffer in self._buffers.values() if buffer.held), default=0)
        )
        return Lag(events, (self._estimate() - oldest) / SECOND if events and oldest else 0)

    def _estimate(self) -> float:
        return self._time + (monotonic() - self._time_taken) * SECOND

    def _behind(self) -> list[_InputBuffer]:
        return [buffer for buffer in self._buffers.values() if buffer.position < buffer.end]

    def _watermark(self) -> Instant:
        """The time before which every appended record has been read."""
        return min([self._time, *(buffer.latest for buffer in self._behind())])

    def _has_enough(self) -> bool:
        watermark = self._watermark()
        ready = [(buffer, buffer.before(watermark)) for buffer in self._buffers.values()]
        return sum(count for _, count in ready) >= _BATCH or any(buffer.full and count for buffer, count in ready)

    async def _await_work(self, clock_wanted: Instant | None) -> bool:
        if any(buffer.held for buffer in self._buffers.values()):
            await self._fetch(0)
            return True
        # This machine's clock only says when to ask the broker for the time.
        wait = 0.25
        if clock_wanted is not None:
            wait = min(wait, (clock_wanted + MILLISECOND - self._estimate()) / SECOND)
        return await self._fetch(max(wait, 0)) or wait < 0.25 or monotonic() - self._time_taken > _IDLE_ROUND_SECONDS

    async def _begin_round(self) -> None:
        async with asyncio.timeout(PATIENCE_SECONDS):
            tick = await self._ticker.send_and_wait(self._cluster.topic("clock"), b"", partition=0)
            if tick.timestamp_type != _LOG_APPEND_TIME:
                raise CannotRun(f"the topic {tick.topic} no longer has message.timestamp.type=LogAppendTime")
            taken = monotonic()
            ends = await self._inspector.ends(self._buffers)
        for partition, end in ends.items():
            self._buffers[partition].end = end
        self._time, self._time_taken = tick.timestamp * MILLISECOND, taken

    async def _check_topics(self) -> None:
        """Runs after fetching, because a fetch names its topic and would not notice that it was created again.

        A partition that we do not read could hold an earlier trade. A new leader may lack the end of the log.
        """
        async with asyncio.timeout(PATIENCE_SECONDS):
            topics = await self._inspector.describe(self._topics)
        for name, was in self._topics.items():
            now = topics.get(name)
            if not now or now.id != was.id or (name in self._names and now.epochs != was.epochs):
                raise TopicsChanged(name)

    async def _fetch(self, seconds: float) -> bool:
        # Fetch all partitions together, pausing those far ahead: one at a time, each would stall.
        watermark = self._watermark()
        for partition, buffer in self._buffers.items():
            ahead = buffer.full and (buffer.latest > watermark or buffer.position >= buffer.end)
            (self._consumer.pause if ahead else self._consumer.resume)(partition)
        try:
            fetched = await self._consumer.getmany(timeout_ms=seconds * 1000)
        except OffsetOutOfRangeError as error:
            raise TopicsChanged(error) from None
        for partition, batches in fetched.items():
            buffer = self._buffers[partition]
            for timestamp, kind, offsets, values in batches:
                if kind == _LOG_APPEND_TIME:
                    buffer.stamp(timestamp * MILLISECOND)
                    buffer.hold(timestamp * MILLISECOND, offsets, values)
                else:
                    buffer.unstamped += zip(offsets, values, strict=True)
                    buffer.unstamped_bytes += sum(map(len, filter(None, values)))
        for partition, buffer in self._buffers.items():
            buffer.position = await self._consumer.position(partition)
        return bool(fetched)
