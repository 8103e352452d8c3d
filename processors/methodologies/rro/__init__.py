"""The Alberta electricity RRO indices."""

from ...interface import Methodology
from .definition import RroDefinition
from .indices import rro_methods

METHODOLOGIES = [Methodology(RroDefinition, rro_methods, version=2, family="rro")]
