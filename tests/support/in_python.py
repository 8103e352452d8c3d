"""Puts the Python functions and classes back in place of the compiled ones."""

import sys

from indexfeed import speedups
from indexfeed.app.files import sheets  # noqa: F401
from indexfeed.processors.trades.runs import Runs
from indexfeed.schemas import bulk_parsing  # noqa: F401
from indexfeed.streams.journal import records


def without_speedups(monkeypatch):
    modules = [each for name, each in sys.modules.items() if name.startswith("indexfeed.") and "speedups" not in name]
    for name, original in speedups.IN_PYTHON.items():
        compiled = getattr(speedups.extension, name, original)
        for holder in (each for each in (*modules, Runs) if vars(each).get(name) is compiled):
            monkeypatch.setattr(holder, name, original)
    monkeypatch.setattr(records, "decode_array", speedups.IN_PYTHON["ArrayDecoder"]({}, None).decode)
