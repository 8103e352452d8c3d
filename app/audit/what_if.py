"""What the official values would have been, under another catalogue or without some contributors."""

from collections import Counter
from collections.abc import Collection
from contextlib import suppress

from msgspec.structs import replace

from ...processors.engine.admission import market_of
from ...processors.engine.engine import Engine
from ...schemas.catalogue import Catalogue
from ...schemas.events import CatalogueChange, Event, ProductEvent, Reference
from ...schemas.outcomes import Rejected
from ...schemas.times import Instant
from ...schemas.values import Value
from ...streams.journal.records import FeedSettings, LogEntry, partition_of, read_record


class WhatIf:
    """`catalogue` stands in for all those in the journal. No approval is waited for: none could have been given."""

    def __init__(self, feed_settings: FeedSettings, catalogue: Catalogue | None, without: Collection[str]) -> None:
        self.latest: dict[tuple[str, str], Value] = {}
        self.left_out = Counter(dict.fromkeys(without, 0))
        self._feed_settings, self._catalogue = feed_settings, catalogue
        self._engine: Engine | None = None

    def take(self, partition: int, entry: LogEntry) -> None:
        record = read_record(entry.record)

        def owns(market: str) -> bool:
            return partition_of(market, self._feed_settings.partitions) == partition

        if record.feed_settings:
            catalogue = _unapproved(self._catalogue or record.feed_settings.catalogue)
            self._engine = Engine(catalogue, replay=self._feed_settings.clock == "replay", owns=owns)
        engine, events, times = self._engine, list[Event](), list[Instant]()
        assert engine
        for event, received in zip(record.events, record.received, strict=True):
            if isinstance(event, CatalogueChange):
                if not self._catalogue:
                    # It decides the markets of the events after it.
                    change = replace(event, catalogue=_unapproved(event.catalogue))
                    engine.apply_all([*events, change], [*times, received])
                    events, times = [], []
            elif not self._is_left_out(event, engine):
                with suppress(Rejected):  # the other catalogue has no place for it
                    if (market := market_of(event, engine.rulebook)) is None or owns(market):
                        events.append(event)
                        times.append(received)
        engine.apply_all(events, times)
        if record.clock:
            engine.advance(record.clock)
        engine.take_outcomes()
        engine.take_flagged(())
        engine.enter_runs()
        self.latest |= {(value.index, value.period): value for value in engine.take_official()}

    def differences(self, actual: dict[tuple[str, str], Value]) -> list[tuple[str, str, Value | None, Value | None]]:
        """Each period whose last revision would have had another price, volume or count, or none."""
        known = {index.id for index in self._catalogue.indices} if self._catalogue else None
        places = sorted(place for place in actual.keys() | self.latest.keys() if known is None or place[0] in known)
        pairs = ((*place, actual.get(place), self.latest.get(place)) for place in places)
        return [pair for pair in pairs if _figures(pair[2]) != _figures(pair[3])]

    def _is_left_out(self, event: Event, engine: Engine) -> bool:
        canonical = engine.rulebook.names.canonical
        for name in self.left_out if isinstance(event, ProductEvent | Reference) else ():
            if canonical("contributor", name) == canonical("contributor", getattr(event, "contributor", "")):
                self.left_out[name] += 1
                return True
        return False


def _unapproved(catalogue: Catalogue) -> Catalogue:
    return replace(catalogue, indices=tuple(replace(index, needs_approval=False) for index in catalogue.indices))


def _figures(value: Value | None) -> object:
    return value and value.figures
