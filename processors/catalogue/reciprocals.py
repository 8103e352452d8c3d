"""A series that is another's reciprocal, and serves wherever that one does."""

from decimal import ROUND_UP, Context
from typing import TypeVar

from msgspec.structs import replace

from ...schemas.events import Reference, Review
from ...schemas.names import fold
from .rulebook import Rulebook

_RECIPROCAL_OF = {fold("fx.cad-per-usd"): "fx.usd-per-cad"}
# Most reciprocals never end. Rounded up, one leaves a product that is exactly half-way on the side to which
# publication rounds it, and it is too close to move any other. So values are those of the exact reciprocal.
_DIVISION = Context(prec=28, rounding=ROUND_UP)

OfSeriesT = TypeVar("OfSeriesT", bound=Reference | Review)


def as_indices_read_it(event: OfSeriesT, rulebook: Rulebook) -> OfSeriesT:
    """Under the indices' name for its series. A reciprocal is turned over, unless an index reads it as it is."""
    series = rulebook.names.series(event.series)
    if fold(series) in _RECIPROCAL_OF and fold(series) not in rulebook.markets_of_series:
        series = _RECIPROCAL_OF[fold(series)]
        if isinstance(event, Reference) and event.value:
            return replace(event, series=series, value=_DIVISION.divide(1, event.value))
    return event if series == event.series else replace(event, series=series)
