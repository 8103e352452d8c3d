"""The times for which the feed may lack events: before it began, before it took a product, and in a recorded gap."""

from collections.abc import Iterable

import msgspec

from ...schemas.events import Gap, author_of
from ...schemas.times import Instant, instant, stamp
from ..state import Changes, Saved
from .cutover import Cutover

# From when, until when, why, and who accepted it.
_Span = tuple[Instant, Instant, str, str]


class Coverage:
    def __init__(self, changes: Changes) -> None:
        self._changes = changes
        self._began: Instant = 0
        self._products: dict[str, Instant] = {}
        self._gaps: list[_Span] = []
        # Only in a feed that began with a backfill.
        self.cutover: Cutover | None = None

    def begin(self, at: Instant) -> None:
        """After a backfill, the cutover says what is missing instead."""
        self._began = 0 if self.cutover else at
        self._save()

    def set_cutover(self, cutover: Cutover) -> None:
        self.cutover = self._changes["cutover",] = cutover

    def add_products(self, products: Iterable[str], at: Instant) -> None:
        self._products |= dict.fromkeys(products, at)
        self._save()

    def add_gap(self, gap: Gap, now: Instant) -> None:
        since, until = (
            instant(gap.lost_from) if gap.lost_from else 0,
            instant(gap.lost_until) if gap.lost_until else now,
        )
        self._gaps.append((since, until, f"input was lost from {gap.lost_input}: {gap.reason}", author_of(gap)))
        self._save()

    def shortfall(self, products: Iterable[str], opens: Instant, until: Instant) -> str | None:
        """Why a period whose events may be received from `opens` to `until` may not have had them all."""
        reasons = [reason for start, end, reason, _ in self._gaps if start <= until and opens <= end]
        if products:
            taken = max(self._products.get(product, 0) for product in products)
            if opens < max(self._began, taken):
                what = "the feed began" if self._began >= taken else "its product was added"
                reasons.insert(0, f"{what} at {stamp(max(self._began, taken))}, after the window had opened")
        return "; ".join(dict.fromkeys(reasons)) or None

    def gap_authors(self, opens: Instant, until: Instant) -> set[str]:
        return {author for start, end, _, author in self._gaps if start <= until and opens <= end}

    def restore(self, saved: Saved) -> None:
        for _, packed in saved.get("cutover", ()):
            self.cutover = msgspec.msgpack.decode(packed, type=Cutover)
        for _, packed in saved.get("coverage", ()):
            stored = msgspec.msgpack.decode(packed, type=tuple[Instant, dict[str, Instant], list[_Span]])
            self._began, self._products, self._gaps = stored

    def _save(self) -> None:
        self._changes["coverage",] = self._began, self._products, self._gaps
