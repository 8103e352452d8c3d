"""`interval-vwap`: a user's own average of one product's trades and ticks in each fixed interval."""

from collections.abc import Iterable
from datetime import date, datetime

from ....schemas.definitions import IntervalDefinition
from ....schemas.events import Deal
from ....schemas.outcomes import Reason
from ....schemas.times import EVENT_YEARS, Instant, duration, instant, stamp
from ...catalogue.vocabulary import Terms
from ...interface.accumulators import VwapAccumulator
from ...interface.method import NOTHING_TO_AVERAGE, Context, Inputs, Method, Placement, Schedule, Valuation


class IntervalVwap(Method[IntervalDefinition, VwapAccumulator]):
    def __init__(self, definition: IntervalDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self.products = context.names.all("product", (definition.product,))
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

    def deadlines(self, period: str) -> Schedule:
        return self.usual_deadlines(self.window(period)[1])

    def window(self, period: str) -> tuple[Instant, Instant]:
        return self.span(instant(datetime.fromisoformat(period)))

    def periods_closing(self, day: date) -> Iterable[str]:
        start, end = (at - self.final_after - self._length for at in self.whole_days(day, day))
        return map(stamp, range(self.span(start)[0], end, self._length))

    def new_accumulator(self, period: str) -> VwapAccumulator:
        return VwapAccumulator()

    def value(self, period: str, accumulator: VwapAccumulator, inputs: Inputs) -> Valuation:
        if not accumulator.vwap.trades:
            return Valuation(waiting_for=NOTHING_TO_AVERAGE)
        return self.traded(accumulator.vwap, accumulator.vwap.average)
