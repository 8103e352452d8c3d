"""Stands in for a plug-in that this process lacks, so that it can still route and journal the plug-in's events."""

from collections.abc import Iterable
from datetime import date
from typing import Any

from ...schemas.definitions import CatalogueError
from ...schemas.events import Reference
from ...schemas.outcomes import Reason
from ...schemas.plugins import IndexInputs, MissingDefinition
from ...schemas.times import Instant
from ..interface import (
    BuildsOnIndices,
    Context,
    Inputs,
    ListsPeriods,
    Method,
    Placement,
    ReadsIndices,
    ReadsReferences,
    Valuation,
    left_out,
)


class MissingPlugin(CatalogueError):
    """An index must be calculated, and this process cannot run its plug-in."""


class MissingMethod(Method[MissingDefinition, Any], ReadsIndices, ReadsReferences, ListsPeriods):
    """No engine runs a market that has one: see `Rulebook.require_plugins`."""

    def __init__(self, definition: MissingDefinition, context: Context, inputs: IndexInputs) -> None:
        super().__init__(definition, context)
        self.products, self.series, self.reads = frozenset(inputs.products), frozenset(inputs.series), inputs.indices

    def place(self, event: Any, at: Instant) -> Placement:
        return left_out(Reason.EVENT_TYPE_NOT_USED)

    def is_period(self, period: str) -> bool:
        """So an operator's act is journalled, and the plug-in judges it later."""
        return True

    def window(self, period: str) -> tuple[Instant, Instant]:
        return 0, 1

    def value(self, period: str, accumulator: Any, inputs: Inputs) -> Valuation:
        raise MissingPlugin(self.definition.why_missing())

    def periods_using(self, reference: Reference) -> Iterable[str]:
        return ()

    def periods_closing(self, day: date, since: Instant) -> Iterable[str]:
        return ()


class MissingBuiltOn(MissingMethod, BuildsOnIndices):
    """For a plug-in's index that may read other markets."""

    def periods_read(self, period: str) -> Iterable[tuple[str, str]]:
        return ()
