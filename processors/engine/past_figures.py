"""The figures of a market's periods that can no longer change, for the indices that are built on them.

Days and longer periods are kept for every index, so that an average that is added today has the year so far.
"""

import msgspec
from msgspec import Struct

from ...schemas.times import DAY, Instant
from ..interface import Valuation
from ..state import Changes, Saved

# A year, and time for its average to be completed.
KEPT_FOR = 430 * DAY
_SHORT_PERIODS_KEPT_FOR = 10 * DAY


class _Page(Struct, array_like=True):
    """One month of an index's days, or one hour of its intervals: what is stored, and dropped, at a time."""

    kept_until: Instant
    valuations: dict[str, Valuation]


def is_always_kept(label: str) -> bool:
    return len(label) <= len("2024-05-07")


def kept_for(label: str) -> Instant:
    return KEPT_FOR if is_always_kept(label) else _SHORT_PERIODS_KEPT_FOR


class PastFigures:
    def __init__(self, market: str, changes: Changes) -> None:
        self._market, self._changes = market, changes
        self._pages: dict[str, dict[str, _Page]] = {}

    def find(self, key: str, label: str) -> Valuation | None:
        page = self._pages.get(key, {}).get(_page_of(label))
        return page.valuations.get(label) if page else None

    def add(self, key: str, label: str, published: Valuation, at: Instant) -> None:
        pages, name = self._pages.setdefault(key, {}), _page_of(label)
        if name not in pages:
            for old in [old for old, page in pages.items() if page.kept_until < at]:
                del pages[old]
                self._changes["figures", self._market, key, old] = None
        page = self._changes["figures", self._market, key, name] = pages.setdefault(name, _Page(0, {}))
        page.kept_until = at + kept_for(label)
        page.valuations[label] = Valuation(*published.figures, basis=published.basis)

    def restore(self, saved: Saved) -> None:
        for (key, name), packed in saved.get("figures", ()):
            self._pages.setdefault(key, {})[name] = msgspec.msgpack.decode(packed, type=_Page)

    def discard(self) -> None:
        for key, pages in self._pages.items():
            self._changes |= {("figures", self._market, key, name): None for name in pages}


def _page_of(label: str) -> str:
    return label[: len("2024-05") if is_always_kept(label) else len("2024-05-07T13")]
