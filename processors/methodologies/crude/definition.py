"""What a catalogue may say of a `crude-vwap` index."""

from datetime import time
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field

from ...interface import (
    Days,
    Definition,
    LocalTime,
    Name,
    OptionalDuration,
    Quantity,
    ShortName,
    TomlTable,
    Wording,
)
from .statement import crude_statement


class DeliveryPoint(TomlTable):
    """Where a grade must be delivered to count. An empty setting admits anything."""

    location: str = ""
    pipelines: tuple[Name, ...] = ()
    except_pipelines: tuple[Name, ...] = ()


class CrudeDefinition(Definition):
    """A pipeline crude's volume-weighted average over the trading period before its delivery month."""

    method: str = "crude-vwap"
    methodology: str = "crude-vwap/1"
    unit: str = "USD/bbl"
    products: Annotated[tuple[Name, ...], Field(min_length=1, description="The grades that count.")]
    points: Annotated[tuple[DeliveryPoint, ...], Field(min_length=1)] = Field(
        default=(DeliveryPoint(),), description="Where they must be delivered."
    )
    pipeline_required: bool = Field(default=False, description="A trade that names no pipeline does not count.")
    own_product: str = Field(default="", description="A short name for the first grade at the first point: CLK (Edm).")
    basis: Name = Field(default="WTI CMA", description="What the trades' prices are differentials to.")
    added_to: str = Field(default="", description="The index whose published value the average is added to.")
    average: Literal["volume", "daily"] = Field(
        default="volume", description="Of all trades by volume (1a), or the mean of the days' averages (1b)."
    )
    daily_divisor: Literal["traded-days", "period-days"] = Field(
        default="traded-days", description="Which days a daily average divides by."
    )
    no_volume: Literal["settlement", "pending"] = Field(
        default="settlement", description="With no trades: take the settlement price, or wait."
    )
    period: Literal["before-nos", "trade-month"] = Field(
        default="before-nos", description="From the 1st until the Notice of Shipment, or from the 26th to the 25th."
    )
    period_calendar: str = Field(
        default="", description="Whose holidays move a trade month's ends, if not the index's own."
    )
    ends_on_nos: bool = Field(default=False, description="The period ends on the NOS date, and not on the day before.")
    assumed_nos_day: Annotated[int, Field(ge=8, le=28)] = Field(
        default=20, description="The day of the month that stands in until the NOS date is announced."
    )
    opens: LocalTime = Field(default=time(7), description="Trades count after this time,")
    closes: LocalTime = Field(default=time(15), description="and before this one.")
    all_day: bool = Field(default=False, description="Trades count all day, and the usual deadlines run from midnight.")
    last_days: Days = Field(default=0, description="Use only this many business days at the period's end; 0 for all.")
    min_daily_volume: Quantity = Field(
        default=Decimal(0), description="In a daily average, a day below this needs an assessed price."
    )
    late_days: Days = Field(default=2, description="Business days after the period in which a new trade still counts.")
    correction_days: Days = 2
    bust_within: OptionalDuration = Field(
        default="", description="A bilateral trade can be busted only this long after it was done,"
    )
    bust_after_close: OptionalDuration = Field(default="", description="and only this long after that day's close.")

    volume_measures = "day"
    whole_months = True

    def short_names(self) -> tuple[ShortName, ...]:
        """A WAP short name, such as `CLK (Edm)`, is a grade at a location or on a pipeline."""
        point = self.points[0]
        return (ShortName(self.own_product, self.products[0], point.location, point.pipelines),) * bool(
            self.own_product
        )

    def statement(self) -> Wording:
        return crude_statement(self)
