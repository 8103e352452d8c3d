"""Tunes Python's garbage collector."""

import gc

_THRESHOLDS = (100_000, 20, 100)


def collect_garbage_rarely() -> None:
    """A batch makes many short-lived objects and no cycles, so the default thresholds only waste time."""
    gc.set_threshold(*_THRESHOLDS)


def child_program(module: str) -> str:
    """For `python -c`: runs the module's `main`, and collects rarely from before the imports, which it speeds up."""
    return f"import gc; gc.set_threshold{_THRESHOLDS}; from {module} import main; main()"
