"""`interval-vwap`: a user's own average of one product's trades and ticks in each fixed interval."""

from datetime import datetime

from ..schemas.catalogue import IntervalDefinition
from ..schemas.events import Deal
from ..schemas.outcomes import Reason
from ..schemas.times import EVENT_YEARS, Instant, duration, instant, stamp
from .arithmetic import Vwap
from .calendars import ONE_DAY
from .method import Inputs, Lot, Method, Reading, Schedule, Setting
from .vocabulary import Terms


class DealBook:
    __slots__ = ("vwap",)

    def __init__(self) -> None:
        self.vwap = Vwap()

    def add(self, lot: Lot) -> None:
        self.vwap.add(lot.vwap)

    def remove(self, event: Deal, at: Instant) -> None:
        self.vwap.remove(event.price, event.volume)


class IntervalVwap(Method[IntervalDefinition, DealBook]):
    def __init__(self, definition: IntervalDefinition, setting: Setting) -> None:
        super().__init__(definition, setting)
        self.products = setting.names.all("product", (definition.product,))
        self._length = duration(definition.interval)
        self._last_start: Instant | None = None
        self._last_period = ""

    def refusal(self, terms: Terms) -> Reason | None:
        return self.unlisted(terms) if issubclass(terms.kind, Deal) else Reason.EVENT_TYPE_NOT_USED

    def place(self, event: Deal, at: Instant) -> tuple[str, None]:
        start = at - at % self._length
        if start != self._last_start:
            self._last_start, self._last_period = start, stamp(start)
        return self._last_period, None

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
        end = instant(datetime.fromisoformat(period)) + self._length
        final_at = end + self.final_after
        last_day = self.calendar.shift(self.calendar.day_of(end - 1), self.definition.correction_days)
        until = max(final_at, self.calendar.at(last_day + ONE_DAY))
        return Schedule(final_at, until, until)

    def new_book(self, period: str) -> DealBook:
        return DealBook()

    def reading(self, period: str, book: DealBook, inputs: Inputs) -> Reading:
        if not book.vwap.trades:
            return Reading(waiting_for="a trade or a determination")
        return self.traded(book.vwap, book.vwap.average)
