"""The little that a market remembers of periods which can no longer change."""

from collections.abc import Callable

import msgspec
from msgspec import Struct

from ..interface import AnyMethod, Valuation, ask
from ..state import Changes, Saved

# Official values kept for each index that another reads, besides those that an open period needs.
_RECENT = 3


class IndexHistory(Struct):
    published: bool = False
    # No period up to this one may open again: it would publish a second revision 1.
    retired_through: str = ""
    # Where several periods sort alike, as one day's contracts do: which of those at that place have ended.
    last_retired: list[str] = []
    valuations: dict[str, Valuation] = msgspec.field(default_factory=dict, name="readings")


class Archive:
    def __init__(self, market: str, changes: Changes) -> None:
        self._market = market
        self._changes = changes
        self._past: dict[str, IndexHistory] = {}

    def has_published(self, key: str) -> bool:
        return key in self._past and self._past[key].published

    def is_retired(self, method: AnyMethod, period: str) -> bool:
        past = self._past.get(method.key)
        if past is None or ask.order(method, period) > past.retired_through:
            return False
        return ask.order(method, period) < past.retired_through or period in past.last_retired or not past.last_retired

    def skipped(self, method: AnyMethod, period: str) -> bool:
        """Whether it is certain that the period was never published. Only the last few values are remembered."""
        kept = sorted(self._past[method.key].valuations) if method.key in self._past else []
        recent = len(kept) < ask.values_kept(method) or (
            ask.values_kept(method) and period > kept[-ask.values_kept(method)]
        )
        return bool(recent) and period not in kept

    def valuation(self, key: str, period: str) -> Valuation | None:
        past = self._past.get(key)
        return past.valuations.get(period) if past else None

    def previous(self, key: str, period: str) -> Valuation | None:
        return self.valuation(key, self.label_before(key, period))

    def label_before(self, key: str, period: str) -> str:
        valuations = self._past[key].valuations if key in self._past else {}
        return max((earlier for earlier in valuations if earlier < period), default="")

    def note_publication(self, key: str) -> None:
        if not self.has_published(key):
            self._changing(key).published = True

    def retire(
        self, method: AnyMethod, period: str, valuation: Valuation | None, needed: Callable[[str], bool]
    ) -> None:
        past = self._changing(method.key)
        if ask.order(method, period) > past.retired_through:
            past.retired_through, past.last_retired = ask.order(method, period), [period]
        elif ask.order(method, period) == past.retired_through and past.last_retired:
            past.last_retired.append(period)
        if valuation is not None:
            past.valuations[period] = valuation
            for old in sorted(past.valuations)[: -max(_RECENT, ask.values_kept(method))]:
                if not needed(old):
                    del past.valuations[old]

    def restore(self, saved: Saved) -> None:
        for (key,), packed in saved.get("past", ()):
            self._past[key] = msgspec.msgpack.decode(packed, type=IndexHistory)

    def discard(self) -> None:
        self._changes |= {("past", self._market, key): None for key in self._past}

    def _changing(self, key: str) -> IndexHistory:
        past = self._changes["past", self._market, key] = self._past.setdefault(key, IndexHistory())
        return past
