"""`brent-marker`: the ICE Brent Index guide's minute markers."""

from collections.abc import Iterable
from datetime import date

from ....schemas.events import Deal
from ....schemas.outcomes import Reason
from ....schemas.times import MINUTE, Instant, delivery_month, duration
from ...interface import (
    NOTHING_TO_AVERAGE,
    ONE_DAY,
    Context,
    Explains,
    Inputs,
    ListsPeriods,
    Method,
    Placement,
    TakesBatches,
    Valuation,
    VwapAccumulator,
    is_day,
)
from .definition import MarkerDefinition
from .expiry import Expiries


class MinuteMarker(Method[MarkerDefinition, VwapAccumulator], TakesBatches, ListsPeriods, Explains):
    """Section 1: the second month's volume-weighted average in the minute before a sampling time."""

    def __init__(self, definition: MarkerDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self._expiries = Expiries(self.calendar)
        self._length = duration(definition.window)

    def place(self, event: Deal, at: Instant) -> Placement:
        day = self.calendar.day_of(at)
        if delivery_month(event.delivery) != self._expiries.month(day, 2):
            return (), Reason.OTHER_DELIVERY
        if not self.calendar.is_business_day(day):
            return (), Reason.NOT_A_BUSINESS_DAY
        start, end = self._window(day)
        return ((day.isoformat(),), None) if start <= at < end else ((), Reason.OUTSIDE_INDEX_HOURS)

    def batch_key(self, event: Deal) -> str:
        return event.delivery

    def span(self, at: Instant) -> tuple[Instant, Instant]:
        return self.calendar.span(at, *self._window(self.calendar.day_of(at)))

    def is_period(self, period: str) -> bool:
        return is_day(period)

    def search_window(self, period: str) -> tuple[Instant, Instant]:
        start, end = self._window(date.fromisoformat(period))
        return start - MINUTE, end + MINUTE

    def window(self, period: str) -> tuple[Instant, Instant]:
        return self._window(date.fromisoformat(period))

    def periods_closing(self, day: date, since: Instant) -> Iterable[str]:
        return map(str, self.calendar.business_days(day - ONE_DAY, day))

    def new_accumulator(self, period: str) -> VwapAccumulator:
        return VwapAccumulator()

    def value(self, period: str, accumulator: VwapAccumulator, inputs: Inputs) -> Valuation:
        if not accumulator.vwap.trades:
            return NOTHING_TO_AVERAGE
        return self.traded(
            accumulator.vwap,
            accumulator.vwap.average,
            {"delivery": self._expiries.month(date.fromisoformat(period), 2)},
        )

    def _window(self, day: date) -> tuple[Instant, Instant]:
        end = self.calendar.sampling_time(day, self.definition.at)
        return end - self._length, end
