"""What a catalogue may say of a `period-average` index."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from ...interface import Definition, Duration, Wording
from .statement import average_statement


class AverageDefinition(Definition):
    """The plain mean of a daily index's official values over a week, a month, a quarter or a year."""

    method: str = "period-average"
    methodology: str = "period-average/1"
    # Both are the daily index's, unless they are given.
    unit: str = ""
    calendar: str = ""
    final_after: Duration = "0s"
    of: Annotated[str, Field(description="The id of the daily index.")]
    period: Literal["week", "month", "quarter", "year"] = Field(
        default="month", description="Periods are named 2024-W19, 2024-05, 2024-Q2 or 2024. A week begins on Monday."
    )
    days: Literal["business", "every"] = Field(
        default="business", description="The days that are averaged, each of which needs a value."
    )

    fixed_fields: ClassVar[tuple[str, ...]] = ("period",)

    def statement(self) -> Wording:
        return average_statement(self)
