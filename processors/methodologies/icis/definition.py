"""What a catalogue may say of an `icis` index."""

import re
from datetime import time
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field

from ...interface import (
    Decimals,
    Definition,
    DefinitionError,
    Duration,
    LocalTime,
    Name,
    Quantity,
    Wording,
)
from .statement import icis_statement

# Each kind of assessment, and the fields that it cannot do without.
_NEEDS = dict.fromkeys(("grade", "osp-grade", "pool-grade"), ("product", "base")) | {
    "dated": ("inputs",),
    "expiry-cash": ("inputs",),
    "asian-dated": ("base",),
    "dubai": ("product",),
    "wti": ("product", "settlement"),
    "expiry-leg": ("product",),
}
_DaysAhead = Annotated[int, Field(ge=0, le=365)]


class IcisDefinition(Definition):
    """A value at a close, decided by an order of evidence."""

    method: str = "icis"
    methodology: str = "icis/1"
    unit: str = "USD/bbl"
    decimals: Decimals = 2
    calendar: str = "london"
    kind: Literal[
        "grade",
        "osp-grade",
        "pool-grade",
        "dated",
        "cash-bfoe",
        "asian-dated",
        "dubai",
        "wti",
        "expiry-leg",
        "expiry-cash",
    ] = Field(default="grade", description="A grade that is a differential to a base, or one of the benchmarks.")
    region: str = Field(default="", description="Its heading in the closing report.")
    product: str = Field(default="", description="Whose deals, quotes and assessments count.")
    located_product: str = Field(
        default="", description="A product of which only one location is this grade, as WTI at Midland."
    )
    location: str = Field(default="", description="That location.")
    opens: LocalTime = Field(default=time(0), description="Evidence counts from this time of day.")
    closes: LocalTime = Field(default=time(16, 30), description="The time that the value is assessed for.")
    sampled: bool = Field(
        default=False, description="The close is one of Brent's sampling times, and moves with those."
    )
    cut_off: LocalTime = Field(
        default=time(19, 30), description="Evidence must be received by then, when the value is final."
    )
    base: str = Field(default="", description="The index that the grade is a differential to.")
    base_next_month: bool = Field(default=False, description="Use the base's next month, as Oman's second month does.")
    related: str = Field(default="", description="The grade whose move it follows when it has no evidence.")
    inputs: tuple[str, ...] = Field(
        default=(), description="For Dated, the pool's grades; for expiry cash, its two legs."
    )
    settlement_marker: str = Field(
        default="", description="The marker that stands in for a missing futures settlement."
    )
    timeframe: Literal["north-sea", "days", "month", "wti"] = Field(
        default="days", description="Which loading days are assessed."
    )
    days_ahead: tuple[_DaysAhead, _DaysAhead] = Field(
        default=(10, 25), description="The first and last of them, for the timeframe 'days'."
    )
    month: Annotated[int, Field(ge=1, le=3)] = Field(default=1, description="The first, second or third month.")
    assessors: tuple[Name, ...] = Field(default=(), description="Whose assessments count. With none listed, anyone's.")
    closing_window: Duration = Field(
        default="30m", description="Evidence from this long before the close is evidence at the close."
    )
    widest_quote: Quantity = Field(default=Decimal(1), description="The middle of a wider quote is not a level.")
    half_range: Quantity = Field(
        default=Decimal("0.01"), description="The published bid and offer lie this far from the value."
    )
    stale_after: Duration = Field(default="5m", description="An older futures trade gives way to the standing quote.")
    futures: Name = Field(default="brent-futures", description="The name of the futures.")
    futures_calendar: str = Field(default="london", description="The calendar of their expiries.")
    efp: Name = Field(default="brent-efp", description="The name of the exchange of futures for physical.")
    spread: Name = Field(default="brent-spread", description="The name of Brent's month-to-month spread.")
    cfd: Name = Field(default="brent-cfd", description="The name of the weekly contracts for difference.")
    efs: Name = Field(default="brent-dubai-efs", description="The name of the exchange of futures for swaps.")
    swap_spread: Name = Field(default="dubai-spread", description="The name of the Dubai swaps' month-to-month spread.")
    settlement: str = Field(default="", description="The reference series of the futures' settlements.")
    country: str = Field(default="", description="A place that a deal may name as its location.")
    api: str = Field(default="", description="The grade's API gravity, which turns tonnes into barrels.")
    sulphur: str = Field(default="", description="Its sulphur, in percent.")
    port: str = Field(default="", description="Where it loads. A deal at another place does not count.")
    terms: str = Field(default="", description="How it is sold: FOB, or CIF basis Rotterdam.")
    cargo: Annotated[tuple[Annotated[int, Field(gt=0)], ...], Field(max_length=2)] = Field(
        default=(), description="The standard size, or the least and the greatest."
    )
    cargo_unit: Literal["bbl", "tonnes"] = Field(default="bbl", description="The unit of that size.")

    volume_measures = "cargo"

    def check(self) -> None:
        super().check()
        for field in (*_NEEDS.get(self.kind, ()), *(("cargo",) if self.cargo_unit == "tonnes" else ())):
            if not getattr(self, field):
                raise DefinitionError(self.id, field, "is missing")
        if self.cargo_unit == "tonnes" and not re.fullmatch(r"\d{1,2}(\.\d{1,4})?", self.api, re.ASCII):
            raise DefinitionError(self.id, "api", "must be one number, to turn tonnes into barrels")

    def statement(self) -> Wording:
        return icis_statement(self)
