"""All that an API node has read of the outputs."""

from collections.abc import Sequence
from pathlib import Path

from .journal import Charter
from .outputs import RECORD_TOPICS, Placed
from .published import Published
from .records import Records
from .subscribers import Subscribers


class Library:
    def __init__(self, folder: Path, charter: Charter, topic_prefix: str, subscribers: Subscribers) -> None:
        self.partitions, self.installation = charter.partitions, charter.installation
        self.published = Published(folder / "values.sqlite", charter.installation or charter.feed, subscribers)
        self.records = Records(folder / "trail.sqlite", charter, topic_prefix)

    def close(self) -> None:
        self.published.close()
        self.records.close()

    def add(self, outputs: Sequence[Placed]) -> None:
        values = [output for output in outputs if output.topic not in RECORD_TOPICS]
        if values:
            self.published.add(values)
        if len(values) < len(outputs):
            for trail in self.records.add([output for output in outputs if output.topic in RECORD_TOPICS]):
                if trail.lapsed:
                    self.published.lapse(trail.lapsed, trail.clock)
