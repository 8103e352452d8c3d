"""Other publishers' prices, averaged or passed through (NGX guide, Appendix B)."""

from ...interface import Methodology
from .definition import ReferenceAverageDefinition, ReferenceDailyDefinition
from .indices import ReferenceAverage, ReferenceDaily

_RULES = {"version": 2, "family": "published"}
METHODOLOGIES = [
    Methodology(ReferenceAverageDefinition, ReferenceAverage, **_RULES),
    Methodology(ReferenceDailyDefinition, ReferenceDaily, **_RULES),
]
