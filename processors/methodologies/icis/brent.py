"""ICIS assessments built on Brent futures: the expiry assessments, cash BFOE and Asian Dated."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal, localcontext
from typing import Any

from msgspec.structs import replace

from ....schemas.events import Reference
from ....schemas.names import fold
from ....schemas.outcomes import Reason
from ....schemas.times import canonical_delivery, instant
from ...interface import (
    EXACT,
    NOTHING_TO_AVERAGE,
    ONE_DAY,
    Context,
    Inputs,
    Opening,
    ReadsReferences,
    Valuation,
    days_from,
)
from ..brent.expiry import Expiries
from .assessment import Icis, alike, by_month, last_by_month, less, price_of, unchanged, weakest
from .definition import IcisDefinition
from .evidence import Evidence
from .tape import Tape


class OnBrent(Icis):
    screens_each_event = True

    def __init__(self, definition: IcisDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self.london = context.calendar(definition.futures_calendar)
        self.expiries = Expiries(self.london)

    def months(self, day: date, *positions: int) -> list[str]:
        return [self.expiries.month(day, position) for position in positions]

    def is_for(self, event: Any, product: str, month: str) -> bool:
        return (self.product_of(event), canonical_delivery(event.delivery)) == (product, month)

    def day_of(self, event: Any) -> date:
        return self.calendar.day_of(instant(event.time))


class ExpiryLeg(OnBrent):
    """The second month's EFP, or the spread from the first month to the second, at a sampling time.

    Each takes the other's events too, so that it is carried on a day when only the other has evidence.
    """

    def __init__(self, definition: IcisDefinition, context: Context) -> None:
        super().__init__(definition, context)
        other = {self.efp: {self.spread: 1}, self.spread: {self.efp: 2}}.get(self.product, {})
        self._positions = {self.product: definition.month} | other
        self.products = frozenset(self._positions)
        through_the_day = sorted(alike(context, definition, "kind", "product"), key=lambda leg: leg.closes)
        self._legs = [leg.id for leg in through_the_day]

    def wanted(self, product: str, delivery: str, day: date) -> Reason | None:
        position = self._positions[product]
        noted = self.months(day, position, position + (product == self.product))
        return None if delivery in noted else Reason.OTHER_DELIVERY

    def shows_demand(self, event: Any) -> bool:
        return self.is_for(event, self.product, *self.months(self.day_of(event), self.definition.month))

    def value(self, period: str, accumulator: Tape, inputs: Inputs) -> Valuation:
        day, position = date.fromisoformat(period), self.definition.month
        month, following = self.months(day, position, position + 1)
        last = last_by_month(self.earlier(period, inputs, self._legs))
        levels = self.levels(accumulator, day, self.product, (month, following), last)
        details = {"delivery": month, "by_month": by_month(levels)}
        both = (
            Evidence(accumulator, product, self.expiries.month(day, n).__eq__) for product, n in self._positions.items()
        )
        if not any(evidence.exists() for evidence in both):
            waiting = self.waiting(period, inputs, {}, **details)
            return replace(NOTHING_TO_AVERAGE, details=waiting.details, moving=waiting.moving)
        if (level := levels.get(month)) is None:
            return self.waiting(period, inputs, {f"evidence on {self.definition.product} for {month}": None}, **details)
        return self.assessed(period, inputs, level.price, level.code, level.price, evidence=level.evidence, **details)

    def differential_of(self, price: Decimal, period: str, details: dict[str, Any], inputs: Inputs) -> Decimal:
        return price


class ExpiryCash(OnBrent, ReadsReferences):
    """The first month's cash value at a sampling time: second-month futures + EFP + spread."""

    opens_on_reference = False

    def __init__(self, definition: IcisDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self.reads = tuple(filter(None, (*definition.inputs, definition.settlement_marker)))
        if definition.settlement:
            self.series = frozenset({fold(definition.settlement)})
        else:
            self.products = frozenset({self.futures})

    def wanted(self, product: str, delivery: str, day: date) -> Reason | None:
        return None if delivery == self.expiries.month(day, 2) else Reason.OTHER_DELIVERY

    def opens_with(self, key: str) -> Opening:
        return Opening.ON_TOUCH if key in self.definition.inputs else Opening.IF_KNOWN

    def periods_using(self, reference: Reference) -> Iterable[str]:
        return (str(reference.date),) if reference.date else ()

    def value(self, period: str, accumulator: Tape, inputs: Inputs) -> Valuation:
        day, definition = date.fromisoformat(period), self.definition
        month = self.expiries.month(day, 2)
        if definition.settlement:
            # The exchange's settlement is the same average as its last marker.
            settled = self.reference_data.references(definition.settlement, month).get(day)
            futures = settled.value if settled else price_of(inputs.valuation(definition.settlement_marker, period))
            wanted = f"{definition.settlement} for {month} on {day}, or {definition.settlement_marker}"
        else:
            futures, wanted = (
                self.futures_price(accumulator, month, day, inputs),
                f"{definition.futures} for {month} at the close",
            )
        legs = {key: inputs.valuation(key, period) for key in definition.inputs}
        prices = [leg.value for leg in legs.values() if leg and leg.value is not None]
        if futures is None or len(prices) < len(legs):
            return self.waiting(period, inputs, {wanted: futures} | {key: price_of(leg) for key, leg in legs.items()})
        with localcontext(EXACT):
            differential = sum(prices, Decimal(0))
        code, first = weakest(*(leg.basis for leg in legs.values() if leg)), self.expiries.month(day, 1)
        return self.assessed(
            period, inputs, EXACT.add(futures, differential), code, differential, delivery=first, futures=futures
        )


class CashBfoe(OnBrent):
    """The front futures month plus its EFP; on expiry day, the second month."""

    def __init__(self, definition: IcisDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self.products = frozenset({self.futures, self.efp})

    def wanted(self, product: str, delivery: str, day: date) -> Reason | None:
        months = self.months(day, 1, 2) if product == self.efp else [self.expiries.cash_month(day)]
        return None if delivery in months else Reason.OTHER_DELIVERY

    def shows_demand(self, event: Any) -> bool:
        return self.is_for(event, self.efp, self.expiries.cash_month(self.day_of(event)))

    def value(self, period: str, accumulator: Tape, inputs: Inputs) -> Valuation:
        day = date.fromisoformat(period)
        month, definition = self.expiries.cash_month(day), self.definition
        efps = self.levels(
            accumulator, day, self.efp, self.months(day, 1, 2), last_by_month(self.earlier(period, inputs))
        )
        futures, efp = self.futures_price(accumulator, month, day, inputs), efps.get(month)
        details = {"delivery": month, "futures": futures, "by_month": by_month(efps)}
        if futures is None or efp is None:
            missing = {
                f"{definition.futures} for {month} at the close": futures,
                f"evidence on {definition.efp} for {month}": efp,
            }
            return self.waiting(period, inputs, missing, **details)
        price = EXACT.add(futures, efp.price)
        return self.assessed(period, inputs, price, efp.code, efp.price, evidence=efp.evidence, **details)

    def differential_of(self, price: Decimal, period: str, details: dict[str, Any], inputs: Inputs) -> Decimal | None:
        if details["futures"] is None:
            known = details["by_month"].get(details["delivery"])
            return None if known is None else Decimal(known)
        return less(price, details["futures"])


class AsianDated(OnBrent):
    """Cash BFOE at the Singapore close, plus what Dated stood above it in London's previous session."""

    def __init__(self, definition: IcisDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self._cash = cash_under(context, definition.base)
        self.products, self.reads = frozenset({self.futures, self.efp}), (definition.base, *self._cash)

    def wanted(self, product: str, delivery: str, day: date) -> Reason | None:
        return None if delivery in self.months(day, 1, 2) else Reason.OTHER_DELIVERY

    def shows_demand(self, event: object) -> bool:
        return False

    def periods_reading(self, key: str, period: str) -> Iterable[str]:
        session = date.fromisoformat(period)
        return [str(day) for day in days_from(session + ONE_DAY, self.london.shift(session, 1))]

    def value(self, period: str, accumulator: Tape, inputs: Inputs) -> Valuation:
        day, definition = date.fromisoformat(period), self.definition
        session = self.london.shift(day, -1)
        dated = inputs.valuation(definition.base, str(session))
        if dated is None or dated.value is None:
            return self.waiting(period, inputs, {f"{definition.base} for {session}": None})
        above, last_efp = dated.differential, (dated.details or {}).get("efp")
        for key in self._cash if above is None else ():
            # Dated was determined before cash BFOE had a value.
            if cash := inputs.valuation(key, str(session)):
                above, last_efp = less(dated.value, cash.value), cash.differential
        month = self.expiries.cash_month(session)
        futures = self.futures_price(accumulator, month, day, inputs)
        efp = self.level(accumulator, day, self.efp, month.__eq__, unchanged(last_efp))
        if above is None or futures is None or efp is None:
            missing = {
                f"{next(iter(self._cash), 'cash BFOE')} for {session}": above,
                f"{definition.futures} for {month} at the close": futures,
                f"evidence on {definition.efp} for {month}": efp,
            }
            return self.waiting(period, inputs, missing)
        details = {"delivery": month, "futures": futures, "efp": efp.price, "session": str(session)}
        return self.assessed(period, inputs, EXACT.add(EXACT.add(futures, efp.price), above), "c", above, **details)


def cash_under(context: Context, dated: str) -> tuple[str, ...]:
    """The cash BFOE index on which a Dated index's pool stands, if there is one."""
    pool = (context.definitions.get(key) for key in getattr(context.definitions.get(dated), "inputs", ()))
    return tuple(grade.base for grade in pool if isinstance(grade, IcisDefinition) and grade.kind == "pool-grade")[:1]
