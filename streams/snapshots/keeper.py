"""A calculator's snapshots: when it takes one, and how it starts from one. No failure here stops a partition."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import aclosing
from typing import TypeVar

from ...schemas.times import SECOND, Instant
from ..calculator.state import PartitionState
from ..journal.store import Store
from ..replay.cursor import Cursor
from ..replay.replay import Replay
from ..runtime.errors import Halted, describe
from ..runtime.feed import monotonic, wall_clock
from ..runtime.metrics import Metrics
from .search import fitting, resume
from .stored import OWNERS_SLOTS, SLOTS, SnapshotHeader, SnapshotStore, SnapshotWriter, UnusableSnapshot

log = logging.getLogger(__name__)

T = TypeVar("T")

# A snapshot is due early once the journal has grown by this many times the state's size, and by the least growth.
_GROWTH_FACTOR, _LEAST_GROWTH = 4, 1_000_000
# About what an event takes in the journal. A cursor counts events, and not bytes.
_EVENT_BYTES = 200
# After a snapshot, the keeper rests this many times as long as it took. So snapshots take about 3% of the time at most.
_REST_FACTOR = 30
_LOOK_SECONDS, _SECONDS_AFTER_A_FAILURE = 10, 60


def _is_far_behind(cursor: Cursor, reached: Cursor, state_size: int) -> bool:
    """Whether replaying from `cursor` would cost much more than copying a state of that size."""
    growth = (reached.total - cursor.total + reached.number - cursor.number) * _EVENT_BYTES
    return growth >= max(_LEAST_GROWTH, _GROWTH_FACTOR * state_size)


class SnapshotKeeper:
    """`every` is the most seconds between two snapshots of a journal that has grown."""

    def __init__(
        self,
        store: SnapshotStore,
        journal: Store,
        metrics: Metrics,
        every: float,
        clock: Callable[[], Instant] = wall_clock,
    ) -> None:
        self._store, self._journal, self._metrics, self._every, self._clock = store, journal, metrics, every, clock
        self._partition = store.partition
        # The digests of those that have proved useless, although their headers fit.
        self._useless: set[str] = set()
        self._problem: str | None = None
        self._log = logging.LoggerAdapter(log, {"partition": store.partition})

    async def is_far_ahead_of(self, cursor: Cursor, state_size: int, checkpoint: Cursor) -> bool:
        """Whether a snapshot is a better start than that state. It reads nothing unless the state is far behind."""
        latest = _is_far_behind(cursor, checkpoint, state_size) and await self._read(lambda: self._latest(checkpoint))
        return bool(latest and _is_far_behind(cursor, latest.cursor, state_size))

    async def restore(self, replay: Replay, checkpoint: Cursor) -> tuple[SnapshotHeader, dict[bytes, bytes]] | None:
        """Starts a new replay from the latest sound snapshot, if there is one. Raises Halted."""

        async def candidates() -> list[SnapshotHeader]:
            return [
                each async for each in fitting(self._store, self._journal, checkpoint, self._pass_over, self._useless)
            ]

        for header in await self._read(candidates) or ():
            try:
                if fields := await self._read(lambda header=header: resume(replay, self._store, header)):
                    return header, fields
            except UnusableSnapshot as error:
                self.reject(header, str(error))
        return None

    def reject(self, header: SnapshotHeader, reason: str) -> None:
        self._useless.add(header.digest)
        self._metrics.snapshot_failures.labels("read").inc()
        self._pass_over(header.slot, reason)

    async def keep(self, state: PartitionState) -> None:
        """Takes snapshots of a state that is being served, until cancelled."""
        pause = min(self._every, _LOOK_SECONDS)
        await asyncio.sleep(pause)
        while True:
            try:
                await self._keep(state, pause)
            except Exception as error:
                self._metrics.snapshot_failures.labels("write").inc()
                if self._problem != (problem := describe(error)):
                    self._log.warning(
                        "partition %d cannot take a snapshot, so losing Redis would cost more time: %s",
                        *(self._partition, problem),
                    )
                self._problem = problem
                await asyncio.sleep(min(self._every, _SECONDS_AFTER_A_FAILURE))

    async def _keep(self, state: PartitionState, pause: float) -> None:
        last, began = await self._latest(await state.saved_cursor()), self._clock()
        while True:
            if last:
                self._metrics.note_snapshot(self._partition, last.taken, last.size)
            reached, cursor = await state.saved_cursor(), last.cursor if last else Cursor()
            is_old = (self._clock() - (last.taken if last else began)) / SECOND >= self._every
            if (is_old and reached.number > cursor.number) or _is_far_behind(cursor, reached, state.size):
                start = monotonic()
                last, self._problem = await self._take(state), None
                self._metrics.note_snapshot(self._partition, last.taken, last.size)
                await asyncio.sleep(min(self._every, _REST_FACTOR * (monotonic() - start)))
            await asyncio.sleep(pause)

    async def _take(self, state: PartitionState) -> SnapshotHeader:
        # Starting to write fences the last writer, which an owner that has been replaced should not do.
        await state.confirm_owner()
        async with self._store.writing(as_owner=True) as slots:
            # Had it been replaced meanwhile, it might now choose the slot that its successor relies on.
            await state.confirm_owner()
            kept = await self._latest(await state.saved_cursor(), OWNERS_SLOTS)
            slot = next(each for each in OWNERS_SLOTS if not kept or each != kept.slot)
            writer = SnapshotWriter(slots, self._partition, slot)
            await writer.begin()
            cursor = await state.copy(writer.add)
            header = await writer.finish(state.feed, cursor, self._clock())
        self._useless.discard(header.digest)
        self._log.info(
            "partition %d has a snapshot at record %d, of %d bytes", self._partition, cursor.number, header.size
        )
        return header

    async def _latest(self, reached: Cursor, slots: tuple[str, ...] = SLOTS) -> SnapshotHeader | None:
        async with aclosing(fitting(self._store, self._journal, reached, lambda *_: None, self._useless)) as found:
            async for header in found:
                if header.slot in slots:
                    return header
        return None

    async def _read(self, attempt: Callable[[], Awaitable[T]]) -> T | None:
        """Tries twice, since a moment's failure of the store would otherwise cost a whole replay."""
        for is_last in (False, True):
            try:
                return await attempt()
            except (Halted, UnusableSnapshot):
                raise
            except Exception as error:
                if is_last:
                    self._metrics.snapshot_failures.labels("read").inc()
                    self._log.warning("partition %d cannot read its snapshots: %s", self._partition, describe(error))
        return None

    def _pass_over(self, slot: str, reason: str) -> None:
        self._log.warning("partition %d does not use snapshot %s, which %s", self._partition, slot, reason)
