"""One partition's commit sequence, and its recovery.

For each batch: apply it, publish, then save. A batch that gives more than one transaction holds is cut short, and
the rest is the next batch.

| It fails                      | The log has    | Redis has | The next owner                        |
|-------------------------------|----------------|-----------|---------------------------------------|
| before the publish commits    | nothing new    | the old   | applies the batch and publishes it    |
| after that, before the save   | the checkpoint | the old   | applies it, and publishes nothing     |
| after the save                | the checkpoint | the new   | goes on                               |

If it fails between two transactions of one batch, the next owner publishes what the checkpoint does not count.
Redis is never ahead of what was published, so it needs no outbox, and a Redis that is stale or
empty is the second row again. So is a snapshot, which is a copy of what was saved. After any error, the owner
starts over as a new owner would.
"""

import asyncio
import logging
import threading
import time
from collections import Counter, deque
from collections.abc import AsyncGenerator, Callable, Iterator, Sequence
from contextlib import aclosing, contextmanager, suppress
from typing import NamedTuple, Protocol

from ...schemas.values import Value, decode_value
from ..journal.outputs import Output
from ..journal.records import LogEntry, number_of, read_record
from ..journal.store import Outputs, Store, read_earlier_values
from ..journal.trail import Trail
from ..replay.cursor import Cursor
from ..replay.readers import supply_mirrors
from ..replay.replay import Diverged, Replay
from ..replay.resumption import misfit
from ..runtime.errors import Halted, describe
from ..runtime.feed import together
from ..runtime.metrics import BatchMetrics, Metrics
from ..snapshots.keeper import SnapshotKeeper
from .state import LiveChanges, PartitionState, Times
from .transactions import Transaction, Transactions

log = logging.getLogger(__name__)

_INBOX_BYTES = 3_000_000
_CHECK_SECONDS = 2.0
# Longer than a group's heartbeat, so that a worker which lost the partition learns of it first.
_RETRY_SECONDS = 1.0
_turn, _LONGEST_TURN_SECONDS = threading.Lock(), 0.25


@contextmanager
def _taking_turns() -> Iterator[None]:
    """Only one thread can run Python, and the engine gives up that right whenever it compresses a block, which is slow.

    So calculators take turns by the record. One whose record is slow holds the others up only briefly.
    """
    has_turn = _turn.acquire(timeout=_LONGEST_TURN_SECONDS)
    try:
        yield
    finally:
        if has_turn:
            _turn.release()


class PartitionLog(Outputs, Protocol):
    """One partition's journal, and the outputs that its owner alone may write."""

    # Every partition's journal, for the past of a market that this one begins to mirror.
    store: Store

    async def fence(self) -> Cursor:
        """Stop every earlier owner from publishing, and only then read the last checkpoint."""
        ...

    def read(self, offset: int) -> AsyncGenerator[list[LogEntry]]:
        """Batches of the committed records from `offset` to the present end."""
        ...

    async def publish(self, outputs: Sequence[Output], checkpoint: Cursor | None) -> None:
        """In one transaction."""
        ...

    async def close(self) -> None: ...


class _BatchResult(NamedTuple):
    """What a batch gives, ready to be published and saved."""

    transactions: list[Transaction]
    values: list[Value]
    outcomes: Counter[tuple[str, str]]
    trails: list[Trail]
    changes: dict[bytes, bytes | None]
    live: LiveChanges


class Calculator:
    def __init__(
        self,
        partition: int,
        journal: PartitionLog,
        state: PartitionState,
        metrics: Metrics,
        topic_prefix: str,
        snapshots: SnapshotKeeper | None = None,
    ) -> None:
        self.partition = partition
        # Why the partition is not being served, or None when it is.
        self.problem: str | None = "starting"
        self.times = Times()
        self._journal, self._state, self._metrics, self._prefix = journal, state, metrics, topic_prefix
        self._snapshots = snapshots
        self._checkpoint = Cursor()
        self._replay = Replay(partition, self._checkpoint, topic_prefix)
        self._inbox: list[LogEntry] = []
        self._inbox_bytes = 0
        self._poll_wanted = False
        self._work = asyncio.Event()
        self._progress = asyncio.Event()
        self._committed = 0
        self._log = logging.LoggerAdapter(log, {"partition": partition})
        self.halted = asyncio.Event()

    async def offer(self, entry: LogEntry) -> None:
        """Deliver a record. Any that is dropped, here or on the way, is read from the journal instead."""
        while self.problem is None and self._inbox_bytes > _INBOX_BYTES:
            await self._next_progress()
        if self.problem is None:
            self._inbox.append(entry)
            self._inbox_bytes += len(entry.record)
            self._work.set()
        else:
            self.poll_journal()

    def poll_journal(self) -> None:
        """Have the calculator read the journal itself, because it may hold records that `offer` will not bring."""
        self._poll_wanted = True
        self._work.set()

    async def reach(self, offset: int) -> None:
        """Wait until the record at `offset` has been committed, or the partition is in trouble."""
        while self.problem is None and self._committed <= offset:
            await self._next_progress()

    async def run(self, still_mine: Callable[[], bool] = lambda: True) -> None:
        """Serve the partition until cancelled. After a halt, it only reports the problem."""
        with self._metrics.owning(self.partition):
            await self._own(still_mine)
            self.halted.set()
            self._metrics.halted.labels(self.partition).set(1)
            await asyncio.Event().wait()

    async def _own(self, still_mine: Callable[[], bool]) -> None:
        while True:
            try:
                await self._take_over()
                await (together(self._serve(), self._snapshots.keep(self._state)) if self._snapshots else self._serve())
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
        stored = await self._journal.fence()
        checkpoint = self._checkpoint = stored.upgraded()
        if changed := [family for family, until in checkpoint.earlier.items() if until != stored.earlier.get(family)]:
            if stored.ahead:
                raise Halted(
                    f"a release with other rules has published part of journal record {stored.number + 1}. "
                    "Run that release until it has finished the record, and then upgrade"
                )
            self._log.info(
                "partition %d: the rules for %s have changed; the values published up to record %d stand as they are",
                *(self.partition, ", ".join(changed), checkpoint.number),
            )
        self._metrics.takeovers.inc()
        self._metrics.recoveries.labels(await self._recover(checkpoint)).inc()
        if self._replay.cursor.number < (last := checkpoint.number + bool(checkpoint.ahead)):
            raise Halted(f"values were published up to journal record {last}, which is missing")
        self._report(None)
        self._log.info("partition %d is served from record %d", self.partition, self._replay.cursor.number)

    async def _recover(self, checkpoint: Cursor) -> str:
        """From the latest state that leads to the published values. Returns where that came from."""
        self._start_over(checkpoint)
        if await self._resume(checkpoint):
            try:
                await self._catch_up()
                return "redis"
            except Diverged:
                self._log.warning("partition %d: the state in Redis is wrong; rebuilding it", self.partition)
        if await self._recover_from_snapshot(checkpoint):
            return "snapshot"
        self._start_over(checkpoint)
        await self._state.clear()
        if checkpoint.number:
            self._log.info("partition %d is replaying its whole journal", self.partition)
        if checkpoint.earlier:
            self._replay.earlier_values = await read_earlier_values(self._journal)
        await self._catch_up()
        return "journal"

    def _start_over(self, checkpoint: Cursor) -> None:
        self._take_inbox()
        self._replay = Replay(self.partition, checkpoint, self._prefix)

    async def _recover_from_snapshot(self, checkpoint: Cursor) -> bool:
        while self._snapshots:
            self._start_over(checkpoint)
            if not (found := await self._snapshots.restore(self._replay, checkpoint)):
                break
            header = found[0]
            self._log.info("partition %d starts from its snapshot at record %d", self.partition, header.cursor.number)
            await self._state.clear()
            self._state.belong_to(header.feed)
            await self._state.fill(found[1])
            del found
            try:
                await self._catch_up()
                return True
            except Diverged:
                self._snapshots.reject(header, "does not lead to the published values")
        return False

    async def _resume(self, checkpoint: Cursor) -> bool:
        """Load the state in Redis, if it is from this journal, fits what was published and is not far out of date."""
        saved = await self._state.load()
        if saved is None:
            return False
        cursor, fields = saved
        if await misfit(cursor, checkpoint, self._journal.store, self.partition):
            return False
        if self._snapshots and await self._snapshots.is_far_ahead_of(cursor, self._state.size, checkpoint):
            return False
        try:
            await asyncio.to_thread(self._replay.resume, cursor, fields)
        except Halted:
            raise
        except Exception as error:
            self._log.warning("partition %d: the state in Redis cannot be read (%s)", self.partition, describe(error))
            return False
        return True

    async def _serve(self) -> None:
        now = asyncio.get_running_loop().time
        check_at = now() + _CHECK_SECONDS
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout_at(check_at):
                    await self._work.wait()
            self._work.clear()
            if batch := self._next_in_line(self._take_inbox()):
                await self._commit(batch)
            if self._poll_wanted:
                await self._catch_up()
            if now() >= check_at:
                await self._check_state()
                check_at = now() + _CHECK_SECONDS

    async def _check_state(self) -> None:
        """An API node that started while the live values in Redis were wrong took none, so they are published again."""
        transactions = Transactions(self.partition, self._checkpoint)
        transactions.add_live([Output.of_value(decode_value(body)) for body in await self._state.check()])
        await self._publish(transactions.all)

    def _take_inbox(self) -> list[LogEntry]:
        delivered, self._inbox, self._inbox_bytes = self._inbox, [], 0
        self._progress.set()
        return delivered

    def _next_in_line(self, delivered: list[LogEntry]) -> list[LogEntry]:
        batch: list[LogEntry] = []
        for entry in delivered:
            gap = number_of(entry.record) - (self._replay.cursor.number + len(batch) + 1)
            if gap == 0:
                batch.append(entry)
            self._poll_wanted |= gap > 0
        return batch

    async def _catch_up(self) -> None:
        """Live values wait for the last batch, so that a rebuild never shows old prices as new."""
        self._poll_wanted = False
        held: list[LogEntry] = []
        async with aclosing(self._journal.read(self._replay.cursor.next_offset)) as batches:
            async for batch in batches:
                if held:
                    await self._commit(held, live=False)
                held = batch
        if held or self.problem:
            await self._commit(held)

    async def _commit(self, batch: list[LogEntry], live: bool = True) -> None:
        if batch and not self._replay.cursor.number and (feed_settings := read_record(batch[0].record).feed_settings):
            self._state.belong_to(self._checkpoint.installation or feed_settings.feed)
        waiting = deque(batch)
        await self._commit_some(waiting, live)
        while waiting:
            await self._commit_some(waiting, live)

    async def _commit_some(self, waiting: deque[LogEntry], live: bool) -> None:
        begun = time.time()
        if waiting:
            await supply_mirrors(self._journal.store, self._replay, waiting[0])
        result = await asyncio.to_thread(self._calculate, waiting, live)
        cursor, engine = self._replay.cursor, self._replay.engine
        if result is None or engine is None:
            return
        await self._publish(result.transactions)
        received = min((trail.received[0] for trail in result.trails if trail.received[0]), default=None)
        flagged = sum(len(trail.flagged) for trail in result.trails)
        self._metrics.note_batch(
            BatchMetrics(self.partition, result.outcomes, result.values, flagged, engine.now, received, begun)
        )
        self.times = Times(engine.now, engine.next_due or 0, cursor.number, cursor.total)
        await self._state.save(cursor, result.changes, result.live, self.times)
        self._committed = cursor.next_offset
        self._progress.set()

    async def _publish(self, transactions: list[Transaction]) -> None:
        for each in transactions:
            if each.outputs or each.checkpoint:
                await self._journal.publish(each.outputs, each.checkpoint)

    def _calculate(self, waiting: deque[LogEntry], live: bool) -> _BatchResult | None:
        """Takes records until they fill a transaction. Live values wait for the last of them."""
        replay, transactions = self._replay, Transactions(self.partition, self._checkpoint)
        outcomes, trails = Counter[tuple[str, str]](), list[Trail]()
        latest: LiveChanges = {}
        first = replay.cursor.number
        while waiting and not transactions.overflowed:
            if replay.cursor.number > first and replay.mirrors_wanted(waiting[0]):
                break
            with _taking_turns():
                before, results = replay.cursor, replay.apply(waiting.popleft())
            transactions.add_record(before, replay.cursor, results)
            outcomes.update(results.outcomes)
            trails += results.trails
            settled = (*results.official, *results.silent, *(each.value for each in results.adopted))
            latest |= dict.fromkeys([*results.lapsed, *((each.index, each.period) for each in settled)])
        if replay.engine is None:
            return None
        try:
            moved = replay.take_live() if live and not waiting else []
            changes = replay.take_changes()
        except Exception as error:
            raise Halted(f"the engine failed after record {replay.cursor.number}: {describe(error)}") from error
        outputs = list(map(Output.of_value, moved))
        transactions.add_live(outputs)
        latest |= {(value.index, value.period): output.body for value, output in zip(moved, outputs, strict=True)}
        return _BatchResult(transactions.all, [*transactions.official, *moved], outcomes, trails, changes, latest)

    def _report(self, problem: str | None) -> None:
        self.problem = problem
        self._progress.set()

    async def _next_progress(self) -> None:
        self._progress.clear()
        await self._progress.wait()
