"""Pipeline crude: the ICE NGX indices, the older NGX indices and the WAP indicators."""

from ...interface import Methodology
from .definition import CrudeDefinition
from .vwap import CrudeVwap

METHODOLOGIES = [Methodology(CrudeDefinition, CrudeVwap, version=2, family="crude")]
