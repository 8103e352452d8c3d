"""A user's own volume-weighted average in fixed intervals."""

from ...interface import Methodology
from .definition import IntervalDefinition
from .vwap import IntervalVwap

METHODOLOGIES = [Methodology(IntervalDefinition, IntervalVwap, family="interval")]
