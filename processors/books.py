"""The running sums that several methodologies keep."""

from collections.abc import Callable
from datetime import date

from ..schemas.events import Deal
from ..schemas.times import Instant
from .arithmetic import Vwap
from .method import Lot


class DealBook:
    __slots__ = ("vwap",)

    def __init__(self) -> None:
        self.vwap = Vwap()

    def add(self, lot: Lot) -> None:
        self.vwap.add(lot.vwap)

    def remove(self, event: Deal, at: Instant) -> None:
        self.vwap.remove(event.price, event.volume)


class DailyBook:
    """A running average for each trading day."""

    __slots__ = ("_day_of", "days")

    def __init__(self, day_of: Callable[[Instant], date]) -> None:
        self._day_of = day_of
        self.days: dict[date, Vwap] = {}

    def add(self, lot: Lot) -> None:
        day = self._day_of(lot.at)
        vwap = self.days.get(day)
        if vwap is None:
            vwap = self.days[day] = Vwap()
        vwap.add(lot.vwap)

    def remove(self, event: Deal, at: Instant) -> None:
        day = self._day_of(at)
        self.days[day].remove(event.price, event.volume)
        if not self.days[day].trades:
            del self.days[day]
