"""Flags market data that lies far from the market, for a person to review. A flag never changes a value."""

from collections import deque
from decimal import Decimal

import msgspec

from ...schemas.events import Priced, Quote, Reference
from ...schemas.names import fold
from ...schemas.times import DAY, Instant, canonical_delivery, delivery_month
from ..catalogue.editions import MarketRules
from ..catalogue.rulebook import Rulebook
from ..catalogue.vocabulary import Terms
from ..interface.arithmetic import EXACT, ZERO
from ..state import Changes, Saved

# The market is the median of the last few prices on the same terms, once there are enough.
_RECENT, _ENOUGH = 9, 2
_MEMORY = 40 * DAY
_HALF = Decimal("0.5")
_unpack = msgspec.msgpack.Decoder(tuple[Instant, Decimal, Decimal, list[Decimal]]).decode


class PriceBand:
    """One set of terms. A price from `low` to `high` is near the market as last reckoned, and needs no closer look."""

    __slots__ = ("distance", "field", "high", "last", "low", "percent", "recent", "unsaved")

    def __init__(self, field: tuple[str, ...]) -> None:
        self.field, self.recent = field, deque[Decimal](maxlen=_RECENT)
        # When it last took a price, as saved; and the same if it has taken any since.
        self.last: Instant = 0
        self.unsaved: Instant = 0
        self.low, self.high, self.percent, self.distance = Decimal(1), ZERO, ZERO, ZERO

    def take(self, price: Decimal) -> Decimal | None:
        """Notes a price, and returns the market's if this one is far from it."""
        market = None if self.low <= price <= self.high else self._recentre(price)
        self.recent.append(price)
        return market

    def take_event(self, event: Priced) -> Decimal | None:
        """A quote is taken at its middle, or at its only side."""
        if not isinstance(event, Quote):
            return self.take(event.price)
        if event.bid is None or event.offer is None:
            side = event.offer if event.bid is None else event.bid
            return None if side is None else self.take(side)
        return self.take(EXACT.multiply(EXACT.add(event.bid, event.offer), _HALF))

    def _recentre(self, price: Decimal) -> Decimal | None:
        if len(self.recent) < _ENOUGH:
            return None
        before = sorted(self.recent)
        # Of two middle prices the nearer is taken, so that one wild trade does not condemn the next.
        market = min(max(price, before[(len(before) - 1) // 2]), before[len(before) // 2])
        reach = max(self.distance, EXACT.multiply(self.percent, market.copy_abs()).scaleb(-2, EXACT))
        self.low, self.high = EXACT.subtract(market, reach), EXACT.add(market, reach)
        return None if self.low <= price <= self.high else market


class Outliers:
    def __init__(self, market: str, changes: Changes) -> None:
        self._market, self._changes = market, changes
        self._bands: dict[tuple[str, ...], PriceBand] = {}

    def band(self, terms: Terms, delivery: str, rules: MarketRules) -> PriceBand:
        """Of the indices that take the product, the strictest decides what is far."""
        subject = terms.product, terms.location, terms.basis, canonical_delivery(delivery)
        return self._band(subject, *rules.review[terms.product])

    def band_of_series(self, reference: Reference, rulebook: Rulebook) -> PriceBand:
        """Daily figures for several contract months are so many series."""
        series, contract = rulebook.series_of(reference.series), reference.date and delivery_month(reference.delivery)
        subject = fold(rulebook.names.series(reference.series)), contract or ""
        return self._band(subject, series.review_percent, series.review_distance)

    def _band(self, subject: tuple[str, ...], percent: Decimal, distance: Decimal) -> PriceBand:
        field = ("recent", self._market, *subject)
        band = self._bands.get(field) or self._bands.setdefault(field, PriceBand(field))
        band.percent, band.distance = percent, distance
        return band

    def save(self, band: PriceBand, received: Instant) -> None:
        band.last = max(band.last, received)
        self._changes[band.field] = band.last, band.low, band.high, list(band.recent)

    def forget(self, now: Instant) -> None:
        for band in [band for band in self._bands.values() if band.last < now - _MEMORY]:
            del self._bands[band.field]
            if band.last:
                self._changes[band.field] = None

    def restore(self, saved: Saved) -> None:
        for terms, packed in saved.get("recent", ()):
            band = PriceBand(("recent", self._market, *terms))
            self._bands[band.field] = band
            band.last, band.low, band.high, recent = _unpack(packed)
            band.recent.extend(recent)
