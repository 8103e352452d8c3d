"""Arithmetic over other indices, reference series and constants: spreads, baskets and conversions."""

from ...interface import Methodology
from .definition import FormulaDefinition
from .formula import formula_methods

METHODOLOGIES = [Methodology(FormulaDefinition, formula_methods)]
