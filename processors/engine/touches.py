"""Who has touched each of a market's periods. A period need not be open, for an act may come before its first trade."""

from collections.abc import Container, Set
from heapq import heappop, heappush

import msgspec

from ...schemas.times import Instant
from ..state import Changes, Saved
from .past_figures import kept_for
from .period import PeriodKey

_decode = msgspec.msgpack.Decoder(tuple[Instant, list[str]]).decode


class Touches:
    """A period's names are kept for as long as another index could be built on its figures."""

    def __init__(self, market: str, changes: Changes) -> None:
        self._market, self._changes = market, changes
        self._kept: dict[PeriodKey, tuple[Instant, list[str]]] = {}
        self._expiries: list[tuple[Instant, PeriodKey]] = []

    def of(self, key: PeriodKey) -> list[str]:
        return self._kept[key][1] if key in self._kept else []

    def add(self, key: PeriodKey, names: Set[str], ends: Instant) -> None:
        was = self._kept.get(key, (0, []))
        entry = max(was[0], ends + kept_for(key[1])), sorted({*was[1], *names})
        if entry[1] and entry != was:
            self._kept[key] = self._changes["touches", self._market, *key] = entry
            if entry[0] != was[0]:
                heappush(self._expiries, (entry[0], key))

    def retire(self, key: PeriodKey, at: Instant, still_open: Container[PeriodKey]) -> None:
        """That period has ended. Those that ended long enough ago are forgotten."""
        self.add(key, set(), at)
        while self._expiries and self._expiries[0][0] < at:
            until, old = heappop(self._expiries)
            if old in self._kept and self._kept[old][0] == until and old not in still_open:
                del self._kept[old]
                self._changes["touches", self._market, *old] = None

    def restore(self, saved: Saved) -> None:
        for (key, label), packed in saved.get("touches", ()):
            entry = self._kept[key, label] = _decode(packed)
            heappush(self._expiries, (entry[0], (key, label)))

    def discard(self) -> None:
        self._changes |= {("touches", self._market, *key): None for key in self._kept}
