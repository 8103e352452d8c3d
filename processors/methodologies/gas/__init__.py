"""The NGX natural gas indices."""

from ...interface import Methodology
from .definition import GasDefinition
from .indices import gas_methods

METHODOLOGIES = [Methodology(GasDefinition, gas_methods, version=2, family="gas")]
