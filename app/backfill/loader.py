"""The steps of a backfill. Each goes on from what is stored, so the whole can be run again after any interruption.

1. The feed's settings are stored, saying which files are being loaded. From here on, a service refuses to start.
2. The events go into the journal, in order.
3. The journal is replayed, and its values are published with checkpoints, as a calculator would publish them.
4. The settings are stored again, as finished.
"""

import secrets
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import aclosing
from dataclasses import dataclass, field

from msgspec.structs import replace

from ...schemas.catalogue import Catalogue
from ...schemas.outcomes import Rejection
from ...schemas.times import Instant, instant
from ...schemas.values import Value
from ...streams.calculator.transactions import Transactions
from ...streams.journal.records import Backfill, FeedSettings
from ...streams.journal.trail import UNREPORTED
from ...streams.replay.cursor import Cursor
from ...streams.replay.readers import replayed
from ...streams.replay.replay import Replay, Results
from ...streams.runtime.errors import CannotRun
from ...streams.sequencer.backfill import BackfillSequencer, PastEvent
from ...streams.sequencer.sequencer import CYCLE_BYTES, Cycle
from .destination import Destination
from .past_events import PastEvents

# A commit on Kafka takes as long as the engine does over a record or two.
_RECORDS_A_COMMIT = 32
_START_AFRESH = "Give the same again to finish it, or delete the feed's journal.sqlite or its topics to start afresh"


@dataclass
class BackfillSummary:
    official: int = 0
    # Of those, the finals that fell due after the files end.
    after_the_files: int = 0
    flagged: int = 0
    outcomes: Counter[tuple[str, str]] = field(default_factory=Counter)
    # By index: the periods that are open, and those that have closed and wait for approval or for an input.
    open: Counter[str] = field(default_factory=Counter)
    unapproved: Counter[str] = field(default_factory=Counter)
    incomplete: Counter[str] = field(default_factory=Counter)

    def note_record(self, results: Results, events: int, complete_until: Instant) -> None:
        """From the trail, which also covers what an interrupted run had published."""
        for value in (*results.official, *results.silent):
            self.official += 1
            self.after_the_files += value.status == "final" and instant(value.final_at) > complete_until
        self.outcomes["counted", ""] += events
        for trail in results.trails:
            self.flagged += len(trail.flagged)
            for name, places in trail.outcomes.items():
                self.outcomes["counted", ""] -= len(places)
                if name != UNREPORTED:
                    kind, _, reason = name.partition(" ")
                    self.outcomes[kind, reason] += len(places)

    def note_live(self, values: Iterable[Value], touched: set[tuple[str, str]]) -> None:
        for value in values:
            if (value.index, value.period) in touched:
                waiting = self.unapproved if value.waiting_for == "approval" else self.incomplete
                (waiting if value.status == "pending" else self.open)[value.index] += 1


class Loader:
    def __init__(self, destination: Destination, feed_settings: FeedSettings) -> None:
        self._destination, self._feed_settings = destination, feed_settings

    @classmethod
    async def begin(cls, destination: Destination, catalogue: Catalogue, wanted: Backfill) -> "Loader":
        """Or goes on with the one that was begun. Raises CannotRun if that is of other files, or read otherwise."""
        stored = await destination.store.feed_settings()
        if stored and (begun := stored.backfill) and begun.files:
            others = len(set(wanted.files) - set(begun.files))
            differences = {
                f"other files ({len(begun.files)}; of the {len(wanted.files)} given now, {others} new or changed)": (
                    sorted(begun.files) != sorted(wanted.files)
                ),
                "other options": (begun.options, begun.waives_approval) != (wanted.options, wanted.waives_approval),
                "another catalogue": stored.catalogue != catalogue,
            }
            if what := " and ".join(text for text, differs in differences.items() if differs):
                if begun.finished:
                    raise CannotRun(f"this feed has been backfilled already, with {what}; use an empty installation")
                raise CannotRun(f"the backfill here was begun with {what}. {_START_AFRESH}")
            return cls(destination, stored)
        loader = cls(destination, FeedSettings(secrets.token_hex(8), "wall", destination.partitions, catalogue))
        await loader._store(wanted)
        return loader

    @property
    def backfill(self) -> Backfill:
        assert self._feed_settings.backfill
        return self._feed_settings.backfill

    async def release_files(self) -> None:
        """After a fault in the files: unless some are in the journal already, mended ones may be given."""
        if not self.backfill.events:
            await self._store(replace(self.backfill, files=()))

    async def write_journal(self, past: PastEvents, complete_until: Instant, progress: Callable[[int], None]) -> None:
        destination, read = self._destination, replace(self.backfill, complete_until=complete_until, events=past.count)
        if self.backfill.events and read != self.backfill:
            raise CannotRun("the files now give other events than at first; finish with the release that began this")
        self._feed_settings = replace(self._feed_settings, backfill=read)
        ends = [await destination.last_record(number) for number in range(destination.partitions)]
        sequencer = BackfillSequencer(self._feed_settings, ends, destination.topic_prefix)
        if sequencer.progress.clock:
            return
        if not any(ends):
            await destination.target.append(sequencer.begin_journal({}))
        for events in _cycles(past.in_order(), sequencer.journalled):
            await destination.target.append(sequencer.sequence_past(events))
            progress(sequencer.journalled)
        await destination.target.append(sequencer.end_past(read.until))

    async def publish(
        self, progress: Callable[[int], None], on_rejected: Callable[[Rejection], None]
    ) -> BackfillSummary:
        store, summary, done = self._destination.store, BackfillSummary(), 0
        for partition in range(self._feed_settings.partitions):
            checkpoint = await store.checkpoint(partition)
            replay = Replay(partition, replace(checkpoint, trail_wanted=True), self._destination.topic_prefix)
            before, transactions = replay.cursor, Transactions(partition, checkpoint)
            async with aclosing(replayed(store, replay)) as records:
                async for _, results in records:
                    after = replay.cursor
                    summary.note_record(results, after.total - before.total, self.backfill.complete_until)
                    if after.number > checkpoint.number:
                        transactions.add_record(before, after, results)
                    if transactions.overflowed or after.number % _RECORDS_A_COMMIT == 0:
                        await self._commit(partition, transactions, after)
                        transactions = Transactions(partition, checkpoint)
                    for rejection in results.rejections:
                        on_rejected(rejection)
                    progress(done + after.total)
                    before = after
            await self._commit(partition, transactions, replay.cursor)
            done += replay.cursor.total
            assert replay.engine
            summary.note_live(replay.take_live(), replay.engine.touched())
        await self._store(replace(self.backfill, finished=True))
        return summary

    async def _commit(self, partition: int, transactions: Transactions, reached: Cursor) -> None:
        # Even with no value among them, so that nobody publishes these records' trails again.
        transactions.all[-1].checkpoint = reached
        for each in transactions.all:
            if each.outputs:
                await self._destination.target.publish(each.outputs, each.checkpoint and (partition, each.checkpoint))

    async def _store(self, backfill: Backfill) -> None:
        self._feed_settings = replace(self._feed_settings, backfill=backfill)
        await self._destination.target.append(Cycle([], [], self._feed_settings))


def _cycles(batches: Iterable[list[PastEvent]], skip: int) -> Iterator[list[PastEvent]]:
    """All but the first `skip` events, about a commit's worth at a time."""
    cycle, size = list[PastEvent](), 0
    for batch in batches:
        new, skip = batch[skip:], max(0, skip - len(batch))
        cycle += new
        size += sum([len(event[-1]) for event in new])
        if size >= CYCLE_BYTES // 2:
            yield cycle
            cycle, size = [], 0
    if cycle:
        yield cycle
