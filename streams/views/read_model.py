"""The read model: an API node's two indexed views of the output topics, the values and the trail."""

from collections.abc import Sequence
from pathlib import Path

from ..journal.outputs import PUBLIC_KEYS, RECORD_TOPICS, StoredOutput
from ..journal.records import FeedSettings
from .database import open_to_read
from .subscribers import Subscribers
from .trail_view import TrailView
from .value_view import ValueView

_VALUES_FILE, _TRAIL_FILE = "values.sqlite", "trail.sqlite"
_NOT_VALUES = (*RECORD_TOPICS, PUBLIC_KEYS)


class ReadModel:
    def __init__(self, folder: Path, partitions: int, installation: str, values: ValueView, trail: TrailView) -> None:
        self.folder, self.partitions, self.installation = folder, partitions, installation
        self.values, self.trail = values, trail
        # Rises whenever an output is added.
        self.version = 0

    @staticmethod
    def open(folder: Path, feed_settings: FeedSettings, topic_prefix: str, subscribers: Subscribers) -> "ReadModel":
        values = ValueView.open(folder / _VALUES_FILE, feed_settings.installation or feed_settings.feed, subscribers)
        trail = TrailView.open(folder / _TRAIL_FILE, feed_settings, topic_prefix)
        return ReadModel(folder, feed_settings.partitions, feed_settings.installation, values, trail)

    def close(self) -> None:
        self.values.close()
        self.trail.close()

    def add(self, outputs: Sequence[StoredOutput]) -> None:
        self.version += bool(outputs)
        values = [output for output in outputs if output.topic not in _NOT_VALUES]
        if values:
            self.values.add(values)
        if len(values) < len(outputs):
            for trail in self.trail.add([output for output in outputs if output.topic in RECORD_TOPICS]):
                if trail.lapsed:
                    self.values.lapse(trail.lapsed, trail.clock)


class ReadOnlyModel(ReadModel):
    """A running node's files, as another process sees them. Live values are as of the node's last `write_live`."""

    def __init__(self, folder: Path, partitions: int) -> None:
        # Only adding outputs needs the installation, the topic prefix and the subscribers.
        values = ValueView(folder / _VALUES_FILE, open_to_read(folder / _VALUES_FILE), "", Subscribers())
        trail = TrailView(folder / _TRAIL_FILE, open_to_read(folder / _TRAIL_FILE), "", "")
        super().__init__(folder, partitions, "", values, trail)
