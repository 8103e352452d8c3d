"""`interval-vwap`: a user's own average of one product's trades and ticks in each fixed interval."""

from collections.abc import Iterable
from datetime import date, datetime

from ....schemas.events import Deal
from ....schemas.outcomes import Reason
from ....schemas.times import EVENT_YEARS, Instant, duration, instant, stamp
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
    Terms,
    Valuation,
    VwapAccumulator,
)
from .definition import IntervalDefinition


class IntervalVwap(Method[IntervalDefinition, VwapAccumulator], TakesBatches, ListsPeriods, Explains):
    def __init__(self, definition: IntervalDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self._length = duration(definition.interval)
        self._last_start: Instant | None = None
        self._last_period = ""

    def refusal(self, terms: Terms) -> Reason | None:
        return self.unlisted(terms) if issubclass(terms.kind, Deal) else Reason.EVENT_TYPE_NOT_USED

    def place(self, event: Deal, at: Instant) -> Placement:
        start = at - at % self._length
        if start != self._last_start:
            self._last_start, self._last_period = start, stamp(start)
        return (self._last_period,), None

    def span(self, at: Instant) -> tuple[Instant, Instant]:
        start = at - at % self._length
        return start, start + self._length

    def is_period(self, period: str) -> bool:
        try:
            start = datetime.fromisoformat(period)
        except ValueError:
            return False
        if start.tzinfo is None or start.year not in EVENT_YEARS:
            return False
        return stamp(instant(start)) == period and instant(start) % self._length == 0

    def window(self, period: str) -> tuple[Instant, Instant]:
        return self.span(instant(datetime.fromisoformat(period)))

    def search_window(self, period: str) -> tuple[Instant, Instant]:
        return self.window(period)

    def periods_closing(self, day: date, since: Instant) -> Iterable[str]:
        # A day may have 86,400, so go straight to the first one wanted.
        first = self.span(since - self.final_after - 1)[0]
        return map(stamp, range(first, self.calendar.at(day + ONE_DAY) - self.final_after, self._length))

    def new_accumulator(self, period: str) -> VwapAccumulator:
        return VwapAccumulator()

    def value(self, period: str, accumulator: VwapAccumulator, inputs: Inputs) -> Valuation:
        if not accumulator.vwap.trades:
            return NOTHING_TO_AVERAGE
        return self.traded(accumulator.vwap, accumulator.vwap.average)
