"""ICIS grades, each a differential to a base."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

from ....schemas.events import Priced, Reference
from ....schemas.names import fold
from ....schemas.outcomes import Reason
from ....schemas.times import Instant, delivery_days, instant, month_of
from ...interface import (
    EXACT,
    ONE_DAY,
    ZERO,
    Context,
    Inputs,
    Opening,
    Placement,
    ReadsReferences,
    Terms,
    Valuation,
    days_from,
    plain,
    rounded,
    text,
)
from . import timeframes
from .assessment import DATED_NAMES, Icis, alike, price_of, unchanged
from .definition import IcisDefinition
from .evidence import Basis, Evidence, Level, closing_level
from .tape import Tape

# A tonne of water is 6.2898 barrels, and crude's density follows from its API gravity.
_BARRELS_A_TONNE_OF_WATER = Fraction(62898, 10000)
_TONNAGE_TOLERANCE = Fraction(5, 100)
_OSP_MONTHS_BACK = 6
_BASE_DECIMALS = 12
_GRADES = ("grade", "osp-grade", "pool-grade")
# What traders call each kind of base.
_BASE_NAMES = {
    "dated": DATED_NAMES,
    "asian-dated": (*DATED_NAMES, "Asian Dated"),
    "wti": ("WTI", "WTI Cushing"),
    "dubai": ("Dubai",),
}

# What is added to a grade's differential, each part by the name that it is missed under.
Parts = dict[str, Fraction | Decimal | None]


class Grade(Icis):
    """Its base plus its own differential."""

    def __init__(self, definition: IcisDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self.products = frozenset({self.product, self.canonical(definition.located_product)} - {""})
        self._base = context.definitions.get(definition.base)
        at_its_close = alike(context, definition, "calendar", "closes", "cut_off", "sampled")
        # Where one grade is assessed for several months, what is carried follows the month.
        same_grade = (other for other in at_its_close if other.product == definition.product)
        self._months = [definition.id, *(other.id for other in same_grade if other.month != definition.month)]
        self._others = [other for other in at_its_close if self.may_trade_against(other)]
        self.peers = tuple(other.id for other in self._others)
        # Another grade's price is known only once its base is, so every such base comes first.
        bases = (context.definitions.get(other.base) for other in self._others if self._kind_of_base != "cash-bfoe")
        first = (base.id for base in bases if isinstance(base, IcisDefinition) and base.kind not in _GRADES)
        self.reads = tuple(dict.fromkeys(filter(None, (definition.base, definition.related, *first))))
        self._sizes = [Fraction(size) for size in definition.cargo]
        if definition.cargo_unit == "tonnes":
            barrels = _BARRELS_A_TONNE_OF_WATER * (Fraction(definition.api) + Fraction(263, 2)) / Fraction(283, 2)
            self._sizes = [
                self._sizes[0] * barrels * (1 - _TONNAGE_TOLERANCE),
                self._sizes[-1] * barrels * (1 + _TONNAGE_TOLERANCE),
            ]

    def may_trade_against(self, other: IcisDefinition) -> bool:
        own = self.definition
        return other.kind in (*_GRADES, "dubai") and other.month == own.month and other.product != own.product

    def usual_bases(self) -> Iterable[str]:
        """The names of the basis that its differential is on."""
        return self.names_of_base()

    def names_of_base(self) -> Iterable[str]:
        return (self.definition.base, self._base.name if self._base else "", *_BASE_NAMES.get(self._kind_of_base, ()))

    def refusal(self, terms: Terms) -> Reason | None:
        general = terms.product == self.canonical(self.definition.located_product)
        if general and terms.location != self.names.canonical("location", self.definition.location):
            return Reason.UNLISTED_LOCATION
        return super().refusal(terms)

    def place(self, event: Priced, at: Instant) -> Placement:
        if self.product_of(event) == self.product and self._priced_against(event.basis) is None:
            return (), Reason.OTHER_BASIS
        return super().place(event, at)

    def product_of(self, event: Priced) -> str:
        product = super().product_of(event)
        return self.product if product == self.canonical(self.definition.located_product) else product

    def wanted(self, product: str, delivery: str, day: date) -> Reason | None:
        """A prompt cargo has no loading day in the timeframe. One that names no days is taken to be in it."""
        (first, last), loading = self.timeframe(day), delivery_days(delivery)
        return Reason.OUTSIDE_TIMEFRAME if loading and (loading[1] < first or loading[0] > last) else None

    def opens_with(self, key: str) -> Opening:
        return Opening.ON_PUBLICATION if key == self.definition.base else Opening.NEVER

    def depends_on(self, key: str, accumulator: Tape) -> bool:
        return key in (self.definition.base, self.definition.related, *map(self._priced_against, accumulator.bases))

    def timeframe(self, day: date) -> tuple[date, date]:
        definition = self.definition
        if definition.timeframe == "north-sea":
            return timeframes.north_sea(self.calendar, day)
        if definition.timeframe == "days":
            return day + definition.days_ahead[0] * ONE_DAY, day + definition.days_ahead[1] * ONE_DAY
        ahead = timeframes.wti_months_ahead(day) if definition.timeframe == "wti" else 2
        return timeframes.whole_month(day, ahead + definition.month - 1)

    def value(self, period: str, accumulator: Tape, inputs: Inputs) -> Valuation:
        day = date.fromisoformat(period)
        first, last = self.timeframe(day)
        parts, details = self.base_parts(period, accumulator, inputs)
        known = [Fraction(part) for part in parts.values() if part is not None]
        base = plain(rounded(sum(known, Fraction(0)), _BASE_DECIMALS)) if len(known) == len(parts) else None
        earlier = self._last_value(period, inputs, f"{first}/{last}")
        carried = earlier.get("last_differential") if earlier.get("differential") is None else earlier["differential"]
        details |= {"timeframe": f"{first}/{last}", "base_total": base, "last_differential": carried}
        awaited: dict[str, None] = {}

        @cache
        def other(key: str) -> Valuation | None:
            """Today's value of another grade, unless that rests on this one."""
            found = inputs.other(key, period, self.key)
            if found is None or found.value is None or _rests_on(key, found) & {self.key, *inputs.valuing}:
                return None
            awaited.update({f"{key} for {period}": None} if found.waiting_for else {})
            return found

        def basis(name: str) -> Basis | None:
            if not (key := self._priced_against(name)):
                return Basis()
            if base is None or (found := other(key)) is None or found.value is None:
                return None
            # On one base, the differentials give the exact answer; the published prices are rounded.
            same_base = found.differential is not None and (found.details or {}).get("base_total") == text(base)
            offset = found.differential if same_base else EXACT.subtract(found.value, base)
            return Basis(offset or ZERO, _rests_on(key, found))

        def fallback() -> Level | None:
            related = other(key) if (key := self.definition.related) and carried is not None else None
            return self.fallback(None if carried is None else Decimal(carried), related, earlier, details)

        bases = {name: basis(name) for name in accumulator.bases}
        standard = Evidence(accumulator, self.product, lambda _: True, self._is_standard_cargo, bases)
        everything = Evidence(accumulator, self.product, lambda _: True, bases=bases)
        own = closing_level(standard, everything, self.closing(day, self.product), fallback)
        if own is None or base is None or (awaited and own.rests_on):
            missing = {**parts, f"evidence on {self.definition.product}": own, **awaited}
            return self.waiting(period, inputs, missing, **details)
        details |= {"evidence": own.evidence} | ({"rests_on": sorted(own.rests_on)} if own.rests_on else {})
        # A differential worked out from an outright price has the same last digits cut off, so the two cuts cancel.
        return self.assessed(period, inputs, EXACT.add(base, own.price), own.code, own.price, **details)

    def base_parts(self, period: str, accumulator: Tape, inputs: Inputs) -> tuple[Parts, dict[str, Any]]:
        key = self.definition.base
        base = inputs.valuation(key, period)
        price = price_of(base)
        if base and price is not None and self.definition.base_next_month:
            following = (base.details or {}).get("next_month")
            price, key = following and Decimal(following), f"the swap spread after {key}"
        return {f"{key} for {period}": price}, {"base": price}

    def fallback(
        self, last: Decimal | None, related: Valuation | None, earlier: dict[str, Any], details: dict[str, Any]
    ) -> Level | None:
        """With no evidence of its own: its related grade's move, or else no change."""
        then = (related.details or {}).get("last_differential") if related else None
        if last is None or then is None or related is None or related.differential is None or related.basis == "f":
            return unchanged(last)
        key, move = self.definition.related, EXACT.subtract(related.differential, Decimal(then))
        return Level(EXACT.add(last, move), "e", f"the move in {key}", rests_on=_rests_on(key, related))

    def differential_of(self, price: Decimal, period: str, details: dict[str, Any], inputs: Inputs) -> Decimal | None:
        base = details["base_total"]
        return None if base is None else EXACT.subtract(price, Decimal(base))

    @property
    def _kind_of_base(self) -> str:
        return getattr(self._base, "kind", "")

    @cached_property
    def _bases(self) -> dict[str, str]:
        """For each name of a basis, the index that it means; empty for the usual one."""
        named = {name: other.id for other in self._others for name in (other.id, other.name, other.product)}
        named |= dict.fromkeys(self.names_of_base(), self.definition.base) | dict.fromkeys(
            ("", *self.usual_bases()), ""
        )
        return {self.canonical(name): key for name, key in named.items()}

    def _is_standard_cargo(self, event: Priced, size: Decimal | None) -> bool:
        if loading := delivery_days(event.delivery):
            first, last = self.timeframe(self.calendar.day_of(instant(event.time)))
            if loading[0] < first or last < loading[1]:
                return False
        return not (size and self._sizes) or self._sizes[0] <= Fraction(size) <= self._sizes[-1]

    def _priced_against(self, basis: str) -> str | None:
        found = self._bases.get(self.canonical(basis))
        return self._bases.get(self.names.canonical("basis", basis)) if found is None else found

    def _last_value(self, period: str, inputs: Inputs, timeframe: str) -> dict[str, Any]:
        earlier = self.earlier(period, inputs, self._months)
        fitting = [each for each in earlier if len(self._months) == 1 or each.get("timeframe") == timeframe]
        return fitting[-1] if fitting else {}


class OfficiallyPriced(Grade, ReadsReferences):
    """Abu Dhabi and Qatar: the Dubai swap, the official selling price's differential to it, and the traded one."""

    opens_on_reference = False

    def __init__(self, definition: IcisDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self._osp = f"osp.{definition.id}"
        self.series = frozenset({fold(self._osp)})

    def usual_bases(self) -> Iterable[str]:
        return ("OSP", "Official Selling Price")

    def periods_using(self, reference: Reference) -> Iterable[str]:
        known = self.calendar.day_of(instant(reference.received or reference.time))
        return [str(day) for day in days_from(known - 31 * ONE_DAY, known + 31 * ONE_DAY)]

    def base_parts(self, period: str, accumulator: Tape, inputs: Inputs) -> tuple[Parts, dict[str, Any]]:
        """An OSP is set after its month, so the latest one up to the loading month stands in."""
        (parts, details), loading = (
            super().base_parts(period, accumulator, inputs),
            self.timeframe(date.fromisoformat(period))[0],
        )
        found = (
            self.reference_data.monthly_figure(self._osp, month_of(loading, -back))
            for back in range(_OSP_MONTHS_BACK + 1)
        )
        latest = next(filter(None, found), None)
        osp = plain(latest.value) if latest else None
        return parts | {f"{self._osp} for {month_of(loading)} or a recent month": osp}, details | {"osp": osp}

    def fallback(
        self, last: Decimal | None, related: Valuation | None, earlier: dict[str, Any], details: dict[str, Any]
    ) -> Level | None:
        if earlier.get("osp") != text(details["osp"]) or last is None:
            return Level(last or ZERO, "d", "the official selling price")
        return super().fallback(last, related, earlier, details)


def _rests_on(key: str, valuation: Valuation) -> frozenset[str]:
    return frozenset({key, *(valuation.details or {}).get("rests_on", ())})
