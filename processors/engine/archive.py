"""The little that a market remembers of periods which can no longer change."""

from collections.abc import Callable

import msgspec
from msgspec import Struct

from ..interface.method import AnyMethod, Reading
from ..state import Changes, Saved

# Official values kept for each index that another reads, besides those that an open period needs.
_RECENT = 3


class Past(Struct):
    published: bool = False
    # No period up to this one may open again: it would publish a second revision 1.
    retired_through: str = ""
    # Where several periods sort alike, as one day's contracts do: which of those at that place have ended.
    last_retired: list[str] = []
    readings: dict[str, Reading] = {}


class Archive:
    def __init__(self, market: str, changes: Changes) -> None:
        self._market = market
        self._changes = changes
        self._past: dict[str, Past] = {}

    def has_published(self, key: str) -> bool:
        return key in self._past and self._past[key].published

    def is_retired(self, method: AnyMethod, period: str) -> bool:
        past = self._past.get(method.key)
        if past is None or method.order(period) > past.retired_through:
            return False
        return method.order(period) < past.retired_through or period in past.last_retired or not past.last_retired

    def skipped(self, method: AnyMethod, period: str) -> bool:
        """Whether it is certain that the period was never published. Only the last few values are remembered."""
        kept = sorted(self._past[method.key].readings) if method.key in self._past else []
        recent = len(kept) < method.remembers or (method.remembers and period > kept[-method.remembers])
        return bool(recent) and period not in kept

    def reading(self, key: str, period: str) -> Reading | None:
        past = self._past.get(key)
        return past.readings.get(period) if past else None

    def previous(self, key: str, period: str) -> Reading | None:
        readings = self._past[key].readings if key in self._past else {}
        return readings.get(max((earlier for earlier in readings if earlier < period), default=""))

    def note_publication(self, key: str) -> None:
        if not self.has_published(key):
            self._changing(key).published = True

    def retire(self, method: AnyMethod, period: str, reading: Reading | None, needed: Callable[[str], bool]) -> None:
        past = self._changing(method.key)
        if method.order(period) > past.retired_through:
            past.retired_through, past.last_retired = method.order(period), [period]
        elif method.order(period) == past.retired_through and past.last_retired:
            past.last_retired.append(period)
        if reading is not None:
            past.readings[period] = reading
            for old in sorted(past.readings)[: -max(_RECENT, method.remembers)]:
                if not needed(old):
                    del past.readings[old]

    def restore(self, saved: Saved) -> None:
        for (key,), packed in saved.get("past", ()):
            self._past[key] = msgspec.msgpack.decode(packed, type=Past)

    def _changing(self, key: str) -> Past:
        past = self._changes["past", self._market, key] = self._past.setdefault(key, Past())
        return past
