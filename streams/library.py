"""All that an API node has read of the outputs."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ..schemas.values import Value
from .database import discard
from .journal import Charter
from .outputs import RECORD_TOPICS, Placed
from .published import Published
from .records import Records
from .subscribers import Subscribers

_FILES = ("values.sqlite", "trail.sqlite")


class Library:
    def __init__(self, folder: Path, charter: Charter, topic_prefix: str, subscribers: Subscribers) -> None:
        installation = charter.installation or charter.feed
        self.partitions = charter.partitions
        self.published = Published(folder / _FILES[0], installation, subscribers)
        self.records = Records(folder / _FILES[1], installation, topic_prefix)
        self.on_news: Callable[[list[Value]], None] = lambda values: None

    def close(self) -> None:
        self.published.close()
        self.records.close()

    def add(self, outputs: Sequence[Placed]) -> None:
        values = [output for output in outputs if output.topic not in RECORD_TOPICS]
        if values:
            self.on_news(self.published.add(values))
        if len(values) < len(outputs):
            for trail in self.records.add([output for output in outputs if output.topic in RECORD_TOPICS]):
                if trail.lapsed:
                    self.published.lapse(trail.lapsed, trail.clock)


def discard_library(folder: Path) -> None:
    for name in _FILES:
        discard(folder / name)
