"""The engine alone, over events at rest."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from ..processors.engine.admission import admit, admits_all, stated_receipt
from ..processors.engine.engine import Engine
from ..schemas.catalogue import Catalogue
from ..schemas.events import Clock, Event
from ..schemas.outcomes import Fault, Outcome, Rejected
from ..schemas.parsing import decode_event, encode, from_fields, parse
from ..schemas.times import Instant, instant
from ..schemas.values import Value
from .catalogue.loader import load_catalogue

PlaceT = TypeVar("PlaceT")
# It is shown each batch, with the times of receipt, once the engine has applied it.
Observer = Callable[[Engine, Sequence[Any], Sequence[Instant]], None]
_AT_A_TIME = 2000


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
        # Held as bytes, which take a quarter of the memory. A clock follows what was received at its instant.
        self._events: list[tuple[Instant, bool, int, bytes, PlaceT]] = []
        self.uncounted: list[tuple[PlaceT, Outcome]] = []
        self._refused = Counter[tuple[str, str]]()
        # What is flagged for review, each with the market's price; and of those, second reports of one deal.
        self.flagged: list[tuple[PlaceT, Decimal]] = []
        self.reported_twice: set[PlaceT] = set()

    def add(self, event: Event, raw: bytes, place: PlaceT) -> None:
        self._events.append((stated_receipt(event), isinstance(event, Clock), len(self._events), raw, place))

    def run(
        self,
        as_of: Instant | None = None,
        progress: Callable[[int], None] = lambda done: None,
        observe: Observer | None = None,
    ) -> Result:
        engine = Engine(self._catalogue)
        self._events.sort()
        known = len(self._events) if as_of is None else bisect_left(self._events, (as_of + 1,))
        for start in range(0, known, _AT_A_TIME):
            received, _, _, raws, places = zip(*self._events[start : min(known, start + _AT_A_TIME)], strict=True)
            self._apply(engine, events := list(map(decode_event, raws)), received, places)
            if observe:
                observe(engine, events, received)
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

    def _apply(
        self, engine: Engine, events: Sequence[Any], received: Sequence[Instant], places: Sequence[PlaceT]
    ) -> None:
        """Products' events are admitted together. What is odd is found by halving."""
        if len(events) > 1 and not admits_all(events, received, engine.rulebook):
            for half in (slice(len(events) // 2), slice(len(events) // 2, None)):
                self._apply(engine, events[half], received[half], places[half])
            return
        try:
            admit(events[0], received[0], engine.rulebook)
        except Rejected as fault:
            self._refused["rejected", fault.reason] += 1
            self.uncounted.append((places[0], Outcome("rejected", fault.reason, fault.detail)))
            return
        outcomes = zip(places, engine.apply_all(events, received), strict=True)
        self.uncounted += ((place, outcome) for place, outcome in outcomes if outcome and outcome.kind != "counted")
        for place, market in engine.take_flagged(events):
            self.flagged.append((places[place], market))
            if getattr(events[place], "price", None) == market:
                self.reported_twice.add(places[place])
        if len(events) > 1:
            engine.enter_runs()


def read_event(given: Mapping[str, Any] | str | bytes, number: int) -> tuple[Event, bytes]:
    """Raises Rejected, naming the event by its number."""
    try:
        if isinstance(given, str | bytes):
            return parse(given.encode(errors="surrogatepass") if isinstance(given, str) else given)
        event = from_fields(given)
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
    calculation = Calculation[int](load_catalogue([Path(catalogue)] if catalogue else []))
    for number, given in enumerate(events, 1):
        calculation.add(*read_event(given, number), number)
    values = calculation.run(instant(as_of) if as_of else None).values
    for number, outcome in calculation.uncounted:
        if outcome.kind == "rejected":
            raise Rejected(Fault(outcome.reason), f"event {number}: {outcome.detail}")
    return values
