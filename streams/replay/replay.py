"""One partition's journal records, run through the engine. It does no I/O.

This is the only code that turns a journal into values. A calculator publishes the results. `verify`, `reconcile`,
what-if and `explain` use them through `readers.py`.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple, Protocol

from msgspec.structs import replace

from ...processors.catalogue.guard import PluginFault
from ...processors.catalogue.missing import MissingPlugin
from ...processors.catalogue.rulebook import Rulebook
from ...processors.engine.admission import ClockMode
from ...processors.engine.earlier_values import Adopted
from ...processors.engine.engine import Engine
from ...processors.reference_data.cutover import Cutover
from ...schemas.events import Clock, Event
from ...schemas.outcomes import Outcome, Rejection, excerpt
from ...schemas.rules import version_of
from ...schemas.times import Instant, instant, instants, stamp
from ...schemas.values import Value
from ..journal.records import (
    STRICT_FROM_FORMAT,
    LogEntry,
    Record,
    digest,
    events_as_sent,
    generation_of,
    partition_of,
    read_record,
)
from ..journal.trail import TRAIL_FORMAT, Trail, note_events, note_values
from ..runtime.errors import Halted, describe
from .cursor import Cursor, require_rules
from .mirrors import Wanted, mirrors_wanted
from .reconciliation import Totals


class Results(NamedTuple):
    official: list[Value]
    # Official values that an earlier owner has already published.
    silent: list[Value]
    rejections: list[Rejection]
    outcomes: Counter[tuple[str, str]]
    trails: list[Trail]
    lapsed: list[tuple[str, str]]
    # Values of earlier rules, which were taken as they were published.
    adopted: list[Adopted]


class Diverged(Halted):
    """The replay gives other official values than were published."""


class Rewrite(Protocol):
    """Gives the engine other records than the journal's, to see what would have happened."""

    # False if it takes the journal's catalogue changes out.
    keeps_catalogues: bool

    def of(self, record: Record[Event]) -> Record[Event]: ...

    def for_partition(self, partition: int) -> "Rewrite | None":
        """The same supposition, from the start of another partition."""
        ...


class Replay:
    """Silent up to `checkpoint`, where it must agree with what was published.

    If `cursor.earlier` names any family, a replay from the first record needs `earlier_values`, by index.
    Only a calculator gives `topic_prefix`, and only it gets trails and rejections.
    """

    def __init__(
        self, partition: int, checkpoint: Cursor, topic_prefix: str | None = None, rewrite: Rewrite | None = None
    ) -> None:
        self.partition, self.cursor = partition, checkpoint.rewound()
        self.earlier_values: dict[str, list[bytes]] = {}
        self.engine: Engine | None = None
        self.rewrite, self._checkpoint, self._prefix = rewrite, checkpoint, topic_prefix
        self._rulebook: Rulebook | None = None

    def resume(self, cursor: Cursor, fields: Mapping[bytes, bytes]) -> None:
        """From stored state, in place of the records up to `cursor`. Raises Halted for want of a plug-in."""
        try:
            self.engine = Engine.restore(fields, replay=cursor.clock == "replay", owns=self._owner(cursor))
        except MissingPlugin as error:
            raise Halted(str(error)) from None
        require_rules(cursor.rules)
        self.cursor = cursor

    def apply(self, entry: LogEntry) -> Results:
        """The next record. Raises Halted."""
        record = read_record(entry.record)
        if (record.number, record.previous) != (self.cursor.number + 1, self.cursor.hash):
            raise Halted(f"journal record {record.number} does not follow on from record {self.cursor.number}")
        try:
            results = self._apply(entry, self.rewrite.of(record) if self.rewrite else record)
        except Halted:
            raise
        except (MissingPlugin, PluginFault) as error:
            raise Halted(str(error)) from None
        except Exception as error:
            raise Halted(f"the engine failed on journal record {record.number}: {describe(error)}") from error
        if (reconciled := self.cursor.reconciled) and record.number == reconciled.number:
            if not reconciled.superseded:
                self._expect(reconciled.given)
            self.cursor = self.cursor.counting(reconciled.published)
        if record.number == self._checkpoint.number:
            self._expect(self._checkpoint.totals)
        return results

    def mirrors_wanted(self, entry: LogEntry) -> list[Wanted]:
        """What `readers.supply_mirrors` must fetch before this record can be applied."""
        if self.engine is None or self.cursor.partitions == 1 or b"catalogue" not in entry.record:
            return []
        record = read_record(entry.record)
        record = replace(record, events=[]) if self.rewrite and not self.rewrite.keeps_catalogues else record
        return mirrors_wanted(record, self.engine.rulebook, self.engine.edition, self.partition, self.cursor.partitions)

    def take_live(self) -> list[Value]:
        return self._as_published(self.engine.take_live() if self.engine else [], self.cursor.number + 1)

    def take_changes(self) -> dict[bytes, bytes | None]:
        return self.engine.take_changes() if self.engine else {}

    def _apply(self, entry: LogEntry, record: Record[Event]) -> Results:
        times = instants([event.time for event in record.events])
        engine, each_outcome = self.run(record, times)
        official = self._as_published(engine.take_official(), record.number)
        outcomes, lapsed, adopted = engine.take_outcomes(), engine.take_lapsed(), engine.take_adopted()
        flagged, made = engine.take_flagged(record.events), [*(each.value for each in adopted), *official]
        self._move_past(entry, made, record.total)
        is_new, trails, rejections = record.number > self._checkpoint.number, [], []
        noteworthy = record.events or record.feed_settings or made or lapsed
        if self._prefix is not None and (is_new or self._checkpoint.trail_wanted) and noteworthy:
            trails = [Trail(TRAIL_FORMAT, self.partition, record.number, entry.offset, self.cursor.hash, engine.now)]
            note_events(trails[0], record, times, each_outcome, flagged, engine)
            note_values(trails[0], sorted(made, key=attrgetter("as_of", "position")), lapsed, engine)
        if not is_new:
            return Results([], official, [], Counter(), trails, lapsed, adopted)
        if self._prefix is not None and any(kind == "rejected" for kind, _ in outcomes):
            rejections = list(self._rejections(record, entry.record, each_outcome))
        return Results(official, [], rejections, outcomes, trails, lapsed, adopted)

    def run(self, record: Record[Event], times: Sequence[Instant] = ()) -> tuple[Engine, list[Outcome | None]]:
        """Give a record's events and clock to the engine, with no regard to the chain or to what was published."""
        if feed_settings := record.feed_settings:
            self.cursor = replace(self.cursor, clock=feed_settings.clock, partitions=feed_settings.partitions)
            replay, owns = feed_settings.clock == "replay", self._owner(self.cursor)
            self.engine = Engine(feed_settings.catalogue, replay=replay, owns=owns, stored=True)
            self.engine.withhold(self.cursor.earlier, dict(self.earlier_values))
            self.earlier_values = {}
            if backfill := feed_settings.backfill:
                self.engine.cut_over(Cutover(backfill.complete_until, backfill.waives_approval))
        if self.engine is None:
            raise Halted("the journal's first record lacks the feed's settings")
        if record.service_began and (cutover := self.engine.reference_data.coverage.cutover):
            self.engine.cut_over(cutover.served_from(record.service_began))
        self._check_rules(record)
        if record.format >= STRICT_FROM_FORMAT:
            self.engine.judge_strictly()
        if not (self.engine.now or self.cursor.total):
            self.engine.begin(_beginning(record, self.cursor.clock))
        outcomes = self.engine.apply_all(record.events, record.received, times)
        # After every record, so that the engine takes the same steps however the records are batched.
        self.engine.enter_runs()
        if record.clock:
            self.engine.advance(record.clock)
        for family, until in self.cursor.earlier.items():
            if record.number == until:
                self.engine.resume(family)
        self._note_plugins(self.engine.rulebook)
        return self.engine, outcomes

    def _note_plugins(self, rulebook: Rulebook) -> None:
        """So that a later version of one finds out which values this version made."""
        if rulebook is not self._rulebook:
            require_rules(self.cursor.rules)
            self._rulebook, used = rulebook, rulebook.plugins_of(self._owner(self.cursor))
            self.cursor = replace(self.cursor, rules=self.cursor.rules | {name: version_of(name) for name in used})

    def _check_rules(self, record: Record[Event]) -> None:
        require_rules(record.rules)
        for family, version in record.rules.items():
            if version == version_of(family) and record.number <= self.cursor.earlier.get(family, 0):
                raise Halted(
                    f"the checkpoint says that earlier rules made the {family} values up to record "
                    f"{self.cursor.earlier[family]}, but the journal names {family}/{version} in {record.number}"
                )

    def _rejections(self, record: Record[Event], raw: bytes, outcomes: list[Outcome | None]) -> Iterator[Rejection]:
        for n, (outcome, sent) in enumerate(zip(outcomes, events_as_sent(raw), strict=True)):
            if outcome and outcome.kind == "rejected":
                topic, partition, *_ = (source := record.inputs[record.input[n]]).split("/")
                where = (f"{self._prefix}.{topic}", int(partition), record.offset[n], stamp(record.received[n]))
                yield Rejection(outcome.reason, outcome.detail, *where, excerpt(sent), generation_of(source))

    def _move_past(self, entry: LogEntry, official: list[Value], total: int) -> None:
        self.cursor = replace(
            self.cursor.counting(self.cursor.totals.plus(official)),
            number=self.cursor.number + 1,
            next_offset=entry.offset + 1,
            hash=digest(entry.record),
            total=total,
        )

    def _as_published(self, values: list[Value], number: int) -> list[Value]:
        reconciled = self.cursor.reconciled
        return reconciled.renumber(values) if reconciled and number > reconciled.number else values

    def _expect(self, totals: Totals) -> None:
        if self.cursor.totals != totals:
            raise Diverged(
                f"up to record {self.cursor.number}, the journal now gives other official values than were published. "
                "Those stand: run `indexfeed reconcile`, or the release that published them"
            )

    def _owner(self, cursor: Cursor) -> Callable[[str], bool]:
        return lambda market: partition_of(market, cursor.partitions) == self.partition


def _beginning(record: Record[Event], clock: ClockMode) -> Instant:
    """When a feed that has received nothing yet begins. History sent ahead of the replay clock has no such time."""
    if clock == "wall":
        return min(record.received, default=record.clock)
    return next((instant(event.time) for event in record.events[:1] if isinstance(event, Clock)), 0)
