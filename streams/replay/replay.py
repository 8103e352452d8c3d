"""One partition's journal records, run through the engine. No I/O: a calculator commits the results."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from operator import attrgetter
from typing import NamedTuple

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from ...processors.engine.admission import ClockMode
from ...processors.engine.earlier_values import Adopted
from ...processors.engine.engine import Engine
from ...schemas.events import Clock, Event
from ...schemas.outcomes import Outcome, Rejection, excerpt
from ...schemas.rules import FIRST, RULES, later_than_ours
from ...schemas.times import Instant, instant, stamp
from ...schemas.values import Value
from ..journal.records import LogEntry, Record, digest, events_as_sent, generation_of, partition_of, read_record
from ..journal.trail import TRAIL_FORMAT, Trail, note_events, note_values
from ..runtime.errors import Halted, describe
from .reconciliation import Reconciliation, Totals

CURSOR_FORMAT = 4


class Cursor(Struct, frozen=True):
    """How far a partition has got. It is stored with the state, and published as the checkpoint."""

    format: int = CURSOR_FORMAT
    number: int = 0
    next_offset: int = 0
    hash: str = ""
    # The totals of all official values so far.
    official: int = 0
    figures: str = "0"
    clock: ClockMode = "wall"
    partitions: int = 1
    total: int = 0
    installation: str = ""
    # In a checkpoint: the trail of the records up to it has not been published.
    trail_wanted: bool = False
    reconciled: Reconciliation | None = None
    # The version of each family's rules.
    rules: dict[str, int] = {}
    # For each family whose rules have changed, the record up to which the values of earlier rules stand.
    earlier: dict[str, int] = {}
    # In a checkpoint: how many messages of the next record are published, and the totals of the values among them.
    ahead: int = 0
    ahead_totals: Totals = Totals()

    @property
    def totals(self) -> Totals:
        return Totals(self.official, self.figures)

    def counting(self, totals: Totals) -> "Cursor":
        return replace(self, official=totals.official, figures=totals.figures)

    def upgraded(self) -> "Cursor":
        """This checkpoint under this release's rules: in each family that has changed, all that it counts stands."""
        changed = [
            family for family, version in RULES.items() if self.number and self.rules.get(family, FIRST) < version
        ]
        reconciled = self.reconciled
        if reconciled and changed:
            superseded = tuple(sorted({*reconciled.superseded, *changed}))
            reconciled = replace(reconciled, number=self.number, published=self.totals, superseded=superseded)
        earlier = self.earlier | dict.fromkeys(changed, self.number)
        return replace(self, rules=dict(RULES), earlier=earlier, reconciled=reconciled)

    def rewound(self) -> "Cursor":
        """Before the first record, with all that a replay must know in advance."""
        known = self.upgraded()
        return Cursor(
            installation=known.installation, reconciled=known.reconciled, rules=known.rules, earlier=known.earlier
        )


def read_cursor(stored: bytes | None) -> Cursor:
    try:
        cursor = msgspec.json.decode(stored, type=Cursor) if stored else Cursor()
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise Halted(f"the checkpoint is damaged: {error}") from None
    if cursor.format > CURSOR_FORMAT:
        raise Halted(f"checkpoint format {cursor.format} is not known to this release; upgrade it")
    _refuse_later(cursor.rules)
    return replace(cursor, trail_wanted=True) if cursor.format == 1 else cursor


def _refuse_later(rules: Mapping[str, int]) -> None:
    if later := later_than_ours(rules):
        raise Halted(f"the feed runs by the rules {', '.join(later)}, which are not known to this release; upgrade it")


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


class Replay:
    """Silent up to `checkpoint`, where it must agree with what was published.

    If `cursor.earlier` names any family, a replay from the first record needs `earlier_values`, by index.
    """

    def __init__(self, partition: int, checkpoint: Cursor, topic_prefix: str) -> None:
        self.cursor = checkpoint.rewound()
        self.earlier_values: dict[str, list[bytes]] = {}
        self.engine: Engine | None = None
        self._partition, self._checkpoint, self._prefix = partition, checkpoint, topic_prefix

    def resume(self, cursor: Cursor, fields: Mapping[bytes, bytes]) -> None:
        self.engine = Engine.restore(fields, replay=cursor.clock == "replay", owns=self._owner(cursor))
        self.cursor = cursor

    def apply(self, entries: Iterable[LogEntry]) -> Results:
        results = Results([], [], [], Counter(), [], [], [])
        for entry in entries:
            record = read_record(entry.record)
            if (record.number, record.previous) != (self.cursor.number + 1, self.cursor.hash):
                raise Halted(f"journal record {record.number} does not follow on from record {self.cursor.number}")
            try:
                self._apply(entry, record, results)
            except Halted:
                raise
            except Exception as error:
                raise Halted(f"the engine failed on journal record {record.number}: {describe(error)}") from error
            if (reconciled := self.cursor.reconciled) and record.number == reconciled.number:
                if not reconciled.superseded:
                    self._expect(reconciled.given)
                self.cursor = self.cursor.counting(reconciled.published)
            if record.number == self._checkpoint.number:
                self._expect(self._checkpoint.totals)
        return results

    def take_live(self) -> list[Value]:
        return self._as_published(self.engine.take_live() if self.engine else [], self.cursor.number + 1)

    def take_changes(self) -> dict[bytes, bytes | None]:
        return self.engine.take_changes() if self.engine else {}

    def _apply(self, entry: LogEntry, record: Record[Event], results: Results) -> None:
        engine, each_outcome = self._run(record)
        official = self._as_published(engine.take_official(), record.number)
        outcomes, lapsed = engine.take_outcomes(), engine.take_lapsed()
        adopted = engine.take_adopted()
        made = [*(each.value for each in adopted), *official]
        self._move_past(entry, made, record.total)
        results.adopted.extend(adopted)
        trail = Trail(TRAIL_FORMAT, self._partition, record.number, entry.offset, self.cursor.hash, engine.now)
        note_events(trail, record, each_outcome, engine)
        note_values(trail, sorted(made, key=attrgetter("as_of", "position")), lapsed, engine)
        results.lapsed.extend(lapsed)
        news = record.number > self._checkpoint.number
        if (news or self._checkpoint.trail_wanted) and (record.events or record.feed_settings or made or lapsed):
            results.trails.append(trail)
        if not news:
            results.silent.extend(official)
            return
        results.official.extend(official)
        results.outcomes.update(outcomes)
        if any(kind == "rejected" for kind, _ in outcomes):
            results.rejections.extend(self._rejections(record, entry.record, each_outcome))

    def _run(self, record: Record[Event]) -> tuple[Engine, list[Outcome | None]]:
        if feed_settings := record.feed_settings:
            self.cursor = replace(self.cursor, clock=feed_settings.clock, partitions=feed_settings.partitions)
            replay, owns = feed_settings.clock == "replay", self._owner(self.cursor)
            self.engine = Engine(feed_settings.catalogue, replay=replay, owns=owns, stored=True)
            self.engine.withhold(self.cursor.earlier, dict(self.earlier_values))
            self.earlier_values = {}
        if self.engine is None:
            raise Halted("the journal's first record has no charter")
        self._check_rules(record)
        if not (self.engine.now or self.cursor.total):
            self.engine.begin(_beginning(record, self.cursor.clock))
        outcomes = self.engine.apply_all(record.events, record.received)
        self.engine.enter_runs()
        if record.clock:
            self.engine.advance(record.clock)
        for family, until in self.cursor.earlier.items():
            if record.number == until:
                self.engine.resume(family)
        return self.engine, outcomes

    def _check_rules(self, record: Record[Event]) -> None:
        _refuse_later(record.rules)
        for family, version in record.rules.items():
            if version == RULES[family] and record.number <= self.cursor.earlier.get(family, 0):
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
        return lambda market: partition_of(market, cursor.partitions) == self._partition


def _beginning(record: Record[Event], clock: ClockMode) -> Instant:
    """When a feed that has heard nothing yet begins. History sent ahead of the replay clock has no such time."""
    if clock == "wall":
        return min(record.received, default=record.clock)
    return next((instant(event.time) for event in record.events[:1] if isinstance(event, Clock)), 0)
