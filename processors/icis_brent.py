"""ICIS assessments built on Brent futures: the expiry assessments, cash BFOE, Asian Dated and Dubai."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal, localcontext

from ..schemas.definitions import IcisDefinition
from ..schemas.events import Assessment, Priced, Reference
from ..schemas.names import fold
from ..schemas.outcomes import Reason
from ..schemas.times import month_of
from .arithmetic import EXACT
from .brent_expiry import Expiries
from .calendars import ONE_DAY, days_from
from .icis import Icis, price_of, weakest
from .icis_evidence import Tape, assessors_level, sizes_of
from .method import Inputs, Opening, Reading, Setting
from .vocabulary import Terms

# The guide's cargo, and the one that the exchange has used since June 2023 delivery.
_FULL_CARGOES = (600_000, 700_000)


class _OnBrent(Icis):
    remarks = True

    def __init__(self, definition: IcisDefinition, setting: Setting) -> None:
        super().__init__(definition, setting)
        self.london = setting.calendar(definition.futures_calendar)
        self.expiries = Expiries(self.london)
        self.efp = self.canonical(definition.efp)

    def is_standard(self, event: Priced) -> bool:
        if self.product_of(event) in (self.efp, self.canonical(self.definition.spread)):
            return all(any(not EXACT.remainder(size, full) for full in _FULL_CARGOES) for size in sizes_of(event))
        return True

    def remark(self, event: Priced) -> Reason | None:
        return None if self.is_standard(event) else Reason.PART_CARGO


class ExpiryLeg(_OnBrent):
    """The second month's EFP, or the spread from the first month to the second, at a sampling time."""

    def __init__(self, definition: IcisDefinition, setting: Setting) -> None:
        super().__init__(definition, setting)
        self.products = frozenset({self.product})

    def wanted(self, product: str, delivery: str, day: date) -> Reason | None:
        return None if delivery == self.expiries.month(day, self.definition.month) else Reason.OTHER_DELIVERY

    def reading(self, period: str, book: Tape, inputs: Inputs) -> Reading:
        month = self.expiries.month(date.fromisoformat(period), self.definition.month)
        level = self.level(book, self.product, month, self.yesterdays(period, inputs).get("differential"))
        if level is None:
            return self.waiting(period, inputs, {f"evidence on {self.definition.product} for {month}": None})
        return self.assessed(
            period, inputs, level.price, level.code, level.price, delivery=month, evidence=level.evidence
        )


class ExpiryCash(_OnBrent):
    """The first month's cash value at a sampling time: second-month futures + EFP + spread."""

    opens_on_reference = False

    def __init__(self, definition: IcisDefinition, setting: Setting) -> None:
        super().__init__(definition, setting)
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

    def reading(self, period: str, book: Tape, inputs: Inputs) -> Reading:
        day, definition = date.fromisoformat(period), self.definition
        month = self.expiries.month(day, 2)
        if definition.settlement:
            # The exchange's settlement is the same average as its last marker.
            settled = self.facts.references(definition.settlement, month).get(day)
            futures = settled.value if settled else price_of(inputs.reading(definition.settlement_marker, period))
            wanted = f"{definition.settlement} for {month} on {day}, or {definition.settlement_marker}"
        else:
            futures, wanted = (
                self.futures_price(book, month, day, inputs),
                f"{definition.futures} for {month} at the close",
            )
        legs = {key: inputs.reading(key, period) for key in definition.inputs}
        prices = [leg.value for leg in legs.values() if leg and leg.value is not None]
        if futures is None or len(prices) < len(legs):
            return self.waiting(period, inputs, {wanted: futures} | {key: price_of(leg) for key, leg in legs.items()})
        with localcontext(EXACT):
            differential = sum(prices, Decimal(0))
        code, first = weakest(*(leg.basis for leg in legs.values() if leg)), self.expiries.month(day, 1)
        return self.assessed(
            period, inputs, EXACT.add(futures, differential), code, differential, delivery=first, futures=futures
        )


class CashBfoe(_OnBrent):
    """The front futures month plus its EFP; on expiry day, the second month."""

    def __init__(self, definition: IcisDefinition, setting: Setting) -> None:
        super().__init__(definition, setting)
        self.products = frozenset({self.futures, self.efp})

    def wanted(self, product: str, delivery: str, day: date) -> Reason | None:
        return None if delivery == self._month(day) else Reason.OTHER_DELIVERY

    def reading(self, period: str, book: Tape, inputs: Inputs) -> Reading:
        day = date.fromisoformat(period)
        month, definition = self._month(day), self.definition
        futures = self.futures_price(book, month, day, inputs)
        efp = self.level(book, self.efp, month, self.yesterdays(period, inputs).get("differential"))
        if futures is None or efp is None:
            missing = {
                f"{definition.futures} for {month} at the close": futures,
                f"evidence on {definition.efp} for {month}": efp,
            }
            return self.waiting(period, inputs, missing)
        details = {"delivery": month, "futures": futures, "evidence": efp.evidence}
        return self.assessed(period, inputs, EXACT.add(futures, efp.price), efp.code, efp.price, **details)

    def _month(self, day: date) -> str:
        return self.expiries.month(day, 2 if self.expiries.expiring(day) else 1)


class AsianDated(_OnBrent):
    """Cash BFOE at the Singapore close, plus what Dated stood above it in London's previous session."""

    def __init__(self, definition: IcisDefinition, setting: Setting) -> None:
        super().__init__(definition, setting)
        self.products, self.reads = frozenset({self.futures, self.efp}), (definition.base,)

    def wanted(self, product: str, delivery: str, day: date) -> Reason | None:
        return None if delivery in (self.expiries.month(day, 1), self.expiries.month(day, 2)) else Reason.OTHER_DELIVERY

    def touches(self, event: object) -> bool:
        return False

    def periods_reading(self, key: str, period: str) -> Iterable[str]:
        session = date.fromisoformat(period)
        return [str(day) for day in days_from(session + ONE_DAY, self.london.shift(session, 1))]

    def reading(self, period: str, book: Tape, inputs: Inputs) -> Reading:
        day = date.fromisoformat(period)
        session = str(self.london.shift(day, -1))
        dated = inputs.reading(self.definition.base, session)
        if dated is None or dated.differential is None or not dated.details:
            return self.waiting(period, inputs, {f"{self.definition.base} for {session}": None})
        month = dated.details["delivery"]
        futures, efp = (
            self.futures_price(book, month, day, inputs),
            self.level(book, self.efp, month, dated.details["efp"]),
        )
        if futures is None or efp is None:
            return self.waiting(period, inputs, {f"{self.definition.futures} for {month} at the close": futures})
        cash = EXACT.add(futures, efp.price)
        details = {"delivery": month, "futures": futures, "efp": efp.price, "session": session}
        return self.assessed(period, inputs, EXACT.add(cash, dated.differential), "c", dated.differential, **details)


class Dubai(_OnBrent):
    """Brent futures less the EFS is that month's Dubai swap, which is the cargo two months later.

    Other months follow by the swaps' spreads, each of which names its first swap month.
    """

    def __init__(self, definition: IcisDefinition, setting: Setting) -> None:
        super().__init__(definition, setting)
        self._efs, self._swap_spread = self.canonical(definition.efs), self.canonical(definition.swap_spread)
        self.products = frozenset({self.futures, self._efs, self._swap_spread, self.product})

    def refusal(self, terms: Terms) -> Reason | None:
        outright_deal = terms.product == self.product and terms.kind is not Assessment
        return Reason.EVENT_TYPE_NOT_USED if outright_deal else super().refusal(terms)

    def wanted(self, product: str, delivery: str, day: date) -> Reason | None:
        if product == self._swap_spread:
            months = [month_of(day, ahead) for ahead in range(self.definition.month - 1, 3)]
        else:
            months = [self._cargo(day) if product == self.product else self.expiries.month(day, 1)]
        return None if delivery in months else Reason.OTHER_DELIVERY

    def reading(self, period: str, book: Tape, inputs: Inputs) -> Reading:
        day, definition, yesterday = date.fromisoformat(period), self.definition, self.yesterdays(period, inputs)
        anchor, cargo = self.expiries.month(day, 1), self._cargo(day)
        futures, efs = (
            self.futures_price(book, anchor, day, inputs),
            self.level(book, self._efs, anchor, yesterday.get("efs")),
        )
        # Carried by their place on the curve, so that the monthly roll leaves none missing.
        spreads = {
            ahead: self.level(book, self._swap_spread, month_of(day, ahead), yesterday.get(f"spread_{ahead}"))
            for ahead in range(definition.month - 1, 3)
        }
        details = {"delivery": cargo, "futures": futures, "efs": efs and efs.price}
        details |= {f"spread_{ahead}": level.price for ahead, level in spreads.items() if level}

        def priced(price: Decimal, code: str, differential: Decimal | None, evidence: str) -> Reading:
            if own_spread := spreads[definition.month - 1]:
                details["next_month"] = EXACT.subtract(price, own_spread.price)
            return self.assessed(period, inputs, price, code, differential, evidence=evidence, **details)

        if assessor := assessors_level(book, self.product, cargo.__eq__):
            return priced(assessor.price, assessor.code, None, assessor.evidence)
        needed = {month_of(day, ahead): level for ahead, level in spreads.items() if month_of(day, ahead) < anchor}
        levels = [level for level in needed.values() if level]
        if futures is None or efs is None or len(levels) < len(needed):
            missing = {
                f"{definition.futures} for {anchor} at the close": futures,
                f"evidence on {definition.efs} for {anchor}": efs,
            }
            return self.waiting(
                period,
                inputs,
                missing | {f"evidence on {definition.swap_spread} for {m}": x for m, x in needed.items()},
            )
        with localcontext(EXACT):
            differential = sum((level.price for level in levels), -efs.price)
        code = weakest(efs.code, *(level.code for level in levels))
        return priced(EXACT.add(futures, differential), code, differential, efs.evidence)

    def _cargo(self, day: date) -> str:
        return month_of(day, self.definition.month + 1)
