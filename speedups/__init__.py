"""Compiled forms of the loops that run once for each event. They state no rule, and indexfeed works without them.

Each has the name of the Python function or class that it stands in for, and that one says what it must do.
"""

import os
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar

from .sources import source_digest

_T = TypeVar("_T")
# What each compiled function or class stands in for, by name.
IN_PYTHON: dict[str, Any] = {}


def _load() -> tuple[ModuleType | None, str]:
    if os.environ.get("INDEXFEED_NO_EXTENSIONS"):
        return None, "INDEXFEED_NO_EXTENSIONS is set"
    try:
        module = import_module(f"{__name__}._extension")
    except ImportError:
        return None, "they were not compiled; install a C compiler and Python's headers, and then indexfeed again"
    # A checkout may have moved on since it was installed.
    if source_digest() != module.SOURCE_DIGEST:
        return None, "they were compiled from other source; install indexfeed again"
    return module, ""


# The second is empty if they are in use.
extension, WHY_NOT_IN_USE = _load()


def compiled(original: _T) -> _T:
    """The compiled function or class of the same name, if the speed-ups are in use."""
    name: str = original.__name__  # pyright: ignore[reportAttributeAccessIssue]
    IN_PYTHON[name] = original
    return getattr(extension, name) if extension else original
