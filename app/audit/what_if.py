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
from ...streams.journal.records import FeedSettings, Record, partition_of
from ...streams.journal.store import Store
from ...streams.replay.cursor import Cursor
from ...streams.replay.readers import replayed
from ...streams.replay.replay import Replay
from ...streams.runtime.errors import Halted


class WhatIf:
    """`catalogue` stands in for all those in the journal. No approval is waited for: none could have been given."""

    def __init__(self, feed_settings: FeedSettings, catalogue: Catalogue | None, without: Collection[str]) -> None:
        self.latest: dict[tuple[str, str], Value] = {}
        self.left_out = Counter(dict.fromkeys(without, 0))
        self.contributors: set[str] = set()
        self.partitions, self.catalogue = feed_settings.partitions, catalogue

    async def run(self, store: Store) -> None:
        for partition in range(self.partitions):
            async for _, results in replayed(store, Replay(partition, Cursor(), rewrite=_Supposed(self, partition))):
                self.latest |= {(value.index, value.period): value for value in results.official}

    def differences(self, actual: dict[tuple[str, str], Value]) -> list[tuple[str, str, Value | None, Value | None]]:
        """Each period whose last revision would have had another price, volume or count, or none."""
        known = {index.id for index in self.catalogue.indices} if self.catalogue else None
        places = sorted(place for place in actual.keys() | self.latest.keys() if known is None or place[0] in known)
        pairs = ((*place, actual.get(place), self.latest.get(place)) for place in places)
        return [pair for pair in pairs if _figures(pair[2]) != _figures(pair[3])]


class _Supposed:
    """One partition's records, as they would have been."""

    def __init__(self, what_if: WhatIf, partition: int) -> None:
        self.keeps_catalogues = what_if.catalogue is None
        self._what_if, self._partition = what_if, partition
        self._rulebook: Rulebook | None = None
        self._mirrors: set[str] = set()

    def for_partition(self, partition: int) -> "_Supposed":
        return _Supposed(self._what_if, partition)

    def of(self, record: Record[Event]) -> Record[Event]:
        if settings := record.feed_settings:
            catalogue = self._adopt(self._what_if.catalogue or settings.catalogue)
            record.feed_settings = replace(settings, catalogue=catalogue)
            self._check_mirrors(settings.catalogue)
        events, times = list[Event](), list[Instant]()
        for event, received in zip(record.events, record.received, strict=True):
            if isinstance(event, CatalogueChange) and self.keeps_catalogues:
                event = replace(event, catalogue=self._adopt(event.catalogue))
            elif isinstance(event, CatalogueChange):
                self._check_mirrors(event.catalogue)
                continue
            elif not self._is_wanted(event):
                continue
            events.append(event)
            times.append(received)
        return replace(record, events=events, received=times)

    def _adopt(self, catalogue: Catalogue) -> Catalogue:
        indices = tuple(dataclasses.replace(index, needs_approval=False) for index in catalogue.indices)
        self._rulebook = Rulebook(replace(catalogue, indices=indices))
        self._mirrors = self._rulebook.mirrors(self._owns)
        return self._rulebook.catalogue

    def _check_mirrors(self, real: Catalogue) -> None:
        if lacking := sorted(self._mirrors and self._mirrors - Rulebook(real).mirrors(self._owns)):
            raise Halted(
                f"under that catalogue an index of partition {self._partition} reads the market {lacking[0]!r}, whose "
                "events that partition has not always had. Try it with `indexfeed calc`, or use --without alone"
            )

    def _owns(self, market: str) -> bool:
        return partition_of(market, self._what_if.partitions) == self._partition

    def _is_wanted(self, event: Event) -> bool:
        assert self._rulebook
        canonical, left_out = self._rulebook.names.canonical, self._what_if.left_out
        if isinstance(event, ProductEvent | Reference):
            self._what_if.contributors.add(event.contributor)
            for name in left_out:
                if canonical("contributor", name) == canonical("contributor", event.contributor):
                    left_out[name] += 1
                    return False
        try:
            market = market_of(event, self._rulebook)
        except Rejected:
            return False  # the other catalogue has no place for it
        return market is None or market in self._mirrors or self._owns(market)


def _figures(value: Value | None) -> object:
    return value and value.figures
