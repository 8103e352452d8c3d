"""All that an API node has read of the outputs."""

import sqlite3
from collections.abc import Sequence
from pathlib import Path

from ..journal.outputs import RECORD_TOPICS, Placed
from ..journal.records import Charter
from .subscribers import Subscribers
from .trail_view import Records
from .value_view import Published

_VALUES_FILE, _TRAIL_FILE = "values.sqlite", "trail.sqlite"


class Library:
    def __init__(self, folder: Path, charter: Charter, topic_prefix: str, subscribers: Subscribers) -> None:
        self.partitions, self.installation = charter.partitions, charter.installation
        self.folder = folder
        # Rises whenever anything is taken in.
        self.version = 0
        self.published = Published(folder / _VALUES_FILE, charter.installation or charter.feed, subscribers)
        self.records = Records(folder / _TRAIL_FILE, charter, topic_prefix)

    def close(self) -> None:
        self.published.close()
        self.records.close()

    def add(self, outputs: Sequence[Placed]) -> None:
        self.version += bool(outputs)
        values = [output for output in outputs if output.topic not in RECORD_TOPICS]
        if values:
            self.published.add(values)
        if len(values) < len(outputs):
            for trail in self.records.add([output for output in outputs if output.topic in RECORD_TOPICS]):
                if trail.lapsed:
                    self.published.lapse(trail.lapsed, trail.clock)


class ReadOnlyLibrary(Library):
    """A running node's files, as another process sees them. Live values are as of the node's last `write_live`."""

    def __init__(self, folder: Path, partitions: int) -> None:
        self.folder, self.partitions = folder, partitions
        self.published, self.records = _ReadOnlyValues(folder / _VALUES_FILE), _ReadOnlyTrail(folder / _TRAIL_FILE)


class _ReadOnlyValues(Published):
    def __init__(self, path: Path) -> None:
        self._db, self._unwritten = _open_to_read(path), {}


class _ReadOnlyTrail(Records):
    def __init__(self, path: Path) -> None:
        self._db = _open_to_read(path)


def _open_to_read(path: Path) -> sqlite3.Connection:
    """Unlike the node, this never throws away a file that it cannot use."""
    return sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)
