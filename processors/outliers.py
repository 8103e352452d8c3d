"""Flags trades that lie far from the market, for a person to review. A flag never changes a value."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from operator import attrgetter
from typing import Any

import msgspec

from ..schemas.times import canonical_delivery
from . import state
from .arithmetic import EXACT, ZERO
from .rulebook import Rulebook

# The market is the median of the last few deals on the same terms, once there are enough.
_RECENT, _ENOUGH = 9, 2
_TERMS_KEPT = 4096
_terms = attrgetter("product", "location", "basis", "delivery")
_price = attrgetter("price")


class Outliers:
    def __init__(self) -> None:
        # Each set of terms' last prices, and a count that says how lately it traded.
        self._recent: dict[state.Key, tuple[int, list[Decimal]]] = {}
        self._looks = 0
        self._changes: state.Changes = {}
        self._rulebook: Rulebook | None = None
        self._limits: dict[str, tuple[Decimal, Decimal]] = {}

    def among(self, deals: Sequence[Any], rulebook: Rulebook) -> Iterator[tuple[Any, Decimal]]:
        """Each of these deals that is far from the market, with the market's price."""
        if rulebook is not self._rulebook:
            self._adopt(rulebook)
        groups = defaultdict(list)
        for deal in deals:
            groups[_terms(deal)].append(deal)
        canonical = rulebook.names.canonical
        for (product, location, basis, delivery), group in groups.items():
            product = canonical("product", product)
            key = ("recent", product, canonical("location", location), canonical("basis", basis))
            key = (*key, canonical_delivery(delivery))
            earlier = self._recent.pop(key, (0, []))[1]
            prices = [*earlier, *map(_price, group)]
            high, low = max(prices), min(prices)
            # Usually even the two extremes are near each other, judged from the price closest to zero.
            if self._is_far(product, EXACT.subtract(high, low), min(max(low, ZERO), high)):
                for place, deal in enumerate(group, len(earlier)):
                    if place >= _ENOUGH and (market := self._left_behind(product, prices, place)) is not None:
                        yield deal, market
            self._looks += 1
            self._recent[key] = self._changes[key] = self._looks, prices[-_RECENT:]
            if len(self._recent) > _TERMS_KEPT:
                oldest = next(iter(self._recent))
                del self._recent[oldest]
                self._changes[oldest] = None

    def take_changes(self) -> dict[bytes, bytes | None]:
        return state.take(self._changes)

    def restore(self, fields: Mapping[bytes, bytes]) -> None:
        decode = msgspec.msgpack.Decoder(tuple[int, list[Decimal]]).decode
        saved = state.sort({field: packed for field, packed in fields.items() if field.startswith(b'["recent"')})
        found = sorted((decode(packed), ("recent", *key)) for key, packed in saved.get("recent", ()))
        self._recent = {key: recent for recent, key in found}
        self._looks = found[-1][0][0] if found else 0

    def _left_behind(self, product: str, prices: list[Decimal], place: int) -> Decimal | None:
        """Of two middle prices the nearer is taken, so that one wild trade does not condemn the next."""
        before, price = sorted(prices[max(0, place - _RECENT) : place]), prices[place]
        market = min(max(price, before[(len(before) - 1) // 2]), before[len(before) // 2])
        return market if self._is_far(product, EXACT.subtract(price, market).copy_abs(), market) else None

    def _is_far(self, product: str, distance: Decimal, market: Decimal) -> bool:
        if product not in self._limits:
            return False
        percent, least = self._limits[product]
        return distance > least and EXACT.multiply(distance, 100) > EXACT.multiply(percent, EXACT.abs(market))

    def _adopt(self, rulebook: Rulebook) -> None:
        """Of the indices that take a product, the strictest decides."""
        self._rulebook, self._limits = rulebook, {}
        for method in rulebook.methods.values():
            own = method.definition.review_percent, method.definition.review_distance
            for product in method.products:
                percent, least = self._limits.get(product, own)
                self._limits[product] = min(percent, own[0]), min(least, own[1])
