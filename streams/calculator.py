"""One partition's commit sequence, and its recovery.

For each batch: apply it, publish, then save.

| It fails                      | The log has    | Redis has | The next owner                        |
|-------------------------------|----------------|-----------|---------------------------------------|
| before the publish commits    | nothing new    | the old   | applies the batch and publishes it    |
| after that, before the save   | the checkpoint | the old   | applies the batch in silence          |
| after the save                | the checkpoint | the new   | goes on                               |

Redis is never ahead of what was published, so it needs no outbox, and a Redis that is stale or
empty is the second row again. After any doubt the owner starts over as a new owner would.
"""

import asyncio
import logging
import time
from collections.abc import AsyncGenerator, Callable, Sequence
from contextlib import aclosing
from typing import NamedTuple, Protocol

import msgspec

from ..schemas.values import Value
from .errors import Halted, describe
from .journal import Entry, digest, read_header
from .metrics import Batch, Metrics
from .outputs import Output
from .replay import CURSOR_FORMAT, Cursor, Diverged, Replay, Results
from .state import LiveChanges, PartitionState, Times
from .store import Outputs, read_earlier_values

log = logging.getLogger(__name__)

_INBOX_BYTES = 8_000_000
_IDLE_CHECK_SECONDS = 2.0
# Longer than a group's heartbeat, so that a worker which lost the partition learns of it first.
_RETRY_SECONDS = 1.0


class PartitionLog(Outputs, Protocol):
    """One partition's journal, and the outputs that its owner alone may write."""

    async def fence(self) -> Cursor:
        """Shut out every earlier owner, and only then read the last checkpoint."""
        ...

    def read(self, offset: int) -> AsyncGenerator[list[Entry]]:
        """Batches of the committed records from `offset` to the present end."""
        ...

    async def publish(self, outputs: Sequence[Output], checkpoint: Cursor | None) -> None:
        """All or nothing."""
        ...

    async def close(self) -> None: ...


class _Made(NamedTuple):
    """What a batch gives, ready to be published and saved."""

    results: Results
    values: list[Value]
    outputs: list[Output]
    changes: dict[bytes, bytes | None]
    live: LiveChanges


class Calculator:
    def __init__(
        self, partition: int, journal: PartitionLog, state: PartitionState, metrics: Metrics, topic_prefix: str
    ) -> None:
        self.partition = partition
        # Why the partition is not being served, or None when it is.
        self.problem: str | None = "starting"
        self.times = Times()
        self._journal, self._state, self._metrics, self._prefix = journal, state, metrics, topic_prefix
        self._replay = Replay(partition, Cursor(), topic_prefix)
        self._inbox: list[Entry] = []
        self._look = False
        self._work = asyncio.Event()
        self._progress = asyncio.Event()
        self._committed = 0
        self._log = logging.LoggerAdapter(log, {"partition": partition})
        self.halted = asyncio.Event()

    async def offer(self, entry: Entry) -> None:
        """Deliver a record. Any that is dropped, here or on the way, is read from the journal instead."""
        while self.problem is None and sum(len(held.record) for held in self._inbox) > _INBOX_BYTES:
            await self._next_progress()
        if self.problem is None:
            self._inbox.append(entry)
            self._work.set()
        else:
            self.look()

    def look(self) -> None:
        """The journal may hold records that will not be delivered."""
        self._look = True
        self._work.set()

    async def reach(self, offset: int) -> None:
        """Wait until the record at `offset` has been committed, or the partition is in trouble."""
        while self.problem is None and self._committed <= offset:
            await self._next_progress()

    async def run(self, still_mine: Callable[[], bool] = lambda: True) -> None:
        """Serve the partition until cancelled. Once it has halted, only say so."""
        with self._metrics.owning(self.partition):
            await self._own(still_mine)
            self.halted.set()
            self._metrics.halted.labels(self.partition).set(1)
            await asyncio.Event().wait()

    async def _own(self, still_mine: Callable[[], bool]) -> None:
        while True:
            try:
                await self._take_over()
                await self._serve()
            except Halted as error:
                self._report(f"halted: {error}")
                self._log.critical("partition %d halted: %s", self.partition, error, exc_info=error.__cause__)
                return
            except Exception as error:
                if self.problem != (problem := f"recovering: {describe(error)}"):
                    self._log.warning("partition %d is %s", self.partition, problem)
                self._report(problem)
            finally:
                self._report(self.problem or "stopped")
                await self._journal.close()
            await asyncio.sleep(_RETRY_SECONDS)
            while not still_mine():
                await asyncio.sleep(_RETRY_SECONDS)

    async def _take_over(self) -> None:
        await self._state.claim()
        found = await self._journal.fence()
        checkpoint = found.upgraded()
        if changed := [family for family, until in checkpoint.earlier.items() if until != found.earlier.get(family)]:
            self._log.info(
                "partition %d: the rules for %s have changed; the values published up to record %d stand as they are",
                *(self.partition, ", ".join(changed), checkpoint.number),
            )
        self._metrics.takeovers.inc()
        try:
            await self._recover(checkpoint, resume=True)
        except Diverged:
            self._log.warning(
                "partition %d: the state in Redis is wrong; rebuilding it from the journal", self.partition
            )
            await self._recover(checkpoint, resume=False)
        if self._replay.cursor.number < checkpoint.number:
            raise Halted(f"values were published up to journal record {checkpoint.number}, which is missing")
        self._report(None)
        self._log.info("partition %d is served from record %d", self.partition, self._replay.cursor.number)

    async def _recover(self, checkpoint: Cursor, resume: bool) -> None:
        self._inbox.clear()
        self._replay = Replay(self.partition, checkpoint, self._prefix)
        if not (resume and await self._resume(checkpoint)):
            await self._state.clear()
            if checkpoint.earlier:
                self._replay.earlier_values = await read_earlier_values(self._journal)
        await self._catch_up()

    async def _resume(self, checkpoint: Cursor) -> bool:
        """Take up the state in Redis, if it is from this journal and fits what was published."""
        saved = await self._state.load()
        if saved is None:
            return False
        cursor, fields = saved
        if (cursor.format, cursor.rules, cursor.rewound()) != (CURSOR_FORMAT, checkpoint.rules, checkpoint.rewound()):
            return False
        # The values of earlier rules that are still to be adopted are not part of the stored state.
        if cursor.number < max(checkpoint.earlier.values(), default=0):
            return False
        if cursor.number >= checkpoint.number and cursor.totals != checkpoint.totals:
            return False
        async with aclosing(self._journal.read(cursor.next_offset - 1)) as batches:
            first = await anext(batches, None)
        if not first or digest(first[0].record) != cursor.hash:
            return False
        try:
            await asyncio.to_thread(self._replay.resume, cursor, fields)
        except Exception as error:
            self._log.warning("partition %d: the state in Redis cannot be read (%s)", self.partition, describe(error))
            return False
        return True

    async def _serve(self) -> None:
        while True:
            try:
                async with asyncio.timeout(_IDLE_CHECK_SECONDS):
                    await self._work.wait()
            except TimeoutError:
                await self._state.confirm()
                continue
            self._work.clear()
            delivered, self._inbox = self._inbox, []
            self._progress.set()
            if batch := self._next_in_line(delivered):
                await self._commit(batch)
            if self._look:
                await self._catch_up()

    def _next_in_line(self, delivered: list[Entry]) -> list[Entry]:
        batch: list[Entry] = []
        for entry in delivered:
            gap = read_header(entry.record).number - (self._replay.cursor.number + len(batch) + 1)
            if gap == 0:
                batch.append(entry)
            self._look |= gap > 0
        return batch

    async def _catch_up(self) -> None:
        """Live values wait for the last batch, so that a rebuild never shows old prices as new."""
        self._look = False
        held: list[Entry] = []
        async with aclosing(self._journal.read(self._replay.cursor.next_offset)) as batches:
            async for batch in batches:
                if held:
                    await self._commit(held, live=False)
                held = batch
        if held or self.problem:
            await self._commit(held)

    async def _commit(self, batch: list[Entry], live: bool = True) -> None:
        begun = time.time()
        made = await asyncio.to_thread(self._calculate, batch, live)
        cursor, engine = self._replay.cursor, self._replay.engine
        if made is None or engine is None:
            return
        if made.outputs:
            checkpoint = cursor if made.results.official or made.results.rejections else None
            await self._journal.publish(made.outputs, checkpoint)
        trails = made.results.trails
        received = min((trail.received[0] for trail in trails if trail.received[0]), default=None)
        flagged = sum(len(trail.flagged) for trail in trails)
        self._metrics.note_batch(
            Batch(self.partition, made.results.outcomes, made.values, flagged, engine.now, received, begun)
        )
        self.times = Times(engine.now, engine.next_due or 0, cursor.number, cursor.total)
        await self._state.save(cursor, made.changes, made.live, self.times)
        self._committed = cursor.next_offset
        self._progress.set()

    def _calculate(self, batch: list[Entry], live: bool) -> _Made | None:
        results = self._replay.apply(batch)
        if self._replay.engine is None:
            return None
        try:
            values = [*results.official, *(self._replay.take_live() if live else ())]
            changes = self._replay.take_changes()
        except Exception as error:
            raise Halted(f"the engine failed after record {self._replay.cursor.number}: {describe(error)}") from error
        outputs = list(map(Output.of_value, values))
        published = (*results.silent, *(each.value for each in results.adopted))
        latest: LiveChanges = dict.fromkeys([*results.lapsed, *((each.index, each.period) for each in published)])
        for value, output in zip(values, outputs, strict=True):
            latest[value.index, value.period] = None if value.official else output.body
        outputs += map(Output.of_rejection, results.rejections)
        outputs += (Output("trail", b"%d" % self.partition, msgspec.json.encode(trail)) for trail in results.trails)
        return _Made(results, values, outputs, changes, latest)

    def _report(self, problem: str | None) -> None:
        self.problem = problem
        self._progress.set()

    async def _next_progress(self) -> None:
        self._progress.clear()
        await self._progress.wait()
