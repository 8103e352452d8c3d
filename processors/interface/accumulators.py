"""Accumulators: what a period keeps of the events that count in it.

An accumulator is never stored. After a restart or a notice, the engine fills a new one from the stored events,
in any order.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from typing import Any, Protocol

from ...schemas.events import Assessment, Deal
from ...schemas.names import fold
from ...schemas.times import Instant
from .arithmetic import Vwap


class Batch:
    """Events of one kind that lie in one span, added together to each accumulator that they feed."""

    __slots__ = ("_vwap", "at", "events", "shared")

    def __init__(self, events: Sequence[Any], at: Instant) -> None:
        # `at` is a time within the span.
        self.events, self.at = events, at
        self._vwap: Vwap | None = None
        # For accumulators of one kind to leave their working for one another.
        self.shared: dict[object, Any] = {}

    @property
    def vwap(self) -> Vwap:
        if self._vwap is None:
            self._vwap = Vwap.of([deal.price for deal in self.events], [deal.volume for deal in self.events])
        return self._vwap


class Accumulator(Protocol):
    def add(self, batch: Batch) -> None: ...

    def remove(self, event: Any, at: Instant) -> None:
        """The event was amended, cancelled or excluded. What is left must be as if it had never been added."""


class EventList:
    """The events themselves, in order of their own times. Ties go by contributor and id, never by arrival."""

    def __init__(self) -> None:
        self._events: list[Any] = []
        self._in_order = True

    def add(self, batch: Batch) -> None:
        self._events += batch.events
        self._in_order = False

    def remove(self, event: Any, at: Instant) -> None:
        events = self._sorted()
        del events[events.index(event, bisect_left(events, _time_order(event), key=_time_order))]

    def __len__(self) -> int:
        return len(self._events)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._sorted())

    def __getitem__(self, place: Any) -> Any:
        return self._sorted()[place]

    @property
    def vwap(self) -> Vwap:
        """Of the trades and ticks among them."""
        deals = [event for event in self._events if isinstance(event, Deal)]
        return Batch(deals, 0).vwap if deals else Vwap()

    def _sorted(self) -> list[Any]:
        if not self._in_order:
            self._events.sort(key=_time_order)
            self._in_order = True
        return self._events


def _time_order(event: Any) -> tuple[Any, ...]:
    figures = (event.price, event.volume) if isinstance(event, Deal) else ()
    sent = fold(event.contributor), len(event.id), event.id
    return event.time, *sent, figures, event.product, event.location, event.delivery, type(event).__name__


def latest(assessments: Iterable[Assessment]) -> Decimal | None:
    """By their own times, so that the order of arrival does not matter."""
    return max(((each.time, each.price) for each in assessments), default=(None, None))[1]


class VwapAccumulator:
    """The running volume-weighted average of the period's trades and ticks."""

    __slots__ = ("vwap",)

    def __init__(self) -> None:
        self.vwap = Vwap()

    def add(self, batch: Batch) -> None:
        self.vwap.add(batch.vwap)

    def remove(self, event: Deal, at: Instant) -> None:
        self.vwap.remove(event.price, event.volume)


class DailyAccumulator:
    """A running average for each trading day, and any prices assessed for it."""

    __slots__ = ("_assessments", "_day_of", "days")

    def __init__(self, day_of: Callable[[Instant], date]) -> None:
        self._day_of = day_of
        self.days: dict[date, Vwap] = {}
        self._assessments: dict[date, list[Assessment]] = {}

    def assessed(self, day: date) -> Decimal | None:
        return latest(self._assessments.get(day, ()))

    def add(self, batch: Batch) -> None:
        day = self._day_of(batch.at)
        if isinstance(batch.events[0], Assessment):
            self._assessments.setdefault(day, []).extend(batch.events)
            return
        vwap = self.days.get(day)
        if vwap is None:
            vwap = self.days[day] = Vwap()
        vwap.add(batch.vwap)

    def remove(self, event: Deal | Assessment, at: Instant) -> None:
        day = self._day_of(at)
        if isinstance(event, Assessment):
            self._assessments[day].remove(event)
            return
        self.days[day].remove(event.price, event.volume)
        if not self.days[day].trades:
            del self.days[day]
