"""ICIS grades, each a differential to a base; the BFOE pool and Dated; and WTI at Cushing."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any

from ..schemas.definitions import IcisDefinition
from ..schemas.events import Priced, Reference
from ..schemas.names import fold
from ..schemas.outcomes import Reason
from ..schemas.times import delivery_days, delivery_month, instant, month_of
from . import icis_timeframes
from .arithmetic import EXACT, ZERO, mean, plain, rounded, text
from .calendars import ONE_DAY, days_from
from .icis import Icis, price_of, unchanged
from .icis_evidence import Level, Tape, sizes_of
from .method import Inputs, Opening, Reading, Setting
from .vocabulary import Terms

# A tonne of water is 6.2898 barrels, and crude's density follows from its API gravity.
_BARRELS_A_TONNE_OF_WATER = Fraction(62898, 10000)
_TONNAGE_TOLERANCE = Fraction(5, 100)
_OSP_MONTHS_BACK = 6


class Grade(Icis):
    """Its base plus its own differential."""

    def __init__(self, definition: IcisDefinition, setting: Setting) -> None:
        super().__init__(definition, setting)
        self.products = frozenset({self.product, self.canonical(definition.located_product)} - {""})
        self.reads = tuple(filter(None, (definition.base, definition.related)))
        self._sizes = [Fraction(size) for size in definition.cargo]
        if definition.cargo_unit == "tonnes":
            barrels = _BARRELS_A_TONNE_OF_WATER * (Fraction(definition.api) + Fraction(263, 2)) / Fraction(283, 2)
            self._sizes = [
                self._sizes[0] * barrels * (1 - _TONNAGE_TOLERANCE),
                self._sizes[-1] * barrels * (1 + _TONNAGE_TOLERANCE),
            ]

    def refusal(self, terms: Terms) -> Reason | None:
        general = terms.product == self.canonical(self.definition.located_product)
        if general and terms.location != self.names.canonical("location", self.definition.location):
            return Reason.UNLISTED_LOCATION
        return super().refusal(terms)

    def product_of(self, event: Priced) -> str:
        product = super().product_of(event)
        return self.product if product == self.canonical(self.definition.located_product) else product

    def wanted(self, product: str, delivery: str, day: date) -> Reason | None:
        """A prompt cargo has no loading day in the timeframe. One that names no days is taken to be in it."""
        (first, last), loading = self.timeframe(day), delivery_days(delivery)
        return Reason.OUTSIDE_TIMEFRAME if loading and (loading[1] < first or loading[0] > last) else None

    def is_standard(self, event: Priced) -> bool:
        if not self._sizes or self.product_of(event) != self.product:
            return True
        return all(self._sizes[0] <= Fraction(size) <= self._sizes[-1] for size in sizes_of(event))

    def opens_with(self, key: str) -> Opening:
        return Opening.ON_PUBLICATION if key == self.definition.base else Opening.NEVER

    def timeframe(self, day: date) -> tuple[date, date]:
        definition = self.definition
        if definition.timeframe == "north-sea":
            return icis_timeframes.north_sea(self.calendar, day)
        if definition.timeframe == "days":
            return day + definition.days_ahead[0] * ONE_DAY, day + definition.days_ahead[1] * ONE_DAY
        ahead = icis_timeframes.wti_months_ahead(day) if definition.timeframe == "wti" else 2
        return icis_timeframes.whole_month(day, ahead + definition.month - 1)

    def reading(self, period: str, book: Tape, inputs: Inputs) -> Reading:
        first, last = self.timeframe(date.fromisoformat(period))

        def wholly_inside(delivery: str) -> bool:
            loading = delivery_days(delivery)
            return not loading or (first <= loading[0] and loading[1] <= last)

        parts, details = self.base_parts(period, book, inputs)
        own = self.closing(book, self.product, lambda _: True, wholly_inside, self.fallback(period, inputs, details))
        base = [Fraction(part) for part in parts.values() if part is not None]
        if own is None or len(base) < len(parts):
            return self.waiting(period, inputs, {**parts, f"evidence on {self.definition.product}": own})
        details |= {"timeframe": f"{first}/{last}", "evidence": own.evidence}
        return self.assessed(period, inputs, sum(base, Fraction(own.price)), own.code, own.price, **details)

    def base_parts(self, period: str, book: Tape, inputs: Inputs) -> tuple[dict[str, Any], dict[str, Any]]:
        """What is added to the differential, each part by the name that it is missed under; and details."""
        key = self.definition.base
        base = inputs.reading(key, period)
        price = price_of(base)
        if base and price is not None and self.definition.base_next_month:
            following = (base.details or {}).get("next_month")
            price, key = following and Decimal(following), f"the swap spread after {key}"
        return {f"{key} for {period}": price}, {"base": price}

    def fallback(self, period: str, inputs: Inputs, details: dict[str, Any]) -> Level | None:
        """With no evidence of its own: its related grade's move, or else no change."""
        yesterday, key = self.yesterdays(period, inputs).get("differential"), self.definition.related
        related, before = (inputs.reading(key, period), inputs.previous(key, period)) if key else (None, None)
        now, then = (related.differential, before.differential) if related and before else (None, None)
        # A differential that was carried over has still moved, if a standing bid or offer pushed it.
        if yesterday is None or now is None or then is None or (related and related.basis == "f" and now == then):
            return unchanged(yesterday)
        return Level(EXACT.add(yesterday, EXACT.subtract(now, then)), "e", f"the move in {key}")


class OfficiallyPriced(Grade):
    """Abu Dhabi and Qatar: the Dubai swap, the official selling price's differential to it, and the traded one."""

    opens_on_reference = False

    def __init__(self, definition: IcisDefinition, setting: Setting) -> None:
        super().__init__(definition, setting)
        self._osp = f"osp.{definition.id}"
        self.series = frozenset({fold(self._osp)})

    def periods_using(self, reference: Reference) -> Iterable[str]:
        known = self.calendar.day_of(instant(reference.received or reference.time))
        return [str(day) for day in days_from(known - 31 * ONE_DAY, known + 31 * ONE_DAY)]

    def base_parts(self, period: str, book: Tape, inputs: Inputs) -> tuple[dict[str, Any], dict[str, Any]]:
        """An OSP is set after its month, so the latest one up to the loading month stands in."""
        (parts, details), loading = (
            super().base_parts(period, book, inputs),
            self.timeframe(date.fromisoformat(period))[0],
        )
        found = (self.facts.monthly_figure(self._osp, month_of(loading, -back)) for back in range(_OSP_MONTHS_BACK + 1))
        latest = next(filter(None, found), None)
        osp = plain(latest.value) if latest else None
        return parts | {f"{self._osp} for {month_of(loading)} or a recent month": osp}, details | {"osp": osp}

    def fallback(self, period: str, inputs: Inputs, details: dict[str, Any]) -> Level | None:
        yesterday = self.yesterdays(period, inputs)
        if yesterday.get("osp") != text(details["osp"]) or yesterday.get("differential") is None:
            return Level(yesterday.get("differential") or ZERO, "d", "the official selling price")
        return super().fallback(period, inputs, details)


class PoolGrade(Grade):
    """One of the five BFOE grades: cash BFOE, the CFD curve's mean over the timeframe, and its differential."""

    def __init__(self, definition: IcisDefinition, setting: Setting) -> None:
        super().__init__(definition, setting)
        self._cfd = self.canonical(definition.cfd)
        self.products |= {self._cfd}

    def wanted(self, product: str, delivery: str, day: date) -> Reason | None:
        if product != self._cfd:
            return super().wanted(product, delivery, day)
        week = delivery_days(delivery)
        return None if week and (week[1] - week[0]).days < 7 else Reason.OTHER_DELIVERY

    def opens_with(self, key: str) -> Opening:
        return Opening.IF_KNOWN if key == self.definition.base else Opening.NEVER

    def base_parts(self, period: str, book: Tape, inputs: Inputs) -> tuple[dict[str, Any], dict[str, Any]]:
        parts, details = super().base_parts(period, book, inputs)
        curve = self._curve(book) or {
            date.fromisoformat(day): Decimal(price)
            for day, price in self.yesterdays(period, inputs).get("curve", {}).items()
        }
        days = days_from(*self.timeframe(date.fromisoformat(period)))
        average = mean([_interpolate(curve, day) for day in days]) if curve else None
        cash = inputs.reading(self.definition.base, period)
        details |= {
            "delivery": (cash.details or {}).get("delivery") if cash else None,
            "efp": cash.differential if cash else None,
            "curve": {str(day): text(plain(price)) for day, price in sorted(curve.items())},
            "curve_mean": None if average is None else plain(rounded(average, 6)),
        }
        return parts | {f"evidence on {self.definition.cfd}": average}, details

    def _curve(self, book: Tape) -> dict[date, Decimal]:
        """Each week's CFD, at that week's Wednesday."""
        weeks = {delivery: _wednesday(delivery) for delivery in book.deliveries(self._cfd)}
        levels = {
            day: self.closing(book, self._cfd, lambda delivery, day=day: weeks[delivery] == day, lambda _: True, None)
            for day in set(weeks.values())
        }
        return {day: level.price for day, level in levels.items() if level}


class Dated(Icis):
    """The cheapest grade of the pool, among those that have a value."""

    def __init__(self, definition: IcisDefinition, setting: Setting) -> None:
        super().__init__(definition, setting)
        self.reads = definition.inputs

    def opens_with(self, key: str) -> Opening:
        return Opening.ON_TOUCH

    def reading(self, period: str, book: Tape, inputs: Inputs) -> Reading:
        pool = [
            (key, grade) for key in self.reads if (grade := inputs.reading(key, period)) and grade.value is not None
        ]
        if not pool:
            return self.waiting(period, inputs, {f"one of {', '.join(self.reads)} for {period}": None})
        key, cheapest = min(pool, key=lambda each: (each[1].value, each[1].differential or ZERO))
        assert cheapest.value is not None
        found = cheapest.details or {}
        to_cash = EXACT.subtract(cheapest.value, Decimal(found["base"])) if found.get("delivery") else None
        details = {name: found.get(name) for name in ("base", "delivery", "efp", "curve_mean", "timeframe")}
        code = cheapest.basis if cheapest.details else "c"
        return self.assessed(
            period, inputs, cheapest.value, code or "c", to_cash, evidence=f"{key} is the cheapest", **details
        )


class WtiCushing(Icis):
    """The NYMEX settlement or, between a contract's expiry and the roll, the next one's plus the spread to it."""

    # The same settlements make WTI CMA, whose users may want nothing of this family.
    publishes_unasked = False

    def __init__(self, definition: IcisDefinition, setting: Setting) -> None:
        super().__init__(definition, setting)
        self.products = frozenset({self.product} if definition.month == 1 else ())
        self.series = frozenset({fold(definition.settlement)})

    def wanted(self, product: str, delivery: str, day: date) -> Reason | None:
        return None if delivery == self._month(day) and self._expired(day) else Reason.OTHER_DELIVERY

    def touches(self, event: Any) -> bool:
        return bool(event.delivery)

    def periods_using(self, reference: Reference) -> Iterable[str]:
        day = reference.date
        if day is None or not self.calendar.is_business_day(day):
            return ()
        month = (
            delivery_month(reference.delivery) if reference.delivery else icis_timeframes.wti_prompt(self.calendar, day)
        )
        return (str(day),) if month == self._contract(day) else ()

    def reading(self, period: str, book: Tape, inputs: Inputs) -> Reading:
        day, series = date.fromisoformat(period), self.definition.settlement
        month, contract = self._month(day), self._contract(day)
        settled = self.facts.references(series, contract).get(day)
        if contract == icis_timeframes.wti_prompt(self.calendar, day):
            settled = settled or self.facts.references(series).get(day)
        roll = Level(ZERO, "c", "the futures settlement")
        if self._expired(day):
            roll = self.level(book, self.product, month, self.yesterdays(period, inputs).get("differential"))
        if settled is None or roll is None:
            missing = {
                f"{series} for {contract} on {day}": settled,
                f"evidence on {self.definition.product} for {month}": roll,
            }
            return self.waiting(period, inputs, missing)
        details = {"delivery": month, "futures": plain(settled.value), "evidence": roll.evidence}
        differential = roll.price if self._expired(day) else None
        return self.assessed(period, inputs, EXACT.add(settled.value, roll.price), roll.code, differential, **details)

    def _month(self, day: date) -> str:
        return month_of(day, icis_timeframes.wti_months_ahead(day) + self.definition.month - 1)

    def _contract(self, day: date) -> str:
        return max(self._month(day), icis_timeframes.wti_prompt(self.calendar, day))

    def _expired(self, day: date) -> bool:
        return self._month(day) != self._contract(day)


def _wednesday(week: str) -> date:
    first, last = delivery_days(week) or (date.min, date.min)
    middle = first + (last - first) // 2
    return middle + (2 - middle.weekday()) * ONE_DAY


def _interpolate(curve: dict[date, Decimal], day: date) -> Fraction:
    """In a straight line between Wednesdays, and level beyond the first and the last."""
    before = max((known for known in curve if known <= day), default=min(curve))
    after = min((known for known in curve if known >= day), default=max(curve))
    if before >= after:
        return Fraction(curve[before])
    rise = Fraction(curve[after]) - Fraction(curve[before])
    return Fraction(curve[before]) + rise * Fraction((day - before).days, (after - before).days)
