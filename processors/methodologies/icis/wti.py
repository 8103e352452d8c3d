"""ICIS's WTI at Cushing, the base of the Americas."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from typing import Any

from ....schemas.events import Reference
from ....schemas.names import fold
from ....schemas.outcomes import Reason
from ....schemas.times import delivery_month, month_of
from ...interface import (
    EXACT,
    ZERO,
    Context,
    Inputs,
    ReadsReferences,
    Valuation,
    plain,
)
from . import timeframes
from .assessment import Icis, last_by_month, less
from .definition import IcisDefinition
from .evidence import Level
from .tape import Tape


class WtiCushing(Icis, ReadsReferences):
    """The NYMEX settlement or, between a contract's expiry and the roll, the next one's plus the spread to it."""

    # The same settlements make WTI CMA, whose users may want nothing of this family.
    publishes_unasked = False

    def __init__(self, definition: IcisDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self.products = frozenset({self.product} if definition.month == 1 else ())
        self.series = frozenset({fold(definition.settlement)})

    def wanted(self, product: str, delivery: str, day: date) -> Reason | None:
        return None if delivery == self._month(day) and self._expired(day) else Reason.OTHER_DELIVERY

    def shows_demand(self, event: Any) -> bool:
        return bool(event.delivery)

    def periods_using(self, reference: Reference) -> Iterable[str]:
        day = reference.date
        if day is None or not self.calendar.is_business_day(day):
            return ()
        month = delivery_month(reference.delivery) if reference.delivery else timeframes.wti_prompt(self.calendar, day)
        return (str(day),) if month == self._contract(day) else ()

    def value(self, period: str, accumulator: Tape, inputs: Inputs) -> Valuation:
        day, series = date.fromisoformat(period), self.definition.settlement
        month, contract = self._month(day), self._contract(day)
        settled = self.reference_data.references(series, contract).get(day)
        if contract == timeframes.wti_prompt(self.calendar, day):
            settled = settled or self.reference_data.references(series).get(day)
        roll = Level(ZERO, "c", "the futures settlement")
        if self._expired(day):
            roll = self.levels(
                accumulator, day, self.product, [month], last_by_month(self.earlier(period, inputs))
            ).get(month)
        details = {"delivery": month, "futures": settled and plain(settled.value)}
        if settled is None or roll is None:
            missing = {
                f"{series} for {contract} on {day}": settled,
                f"evidence on {self.definition.product} for {month}": roll,
            }
            return self.waiting(period, inputs, missing, **details)
        details["evidence"] = roll.evidence
        differential = roll.price if self._expired(day) else None
        return self.assessed(period, inputs, EXACT.add(settled.value, roll.price), roll.code, differential, **details)

    def differential_of(self, price: Decimal, period: str, details: dict[str, Any], inputs: Inputs) -> Decimal | None:
        return less(price, details["futures"]) if self._expired(date.fromisoformat(period)) else None

    def _month(self, day: date) -> str:
        return month_of(day, timeframes.wti_months_ahead(day) + self.definition.month - 1)

    def _contract(self, day: date) -> str:
        return max(self._month(day), timeframes.wti_prompt(self.calendar, day))

    def _expired(self, day: date) -> bool:
        return self._month(day) != self._contract(day)
