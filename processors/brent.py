"""`brent-marker` and `brent-index`: the ICE Brent Index guide's minute markers, and its five sampling points."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, time
from decimal import Decimal
from fractions import Fraction
from itertools import chain
from typing import Literal, NamedTuple

from ..schemas.definitions import BrentDefinition, DefinitionError, MarkerDefinition
from ..schemas.events import Amend, Assessment, Deal, Trade
from ..schemas.outcomes import Reason
from ..schemas.times import MINUTE, Instant, delivery_month, duration, first_day, instant, month_of
from .arithmetic import EXACT, Vwap, mean, plain, rounded, text
from .books import DealBook
from .brent_expiry import Expiries
from .calendars import ONE_DAY
from .method import (
    NOTHING_TO_AVERAGE,
    AnyMethod,
    Inputs,
    Lot,
    Method,
    Opening,
    Placed,
    Reading,
    Schedule,
    Setting,
    is_day,
    is_month,
    next_month,
)
from .vocabulary import Terms

Component = Literal["efp", "spread", "cargo"]

_TABLE_DECIMALS = 6
_EVIDENCE = {"a": "traded EFPs and spreads", "b": "assessments", "c": "cash cargoes"}


class MinuteMarker(Method[MarkerDefinition, DealBook]):
    """Section 1: the second month's volume-weighted average in the minute before a sampling time."""

    def __init__(self, definition: MarkerDefinition, setting: Setting) -> None:
        super().__init__(definition, setting)
        self.products = setting.names.all("product", (definition.product,))
        self._expiries = Expiries(self.calendar)
        self._length = duration(definition.window)

    def refusal(self, terms: Terms) -> Reason | None:
        return self.unlisted(terms) if issubclass(terms.kind, Deal) else Reason.EVENT_TYPE_NOT_USED

    def place(self, event: Deal, at: Instant) -> Placed:
        day = self.calendar.day_of(at)
        if delivery_month(event.delivery) != self._expiries.month(day, 2):
            return (), Reason.OTHER_DELIVERY
        if not self.calendar.is_business_day(day):
            return (), Reason.NOT_A_BUSINESS_DAY
        start, end = self._window(day)
        return ((day.isoformat(),), None) if start <= at < end else ((), Reason.OUTSIDE_INDEX_HOURS)

    def span(self, at: Instant) -> tuple[Instant, Instant]:
        return self.calendar.span(at, *self._window(self.calendar.day_of(at)))

    def is_period(self, period: str) -> bool:
        return is_day(period)

    def deadlines(self, period: str) -> Schedule:
        return self.usual_deadlines(self._window(date.fromisoformat(period))[1])

    def window(self, period: str) -> tuple[Instant, Instant]:
        start, end = self._window(date.fromisoformat(period))
        return start - MINUTE, end + MINUTE

    def periods_closing(self, day: date) -> Iterable[str]:
        return map(str, self.calendar.business_days(day - ONE_DAY, day))

    def new_book(self, period: str) -> DealBook:
        return DealBook()

    def reading(self, period: str, book: DealBook, inputs: Inputs) -> Reading:
        if not book.vwap.trades:
            return Reading(waiting_for=NOTHING_TO_AVERAGE)
        return self.traded(
            book.vwap, book.vwap.average, {"delivery": self._expiries.month(date.fromisoformat(period), 2)}
        )

    def _window(self, day: date) -> tuple[Instant, Instant]:
        end = self.calendar.sampling_time(day, self.definition.at)
        return end - self._length, end


class ExpiryBook:
    """Full cargoes and assessments, by sampling point and component."""

    def __init__(self, index: "BrentIndex") -> None:
        self.trades: defaultdict[tuple[int, Component], Vwap] = defaultdict(Vwap)
        self.assessments: defaultdict[tuple[int, Component], list[Assessment]] = defaultdict(list)
        self._index = index

    def add(self, lot: Lot) -> None:
        for event in lot.events:
            for slot in self._index.slots(event, lot.at):
                if isinstance(event, Assessment):
                    self.assessments[slot].append(event)
                elif self._index.remark(event) is None:
                    self.trades[slot].add(Vwap.of([event.price], [event.volume]))

    def remove(self, event: Deal | Assessment, at: Instant) -> None:
        for slot in self._index.slots(event, at):
            if isinstance(event, Assessment):
                self.assessments[slot].remove(event)
            elif self._index.remark(event) is None:
                self.trades[slot].remove(event.price, event.volume)

    def traded(self, point: int, component: Component) -> Fraction | None:
        vwap = self.trades[point, component]
        return vwap.average if vwap.trades else None


class Point(NamedTuple):
    """One row of the guide's Appendix 1, unrounded."""

    marker: Decimal | None
    efp_traded: Fraction | None
    spread_traded: Fraction | None
    efp_assessed: Fraction | None
    spread_assessed: Fraction | None
    c: Fraction | None

    @property
    def a(self) -> Fraction | None:
        """From trades. A market without any takes its assessment, but one of the two must have traded."""
        if self.efp_traded is None and self.spread_traded is None:
            return None
        efp = self.efp_assessed if self.efp_traded is None else self.efp_traded
        return self._cash(efp, self.spread_assessed if self.spread_traded is None else self.spread_traded)

    @property
    def b(self) -> Fraction | None:
        """From assessments."""
        return self._cash(self.efp_assessed, self.spread_assessed)

    @property
    def value(self) -> Fraction | None:
        parts = [part for part in (self.a, self.b, self.c) if part is not None]
        return mean(parts) if parts and self.marker is not None else None

    def _cash(self, efp: Fraction | None, spread: Fraction | None) -> Fraction | None:
        return None if self.marker is None or efp is None or spread is None else Fraction(self.marker) + efp + spread


class BrentIndex(Method[BrentDefinition, ExpiryBook]):
    """A period is the expiring month."""

    remarks = True

    def __init__(self, definition: BrentDefinition, setting: Setting) -> None:
        super().__init__(definition, setting)
        self._names = setting.names
        products = (definition.efp_product, definition.spread_product, definition.cash_product)
        components: tuple[Component, ...] = ("efp", "spread", "cargo")
        self._components: dict[str, Component] = {
            self._names.canonical("product", product): component
            for product, component in zip(products, components, strict=True)
        }
        self.products, self.reads = frozenset(self._components), (*definition.markers, *chain(*definition.stand_ins))
        self._times: list[time] = []
        for key in definition.markers:
            marker = setting.definitions.get(key)
            if not isinstance(marker, MarkerDefinition):
                raise DefinitionError(definition.id, "markers", f"{key!r} is not a brent-marker index")
            self._times.append(marker.at)
        self._expiries = Expiries(self.calendar)
        self._differential_window, self._cargo_window = map(
            duration, (definition.differential_window, definition.cargo_window)
        )

    def refusal(self, terms: Terms) -> Reason | None:
        assessed = terms.kind is Assessment and self._components[terms.product] != "cargo"
        return self.unlisted(terms) if assessed or terms.kind in (Trade, Amend) else Reason.EVENT_TYPE_NOT_USED

    def place(self, event: Deal | Assessment, at: Instant) -> Placed:
        month = self._expiries.expiring(self.calendar.day_of(at))
        if month is None or not is_month(month):
            return (), Reason.NOT_EXPIRY_DAY
        # The EFP is the second month's; a cargo is the first month's, and a spread names it.
        if delivery_month(event.delivery) != month_of(first_day(month), self._component(event) == "efp"):
            return (), Reason.OTHER_DELIVERY
        return (month,), None if self.slots(event, at) else Reason.OUTSIDE_INDEX_HOURS

    def span(self, at: Instant) -> tuple[Instant, Instant]:
        points, windows = self._points(self.calendar.day_of(at)), (0, self._differential_window, self._cargo_window)
        return self.calendar.span(at, *(point - window for point in points for window in windows))

    def remark(self, event: Deal | Assessment) -> Reason | None:
        if isinstance(event, Assessment):
            return None
        sizes = sorted(self.definition.cargo_barrels_from.items(), reverse=True)
        size = next((size for since, size in sizes if since <= event.delivery), self.definition.cargo_barrels)
        return Reason.PART_CARGO if EXACT.remainder(event.volume, size) else None

    def opens_with(self, key: str) -> Opening:
        return Opening.ON_TOUCH if key in self.definition.markers else Opening.NEVER

    def can_read(self, other: AnyMethod) -> bool:
        return other.definition.calendar == self.definition.calendar and not other.is_period("2024-05")

    def is_period(self, period: str) -> bool:
        return is_month(period)

    def deadlines(self, period: str) -> Schedule:
        return self.usual_deadlines(max(self._points(self._expiries.expiry(period))))

    def window(self, period: str) -> tuple[Instant, Instant]:
        return self.whole_days(self._expiries.expiry(period), self._expiries.expiry(period))

    def evidence(self, period: str, book: ExpiryBook, reading: Reading) -> dict[str, Fraction]:
        weights = dict.fromkeys(_EVIDENCE.values(), Fraction(0))
        for point in (reading.details or {})["points"]:
            kinds = [kind for part, kind in _EVIDENCE.items() if point[part] is not None and point["value"] is not None]
            for kind in kinds:
                weights[kind] += Fraction(1, len(kinds))
        return weights

    def following(self, period: str) -> str | None:
        return next_month(period)

    def periods_reading(self, key: str, period: str) -> Iterable[str]:
        month = self._expiries.expiring(date.fromisoformat(period))
        return (month,) if month and is_month(month) else ()

    def new_book(self, period: str) -> ExpiryBook:
        return ExpiryBook(self)

    def reading(self, period: str, book: ExpiryBook, inputs: Inputs) -> Reading:
        day = self._expiries.expiry(period)
        times = self._points(day)
        points = [self._point(number, day, book, inputs) for number in range(len(times))]
        forming = min((at for at in times if at > inputs.now), default=None)
        table = [
            _row(usual, "fixed" if at <= inputs.now else "forming" if at == forming else "to come", point)
            for usual, at, point in zip(self._times, times, points, strict=True)
        ]
        missing = [
            f"{marker} for {day}" if point.marker is None else f"the EFP and spread, or a cargo, at {usual:%H:%M}"
            for marker, usual, point in zip(self.definition.markers, self._times, points, strict=True)
            if point.value is None
        ]
        values = [point.value for point in points if point.value is not None]
        cargoes = Vwap.totals(book.trades.values())
        return Reading(
            self.publishable(mean(values)) if values else None,
            plain(cargoes.volume),
            cargoes.trades,
            self.publishable(max(values)) if values else None,
            self.publishable(min(values)) if values else None,
            "sampling-points",
            "; ".join(missing) or None,
            {"expiry": day.isoformat(), "points": table},
            moving=forming is not None,
        )

    def _point(self, number: int, day: date, book: ExpiryBook, inputs: Inputs) -> Point:
        marker = inputs.reading(self.definition.markers[number], day.isoformat())

        def assessed(component: Component) -> Fraction | None:
            submitted = sorted(book.assessments[number, component], key=lambda each: (instant(each.time), each.price))
            latest = {self._names.canonical("contributor", each.contributor): each.price for each in submitted}
            if latest or not self.definition.stand_ins:
                return mean(latest.values()) if latest else None
            own = inputs.reading(self.definition.stand_ins[number][component == "spread"], day.isoformat())
            return Fraction(own.value) if own and own.value is not None else None

        efp, spread, cargo = (book.traded(number, component) for component in ("efp", "spread", "cargo"))
        return Point(marker.value if marker else None, efp, spread, assessed("efp"), assessed("spread"), cargo)

    def slots(self, event: Deal | Assessment, at: Instant) -> list[tuple[int, Component]]:
        """Sections 2 and 4: a window ends just before its point. An assessment bears the point's own minute."""
        component = self._component(event)
        window = self._cargo_window if component == "cargo" else self._differential_window
        before, after = (0, MINUTE) if isinstance(event, Assessment) else (window, 0)
        points = enumerate(self._points(self.calendar.day_of(at)))
        return [(number, component) for number, point in points if point - before <= at < point + after]

    def _component(self, event: Deal | Assessment) -> Component:
        return self._components[self._names.canonical("product", event.product)]

    def _points(self, day: date) -> list[Instant]:
        return [self.calendar.sampling_time(day, usual) for usual in self._times]


def _row(usual: time, state: str, point: Point) -> dict[str, str | None]:
    figures = {name: getattr(point, name) for name in (*point._fields[:-1], "a", "b", "c", "value")}
    shown = {
        name: None if figure is None else text(plain(rounded(figure, _TABLE_DECIMALS)))
        for name, figure in figures.items()
    }
    sources = {
        f"a_{name}_from": None if point.a is None else "assessments" if traded is None else "trades"
        for name, traded in (("efp", point.efp_traded), ("spread", point.spread_traded))
    }
    return {"time": f"{usual:%H:%M}", "state": state, **shown, **sources}
