"""indexfeed: a settlement-grade engine for energy price indices.

These seven names are the public interface for programs that use a feed. Plug-ins use `indexfeed.methods` and
`indexfeed.testing` too.
"""

from .app.calculation import calculate
from .app.catalogue.plugins import discover as _discover
from .app.client import AsyncClient, Client, ServiceError
from .schemas.definitions import CatalogueError
from .schemas.outcomes import Rejected
from .schemas.values import Value

__all__ = ["AsyncClient", "CatalogueError", "Client", "Rejected", "ServiceError", "Value", "calculate"]

_discover()
