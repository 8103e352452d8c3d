"""What a catalogue may say of a `reference-average` or a `reference-daily` index."""

from typing import Annotated, Literal

from pydantic import Field

from ...interface import Days, Definition, Name, Wording
from .statement import average_statement, daily_statement


class ReferenceAverageDefinition(Definition):
    """A month's average of another publisher's prices."""

    method: str = "reference-average"
    methodology: str = "reference-average/1"
    series: tuple[Name, ...] = Field(
        default=(), description="Several are averaged. With none, the series has the index's id."
    )
    over: Annotated[
        Literal["flow-days", "trading-days", "trade-month", "month"], Field(description="The days that need a figure.")
    ]
    monthly_figure: bool = Field(
        default=False, description="A figure for the whole month, if one is sent, stands for its days."
    )
    half_cent_up: bool = Field(
        default=False, description="Round each day's figure to the cent first, with a half going up."
    )
    expires_days_before: Days = Field(
        default=0, description="A futures contract's last day, in business days before its month."
    )

    def statement(self) -> Wording:
        return average_statement(self)


class ReferenceDailyDefinition(Definition):
    """Each day's settlement price, as published."""

    method: str = "reference-daily"
    methodology: str = "reference-daily/1"
    series: Annotated[Name, Field(description="The reference series that is passed through.")]

    def statement(self) -> Wording:
        return daily_statement(self)
