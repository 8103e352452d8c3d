"""One run of the engine over events at rest, and what became of each."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from ..processors.engine.admission import admit, admits_all
from ..processors.engine.engine import Engine
from ..schemas.catalogue import Catalogue
from ..schemas.outcomes import COUNTED, Outcome, Rejected
from ..schemas.times import Instant
from ..schemas.values import Value
from .external_sort import Columns

# It is shown each batch, with the times of receipt, once the engine has applied it.
Observer = Callable[[Engine, Sequence[Any], Sequence[Instant]], None]


class Result(NamedTuple):
    # Every official revision, and the live value of each touched period that has none.
    values: list[Value]
    # Corrections that cannot be made for want of an input.
    stuck: list[Value]
    outcomes: Counter[tuple[str, str]]


class EngineRun:
    """With `as_of`, it passes over what was received later, and closes nothing after that time."""

    def __init__(self, catalogue: Catalogue, as_of: Instant | None, observe: Observer | None) -> None:
        self._engine, self._as_of, self._observe = Engine(catalogue), as_of, observe
        self._refused = Counter[tuple[str, str]]()
        # Each event is named by its place.
        self.uncounted: list[tuple[int, Outcome]] = []
        # What is flagged for review, each with the market's price; and of those, second reports of one deal.
        self.flagged: list[tuple[int, Decimal]] = []
        self.reported_twice: list[int] = []

    def apply(self, columns: Columns) -> int:
        """The next events in order: their times of receipt, places, own times and selves. Returns how many it took."""
        known = len(columns[0]) if self._as_of is None else bisect_right(columns[0], self._as_of)
        if known:
            received, _, _, events = batch = [column[:known] for column in columns]
            self._apply(*batch)
            if self._observe:
                self._observe(self._engine, events, received)
        return known

    def finish(self) -> Result:
        engine = self._engine
        if self._as_of is None:
            engine.close_all()
        else:
            engine.advance(self._as_of)
        touched = engine.touched()
        live = [value for value in engine.take_live() if (value.index, value.period) in touched]
        values = engine.take_official() + [value for value in live if not value.revision]
        values.sort(key=lambda value: (value.index, value.period, value.revision))
        return Result(values, [value for value in live if value.revision], engine.take_outcomes() + self._refused)

    def _apply(self, received: list[Instant], places: list[int], times: list[Instant], events: list[Any]) -> None:
        """Products' events are admitted together. What is odd is found by halving."""
        engine = self._engine
        if len(events) > 1 and not admits_all(events, times, received, engine.rulebook):
            for half in (slice(len(events) // 2), slice(len(events) // 2, None)):
                self._apply(received[half], places[half], times[half], events[half])
            return
        try:
            admit(events[0], received[0], engine.rulebook)
        except Rejected as fault:
            self._refused["rejected", fault.reason] += 1
            self.uncounted.append((places[0], Outcome("rejected", fault.reason, fault.detail)))
            return
        outcomes = engine.apply_all(events, received, times)
        if outcomes.count(COUNTED) < len(outcomes):
            placed = zip(places, outcomes, strict=True)
            self.uncounted += ((place, each) for place, each in placed if each and each.kind != "counted")
        for place, market in engine.take_flagged(events):
            self.flagged.append((places[place], market))
            if getattr(events[place], "price", None) == market:
                self.reported_twice.append(places[place])
        if len(events) > 1:
            engine.enter_runs()
