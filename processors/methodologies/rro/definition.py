"""What a catalogue may say of an `rro` index. Section numbers are those of the NGX guide's Appendix A."""

from datetime import time
from decimal import Decimal
from typing import Annotated

from pydantic import Field

from ...interface import (
    Days,
    Decimals,
    Definition,
    LocalTime,
    Name,
    Quantity,
    Wording,
)
from .statement import rro_statement


class RroDefinition(Definition):
    """Posted spreads weighted by time, combined with trades: by day, and by delivery month."""

    method: str = "rro"
    methodology: str = "rro/1"
    unit: str = "CAD/MWh"
    decimals: Decimals = 2
    product: Annotated[Name, Field(description="Whose quotes and trades count.")]
    location: str = Field(default="", description="An event that names another location does not count.")
    opens: LocalTime = Field(default=time(7), description="The start of the trading session.")
    closes: LocalTime = Field(default=time(16), description="Its end, which also ends a standing spread.")
    max_spread: Annotated[Quantity, Field(description="6.2: the widest spread that qualifies.")]
    min_volume: Quantity = Field(
        default=Decimal(5), description="6.2: the least volume on each side of a spread that qualifies."
    )
    min_minutes: Annotated[int, Field(ge=0, le=1440)] = Field(
        default=60, description="6.2: a day's posts count only if they stood this long in all."
    )
    post_cap: Quantity = Field(default=Decimal(25), description="6.2: the most MWh that a day's posts weigh.")
    trade_cap: Quantity = Field(default=Decimal(100), description="6.3: the most MWh that a day's trades weigh.")
    calendar_days_before: Annotated[int, Field(ge=1, le=90)] = Field(
        default=45, description="6.9: the interval begins this many days before the month,"
    )
    trading_days_between: Days = Field(
        default=6, description="and this many trading days lie between its end and the month."
    )

    volume_measures = "power"
    whole_months = True

    def statement(self) -> Wording:
        return rro_statement(self)
