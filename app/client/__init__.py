"""Typed clients of the HTTP service: `Client`, which blocks, and `AsyncClient`, for asyncio.

`operations.py` defines each method once, as the steps of `steps.py`. The two clients only carry those steps out.
"""

from .asynchronous import AsyncClient
from .blocking import Client
from .endpoint import DEFAULT_PORT, DEFAULT_URL, ServiceError
from .following import Update
from .operations import path_of

__all__ = ["DEFAULT_PORT", "DEFAULT_URL", "AsyncClient", "Client", "ServiceError", "Update", "path_of"]
