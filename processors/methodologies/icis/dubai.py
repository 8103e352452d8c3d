"""ICIS's Dubai: from Brent futures, the EFS and the swaps' spreads, or from cargoes and partials."""

from datetime import date
from decimal import Decimal, localcontext
from typing import Any

from msgspec.structs import replace

from ....schemas.events import Priced
from ....schemas.outcomes import Reason
from ....schemas.times import first_day, month_of
from ...interface import (
    EXACT,
    Context,
    Inputs,
    Valuation,
    plain,
    text,
)
from .assessment import ByMonth, alike, by_month, less, weakest
from .brent import OnBrent
from .definition import IcisDefinition
from .evidence import Level
from .tape import Tape

_PARTIAL_BARRELS = 25_000
_MONTHS_NOTED = 5


class Dubai(OnBrent):
    """Brent futures less the EFS is that month's Dubai swap, which is the cargo two months later.

    Other months follow by the swaps' spreads, each of which names its first swap month.
    """

    def __init__(self, definition: IcisDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self._efs, self._swap_spread = self.canonical(definition.efs), self.canonical(definition.swap_spread)
        self.products = frozenset({self.futures, self._efs, self._swap_spread, self.product})
        months = alike(context, definition, "kind", "product", "calendar", "closes")
        self.reads = tuple(other.id for other in months if other.month == definition.month + 1)[:1]

    def wanted(self, product: str, delivery: str, day: date) -> Reason | None:
        months = {self.product: [self._cargo(day)], self.futures: self.months(day, 1)}.get(product, _noted(day))
        return None if delivery in months else Reason.OTHER_DELIVERY

    def is_standard(self, event: Priced, size: Decimal | None) -> bool:
        return not (size and self.product_of(event) == self.product and EXACT.remainder(size, _PARTIAL_BARRELS))

    def value(self, period: str, accumulator: Tape, inputs: Inputs) -> Valuation:
        day, definition = date.fromisoformat(period), self.definition
        anchor, cargo, swap = self.expiries.month(day, 1), self._cargo(day), month_of(day, definition.month - 1)
        last_efs, last_spreads = self._last(period, inputs)
        efs = self.levels(accumulator, day, self._efs, _noted(day), last_efs)
        spreads = self.levels(accumulator, day, self._swap_spread, _noted(day), last_spreads)
        futures, between = self.futures_price(accumulator, anchor, day, inputs), self._between(day)
        details: dict[str, Any] = {"delivery": cargo, "futures": futures}
        details["efs"] = efs[anchor].price if anchor in efs else None
        ahead = ((n, spreads.get(month_of(day, n))) for n in range(definition.month - 1, 3))
        details |= {f"spread_{n}": level.price for n, level in ahead if level}
        details |= {"efs_by_month": by_month(efs), "spread_by_month": by_month(spreads)}

        needed = {f"{definition.futures} for {anchor} at the close": futures}
        needed |= {f"evidence on {definition.efs} for {anchor}": efs.get(anchor)}
        needed |= {f"evidence on {definition.swap_spread} for {month}": spreads.get(month) for month in between}
        complete = None not in needed.values()
        paper = (
            _from_paper(futures, efs[anchor], [spreads[m] for m in between])
            if futures is not None and complete
            else None
        )
        level = self.level(accumulator, day, self.product, cargo.__eq__, paper)
        if level is None and (derived := self._from_the_month_after(period, spreads.get(swap), inputs)):
            level = self.level(accumulator, day, self.product, cargo.__eq__, derived)
        if level is None:
            return self.waiting(period, inputs, needed, **details)
        details["unrounded"] = plain(level.price)
        differential = self.differential_of(level.price, period, details, inputs)
        return self.assessed(period, inputs, level.price, level.code, differential, evidence=level.evidence, **details)

    def determined(self, period: str, price: Decimal, valuation: Valuation, inputs: Inputs) -> Valuation:
        """A price determined for want of an EFS implies one, which is carried."""
        details, day = dict(valuation.details or {}), date.fromisoformat(period)
        spreads = [details["spread_by_month"].get(month) for month in self._between(day)]
        if details["efs"] is None and details["futures"] is not None and None not in spreads:
            with localcontext(EXACT):
                efs = sum(map(Decimal, spreads), Decimal(details["futures"]) - price)
            details["efs_by_month"] = details["efs_by_month"] | {self.expiries.month(day, 1): text(plain(efs))}
        return super().determined(period, price, replace(valuation, details=details), inputs)

    def differential_of(self, price: Decimal, period: str, details: dict[str, Any], inputs: Inputs) -> Decimal | None:
        """To the futures. The next swap, on which Oman's second month stands, follows from the price too."""
        if (following := less(price, details.get(f"spread_{self.definition.month - 1}"))) is not None:
            details["next_month"] = following
        return less(price, details["futures"])

    def _from_the_month_after(self, period: str, spread: Level | None, inputs: Inputs) -> Level | None:
        for key in self.reads if spread else ():
            after = inputs.valuation(key, period)
            if spread and after and after.value is not None:
                price = Decimal((after.details or {}).get("unrounded", after.value))
                return Level(EXACT.add(price, spread.price), weakest(after.basis, spread.code), f"{key} + the spread")
        return None

    def _last(self, period: str, inputs: Inputs) -> tuple[ByMonth, ByMonth]:
        for details in self.earlier(period, inputs):
            if "efs_by_month" in details:
                return details["efs_by_month"], details["spread_by_month"]
            if "delivery" in details:
                # Version 1 of the rules noted them by their distance from the month of publication.
                then = first_day(month_of(first_day(details["delivery"]), -self.definition.month - 1))
                spreads = {month_of(then, n): details[name] for n in range(3) if (name := f"spread_{n}") in details}
                return {month_of(then, 2): details["efs"]} if details["efs"] else {}, spreads
        return {}, {}

    def _between(self, day: date) -> list[str]:
        """The swap months whose spreads lead from the futures' month back to this one."""
        return [month for month in _noted(day)[self.definition.month - 1 :] if month < self.expiries.month(day, 1)]

    def _cargo(self, day: date) -> str:
        return month_of(day, self.definition.month + 1)


def _noted(day: date) -> list[str]:
    return [month_of(day, ahead) for ahead in range(_MONTHS_NOTED)]


def _from_paper(futures: Decimal, efs: Level, spreads: list[Level]) -> Level:
    with localcontext(EXACT):
        price = sum((spread.price for spread in spreads), futures - efs.price)
    distances = [part.distance for part in (efs, *spreads) if part.distance is not None]
    furthest = max(distances) if len(distances) > len(spreads) else None
    return Level(price, weakest(efs.code, *(spread.code for spread in spreads)), efs.evidence, furthest)
