"""The five grades of the BFOE pool, the CFD curve that they trade against, and Dated BFOE."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import Any

from ....schemas.outcomes import Reason
from ....schemas.times import delivery_days, first_day, month_of
from ...interface import (
    EXACT,
    ONE_DAY,
    ZERO,
    Context,
    Inputs,
    Opening,
    Valuation,
    days_from,
    mean,
    plain,
    rounded,
    text,
)
from ..brent.expiry import Expiries
from .assessment import DATED_NAMES, ByMonth, Icis, alike, by_month, last_by_month, less, unchanged, weakest
from .brent import cash_under
from .definition import IcisDefinition
from .evidence import Close, Level
from .grades import Grade, Parts
from .tape import Tape

# Each week's CFD, at that week's Wednesday.
Curve = dict[date, Decimal]


class PoolGrade(Grade):
    """One of the five BFOE grades: cash BFOE, the CFD curve's mean over the timeframe, and its differential."""

    screens_each_event = True

    def __init__(self, definition: IcisDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self._cfd = self.canonical(definition.cfd)
        self.products |= {self._cfd, self.spread}
        self._pool = [grade.id for grade in alike(context, definition, "kind", "base", "cfd")]
        legs = (leg for leg in alike(context, definition, "spread") if leg.kind == "expiry-leg")
        self._spread_legs = [leg for leg in legs if leg.product == leg.spread]
        self._expiries = Expiries(context.calendar(definition.futures_calendar))

    def may_trade_against(self, other: IcisDefinition) -> bool:
        """Any other grade stands on Dated, and so on this one."""
        return other.kind == "pool-grade" and super().may_trade_against(other)

    def usual_bases(self) -> Iterable[str]:
        return DATED_NAMES

    def wanted(self, product: str, delivery: str, day: date) -> Reason | None:
        if product == self.spread:
            return None if delivery == self._expiries.month(day, 1) else Reason.OTHER_DELIVERY
        if product != self._cfd:
            return super().wanted(product, delivery, day)
        week = delivery_days(delivery)
        return None if week and (week[1] - week[0]).days < 7 else Reason.OTHER_DELIVERY

    def shows_demand(self, event: Any) -> bool:
        return self.product_of(event) != self.spread

    def opens_with(self, key: str) -> Opening:
        return Opening.IF_KNOWN if key == self.definition.base else Opening.NEVER

    def closing(self, day: date, product: str) -> Close:
        return super().closing(day, product)._replace(stands_at_offer=product == self.product)

    def base_parts(self, period: str, accumulator: Tape, inputs: Inputs) -> tuple[Parts, dict[str, Any]]:
        day, definition = date.fromisoformat(period), self.definition
        parts, details = super().base_parts(period, accumulator, inputs)
        last = next((each for each in reversed(self.earlier(period, inputs, self._pool)) if each.get("curve")), {})
        month, front = self._expiries.cash_month(day), self._expiries.month(day, 1)
        passed = _months_from(last.get("delivery") or month, month)
        spreads = self.levels(accumulator, day, self.spread, {*passed, front}, self._last_spreads(period, inputs, last))
        carried = {date.fromisoformat(week): Decimal(price) for week, price in last.get("curve", {}).items()}
        # A CFD is a difference to one month's cash price, so it moves when cash BFOE moves to the next month.
        if all(each in spreads for each in passed):
            with localcontext(EXACT):
                moved = sum((spreads[each].price for each in passed), ZERO)
                curve = self._curve(accumulator, day, {week: price + moved for week, price in carried.items()})
        else:
            curve = self._curve(accumulator, day, {})
            if front in passed and _still_needed(carried | curve, day).keys() - curve.keys():
                parts[f"evidence on {definition.spread} for {front}, to carry the CFDs into {month}"] = None
        average = mean([_interpolate(curve, each) for each in days_from(*self.timeframe(day))]) if curve else None
        cash = inputs.valuation(definition.base, period)
        details |= {
            "delivery": month,
            "efp": cash.differential if cash else None,
            "curve": {str(week): text(plain(price)) for week, price in sorted(curve.items())},
            "curve_mean": None if average is None else plain(rounded(average, 6)),
            "spread_by_month": by_month({each: spreads[each] for each in spreads if each == front}),
        }
        return parts | {f"evidence on {definition.cfd}": average}, details

    def _last_spreads(self, period: str, inputs: Inputs, pool: dict[str, Any]) -> ByMonth:
        """The latest that the pool or a sampling time had."""
        own = {"date": pool.get("date", ""), "by_month": pool.get("spread_by_month", {}), "differential": None}
        noted = [(self.definition.closes, own)]
        noted += ((leg.closes, each) for leg in self._spread_legs for each in self.earlier(period, inputs, [leg.id]))
        in_order = sorted(noted, key=lambda each: (each[1].get("date", ""), each[0], each[1] is own))
        return last_by_month(details for _, details in in_order)

    def _curve(self, accumulator: Tape, day: date, carried: Curve) -> Curve:
        weeks = {delivery: _wednesday(delivery) for delivery in accumulator.deliveries(self._cfd)}

        def level(week: date) -> Level | None:
            return self.level(
                accumulator, day, self._cfd, lambda each: weeks[each] == week, unchanged(carried.get(week))
            )

        today = {week: found.price for week in set(weeks.values()) if (found := level(week))}
        return _still_needed(carried | today, day)


class Dated(Icis):
    """The cheapest grade of the pool, among those that have a value."""

    def __init__(self, definition: IcisDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self._cash = cash_under(context, definition.id)
        self.reads = (*definition.inputs, *self._cash)

    def opens_with(self, key: str) -> Opening:
        return Opening.ON_TOUCH if key in self.definition.inputs else Opening.NEVER

    def value(self, period: str, accumulator: Tape, inputs: Inputs) -> Valuation:
        keys = self.definition.inputs
        found = {key: inputs.valuation(key, period) or inputs.other(key, period, self.key) for key in keys}
        pool = {key: grade for key, grade in found.items() if grade and grade.value is not None}
        if not pool:
            return self.waiting(period, inputs, {f"one of {', '.join(keys)} for {period}": None})
        if unapproved := [key for key, grade in pool.items() if grade.waiting_for]:
            return self.waiting(period, inputs, {f"{key} for {period}": None for key in unapproved})
        key, cheapest = min(pool.items(), key=lambda each: (each[1].value, each[1].differential or ZERO))
        assert cheapest.value is not None
        details = {name: (cheapest.details or {}).get(name) for name in ("base", "delivery", "efp", "curve_mean")}
        details |= {"timeframe": (cheapest.details or {}).get("timeframe"), "evidence": f"{key} is the cheapest"}
        to_cash = less(cheapest.value, details["base"]) if details["delivery"] else None
        return self.assessed(period, inputs, cheapest.value, weakest(cheapest.basis), to_cash, **details)

    def differential_of(self, price: Decimal, period: str, details: dict[str, Any], inputs: Inputs) -> Decimal | None:
        for cash in filter(None, (inputs.valuation(key, period) for key in self._cash)):
            details |= {"base": cash.value, "delivery": (cash.details or {}).get("delivery"), "efp": cash.differential}
        return less(price, details.get("base"))


def _months_from(first: str, end: str) -> list[str]:
    months = [first]
    while months[-1] < end:
        months.append(month_of(first_day(months[-1]), 1))
    return months[:-1]


def _still_needed(curve: Curve, day: date) -> Curve:
    latest_past = max((week for week in curve if week <= day), default=day)
    return {week: price for week, price in curve.items() if week >= latest_past}


def _wednesday(week: str) -> date:
    first, last = delivery_days(week) or (date.min, date.min)
    middle = first + (last - first) // 2
    return middle + (2 - middle.weekday()) * ONE_DAY


def _interpolate(curve: Curve, day: date) -> Fraction:
    """In a straight line between Wednesdays, and level beyond the first and the last."""
    before = max((known for known in curve if known <= day), default=min(curve))
    after = min((known for known in curve if known >= day), default=max(curve))
    if before >= after:
        return Fraction(curve[before])
    rise = Fraction(curve[after]) - Fraction(curve[before])
    return Fraction(curve[before]) + rise * Fraction((day - before).days, (after - before).days)
