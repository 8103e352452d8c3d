"""indexfeed: a settlement-grade engine for energy price indices.

The names exported here are the whole public Python interface.
"""

from .app.calculation import calculate
from .schemas.definitions import CatalogueError
from .schemas.outcomes import Rejected
from .schemas.values import Value

__all__ = ["CatalogueError", "Rejected", "Value", "calculate"]
