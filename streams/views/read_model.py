"""All that an API node has read of the outputs."""

import sqlite3
from collections.abc import Sequence
from pathlib import Path

from ..journal.outputs import RECORD_TOPICS, StoredOutput
from ..journal.records import FeedSettings
from .subscribers import Subscribers
from .trail_view import TrailView
from .value_view import ValueView

_VALUES_FILE, _TRAIL_FILE = "values.sqlite", "trail.sqlite"


class ReadModel:
    def __init__(self, folder: Path, feed_settings: FeedSettings, topic_prefix: str, subscribers: Subscribers) -> None:
        self.partitions, self.installation = feed_settings.partitions, feed_settings.installation
        self.folder = folder
        # Rises whenever anything is taken in.
        self.version = 0
        self.values = ValueView(folder / _VALUES_FILE, feed_settings.installation or feed_settings.feed, subscribers)
        self.trail = TrailView(folder / _TRAIL_FILE, feed_settings, topic_prefix)

    def close(self) -> None:
        self.values.close()
        self.trail.close()

    def add(self, outputs: Sequence[StoredOutput]) -> None:
        self.version += bool(outputs)
        values = [output for output in outputs if output.topic not in RECORD_TOPICS]
        if values:
            self.values.add(values)
        if len(values) < len(outputs):
            for trail in self.trail.add([output for output in outputs if output.topic in RECORD_TOPICS]):
                if trail.lapsed:
                    self.values.lapse(trail.lapsed, trail.clock)


class ReadOnlyModel(ReadModel):
    """A running node's files, as another process sees them. Live values are as of the node's last `write_live`."""

    def __init__(self, folder: Path, partitions: int) -> None:
        self.folder, self.partitions = folder, partitions
        self.values, self.trail = _ReadOnlyValues(folder / _VALUES_FILE), _ReadOnlyTrail(folder / _TRAIL_FILE)


class _ReadOnlyValues(ValueView):
    def __init__(self, path: Path) -> None:
        self._db, self._unwritten = _open_to_read(path), {}


class _ReadOnlyTrail(TrailView):
    def __init__(self, path: Path) -> None:
        self._db = _open_to_read(path)


def _open_to_read(path: Path) -> sqlite3.Connection:
    """Unlike the node, this never throws away a file that it cannot use."""
    return sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)
