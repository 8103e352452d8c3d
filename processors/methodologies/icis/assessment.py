"""What every ICIS closing assessment shares: its day, its close, its cut-off and the form of its value."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import date, time
from decimal import Decimal
from fractions import Fraction
from operator import attrgetter
from typing import Any

from ....schemas.events import Amend, Assessment, Deal, Priced, Quote, Tick, Trade
from ....schemas.outcomes import Reason
from ....schemas.times import DAY, MINUTE, Instant, canonical_delivery, duration, instant, utc
from ...interface import (
    EXACT,
    OUTRIGHT,
    AnyMethod,
    CarriesForward,
    Context,
    Explains,
    Inputs,
    Method,
    Opening,
    Placement,
    PublishesOnDemand,
    ReadsIndices,
    Schedule,
    ScreensEvents,
    TakesBatches,
    Terms,
    UsesDeterminations,
    Valuation,
    Vocabulary,
    is_day,
    plain,
    rounded,
    text,
)
from .definition import IcisDefinition
from .evidence import Close, Evidence, Level, closing_level, sizes_of
from .tape import Tape

# Dozens of grades may be pending each day, so unlike a month they do not wait for ever.
_PENDING_FOR = 31 * DAY
# The guide's cargo, and the one that the exchange has used since June 2023 delivery.
_FULL_CARGOES = (600_000, 700_000)
DATED_NAMES = ("Dated", "Dated Brent", "Dated BFOE")
_CODES = {
    "a": "a deal",
    "b": "bids and offers",
    "c": "other market information",
    "d": "an official selling price",
    "e": "a related grade",
    "f": "the last differential",
}

# Prices by contract month, as a value's details hold them.
ByMonth = dict[str, str]


class Icis(
    Method[IcisDefinition, Tape],
    TakesBatches,
    ScreensEvents,
    ReadsIndices,
    CarriesForward,
    PublishesOnDemand,
    UsesDeterminations,
    Explains,
):
    # A day may be completed while any of the next 31 days' values are published.
    values_kept = 25
    screens_each_event = False

    def __init__(self, definition: IcisDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self.names, self.products = context.names, frozenset[str]()
        self.product, self.futures = self.canonical(definition.product), self.canonical(definition.futures)
        self.efp, self.spread = self.canonical(definition.efp), self.canonical(definition.spread)
        self._stale_after, self._window = duration(definition.stale_after), duration(definition.closing_window)
        self._assessors = context.names.all("contributor", definition.assessors)
        # A grade judges its own basis. Any other product is priced against its own legs, or against nothing.
        on_brent, on_dubai = (
            paper_bases(context.names, definition.futures, *DATED_NAMES),
            context.names.bases("Dubai", definition.futures),
        )
        self._paper_bases = dict.fromkeys((self.efp, self.spread, self.canonical(definition.cfd)), on_brent)
        self._paper_bases |= dict.fromkeys(map(self.canonical, (definition.efs, definition.swap_spread)), on_dubai)
        self._paper_bases |= {self.futures: OUTRIGHT}
        self._paper_bases |= {"dubai": {self.product: OUTRIGHT}, "wti": {self.product: context.names.bases("WTI")}}.get(
            definition.kind, {}
        )
        self._places = context.names.all("location", _places_of(definition))

    def wanted(self, product: str, delivery: str, day: date) -> Reason | None:
        """Why that delivery of one of its products says nothing about that day."""
        return Reason.OTHER_DELIVERY

    def is_standard(self, event: Priced, size: Decimal | None) -> bool:
        if size and self.product_of(event) in (self.efp, self.spread):
            return any(not EXACT.remainder(size, full) for full in _FULL_CARGOES)
        return True

    def refusal(self, terms: Terms) -> Reason | None:
        kinds = (Tick, Trade, Amend, Quote) if terms.product == self.futures else (Trade, Amend, Quote, Assessment)
        if terms.kind not in kinds:
            return Reason.EVENT_TYPE_NOT_USED
        if terms.product == self.product and self._places and terms.location not in ("", *self._places):
            return Reason.UNLISTED_LOCATION
        if terms.basis not in self._paper_bases.get(terms.product, (terms.basis,)):
            return Reason.OTHER_BASIS
        if terms.kind is Assessment and self._assessors and terms.contributor not in ("", *self._assessors):
            return Reason.UNLISTED_CONTRIBUTOR
        return self.unlisted(terms)

    def place(self, event: Priced, at: Instant) -> Placement:
        day, product = self.calendar.day_of(at), self.product_of(event)
        if reason := self.wanted(product, canonical_delivery(event.delivery), day):
            return (), reason
        if not self.calendar.is_business_day(day):
            return (), Reason.NOT_A_BUSINESS_DAY
        start, end, close = self.calendar.at(day, self.definition.opens), self._cut_off(day) + 1, self.close(day)
        if product == self.futures:
            # The expiry methodology takes the last trade before each time; the daily one, the price at exactly 16:30.
            traded = isinstance(event, Deal)
            start, end = (
                close - self._stale_after if traded else start,
                close + (not (traded and self.definition.sampled)),
            )
        elif isinstance(event, Assessment) and product in (self.efp, self.spread):
            # These are assessed five times a day, so each assessment must state its own time.
            start, end = close, close + MINUTE
        return ((day.isoformat(),), None) if start <= at < end else ((), Reason.OUTSIDE_INDEX_HOURS)

    def span(self, at: Instant) -> tuple[Instant, Instant]:
        day = self.calendar.day_of(at)
        opens, close = self.calendar.at(day, self.definition.opens), self.close(day)
        return self.calendar.span(at, opens, close - self._stale_after, close, close + 1, self._cut_off(day) + 1)

    def disqualification(self, event: Priced) -> Reason | None:
        sizes = sizes_of(event) if self.product_of(event) in (self.efp, self.spread) else []
        return Reason.PART_CARGO if sizes and not any(self.is_standard(event, size) for size in sizes) else None

    def shows_demand(self, event: Any) -> bool:
        """Futures serve the Brent markers too, so they are no sign that anyone wants this family."""
        return self.product_of(event) != self.futures

    def is_period(self, period: str) -> bool:
        return is_day(period) and self.calendar.is_business_day(date.fromisoformat(period))

    def deadlines(self, period: str) -> Schedule:
        """Final at the cut-off, and never revised."""
        cut_off = self._cut_off(date.fromisoformat(period))
        return Schedule(cut_off, cut_off, cut_off, lapses_at=cut_off + _PENDING_FOR)

    def search_window(self, period: str) -> tuple[Instant, Instant]:
        return self.whole_days(date.fromisoformat(period), date.fromisoformat(period))

    def window(self, period: str) -> tuple[Instant, Instant]:
        day = date.fromisoformat(period)
        return self.calendar.at(day, self.definition.opens), self.close(day)

    def opens_with(self, key: str) -> Opening:
        return Opening.NEVER

    def evidence(self, period: str, accumulator: Tape, valuation: Valuation) -> dict[str, Fraction]:
        return {f"{valuation.basis}: {_CODES[valuation.basis]}": Fraction(1)} if valuation.basis in _CODES else {}

    def can_read(self, other: AnyMethod) -> bool:
        return isinstance(other, Icis) or other.key == self.definition.settlement_marker

    def periods_reading(self, key: str, period: str) -> Iterable[str]:
        return (period,) if self.is_period(period) else ()

    def new_accumulator(self, period: str) -> Tape:
        return Tape(self.product_of, self.names)

    def determined(self, period: str, price: Decimal, valuation: Valuation, inputs: Inputs) -> Valuation:
        details = dict(valuation.details or {})
        differential = self.differential_of(price, period, details, inputs)
        return self.assessed(period, inputs, price, "determination", differential, **details)

    def differential_of(self, price: Decimal, period: str, details: dict[str, Any], inputs: Inputs) -> Decimal | None:
        """Of a determined price. `details` are those of the pending value, and may be added to."""
        return None

    def canonical(self, product: str) -> str:
        return self.names.canonical("product", product)

    def product_of(self, event: Priced) -> str:
        return self.canonical(event.product)

    def close(self, day: date) -> Instant:
        usual: time = self.definition.closes
        return self.calendar.sampling_time(day, usual) if self.definition.sampled else self.calendar.close(day, usual)

    def closing(self, day: date, product: str) -> Close:
        return Close(self.close(day), self._window, self.definition.widest_quote, product in (self.efp, self.spread))

    def level(
        self, tape: Tape, day: date, product: str, deliveries: Callable[[str], bool], fallback: Level | None
    ) -> Level | None:
        """The closing level of anything that has one basis and no loading days."""
        standard, everything = (
            Evidence(tape, product, deliveries, self.is_standard),
            Evidence(tape, product, deliveries),
        )
        return closing_level(standard, everything, self.closing(day, product), lambda: fallback)

    def levels(self, tape: Tape, day: date, product: str, months: Iterable[str], last: ByMonth) -> dict[str, Level]:
        """Of those months of an EFP, EFS or spread that have evidence today, or a last level."""
        traded, found = tape.deliveries(product), {month: unchanged(last.get(month)) for month in months}
        found |= {m: self.level(tape, day, product, m.__eq__, carried) for m, carried in found.items() if m in traded}
        return {month: level for month, level in found.items() if level}

    def futures_price(self, tape: Tape, month: str, day: date, inputs: Inputs) -> Decimal | None:
        """The last trade before the close or, when that is stale, the middle of the standing quote."""
        close = self.close(day)
        standing = Evidence(tape, self.futures, month.__eq__).at(utc(close))
        price = standing.deal.price if standing.deal else standing.middle
        # Until the close a live value also follows ticks that are too early to be kept.
        last_tick = inputs.last_tick(self.futures, month) if inputs.now < close and not standing.deal else None
        if last_tick and self.calendar.at(day) <= (at := instant(last_tick.time)) < close:
            return last_tick.price if price is None or inputs.now - at <= self._stale_after else price
        return price

    def assessed(
        self,
        period: str,
        inputs: Inputs,
        value: Fraction | Decimal,
        code: str,
        differential: Decimal | None,
        **details: Any,
    ) -> Valuation:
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
        shown, moving = _shown(period, details), self._follows_ticks(period, inputs)
        return Valuation(price, basis=code, differential=differential, details=shown, moving=moving)

    def waiting(self, period: str, inputs: Inputs, missing: Mapping[str, object], **details: Any) -> Valuation:
        """`missing` maps what is needed to what was found. A determination keeps the `details`, for the next day."""
        waiting_for = "; ".join(what for what, found in missing.items() if found is None)
        shown = _shown(period, details) if details else None
        return Valuation(waiting_for=waiting_for, details=shown, moving=self._follows_ticks(period, inputs))

    def earlier(self, period: str, inputs: Inputs, keys: Iterable[str] = ()) -> list[dict[str, Any]]:
        """The details and differential of the last value before this day, of each index or its own; oldest first."""
        found = filter(None, (inputs.previous(key, period) for key in keys or (self.key,)))
        details = [(valuation.details or {}) | {"differential": valuation.differential} for valuation in found]
        return sorted(details, key=lambda each: each.get("date", ""))

    def _follows_ticks(self, period: str, inputs: Inputs) -> bool:
        return self.futures in self.products and inputs.now < self.close(date.fromisoformat(period))

    def _cut_off(self, day: date) -> Instant:
        if self.definition.sampled:
            return self.close(day) + self.final_after
        return max(self.close(day), self.calendar.at(day, self.definition.cut_off))


def paper_bases(names: Vocabulary, futures: str, *others: str) -> frozenset[str]:
    """What an EFP, a spread or a CFD may name as its basis."""
    return names.bases(futures, "brent-cash", "Brent", "BFOE", *others)


def alike(context: Context, definition: IcisDefinition, *fields: str) -> list[IcisDefinition]:
    """The ICIS indices of its market, itself among them, that have the same settings in those fields."""
    settings = attrgetter("market", *fields)
    own, others = settings(definition), context.definitions.values()
    return [other for other in others if isinstance(other, IcisDefinition) and settings(other) == own]


def unchanged(last: str | Decimal | None) -> Level | None:
    return None if last is None else Level(Decimal(last), "f", "the last differential, unchanged")


def by_month(levels: Mapping[str, Level]) -> ByMonth:
    return {month: format(plain(level.price), "f") for month, level in levels.items()}


def last_by_month(earlier: Iterable[dict[str, Any]]) -> ByMonth:
    """The latest level of each month, from indices that are one month's level or add it to futures."""
    last: ByMonth = {}
    for details in earlier:
        last |= details.get("by_month", {})
        if details["differential"] is not None and "delivery" in details:
            last[details["delivery"]] = str(details["differential"])
    return last


def weakest(*codes: str | None) -> str:
    """A sum is only as well evidenced as its least well evidenced part."""
    return max(code if code and len(code) == 1 else "c" for code in codes)


def price_of(valuation: Valuation | None) -> Decimal | None:
    return valuation.value if valuation else None


def less(price: Decimal, part: str | Decimal | None) -> Decimal | None:
    return None if part is None else EXACT.subtract(price, Decimal(part))


def _shown(period: str, details: dict[str, Any]) -> dict[str, Any]:
    return {name: text(each) if isinstance(each, Decimal) else each for name, each in details.items()} | {
        "date": period
    }


def _places_of(definition: IcisDefinition) -> tuple[str, ...]:
    """Where a grade loads or is sold, and the names that take those places in. With no port, it may be anywhere."""
    if not definition.port or definition.kind == "wti":
        return ()
    ports = re.split(r" *[,/] *", definition.port)
    short = (re.sub(r"( Marine)? (Terminal|FPSO|TCOT|Island)$", "", port) for port in ports)
    ends = re.findall(r"CIF (?:basis )?(.+)", definition.terms)
    sold_to = (f"{words}{end}" for end in ends for words in ("", "CIF ", "CIF basis "))
    wider = (definition.port, definition.location, definition.country, definition.region)
    return tuple(filter(None, (*ports, *short, *sold_to, *wider)))
