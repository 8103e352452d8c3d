"""`reference-average` and `reference-daily`: other publishers' prices (NGX guide, Appendix B)."""

from calendar import SATURDAY
from collections.abc import Iterable
from datetime import date
from decimal import ROUND_FLOOR, Decimal
from typing import Any, TypeVar

from ....schemas.events import Determination, Reference
from ....schemas.names import fold
from ....schemas.outcomes import Reason
from ....schemas.times import Instant, delivery_days, delivery_month, first_day, month_end, month_of, month_start
from ...interface import (
    EXACT,
    ONE_DAY,
    AcceptsLateInputs,
    Context,
    EventList,
    Inputs,
    ListsPeriods,
    Method,
    Placement,
    PublishesEveryPeriod,
    ReadsReferences,
    UsesDeterminations,
    Valuation,
    days_from,
    is_day,
    is_month,
    listed,
    mean,
    next_month,
    plain,
    rounded,
    text,
)
from ..crude import periods as crude_periods
from .definition import ReferenceAverageDefinition, ReferenceDailyDefinition

ReferencesT = TypeVar("ReferencesT", ReferenceAverageDefinition, ReferenceDailyDefinition)


class _FromReferences(Method[ReferencesT, Any], ReadsReferences, UsesDeterminations, AcceptsLateInputs):
    """Takes no product, so no event is ever placed."""

    def place(self, event: Any, at: Instant) -> Placement:
        return (), Reason.EVENT_TYPE_NOT_USED


class ReferenceAverage(_FromReferences[ReferenceAverageDefinition], PublishesEveryPeriod):
    """A month's mean over its days and then over its series, or the publisher's own figure for the month."""

    def __init__(self, definition: ReferenceAverageDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self._series = definition.series or (definition.id,)
        self.series = frozenset(map(fold, self._series))
        # The indices that pass one of its series through by day, and whose determinations therefore count here.
        daily = (other for other in context.definitions.values() if isinstance(other, ReferenceDailyDefinition))
        self._daily_indices = {fold(other.series): other for other in daily if fold(other.series) in self.series}

    def is_period(self, period: str) -> bool:
        return is_month(period)

    def window(self, period: str) -> tuple[Instant, Instant]:
        """A figure for a whole month is struck in the month before."""
        days, first = self._days(period), first_day(period)
        opens = days[0] - ONE_DAY if days and not self.definition.monthly_figure else month_start(first, -1)
        return self.calendar.at(opens), self.calendar.at(days[-1] + ONE_DAY if days else first)

    def following(self, period: str) -> str | None:
        return next_month(period)

    def periods_using(self, reference: Reference) -> Iterable[str]:
        over, month = self.definition.over, delivery_month(reference.delivery)
        if month and (self.definition.monthly_figure or over == "month"):
            return (month,)
        if over == "flow-days" and not month:
            days = delivery_days(reference.delivery or str(reference.date))
            return dict.fromkeys(map(month_of, days or ()))
        if reference.date is None or over in ("month", "flow-days"):
            return ()
        prompt = month_of(reference.date) if over == "trading-days" else crude_periods.trade_month_of(reference.date)
        named = not reference.delivery or (over == "trade-month" and month == prompt)
        return (prompt,) if named and is_month(prompt) and reference.date in self._days(prompt) else ()

    def periods_determined(self, determination: Determination) -> Iterable[str]:
        for series, daily in self._daily_indices.items():
            if daily.id == determination.index and is_day(determination.period):
                yield from self.periods_using(_as_figure(determination, series))

    def value(self, period: str, accumulator: EventList, inputs: Inputs) -> Valuation:
        averages, prices, rows, missing = [], [], [], []
        for series in self._series:
            figures = self._figures(series, period)
            known = [figure for figure in figures.values() if figure is not None]
            averages += [mean(known)] if known else []
            prices += known
            rows += (
                {"series": series, "for": when, "value": text(figure)}
                for when, figure in figures.items()
                if figure is not None
            )
            if absent := [when for when, figure in figures.items() if figure is None]:
                missing.append(f"{series} for {listed(absent)}")
        if not prices:
            return Valuation(waiting_for="; ".join(missing))
        high, low, waiting_for = plain(max(prices)), plain(min(prices)), "; ".join(missing) or None
        return Valuation(
            self.publishable(mean(averages)),
            high=high,
            low=low,
            basis="references",
            waiting_for=waiting_for,
            details={"rows": rows},
        )

    def _figures(self, series: str, month: str) -> dict[str, Decimal | None]:
        """The series' figure for each day of the period, or its one for the month."""
        definition, reference_data = self.definition, self.reference_data
        whole = reference_data.monthly_figure(series, month)
        if definition.expires_days_before and whole and whole.date:
            expiry, dated = (
                self.calendar.shift(first_day(month), -definition.expires_days_before),
                reference_data.references(series, month),
            )
            if (whole := dated.get(min((day for day in dated if day and day >= expiry), default=date.max))) is None:
                return {f"{month}, dated {expiry}": None}
        if definition.over == "month" or (whole and definition.monthly_figure):
            return {month: plain(whole.value) if whole else None}
        monthly, dated = reference_data.references(series, month), reference_data.references(series)
        figures: dict[str, Decimal | None] = {}
        for day in self._days(month):
            if definition.over == "flow-days":
                reference = reference_data.figures.flow_day(series, day)
            else:
                reference = (monthly.get(day) if definition.over == "trade-month" else None) or dated.get(day)
            price = reference.value if reference else None
            if price is None and (daily := self._daily_indices.get(fold(series))):
                ruled = reference_data.determination(daily.id, str(day))
                price = ruled and rounded(ruled.value, daily.decimals)
            figures[str(day)] = None if price is None else plain(self._daily(price))
        return figures

    def _daily(self, price: Decimal) -> Decimal:
        if not self.definition.half_cent_up:
            return price
        cents = EXACT.add(price.scaleb(2, EXACT), Decimal("0.5")).to_integral_value(ROUND_FLOOR, EXACT)
        return cents.scaleb(-2, EXACT)

    def _days(self, month: str) -> list[date]:
        first, over = first_day(month), self.definition.over
        if over == "trade-month":
            return self.calendar.business_days(*crude_periods.trade_month(self.calendar, month))
        if over == "trading-days":
            return self.calendar.business_days(first, month_end(first))
        return days_from(first, month_end(first)) if over == "flow-days" else []


class ReferenceDaily(_FromReferences[ReferenceDailyDefinition], ListsPeriods):
    """A day's settlement, passed through: `2024-07-15` for the prompt contract, `2024-10/2024-07-15` for another."""

    def __init__(self, definition: ReferenceDailyDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self.series = frozenset({fold(definition.series)})

    def is_period(self, period: str) -> bool:
        month, slash, day = period.rpartition("/")
        return is_day(day) and (not slash or is_month(month))

    def periods_closing(self, day: date, since: Instant) -> Iterable[str]:
        return (str(each) for each in days_from(day - 2 * ONE_DAY, day) if each.weekday() < SATURDAY)

    def order(self, period: str) -> str:
        return period.rpartition("/")[2]

    def window(self, period: str) -> tuple[Instant, Instant]:
        day = date.fromisoformat(self.order(period))
        return self.whole_days(self.calendar.on_or_before(day), day)

    def periods_using(self, reference: Reference) -> Iterable[str]:
        """Its own day, and any weekday holiday before the exchange next opens."""
        day, month = reference.date, delivery_month(reference.delivery)
        if day is None or not self.calendar.is_business_day(day) or (reference.delivery and not month):
            return ()
        days = days_from(day, self.calendar.shift(day, 1) - ONE_DAY)
        return [f"{month}/{each}" if month else str(each) for each in days if each == day or each.weekday() < SATURDAY]

    def periods_determined(self, determination: Determination) -> Iterable[str]:
        """The holidays that follow the day determined."""
        if determination.index != self.definition.id:
            return ()
        return list(self.periods_using(_as_figure(determination, self.definition.series)))[1:]

    def value(self, period: str, accumulator: EventList, inputs: Inputs) -> Valuation:
        month, _, day = period.rpartition("/")
        settled = self.calendar.on_or_before(date.fromisoformat(day))
        reference = self.reference_data.references(self.definition.series, month).get(settled)
        ruled = (
            self.reference_data.determination(self.definition.id, f"{month}/{settled}".lstrip("/"))
            if str(settled) != day
            else None
        )
        if reference is None and ruled:
            return Valuation(self.publishable(ruled.value), basis="determination", details={"settled": str(settled)})
        if reference is None:
            return Valuation(waiting_for=f"{self.definition.series} for {settled}")
        return Valuation(self.publishable(reference.value), basis="references", details={"settled": str(settled)})


def _as_figure(determination: Determination, series: str) -> Reference:
    """The reference whose absence a determination of a day makes good."""
    month, _, day = determination.period.rpartition("/")
    return Reference(
        time=determination.time, series=series, value=determination.value, date=date.fromisoformat(day), delivery=month
    )
