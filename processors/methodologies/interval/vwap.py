"""`interval-vwap`: a user's own average of one product's trades and ticks in each fixed interval."""

from collections import Counter
from collections.abc import Iterable
from datetime import date, datetime

from msgspec.structs import replace

from ....schemas.events import Deal
from ....schemas.outcomes import Reason
from ....schemas.times import EVENT_YEARS, Instant, duration, instant, stamp
from ...interface import (
    NOTHING_TO_AVERAGE,
    ONE_DAY,
    Batch,
    Context,
    Explains,
    Inputs,
    ListsPeriods,
    Method,
    Placement,
    ScreensEvents,
    TakesBatches,
    Terms,
    Valuation,
    Vwap,
    left_out,
)
from ..fixing.selection import Selection
from .definition import IntervalDefinition


class IntervalSums:
    """An interval's running average, without the trades that are too small."""

    def __init__(self, method: "IntervalVwap") -> None:
        self.vwap = Vwap()
        # How many trades are each contributor's, if the index asks for more than one contributor.
        self._senders = Counter[str]()
        self._method = method

    @property
    def contributors(self) -> int:
        """How many have a trade, or 1 if the index asks for no more."""
        canonical = self._method.context.names.canonical
        return len({canonical("contributor", name) for name in +self._senders}) or 1

    def add(self, batch: Batch) -> None:
        definition = self._method.definition
        if least := definition.min_volume:
            batch = Batch([deal for deal in batch.events if deal.volume >= least], batch.at)
        if batch.events:
            self.vwap.add(batch.vwap)
        if definition.min_contributors > 1:
            self._senders.update([deal.contributor for deal in batch.events])

    def remove(self, event: Deal, at: Instant) -> None:
        if not self._method.disqualification(event):
            self.vwap.remove(event.price, event.volume)
            if self._method.definition.min_contributors > 1:
                self._senders[event.contributor] -= 1


class IntervalVwap(Method[IntervalDefinition, IntervalSums], TakesBatches, ScreensEvents, ListsPeriods, Explains):
    def __init__(self, definition: IntervalDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self._length = duration(definition.interval)
        self._selection = Selection(definition, self.calendar, context.names)
        self.screens_each_event = bool(definition.min_volume)
        self._last_start: Instant | None = None
        self._last_period = ""

    def refusal(self, terms: Terms) -> Reason | None:
        if not issubclass(terms.kind, Deal):
            return Reason.EVENT_TYPE_NOT_USED
        return self._selection.elsewhere(terms) or self.unlisted(terms)

    def place(self, event: Deal, at: Instant) -> Placement:
        start = at - at % self._length
        if self.definition.delivery and self._selection.other_delivery(event, self.calendar.day_of(start)):
            return left_out(Reason.OTHER_DELIVERY)
        if start != self._last_start:
            self._last_start, self._last_period = start, stamp(start)
        return (self._last_period,), None

    def batch_key(self, event: Deal) -> str:
        return event.delivery if self.definition.delivery else ""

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

    def disqualification(self, event: Deal) -> Reason | None:
        return self._selection.too_small(event)

    def new_accumulator(self, period: str) -> IntervalSums:
        return IntervalSums(self)

    def value(self, period: str, accumulator: IntervalSums, inputs: Inputs) -> Valuation:
        whole = accumulator.vwap
        if not whole.trades:
            return NOTHING_TO_AVERAGE
        if self.definition.nth_month and (
            unknown := self._selection.unknown_contract(self.calendar.day_of(self.window(period)[0]))
        ):
            return Valuation(waiting_for=unknown, empty=True)
        valuation = self.traded(whole, whole.average)
        # There may be thousands of thin intervals a day, so each lapses at its deadline as an empty one does.
        lacking = self._selection.shortfall(whole.trades, accumulator.contributors, whole.volume)
        return replace(valuation, waiting_for=f"{lacking}, or a determination", empty=True) if lacking else valuation
