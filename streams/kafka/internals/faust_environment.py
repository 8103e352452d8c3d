"""Hides the environment variables that Faust and mode read when they are imported."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

_PREFIXES, _NAMES = ("FAUST_", "F_"), ("NO_CYTHON", "DEVLOG", "TYPEXPR_DEBUG")


@contextmanager
def hidden() -> Iterator[None]:
    theirs = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith(_PREFIXES) or name in _NAMES}
    try:
        yield
    finally:
        os.environ.update(theirs)
