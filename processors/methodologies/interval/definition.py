"""What a catalogue may say of an `interval-vwap` index."""

from typing import Annotated, ClassVar

from pydantic import Field

from ....schemas.times import DAY, duration
from ...interface import DefinitionError, Duration, Wording
from ..fixing.selection import SelectingDefinition
from .statement import interval_statement


class IntervalDefinition(SelectingDefinition):
    """The volume-weighted average of a product's trades and ticks in each fixed interval."""

    method: str = "interval-vwap"
    methodology: str = "interval-vwap/1"
    final_after: Duration = "5s"
    interval: Annotated[Duration, Field(description="The length of each period. They are counted from midnight UTC.")]

    fixed_fields: ClassVar[tuple[str, ...]] = ("interval",)

    def check(self) -> None:
        super().check()
        if not (length := duration(self.interval)) or DAY % length:
            raise DefinitionError(self.id, "interval", "must divide a day evenly, as 30s, 1m or 4h do")

    def statement(self) -> Wording:
        return interval_statement(self)
