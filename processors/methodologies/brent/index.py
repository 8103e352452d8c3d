"""`brent-index`: the mean of the ICE Brent Index guide's five sampling points."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, time
from decimal import Decimal
from fractions import Fraction
from typing import Literal

from ....schemas.events import Amend, Assessment, Deal, Determination, Priced, Quote, Trade
from ....schemas.names import fold
from ....schemas.outcomes import Reason
from ....schemas.times import MINUTE, Instant, delivery_month, duration, first_day, instant, month_of
from ...interface import (
    EXACT,
    OUTRIGHT,
    AcceptsLateInputs,
    AnyMethod,
    Batch,
    Context,
    DefinitionError,
    Explains,
    FindsDoubleReports,
    Inputs,
    Method,
    Placement,
    PublishesEveryPeriod,
    ReadsIndices,
    ScreensEvents,
    TakesBatches,
    Terms,
    UsesDeterminations,
    Valuation,
    Vwap,
    is_day,
    is_month,
    mean,
    next_month,
    plain,
    rounded,
)
from ..icis.assessment import paper_bases
from ..icis.definition import IcisDefinition
from ..icis.evidence import Close, Evidence, level_of, sizes_of
from ..icis.tape import Tape
from .definition import BrentDefinition, MarkerDefinition
from .expiry import Expiries
from .points import SamplingPoint, table_row

Component = Literal["efp", "spread", "cargo"]

_EVIDENCE = {"a": "traded EFPs and spreads", "b": "assessments", "c": "cash cargoes"}


class ExpiryAccumulator:
    """Full cargoes and assessments, by sampling point and component; and the day's EFPs and spreads."""

    def __init__(self, index: "BrentIndex") -> None:
        self.trades: defaultdict[tuple[int, Component], Vwap] = defaultdict(Vwap)
        self.assessments: defaultdict[tuple[int, Component], list[Assessment]] = defaultdict(list)
        self.tape = Tape(index.component, index.names)
        # The cargoes of one point, component, price and size, by who reported them.
        self.reports: dict[object, dict[str, list[Deal]]] = {}
        self._index = index

    def add(self, batch: Batch) -> None:
        if not isinstance(batch.events[0], Assessment):
            self.tape.add(batch)
        for event in batch.events:
            for slot in self._index.slots(event, batch.at):
                if isinstance(event, Assessment):
                    self.assessments[slot].append(event)
                elif self._index.disqualification(event) is None:
                    self.trades[slot].add(Vwap.of([event.price], [event.volume]))
                    self._reports(slot, event).append(event)

    def remove(self, event: Priced, at: Instant) -> None:
        if not isinstance(event, Assessment):
            self.tape.remove(event, at)
        for slot in self._index.slots(event, at):
            if isinstance(event, Assessment):
                self.assessments[slot].remove(event)
            elif isinstance(event, Deal) and self._index.disqualification(event) is None:
                self.trades[slot].remove(event.price, event.volume)
                self._reports(slot, event).remove(event)

    def _reports(self, slot: tuple[int, Component], deal: Deal) -> list[Deal]:
        source = self._index.names.canonical("contributor", deal.contributor)
        return self.reports.setdefault((slot, deal.price, deal.volume), {}).setdefault(source, [])

    def traded(self, point: int, component: Component) -> Fraction | None:
        vwap = self.trades[point, component]
        return vwap.average if vwap.trades else None


class BrentIndex(
    Method[BrentDefinition, ExpiryAccumulator],
    TakesBatches,
    ScreensEvents,
    FindsDoubleReports,
    ReadsIndices,
    UsesDeterminations,
    AcceptsLateInputs,
    PublishesEveryPeriod,
    Explains,
):
    """A period is the expiring month."""

    def __init__(self, definition: BrentDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self.names = context.names
        products = (definition.efp_product, definition.spread_product, definition.cash_product)
        components: tuple[Component, ...] = ("efp", "spread", "cargo")
        self._components: dict[str, Component] = {
            self.names.canonical("product", product): component
            for product, component in zip(products, components, strict=True)
        }
        self.products, self.reads = frozenset(self._components), definition.markers
        self._assessors = self.names.all("contributor", definition.assessors)
        self._stand_ins: list[IcisDefinition] = []
        for key in (key for pair in definition.stand_ins for key in pair):
            if not isinstance(stand_in := context.definitions.get(key), IcisDefinition):
                raise DefinitionError(definition.id, "stand_ins", f"{key!r} is not an icis index")
            self._stand_ins.append(stand_in)
        self._times: list[time] = []
        for key in definition.markers:
            marker = context.definitions.get(key)
            if not isinstance(marker, MarkerDefinition):
                raise DefinitionError(definition.id, "markers", f"{key!r} is not a brent-marker index")
            self._times.append(marker.at)
        self._paper_bases = paper_bases(self.names, getattr(context.definitions[definition.markers[0]], "product", ""))
        self._expiries = Expiries(self.calendar)
        self._differential_window, self._cargo_window = map(
            duration, (definition.differential_window, definition.cargo_window)
        )

    def refusal(self, terms: Terms) -> Reason | None:
        cargo = self._components[terms.product] == "cargo"
        if terms.kind not in (Trade, Amend) and (cargo or terms.kind not in (Assessment, Quote)):
            return Reason.EVENT_TYPE_NOT_USED
        if terms.basis not in (OUTRIGHT if cargo else self._paper_bases):
            return Reason.OTHER_BASIS
        if terms.kind is Assessment and self._assessors and terms.contributor not in ("", *self._assessors):
            return Reason.UNLISTED_CONTRIBUTOR
        return self.unlisted(terms)

    def place(self, event: Priced, at: Instant) -> Placement:
        month = self._expiries.expiring(self.calendar.day_of(at))
        if month is None or not is_month(month):
            return (), Reason.NOT_EXPIRY_DAY
        # The EFP is the second month's; a cargo is the first month's, and a spread names it.
        if delivery_month(event.delivery) != month_of(first_day(month), self.component(event) == "efp"):
            return (), Reason.OTHER_DELIVERY
        start, end = self._evidence_hours(self.calendar.day_of(at))
        stands_in = start <= at < end and self.component(event) != "cargo" and not isinstance(event, Assessment)
        return (month,), None if stands_in or self.slots(event, at) else Reason.OUTSIDE_INDEX_HOURS

    def span(self, at: Instant) -> tuple[Instant, Instant]:
        day, windows = self.calendar.day_of(at), (0, self._differential_window, self._cargo_window)
        edges = (point - window for point in self._points(day) for window in windows)
        return self.calendar.span(at, *edges, *self._evidence_hours(day))

    def disqualification(self, event: Priced) -> Reason | None:
        sizes = sizes_of(event)
        return Reason.PART_CARGO if sizes and not any(self._is_full(event, size) for size in sizes) else None

    def is_double_report(self, event: Deal, at: Instant, accumulator: ExpiryAccumulator) -> bool:
        source = self.names.canonical("contributor", event.contributor)
        reports = (accumulator.reports.get((slot, event.price, event.volume), {}) for slot in self.slots(event, at))
        others = (deal for each in reports for sender, deals in each.items() if sender != source for deal in deals)
        return any(_same_party(deal.buyer, event.buyer) and _same_party(deal.seller, event.seller) for deal in others)

    def periods_determined(self, determination: Determination) -> Iterable[str]:
        if is_day(determination.period) and any(determination.index == leg.id for leg in self._stand_ins):
            return self.periods_reading(determination.index, determination.period)
        return ()

    def can_read(self, other: AnyMethod) -> bool:
        return other.definition.calendar == self.definition.calendar and not other.is_period("2024-05")

    def is_period(self, period: str) -> bool:
        return is_month(period)

    def search_window(self, period: str) -> tuple[Instant, Instant]:
        return self.whole_days(self._expiries.expiry(period), self._expiries.expiry(period))

    def window(self, period: str) -> tuple[Instant, Instant]:
        day = self._expiries.expiry(period)
        points = self._points(day)
        return min(self._evidence_hours(day)[0], min(points) - self._differential_window), max(points)

    def evidence(self, period: str, accumulator: ExpiryAccumulator, valuation: Valuation) -> dict[str, Fraction]:
        weights = dict.fromkeys(_EVIDENCE.values(), Fraction(0))
        for point in (valuation.details or {})["points"]:
            kinds = [kind for part, kind in _EVIDENCE.items() if point[part] is not None and point["value"] is not None]
            for kind in kinds:
                weights[kind] += Fraction(1, len(kinds))
        return weights

    def following(self, period: str) -> str | None:
        return next_month(period)

    def periods_reading(self, key: str, period: str) -> Iterable[str]:
        month = self._expiries.expiring(date.fromisoformat(period))
        return (month,) if month and is_month(month) else ()

    def new_accumulator(self, period: str) -> ExpiryAccumulator:
        return ExpiryAccumulator(self)

    def value(self, period: str, accumulator: ExpiryAccumulator, inputs: Inputs) -> Valuation:
        day = self._expiries.expiry(period)
        times = self._points(day)
        points = [self._point(number, day, accumulator, inputs) for number in range(len(times))]
        forming = min((at for at in times if at > inputs.now), default=None)
        table = [
            table_row(usual, "fixed" if at <= inputs.now else "forming" if at == forming else "to come", point)
            for usual, at, point in zip(self._times, times, points, strict=True)
        ]
        missing = [
            f"{marker} for {day}" if point.marker is None else f"an assessment of {point.unassessed} at {usual:%H:%M}"
            for marker, usual, point in zip(self.definition.markers, self._times, points, strict=True)
            if point.value is None
        ]
        values = [point.value for point in points if point.value is not None]
        cargoes = Vwap.totals(accumulator.trades.values())
        return Valuation(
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

    def _point(self, number: int, day: date, accumulator: ExpiryAccumulator, inputs: Inputs) -> SamplingPoint:
        marker = inputs.valuation(self.definition.markers[number], day.isoformat())

        def assessed(component: Component) -> Fraction | None:
            submitted = sorted(
                accumulator.assessments[number, component], key=lambda each: (instant(each.time), each.price)
            )
            latest = {self.names.canonical("contributor", each.contributor): each.price for each in submitted}
            if latest or not self.definition.stand_ins:
                return mean(latest.values()) if latest else None
            price = self._stand_in(number, component, day, accumulator)
            return None if price is None else Fraction(price)

        efp, spread, cargo = (accumulator.traded(number, component) for component in ("efp", "spread", "cargo"))
        return SamplingPoint(marker.value if marker else None, efp, spread, assessed("efp"), assessed("spread"), cargo)

    def _stand_in(self, number: int, component: Component, day: date, accumulator: ExpiryAccumulator) -> Decimal | None:
        """What the ICIS method makes of the day's full cargoes and quotes, as they now stand."""
        leg, at = self._stand_ins[2 * number + (component == "spread")], self._points(day)[number]
        close = Close(at, duration(leg.closing_window), leg.widest_quote, follows_latest=True)
        evidence = Evidence(accumulator.tape, component, lambda _: True, self._is_full)
        if level := level_of(evidence.at_close(close, at + duration(leg.final_after)), close):
            return level.price
        if determination := self.reference_data.determination(leg.id, day.isoformat()):
            return rounded(determination.value, leg.decimals)
        return level.price if (level := level_of(evidence.at_close(close), close)) else None

    def _is_full(self, event: Priced, size: Decimal | None) -> bool:
        sizes = sorted(self.definition.cargo_barrels_from.items(), reverse=True)
        full = next((size for since, size in sizes if since <= event.delivery), self.definition.cargo_barrels)
        return not (size and EXACT.remainder(size, full))

    def _evidence_hours(self, day: date) -> tuple[Instant, Instant]:
        """When a deal or quote can stand in for an assessment."""
        last = max(self._points(day))
        if not self._stand_ins:
            return last, last
        first_leg, last_leg = self._stand_ins[0], self._stand_ins[-1]
        return self.calendar.at(day, first_leg.opens), last + duration(last_leg.final_after) + 1

    def slots(self, event: Priced, at: Instant) -> list[tuple[int, Component]]:
        """Sections 2 and 4: a window ends just before its point. An assessment is timed in the point's own minute."""
        if isinstance(event, Quote):
            return []
        component = self.component(event)
        window = self._cargo_window if component == "cargo" else self._differential_window
        before, after = (0, MINUTE) if isinstance(event, Assessment) else (window, 0)
        points = enumerate(self._points(self.calendar.day_of(at)))
        return [(number, component) for number, point in points if point - before <= at < point + after]

    def component(self, event: Priced) -> Component:
        return self._components[self.names.canonical("product", event.product)]

    def _points(self, day: date) -> list[Instant]:
        return [self.calendar.sampling_time(day, usual) for usual in self._times]


def _same_party(one: str, other: str) -> bool:
    return not (one and other) or fold(one) == fold(other)
