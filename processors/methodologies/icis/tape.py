"""A day's deals, quotes and assessments, kept in order of their own times."""

from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

from ....schemas.events import Deal, Priced, Quote
from ....schemas.times import Instant, canonical_delivery
from ...interface import (
    Batch,
    Vocabulary,
)


class TapeLine(NamedTuple):
    """One contributor's events of one kind, for one delivery. Each quote on a line replaces the one before."""

    kind: type
    product: str
    delivery: str
    contributor: str


def recency(event: Priced) -> tuple[Any, ...]:
    """By its own time. Ties go by id, numerically if it is a number, and never by arrival or by who sent it."""
    if isinstance(event, Quote):
        return event.time, len(event.id), event.id, event.location
    return (event.time, len(event.id), event.id, event.price) if isinstance(event, Deal) else (event.time, event.price)


class Tape:
    def __init__(self, product_of: Callable[[Priced], str], names: Vocabulary) -> None:
        self._product_of, self._names = product_of, names
        self._lines: dict[TapeLine, list[Priced]] = {}
        # How many of its events name each basis.
        self.bases = Counter[str]()
        self._memos: dict[object, tuple[object, dict[object, Any]]] = {}

    def add(self, batch: Batch) -> None:
        if "in order" not in batch.shared:
            batch.shared["in order"] = sorted(batch.events, key=recency)
        events = batch.shared["in order"]
        line = self._lines.setdefault(self._line(events[0]), [])
        late = bisect_left(events, recency(line[-1]), key=recency) if line else 0
        for event in events[:late]:
            insort(line, event, key=recency)
            self._memos.clear()
        line += events[late:]
        self.bases[events[0].basis] += len(events)

    def remove(self, event: Priced, at: Instant) -> None:
        line = self._lines[self._line(event)]
        del line[line.index(event, bisect_left(line, recency(event), key=recency))]
        if not line:
            del self._lines[self._line(event)]
        self.bases -= Counter([event.basis])
        self._memos.clear()

    def memo(self, reader: object, assuming: object) -> dict[object, Any]:
        """Notes by place in a line. They last while lines only grow at their ends, and `assuming` stays the same."""
        if reader not in self._memos or self._memos[reader][0] != assuming:
            self._memos[reader] = assuming, {}
        return self._memos[reader][1]

    def lines(self, kind: type, product: str, deliveries: Callable[[str], bool]) -> list[list[Any]]:
        found = self._lines.items()
        return [events for line, events in found if line[:2] == (kind, product) and deliveries(line.delivery)]

    def deliveries(self, product: str) -> set[str]:
        return {line.delivery for line in self._lines if line.product == product}

    def _line(self, event: Priced) -> TapeLine:
        kind = Deal if isinstance(event, Deal) else type(event)
        contributor = self._names.canonical("contributor", event.contributor)
        return TapeLine(kind, self._product_of(event), canonical_delivery(event.delivery), contributor)
