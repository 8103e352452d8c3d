"""The mean of a daily index over a week, a month, a quarter or a year."""

from ...interface import Methodology
from .average import PeriodAverage
from .definition import AverageDefinition

METHODOLOGIES = [Methodology(AverageDefinition, PeriodAverage)]
