"""What a catalogue may say of a `brent-marker` or a `brent-index` index."""

from typing import Annotated

from pydantic import Field

from ....schemas.times import MINUTE, delivery_month, duration
from ...interface import Decimals, Definition, DefinitionError, Duration, LocalTime, Name, Wording
from .statement import index_statement, marker_statement


class MarkerDefinition(Definition):
    """The volume-weighted average of second-month Brent futures just before a sampling time."""

    method: str = "brent-marker"
    methodology: str = "brent-marker/1"
    unit: str = "USD/bbl"
    decimals: Decimals = 2
    calendar: str = "london"
    final_after: Duration = "5s"
    product: Name = Field(default="brent-futures", description="Whose ticks count.")
    at: Annotated[LocalTime, Field(description="The sampling time.")]
    window: Duration = Field(default="1m", description="How long before it a tick counts.")

    whole_months = True

    def check(self) -> None:
        if not 0 < duration(self.window) <= (self.at.hour * 60 + self.at.minute) * MINUTE:
            raise DefinitionError(self.id, "window", "must be longer than zero, and begin on the same day")

    def statement(self) -> Wording:
        return marker_statement(self)


class BrentDefinition(Definition):
    """The mean of cash Brent at the sampling times of a futures contract's expiry day."""

    method: str = "brent-index"
    methodology: str = "brent-index/1"
    unit: str = "USD/bbl"
    decimals: Decimals = 2
    calendar: str = "london"
    markers: Annotated[tuple[str, ...], Field(min_length=1, description="The marker index of each sampling time.")]
    assessors: tuple[Name, ...] = Field(default=(), description="Whose assessments count. With none listed, anyone's.")
    stand_ins: tuple[tuple[str, str], ...] = Field(
        default=(), description="For each marker, the ICIS indices whose method gives an unassessed EFP and spread."
    )
    efp_product: Name = Field(default="brent-efp", description="The name of the exchange of futures for physical.")
    spread_product: Name = Field(
        default="brent-spread", description="The name of the spread from the first month to the second."
    )
    cash_product: Name = Field(default="brent-cash", description="The name of cash cargoes.")
    differential_window: Duration = Field(
        default="30m", description="How long before a sampling time an EFP or a spread counts."
    )
    cargo_window: Duration = Field(default="5m", description="How long before it a cargo counts.")
    cargo_barrels: Annotated[int, Field(gt=0)] = Field(default=600_000, description="The size of a full cargo.")
    cargo_barrels_from: dict[str, Annotated[int, Field(gt=0)]] = Field(
        default_factory=dict, description="For a delivery month, the size in force from then on."
    )

    volume_measures = "cargo"
    whole_months = True

    def check(self) -> None:
        if self.stand_ins and len(self.stand_ins) != len(self.markers):
            raise DefinitionError(self.id, "stand_ins", "needs one pair for each marker")
        for month in self.cargo_barrels_from:
            if delivery_month(month) != month:
                raise DefinitionError(self.id, "cargo_barrels_from", f"{month!r} is not a month such as 2023-06")

    def statement(self) -> Wording:
        return index_statement(self)
