"""A user's own daily price from a window of local time: a settlement, a reference rate or a fix."""

from ...interface import Methodology
from .definition import FixingDefinition
from .fixing import Fixing

METHODOLOGIES = [Methodology(FixingDefinition, Fixing)]
