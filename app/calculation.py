"""The engine alone, over events at rest."""

from array import array
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from itertools import islice
from operator import le
from os import PathLike
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from ..processors.catalogue.rulebook import Rulebook
from ..processors.catalogue.units import Units
from ..processors.engine.admission import admit, admits_all, stated_receipt
from ..processors.engine.engine import Engine
from ..schemas.catalogue import Catalogue
from ..schemas.events import Clock, Event
from ..schemas.outcomes import COUNTED, Fault, Outcome, Rejected
from ..schemas.own_fields import UnitCheck
from ..schemas.parsing import decode_event, encode, from_fields, parse
from ..schemas.times import Instant, instant, instants
from ..schemas.values import Value
from .catalogue.loader import load_catalogue

PlaceT = TypeVar("PlaceT")
# It is shown each batch, with the times of receipt, once the engine has applied it.
Observer = Callable[[Engine, Sequence[Any], Sequence[Instant]], None]
_AT_A_TIME = 2000
_NO_ROW = -1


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
        # In step: when each event was received, the event, and its row. One that was JSON is held as its bytes,
        # which take less memory; a table's events share most of their fields.
        self._received: list[Instant] = []
        self._events: list[Event | bytes] = []
        self._rows = array("q")
        # Where each addition begins, and its place or, if it has rows, its source.
        self._starts = array("q")
        self._sources: list[Any] = []
        self._clocks: set[int] = set()
        self.uncounted: list[tuple[PlaceT, Outcome]] = []
        self._refused = Counter[tuple[str, str]]()
        # What is flagged for review, each with the market's price; and of those, second reports of one deal.
        self.flagged: list[tuple[PlaceT, Decimal]] = []
        self.reported_twice: set[PlaceT] = set()

    def add(self, event: Event, raw: bytes, place: PlaceT) -> None:
        self._add(place, [_NO_ROW], [event], [raw])

    def add_rows(self, file: str, rows: Sequence[int], events: Sequence[Event], raws: list[bytes] | None) -> None:
        """Each one's place is the file and its row."""
        self._add(file, rows, events, raws)

    def _add(self, source: object, rows: Sequence[int], events: Sequence[Any], raws: list[bytes] | None) -> None:
        start, kinds = len(self._events), set(map(type, events))
        if not self._sources or source is not self._sources[-1]:
            self._starts.append(start)
            self._sources.append(source)
        if Clock in kinds:
            self._clocks.update(place for place, event in enumerate(events, start) if isinstance(event, Clock))
            self._received += map(stated_receipt, events)
        else:
            self._received += instants([event.received or event.time for event in events])
        self._events += raws or events
        self._rows.extend(rows)

    def run(
        self,
        as_of: Instant | None = None,
        progress: Callable[[int], None] = lambda done: None,
        observe: Observer | None = None,
    ) -> Result:
        """Once only: it frees each event as it goes."""
        engine, held, received = Engine(self._catalogue), self._events, self._received
        # A clock follows what was received at its instant.
        keys = [2 * at + (place in self._clocks) for place, at in enumerate(received)] if self._clocks else received
        is_in_order = all(map(le, keys, islice(keys, 1, None)))
        order = range(len(keys)) if is_in_order else sorted(range(len(keys)), key=keys.__getitem__)
        known = len(order) if as_of is None else bisect_right(order, as_of, key=received.__getitem__)
        for start in range(0, known, _AT_A_TIME):
            places = order[start : min(known, start + _AT_A_TIME)]
            events = [decode_event(each) if type(each) is bytes else each for each in map(held.__getitem__, places)]
            self._apply(engine, events, times := list(map(received.__getitem__, places)), places)
            if observe:
                observe(engine, events, times)
            for place in places:
                held[place] = b""
            progress(start)
        if as_of is None:
            engine.close_all()
        else:
            engine.advance(as_of)
        touched = engine.touched()
        live = [value for value in engine.take_live() if (value.index, value.period) in touched]
        values = engine.take_official() + [value for value in live if not value.revision]
        values.sort(key=lambda value: (value.index, value.period, value.revision))
        return Result(values, [value for value in live if value.revision], engine.take_outcomes() + self._refused)

    def _apply(self, engine: Engine, events: Sequence[Any], received: Sequence[Instant], places: Sequence[int]) -> None:
        """Products' events are admitted together. What is odd is found by halving."""
        if len(events) > 1 and not admits_all(events, received, engine.rulebook):
            for half in (slice(len(events) // 2), slice(len(events) // 2, None)):
                self._apply(engine, events[half], received[half], places[half])
            return
        try:
            admit(events[0], received[0], engine.rulebook)
        except Rejected as fault:
            self._refused["rejected", fault.reason] += 1
            self.uncounted.append((self._origin(places[0]), Outcome("rejected", fault.reason, fault.detail)))
            return
        outcomes = engine.apply_all(events, received)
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
        calculation.add(*read_event(given, number, check_units), number)
    values = calculation.run(instant(as_of) if as_of else None).values
    for number, outcome in calculation.uncounted:
        if outcome.kind == "rejected":
            raise Rejected(Fault(outcome.reason), f"event {number}: {outcome.detail}")
    return values
