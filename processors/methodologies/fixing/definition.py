"""What a catalogue may say of a `fixing` index."""

from datetime import time
from decimal import Decimal
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from ....schemas.times import DAY, SECOND
from ...interface import DefinitionError, LocalTime, Quantity, TomlTable, Wording
from .selection import SelectingDefinition
from .statement import fixing_statement

Window = tuple[LocalTime, LocalTime]
# The fields that each kind of fallback must have, and those that it may have.
_FALLBACK_FIELDS = {
    "window": ({"window"}, set()),
    "quotes": (set(), {"window", "max_spread"}),
    "index": ({"index"}, set()),
    "previous": ({"days"}, set()),
}


class Fallback(TomlTable):
    """One thing to try when the window has too little data."""

    use: Literal["window", "quotes", "index", "previous"]
    window: Window | None = Field(default=None, description="A wider window, for trades or for quotes.")
    max_spread: Quantity | None = Field(default=None, description="The middle of a wider spread is not used.")
    index: str | None = Field(default=None, description="The daily index whose value for the same day is used.")
    days: Annotated[int, Field(ge=1, le=20)] | None = Field(
        default=None, description="For how many business days in a row the previous value may stand."
    )


class FixingDefinition(SelectingDefinition):
    """One value each business day, from a product's trades in a window of local time."""

    method: str = "fixing"
    methodology: str = "fixing/1"
    window: Annotated[Window, Field(description="Local times. It includes its start, and not its end.")]
    dated_by: Literal["end", "start"] = Field(
        default="end", description="A window that crosses midnight belongs to the day on which it ends, or starts."
    )
    basis: str = Field(default="", description="What prices are differentials to, if trades name it.")
    average: Literal["volume", "time", "median", "last"] = Field(
        default="volume", description="Weighted by volume or by time, the volume-weighted median, or the last price."
    )
    partitions: Annotated[int, Field(ge=1, le=1440)] = Field(
        default=1, description="The value is the plain mean of this many equal parts. Empty parts are left out."
    )
    max_contributor_percent: Quantity = Field(default=Decimal(100), description="The most that one contributor weighs.")
    outlier_percent: Quantity = Field(default=Decimal(0), description="Leave out trades this far from the median,")
    outlier_distance: Quantity = Field(
        default=Decimal(0), description="and this far. With both at 0, none is left out."
    )
    fallbacks: Annotated[tuple[Fallback, ...], Field(max_length=10)] = Field(
        default=(), description="What to try, in order, when there is too little data."
    )

    fixed_fields: ClassVar[tuple[str, ...]] = ("dated_by",)

    def check(self) -> None:
        super().check()
        if self.window[0] == self.window[1] != time.min:
            problem = 'is empty; end it later, or write ["00:00", "00:00"] for the whole day'
            raise DefinitionError(self.id, "window", problem)
        if not 0 < self.max_contributor_percent <= 100:
            raise DefinitionError(self.id, "max_contributor_percent", "must be above 0 and at most 100, as 50 is")
        if self.max_contributor_percent < 100 and self.average in ("time", "last"):
            problem = f"caps a share of the volume, which average = {self.average!r} does not use; remove it"
            raise DefinitionError(self.id, "max_contributor_percent", problem)
        for number, fallback in enumerate(self.fallbacks, 1):
            if problem := self._fault_in(fallback):
                raise DefinitionError(self.id, "fallbacks", f"number {number} ({fallback.use}) {problem}")

    def offsets(self, window: Window | None = None) -> tuple[int, int]:
        """A window's ends, from midnight of the day that it belongs to. A wider one lies around the index's own."""
        start, end = map(_since_midnight, self.window)
        if end <= start:
            start, end = (start, end + DAY) if self.dated_by == "start" or not end else (start - DAY, end)
        if window is None:
            return start, end
        first, last = map(_since_midnight, window)
        return start - (start - first) % DAY, end + (last - end) % DAY

    def _fault_in(self, fallback: Fallback) -> str | None:
        needed, optional = _FALLBACK_FIELDS[fallback.use]
        given = {name for name, setting in vars(fallback).items() if setting is not None and name != "use"}
        for name in sorted(needed - given):
            return f"needs {name!r}"
        for name in sorted(given - needed - optional):
            return f"has no use for {name!r}; give that a fallback of its own"
        start, end = self.offsets(fallback.window)
        return "must begin no later and end no earlier than 'window', within a day" if end - start > DAY else None

    def statement(self) -> Wording:
        return fixing_statement(self)


def _since_midnight(clock: time) -> int:
    return ((clock.hour * 60 + clock.minute) * 60 + clock.second) * SECOND + clock.microsecond
