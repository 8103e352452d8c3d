"""What the official values would have been, under another catalogue or without some contributors."""

import dataclasses
from collections import Counter
from collections.abc import Collection

from msgspec.structs import replace

from ...processors.catalogue.rulebook import Rulebook
from ...processors.engine.admission import market_of
from ...schemas.catalogue import Catalogue
from ...schemas.events import CatalogueChange, Event, ProductEvent, Reference
from ...schemas.outcomes import Rejected
from ...schemas.times import Instant
from ...schemas.values import Value
from ...streams.journal.records import FeedSettings, LogEntry, Record, partition_of
from ...streams.replay.cursor import Cursor
from ...streams.replay.replay import Replay


class WhatIf:
    """`catalogue` stands in for all those in the journal. No approval is waited for: none could have been given."""

    def __init__(self, feed_settings: FeedSettings, catalogue: Catalogue | None, without: Collection[str]) -> None:
        self.latest: dict[tuple[str, str], Value] = {}
        self.left_out = Counter(dict.fromkeys(without, 0))
        self._partitions, self._catalogue = feed_settings.partitions, catalogue
        self._replay = Replay(0, Cursor(), rewrite=self._supposed)
        self._rulebook: Rulebook | None = None

    def take(self, partition: int, entry: LogEntry) -> None:
        """The journal's records in order, one partition after another."""
        if partition != self._replay.partition:
            self._replay = Replay(partition, Cursor(), rewrite=self._supposed)
        self.latest |= {(value.index, value.period): value for value in self._replay.apply(entry).official}
        self._replay.take_changes()

    def differences(self, actual: dict[tuple[str, str], Value]) -> list[tuple[str, str, Value | None, Value | None]]:
        """Each period whose last revision would have had another price, volume or count, or none."""
        known = {index.id for index in self._catalogue.indices} if self._catalogue else None
        places = sorted(place for place in actual.keys() | self.latest.keys() if known is None or place[0] in known)
        pairs = ((*place, actual.get(place), self.latest.get(place)) for place in places)
        return [pair for pair in pairs if _figures(pair[2]) != _figures(pair[3])]

    def _supposed(self, record: Record[Event]) -> Record[Event]:
        if settings := record.feed_settings:
            record.feed_settings = replace(settings, catalogue=self._adopt(self._catalogue or settings.catalogue))
        events, times = list[Event](), list[Instant]()
        for event, received in zip(record.events, record.received, strict=True):
            if isinstance(event, CatalogueChange):
                event = None if self._catalogue else replace(event, catalogue=self._adopt(event.catalogue))
            elif not self._is_wanted(event):
                event = None
            if event:
                events.append(event)
                times.append(received)
        return replace(record, events=events, received=times)

    def _adopt(self, catalogue: Catalogue) -> Catalogue:
        indices = tuple(dataclasses.replace(index, needs_approval=False) for index in catalogue.indices)
        self._rulebook = Rulebook(replace(catalogue, indices=indices))
        return self._rulebook.catalogue

    def _is_wanted(self, event: Event) -> bool:
        assert self._rulebook
        canonical = self._rulebook.names.canonical
        if isinstance(event, ProductEvent | Reference):
            for name in self.left_out:
                if canonical("contributor", name) == canonical("contributor", event.contributor):
                    self.left_out[name] += 1
                    return False
        try:
            market = market_of(event, self._rulebook)
        except Rejected:
            return False  # the other catalogue has no place for it
        return market is None or partition_of(market, self._partitions) == self._replay.partition


def _figures(value: Value | None) -> object:
    return value and value.figures
