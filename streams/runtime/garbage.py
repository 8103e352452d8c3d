"""Tunes Python's garbage collector."""

import gc


def collect_garbage_rarely() -> None:
    """A batch makes many short-lived objects and no cycles, so the default thresholds only waste time."""
    gc.set_threshold(100_000, 20, 100)
