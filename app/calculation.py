"""The engine alone, over events at rest."""

from array import array
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from datetime import datetime
from decimal import Decimal
from os import PathLike
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any, Generic, NamedTuple, TypeVar

from ..processors.catalogue.rulebook import Rulebook
from ..processors.catalogue.units import Units
from ..processors.engine.admission import admit, admits_all, stated_receipts
from ..processors.engine.engine import Engine
from ..schemas.catalogue import Catalogue
from ..schemas.events import Clock, Event
from ..schemas.outcomes import COUNTED, Fault, Outcome, Rejected
from ..schemas.own_fields import UnitCheck
from ..schemas.parsing import encode, from_fields, parse
from ..schemas.times import Instant, instant, instants
from ..schemas.values import Value
from .catalogue.loader import load_catalogue
from .external_sort import ExternalSort

PlaceT = TypeVar("PlaceT")
# It is shown each batch, with the times of receipt, once the engine has applied it.
Observer = Callable[[Engine, Sequence[Any], Sequence[Instant]], None]
_GATHERED = 200
_NO_ROW = -1
# Added to the place of a clock, which follows all else that was received at its instant.
_AFTER_THE_REST = 2**48


class Result(NamedTuple):
    # Every official revision, and the live value of each touched period that has none.
    values: list[Value]
    # Corrections that cannot be made for want of an input.
    stuck: list[Value]
    outcomes: Counter[tuple[str, str]]


class Calculation(Generic[PlaceT]):
    """Gathers events, each with the caller's note of where it came from, and applies them in order of receipt."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._stack = ExitStack()
        # Each event has a place, which counts up from 0. Its columns are its receipt, its place, its time and itself.
        self._sort = ExternalSort(self._new_scratch, int, Event)
        # Events that come singly are gathered, since sorting many costs little more than one.
        self._gathered: list[Any] = []
        self._rows = array("q")
        # Where each addition begins, and its place or, if it has rows, its source.
        self._starts = array("q")
        self._sources: list[Any] = []
        self.uncounted: list[tuple[PlaceT, Outcome]] = []
        self._refused = Counter[tuple[str, str]]()
        # What is flagged for review, each with the market's price; and of those, second reports of one deal.
        self.flagged: list[tuple[PlaceT, Decimal]] = []
        self.reported_twice: set[PlaceT] = set()

    def add(self, event: Event, place: PlaceT) -> None:
        self._add(place, [_NO_ROW], [event])

    def add_rows(self, file: str, rows: Sequence[int], events: Sequence[Event]) -> None:
        """Each one's place is the file and its row."""
        self._add(file, rows, events)

    def _add(self, source: object, rows: Sequence[int], events: Sequence[Any]) -> None:
        start = len(self._rows)
        if not self._sources or source is not self._sources[-1]:
            self._starts.append(start)
            self._sources.append(source)
        self._rows.extend(rows)
        self._gathered += events
        if len(self._gathered) >= _GATHERED:
            self._sort_gathered()

    def _sort_gathered(self) -> None:
        events, self._gathered = self._gathered, []
        start = len(self._rows) - len(events)
        places: Sequence[int] = range(start, len(self._rows))
        if Clock in set(map(type, events)):
            places = [place + _AFTER_THE_REST * isinstance(event, Clock) for place, event in enumerate(events, start)]
        times = instants([event.time for event in events])
        self._sort.add(stated_receipts(events, times), places, times, events)

    def _new_scratch(self) -> IO[bytes]:
        return self._stack.enter_context(TemporaryFile())

    def run(
        self,
        as_of: Instant | None = None,
        progress: Callable[[int], None] = lambda done: None,
        observe: Observer | None = None,
    ) -> Result:
        """Once only."""
        engine, done = Engine(self._catalogue), 0
        with self._stack:
            self._sort_gathered()
            for columns in self._sort.in_order():
                known = len(columns[0]) if as_of is None else bisect_right(columns[0], as_of)
                if not known:
                    break
                received, _, _, events = batch = [column[:known] for column in columns]
                self._apply(engine, *batch)
                if observe:
                    observe(engine, events, received)
                progress(done := done + known)
        if as_of is None:
            engine.close_all()
        else:
            engine.advance(as_of)
        touched = engine.touched()
        live = [value for value in engine.take_live() if (value.index, value.period) in touched]
        values = engine.take_official() + [value for value in live if not value.revision]
        values.sort(key=lambda value: (value.index, value.period, value.revision))
        return Result(values, [value for value in live if value.revision], engine.take_outcomes() + self._refused)

    def _apply(
        self, engine: Engine, received: list[Instant], places: list[int], times: list[Instant], events: list[Any]
    ) -> None:
        """Products' events are admitted together. What is odd is found by halving."""
        if len(events) > 1 and not admits_all(events, times, received, engine.rulebook):
            for half in (slice(len(events) // 2), slice(len(events) // 2, None)):
                self._apply(engine, received[half], places[half], times[half], events[half])
            return
        try:
            admit(events[0], received[0], engine.rulebook)
        except Rejected as fault:
            self._refused["rejected", fault.reason] += 1
            self.uncounted.append((self._origin(places[0]), Outcome("rejected", fault.reason, fault.detail)))
            return
        outcomes = engine.apply_all(events, received, times)
        if outcomes.count(COUNTED) < len(outcomes):
            placed = zip(places, outcomes, strict=True)
            self.uncounted += ((self._origin(place), each) for place, each in placed if each and each.kind != "counted")
        for place, market in engine.take_flagged(events):
            self.flagged.append((self._origin(places[place]), market))
            if getattr(events[place], "price", None) == market:
                self.reported_twice.add(self._origin(places[place]))
        if len(events) > 1:
            engine.enter_runs()

    def _origin(self, place: int) -> Any:
        place %= _AFTER_THE_REST
        source = self._sources[bisect_right(self._starts, place) - 1]
        return source if self._rows[place] == _NO_ROW else (source, self._rows[place])


def read_event(
    given: Mapping[str, Any] | str | bytes, number: int, check_units: UnitCheck | None = None
) -> tuple[Event, bytes]:
    """Raises Rejected, naming the event by its number."""
    try:
        if isinstance(given, str | bytes):
            return parse(given.encode(errors="surrogatepass") if isinstance(given, str) else given, check_units)
        event = from_fields(given, check_units)
        return event, encode(event)
    except Rejected as fault:
        raise Rejected(Fault(fault.reason), f"event {number}: {fault.detail}") from None


def calculate(
    events: Iterable[Mapping[str, Any] | str | bytes],
    *,
    catalogue: str | PathLike[str] | None = None,
    as_of: datetime | None = None,
) -> list[Value]:
    """Every official revision that the events give, and the live value of each period without one.

    An event is a mapping or one line of JSON; give its numbers as strings, integers or Decimals.
    All periods are closed unless `as_of`, a time with a zone, says when to stop. `catalogue` is a
    TOML file of further indices. Raises Rejected for the first bad event, or CatalogueError.
    """
    if as_of is not None and as_of.tzinfo is None:
        raise ValueError("as_of needs a time zone")
    indices = load_catalogue([Path(catalogue)] if catalogue else [])
    calculation, check_units = Calculation[int](indices), Units(Rulebook(indices)).check
    for number, given in enumerate(events, 1):
        calculation.add(read_event(given, number, check_units)[0], number)
    values = calculation.run(instant(as_of) if as_of else None).values
    for number, outcome in calculation.uncounted:
        if outcome.kind == "rejected":
            raise Rejected(Fault(outcome.reason), f"event {number}: {outcome.detail}")
    return values
