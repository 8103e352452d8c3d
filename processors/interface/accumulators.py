"""The running sums that several methodologies keep."""

from collections.abc import Callable, Iterable
from datetime import date
from decimal import Decimal

from ...schemas.events import Assessment, Deal
from ...schemas.times import Instant
from .arithmetic import Vwap
from .method import Batch


def latest(assessments: Iterable[Assessment]) -> Decimal | None:
    """By their own times, so that the order of arrival does not matter."""
    return max(((each.time, each.price) for each in assessments), default=(None, None))[1]


class VwapAccumulator:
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
