"""The ICE Brent Index and its minute markers."""

from ...interface import Methodology
from .definition import BrentDefinition, MarkerDefinition
from .index import BrentIndex
from .marker import MinuteMarker

_RULES = {"version": 2, "family": "brent"}
METHODOLOGIES = [
    Methodology(MarkerDefinition, MinuteMarker, **_RULES),
    Methodology(BrentDefinition, BrentIndex, **_RULES),
]
