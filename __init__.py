"""indexfeed: a settlement-grade engine for energy price indices.

The names exported here are the whole public Python interface.
"""

from .app.calculation import calculate
from .app.client import Client, ServiceError
from .schemas.definitions import CatalogueError
from .schemas.outcomes import Rejected
from .schemas.values import Value

__all__ = ["CatalogueError", "Client", "Rejected", "ServiceError", "Value", "calculate"]
