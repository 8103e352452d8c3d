"""What every ICIS closing assessment shares: its day, its close, its cut-off and the form of its value."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date, time
from decimal import Decimal
from fractions import Fraction
from typing import Any

from ..schemas.definitions import IcisDefinition
from ..schemas.events import Amend, Assessment, Deal, Priced, Quote, Tick, Trade
from ..schemas.outcomes import Reason
from ..schemas.times import DAY, MINUTE, Instant, canonical_delivery, duration, instant
from .arithmetic import EXACT, plain, rounded, text
from .icis_evidence import Level, Tape, closing_level, middle, recency
from .method import AnyMethod, Inputs, Method, Placed, Reading, Schedule, Setting, is_day
from .vocabulary import Terms

# Dozens of grades may be pending each day, so unlike a month they do not wait for ever.
_PENDING_FOR = 31 * DAY
_CODES = {
    "a": "a deal",
    "b": "bids and offers",
    "c": "other market information",
    "d": "an official selling price",
    "e": "a related grade",
    "f": "the last differential",
}


class Icis(Method[IcisDefinition, Tape]):
    remembers = True
    quiet = True

    def __init__(self, definition: IcisDefinition, setting: Setting) -> None:
        super().__init__(definition, setting)
        self.names = setting.names
        self.product = self.canonical(definition.product)
        self.futures = self.canonical(definition.futures)
        self._stale_after = duration(definition.stale_after)

    def wanted(self, product: str, delivery: str, day: date) -> Reason | None:
        """Why that delivery of one of its products says nothing about that day."""
        return Reason.OTHER_DELIVERY

    def is_standard(self, event: Priced) -> bool:
        return True

    def refusal(self, terms: Terms) -> Reason | None:
        kinds = (Tick, Trade, Amend, Quote) if terms.product == self.futures else (Trade, Amend, Quote, Assessment)
        return self.unlisted(terms) if terms.kind in kinds else Reason.EVENT_TYPE_NOT_USED

    def place(self, event: Priced, at: Instant) -> Placed:
        day, product = self.calendar.day_of(at), self.product_of(event)
        if reason := self.wanted(product, canonical_delivery(event.delivery), day):
            return (), reason
        if not self.calendar.is_business_day(day):
            return (), Reason.NOT_A_BUSINESS_DAY
        start, end = self.calendar.at(day, self.definition.opens), self.close(day)
        if isinstance(event, Assessment):
            # The EFP and spread are assessed five times a day, so each assessment must bear its own time.
            sampled = product in map(self.canonical, (self.definition.efp, self.definition.spread))
            start, end = (end, end + MINUTE) if sampled else (start, self._cut_off(day) + 1)
        elif product == self.futures and isinstance(event, Deal):
            start = end - self._stale_after
        return ((day.isoformat(),), None) if start <= at < end else ((), Reason.OUTSIDE_INDEX_HOURS)

    def span(self, at: Instant) -> tuple[Instant, Instant]:
        day = self.calendar.day_of(at)
        close = self.close(day)
        return self.calendar.span(at, self.calendar.at(day, self.definition.opens), close - self._stale_after, close)

    def touches(self, event: Any) -> bool:
        """Futures serve the Brent markers too, so they are no sign that anyone wants this family."""
        return self.product_of(event) != self.futures

    def is_period(self, period: str) -> bool:
        return is_day(period) and self.calendar.is_business_day(date.fromisoformat(period))

    def deadlines(self, period: str) -> Schedule:
        """Final at the cut-off, and never revised."""
        cut_off = self._cut_off(date.fromisoformat(period))
        return Schedule(cut_off, cut_off, cut_off, lapses_at=cut_off + _PENDING_FOR)

    def window(self, period: str) -> tuple[Instant, Instant]:
        return self.whole_days(date.fromisoformat(period), date.fromisoformat(period))

    def evidence(self, period: str, book: Tape, reading: Reading) -> dict[str, Fraction]:
        return {f"{reading.basis}: {_CODES[reading.basis]}": Fraction(1)} if reading.basis in _CODES else {}

    def can_read(self, other: AnyMethod) -> bool:
        return isinstance(other, Icis) or other.key == self.definition.settlement_marker

    def periods_reading(self, key: str, period: str) -> Iterable[str]:
        return (period,) if self.is_period(period) else ()

    def new_book(self, period: str) -> Tape:
        return Tape(self.product_of, self.is_standard)

    def canonical(self, product: str) -> str:
        return self.names.canonical("product", product)

    def product_of(self, event: Priced) -> str:
        return self.canonical(event.product)

    def close(self, day: date) -> Instant:
        usual: time = self.definition.closes
        return self.calendar.sampling_time(day, usual) if self.definition.sampled else self.calendar.close(day, usual)

    def level(self, tape: Tape, product: str, delivery: str, yesterday: str | Decimal | None) -> Level | None:
        """The closing level of one delivery of an EFP, EFS, CFD or spread."""
        return self.closing(tape, product, delivery.__eq__, lambda _: True, unchanged(yesterday))

    def closing(
        self,
        tape: Tape,
        product: str,
        deliveries: Callable[[str], bool],
        inside: Callable[[str], bool],
        fallback: Level | None,
    ) -> Level | None:
        widest = self.definition.widest_quote
        return closing_level(
            tape, self.canonical(product), deliveries=deliveries, wholly_inside=inside, widest=widest, fallback=fallback
        )

    def futures_price(self, tape: Tape, month: str, day: date, inputs: Inputs) -> Decimal | None:
        """The last trade before the close or, when that is stale, the middle of the standing quote."""
        trades, close = tape.last(Deal, self.futures, month.__eq__), self.close(day)
        quote = max(tape.last(Quote, self.futures, month.__eq__), key=recency, default=None)
        # Until the close a live value also follows ticks that are too early to be kept.
        glimpse = inputs.glimpse(self.futures, month) if inputs.now < close else None
        if glimpse and self.calendar.at(day) <= (at := instant(glimpse.time)) < close:
            trades += [glimpse] if middle(quote) is None or inputs.now - at <= self._stale_after else []
        return max(trades, key=recency).price if trades else middle(quote)

    def assessed(
        self,
        period: str,
        inputs: Inputs,
        value: Fraction | Decimal,
        code: str,
        differential: Decimal | None,
        **details: Any,
    ) -> Reading:
        price, half_range, previous = (
            self.publishable(value),
            self.definition.half_range,
            inputs.previous(self.key, period),
        )
        change = EXACT.subtract(price, previous.value) if previous and previous.value is not None else None
        details |= {"change": change, "bid": EXACT.subtract(price, half_range), "offer": EXACT.add(price, half_range)}
        if differential is not None:
            # A quote's middle may end in half a cent, which is shown so that the sum can be checked.
            cents = rounded(differential, self.definition.decimals)
            differential = cents if cents == differential else plain(differential)
        shown = {name: text(each) if isinstance(each, Decimal) else each for name, each in details.items()}
        return Reading(
            price, basis=code, differential=differential, details=shown, moving=self._follows_ticks(period, inputs)
        )

    def waiting(self, period: str, inputs: Inputs, missing: Mapping[str, object]) -> Reading:
        """`missing` maps what is needed to what was found."""
        waiting_for = "; ".join(what for what, found in missing.items() if found is None)
        return Reading(waiting_for=waiting_for, moving=self._follows_ticks(period, inputs))

    def yesterdays(self, period: str, inputs: Inputs) -> dict[str, Any]:
        """The details and the differential of the last value published before this day."""
        previous = inputs.previous(self.key, period)
        return (previous.details or {}) | {"differential": previous.differential} if previous else {}

    def _follows_ticks(self, period: str, inputs: Inputs) -> bool:
        return self.futures in self.products and inputs.now < self.close(date.fromisoformat(period))

    def _cut_off(self, day: date) -> Instant:
        return max(self.close(day), self.calendar.at(day, self.definition.cut_off))


def unchanged(yesterday: str | Decimal | None) -> Level | None:
    return None if yesterday is None else Level(Decimal(yesterday), "f", "the last differential, unchanged")


def weakest(*codes: str | None) -> str:
    """A sum is only as well evidenced as its least well evidenced part."""
    return max(code if code and len(code) == 1 else "c" for code in codes)


def price_of(reading: Reading | None) -> Decimal | None:
    return reading.value if reading else None
