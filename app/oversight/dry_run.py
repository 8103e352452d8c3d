"""What some events would change. A sequencer and a replay of its own take them, after the journal as it now stands."""

import logging
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing, suppress
from typing import Any, cast

from msgspec.structs import replace

from ...processors.catalogue.protection import affected_by
from ...processors.engine.engine import Engine
from ...schemas.outcomes import COUNTED
from ...schemas.oversight import DryRun, Estimate, ValueChange
from ...schemas.receipts import RowOutcome
from ...schemas.times import Instant, utc
from ...schemas.values import Value
from ...streams.journal.records import FeedSettings, LogEntry, Sender, read_record
from ...streams.journal.store import Store
from ...streams.journal.trail import outcomes_by_place
from ...streams.replay.readers import replayed, supply_mirrors
from ...streams.replay.replay import Diverged, Replay
from ...streams.replay.resumption import record_at
from ...streams.runtime.errors import describe
from ...streams.runtime.feed import Submitted
from ...streams.sequencer.direct import as_inputs
from ...streams.sequencer.sequencer import Cycle, Sequencer
from ...streams.snapshots.search import fitting, resume
from ...streams.snapshots.stored import SnapshotStore, UnusableSnapshot
from .differences import differences

log = logging.getLogger(__name__)

# By index and period: what it would be worth, its standing revision, and whether it needs approval.
_Prospects = dict[tuple[str, str], tuple[Estimate, int, bool]]


async def caught_up(store: Store, snapshots: SnapshotStore) -> tuple[Replay, Engine, bytes]:
    """A replay at the partition's end, its engine, and the last record. It gives trails only of later records."""
    checkpoint = replace(await store.checkpoint(snapshots.partition), trail_wanted=False)
    try:
        async with aclosing(fitting(snapshots, store, checkpoint.upgraded(), lambda *_: None)) as headers:
            async for header in headers:
                with suppress(UnusableSnapshot, Diverged):
                    await resume(replay := Replay(snapshots.partition, checkpoint, topic_prefix=""), snapshots, header)
                    return await _to_the_end(store, replay)
    except Exception as error:
        # If the fault is the journal's, the replay below meets it too.
        log.warning("partition %d is replayed without a snapshot: %s", snapshots.partition, describe(error))
    return await _to_the_end(store, Replay(snapshots.partition, checkpoint, topic_prefix=""))


async def _to_the_end(store: Store, replay: Replay) -> tuple[Replay, Engine, bytes]:
    last = b""
    async for entry, _ in replayed(store, replay):
        last = entry.record
    assert replay.engine
    return replay, replay.engine, last or await record_at(replay.cursor, store, replay.partition)


async def dry_run(
    store: Store,
    snapshots: Sequence[SnapshotStore],
    settings: FeedSettings,
    events: Sequence[Submitted],
    sender: Sender | None,
    now: Instant,
) -> DryRun:
    """The rows are numbered by the events' places, from 0. A catalogue is taken as if it had been approved."""
    ends = [await caught_up(store, each) for each in snapshots]
    replays, engines, old = [each[0] for each in ends], [each[1] for each in ends], ends[0][1].rulebook
    sequencer = Sequencer(replace(settings, catalogue=old.catalogue), [each[2] for each in ends], "", unguarded=True)
    for engine in engines if settings.clock == "wall" else ():
        # So that what was due anyway is not laid at these events' door.
        engine.advance(now - 1)
        engine.take_official()
    before = _prospects(engines)
    inputs, offsets = as_inputs(events, sender, sequencer, now)
    rows = {(source.name, offset): RowOutcome(n, "accepted") for n, (_, source, offset, _) in enumerate(inputs)}
    cycle = sequencer.sequence(inputs, now, offsets, {}) or Cycle([], [], None)
    names = {source.topic: source.name for _, source, _, _ in inputs}
    for rejection in cycle.rejections:
        row = rows[names[rejection.topic.removeprefix(".")], rejection.offset]
        row.outcome, row.reason, row.detail = "rejected", rejection.reason, rejection.detail
    extended, published = cast(Store, _Extended(store, cycle)), list[Value]()
    for partition, raw in cycle.records:
        await supply_mirrors(extended, replays[partition], entry := LogEntry(0, raw))
        results, record = replays[partition].apply(entry), read_record(raw)
        published += results.official
        outcomes = outcomes_by_place(results.trails[0].outcomes) if results.trails else {}
        for place, (input, offset) in enumerate(zip(record.input, record.offset, strict=True)):
            if outcome := outcomes.get(place, COUNTED):
                row = rows[record.inputs[input], offset]
                row.outcome, row.reason = outcome.kind, outcome.reason
    for engine in engines if settings.clock == "replay" else ():
        # An approval takes effect when the clock next ticks.
        engine.advance(engine.now)
        published += engine.take_official()
    new, after = sequencer.rulebook, _prospects(engines)
    for value in published:
        # One that is never corrected has ended already.
        after.setdefault((value.index, value.period), (Estimate(*value.figures, value.final_at), 0, False))
    return DryRun(
        rows=list(rows.values()),
        values=_changes(before, after),
        published=published,
        settings=differences(old.catalogue, new.catalogue),
        waits_for_approval_of=affected_by(new, old),
    )


def _prospects(engines: Sequence[Engine]) -> _Prospects:
    found: _Prospects = {}
    for period, valuation in (each for engine in engines for each in engine.outlook().periods()):
        worth = Estimate(*valuation.figures, utc(period.schedule.final_at), valuation.waiting_for)
        definition = period.method.definition
        found[definition.id, period.label] = worth, period.state.revision, definition.needs_approval
    return found


def _changes(before: _Prospects, after: _Prospects) -> list[ValueChange]:
    changes = []
    for index, period in sorted(before.keys() | after.keys()):
        states = before.get((index, period)), after.get((index, period))
        was, now = (each[0] if each else None for each in states)
        # A period that a clock retires has not changed, and nor has one that opens with nothing in it.
        is_retired, is_empty = states[0] and states[0][1] and not now, not was and now and now.value is None
        if was != now and not (is_retired or is_empty):
            _, revision, needs_approval = next(filter(None, states))
            old, new = (each.value if each else None for each in (was, now))
            changes.append(
                ValueChange(
                    index=index,
                    period=period,
                    before=was,
                    after=now,
                    difference=None if old is None or new is None else new - old,
                    revision=revision,
                    needs_approval=needs_approval,
                )
            )
    return changes


class _Extended:
    """The store with one more cycle, since a new mirror is replayed up to the catalogue that calls for it."""

    def __init__(self, store: Store, cycle: Cycle) -> None:
        self._store, self._cycle = store, cycle

    def __getattr__(self, name: str) -> Any:
        return getattr(self._store, name)

    async def read(self, partition: int, offset: int) -> AsyncGenerator[list[LogEntry]]:
        async with aclosing(self._store.read(partition, offset)) as batches:
            async for entries in batches:
                yield entries
        yield [LogEntry(0, record) for number, record in self._cycle.records if number == partition]
