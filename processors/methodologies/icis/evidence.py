"""How an assessor weighs a day's deals, bids and offers into one closing level."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from decimal import Decimal
from heapq import merge
from itertools import chain, takewhile
from operator import attrgetter
from typing import Any, NamedTuple

from ....schemas.events import Assessment, Deal, Priced, Quote
from ....schemas.times import END_OF_TIME, Instant, instant, utc
from ...interface import (
    EXACT,
    ZERO,
)
from .tape import Tape, recency

# Whether an event's deal, or one side of its quote, counts at that size.
Sizes = Callable[[Priced, Decimal | None], bool]


class Level(NamedTuple):
    """A price, the guide's evidence code for it, and in words what decided it."""

    price: Decimal
    code: str
    evidence: str
    # How far its evidence lies from the close: 0 within the closing window, and None if it has none today.
    distance: int | None = None
    # The other grades whose prices went into it.
    rests_on: frozenset[str] = frozenset()


class Basis(NamedTuple):
    """What turns a price on some other basis into one on the usual basis."""

    offset: Decimal = ZERO
    rests_on: frozenset[str] = frozenset()


class Close(NamedTuple):
    at: Instant
    window: int
    widest_quote: Decimal
    # The EFP and the spread: a lone bid or offer is a level, if it is the latest thing seen.
    follows_latest: bool = False
    # A pool grade: Dated cannot lie above a firm offer, so one is a level when there is no other.
    stands_at_offer: bool = False

    def distance(self, time: datetime) -> int:
        before = self.at - instant(time)
        return 0 if 0 <= before <= self.window else abs(before)


class Price(NamedTuple):
    """A deal, or one side of a quote."""

    price: Decimal
    time: datetime
    rests_on: frozenset[str]


class Sides(NamedTuple):
    """A quote or, with the same price on both sides, a deal. With neither side, it only withdraws a quote."""

    event: Priced
    bid: Price | None = None
    offer: Price | None = None

    def trades_through(self, quote: "Sides") -> bool:
        above = self.bid and quote.offer and self.bid.price > quote.offer.price
        return bool(above or (self.offer and quote.bid and self.offer.price < quote.bid.price))


class MarketLevels(NamedTuple):
    """The market at one moment: its last deal, its best bid and offer, and the time of the newest thing that stands."""

    deal: Price | None
    bid: Price | None
    offer: Price | None
    newest: datetime | None

    @property
    def middle(self) -> Decimal | None:
        return self.bid and self.offer and EXACT.multiply(EXACT.add(self.bid.price, self.offer.price), Decimal("0.5"))


def any_size(event: Priced, size: Decimal | None) -> bool:
    return True


def sizes_of(event: Priced) -> list[Decimal | None]:
    """Of its deal, or of each side that it quotes."""
    if isinstance(event, Quote):
        sides = ((event.bid, event.bid_volume), (event.offer, event.offer_volume))
        return [size for price, size in sides if price is not None]
    return [event.volume] if isinstance(event, Deal) else []


class Evidence:
    """One product's deals and quotes, for some of its deliveries. What does not count is as if it were never sent."""

    def __init__(
        self,
        tape: Tape,
        product: str,
        deliveries: Callable[[str], bool],
        counts: Sizes = any_size,
        bases: Mapping[str, Basis | None] | None = None,
    ) -> None:
        """`bases` has each that the events name, and None for one that cannot be priced."""
        self._deals, self._quotes = tape.lines(Deal, product, deliveries), tape.lines(Quote, product, deliveries)
        self._assessments = tape.lines(Assessment, product, deliveries)
        self._counts, self._bases = counts, bases
        # A live value is worked out for every batch, so no event is looked at twice for the same purpose.
        self._memo = tape.memo((product, counts), bases)

    def assessed(self) -> Level | None:
        for each in merge(*map(reversed, self._assessments), key=recency, reverse=True):
            if basis := self._basis(each):
                evidence = f"assessor: {each.reason or 'no reason given'}"
                return Level(EXACT.add(each.price, basis.offset), "c", evidence, 0, basis.rests_on)
        return None

    def exists(self) -> bool:
        """A withdrawal is no evidence, and nor is a quote that crosses itself."""
        return bool(self.assessed() or next(self._times_after(utc(0)), None))

    def at(self, moment: datetime) -> MarketLevels:
        last_deals = [deal for line in self._deals if (deal := self._last(line, moment))]
        deal = max(last_deals, key=lambda deal: recency(deal.event)).bid if last_deals else None
        quotes = [
            quote
            for line in self._quotes
            if (quote := self._last(line, moment))
            and (quote.bid or quote.offer)
            and not self._traded_through(quote, line, moment)
        ]
        bid = max((q.bid for q in quotes if q.bid), key=attrgetter("price", "time"), default=None)
        offer = max((q.offer for q in quotes if q.offer), key=lambda o: (o.price.copy_negate(), o.time), default=None)
        times = [quote.event.time for quote in quotes] + ([deal.time] if deal else [])
        return MarketLevels(deal, bid, offer, max(times, default=None))

    def at_close(self, close: Close, until: Instant = END_OF_TIME) -> MarketLevels:
        """At the close or, if nothing stands from its last minutes, at the nearer evidence after it."""
        standing = self.at(utc(close.at))
        distance = close.distance(standing.newest) if standing.newest else None
        later = takewhile(lambda time: instant(time) <= until, self._times_after(utc(close.at)))
        first = None if distance == 0 else next(later, None)
        if first is None or (distance is not None and distance <= close.distance(first)):
            return standing
        priced = (each for each in map(self.at, chain([first], later)) if _traded_or_quoted(each, close))
        return next(priced, None) or self.at(first)

    def _basis(self, event: Priced) -> Basis | None:
        return Basis() if self._bases is None else self._bases[event.basis]

    def _last(self, line: list[Any], moment: datetime) -> Sides | None:
        end = _after(moment, line)
        place, passed_over = end - 1, self._memo.get(id(line), range(0))
        while place >= 0 and (place in passed_over or not self._sides(line[place])):
            place = (passed_over.start if place in passed_over else place) - 1
        self._memo[id(line)] = range(place + 1, end)
        return self._sides(line[place]) if place >= 0 else None

    def _traded_through(self, quote: Sides, own_line: list[Any], moment: datetime) -> bool:
        for line in (line for line in (*self._deals, *self._quotes) if line is not own_line):
            key, end = (id(own_line), id(line)), _after(moment, line)
            checked, place = self._memo.get(key, (None, 0))
            place = bisect_left(line, quote.event.time, place if checked is quote.event else 0, key=attrgetter("time"))
            while place < end and not ((other := self._sides(line[place])) and other.trades_through(quote)):
                place += 1
            self._memo[key] = quote.event, place
            if place < end:
                return True
        return False

    def _times_after(self, close: datetime) -> Iterator[datetime]:
        lines = (*self._deals, *self._quotes)
        later = merge(
            *(map(line.__getitem__, range(_after(close, line), len(line))) for line in lines), key=attrgetter("time")
        )
        return (sides.event.time for sides in map(self._sides, later) if sides and (sides.bid or sides.offer))

    def _sides(self, event: Any) -> Sides | None:
        if isinstance(event, Deal):
            bid = offer = event.price if self._counts(event, event.volume) else None
        elif event.bid is None and event.offer is None:
            return Sides(event)
        else:
            bid = event.bid if self._counts(event, event.bid_volume) else None
            offer = event.offer if self._counts(event, event.offer_volume) else None
        if (bid is None and offer is None) or (basis := self._basis(event)) is None:
            return None
        if isinstance(event, Quote) and event.bid is not None and event.offer is not None and event.bid > event.offer:
            return Sides(event)
        prices = (
            None if p is None else Price(EXACT.add(p, basis.offset), event.time, basis.rests_on) for p in (bid, offer)
        )
        return Sides(event, *prices)


def closing_level(
    standard: Evidence, everything: Evidence, close: Close, fallback: Callable[[], Level | None]
) -> Level | None:
    """An assessor's word; else the market's; else `fallback`. Odd cargoes count only when there is nothing else."""
    assessed, best = everything.assessed(), standard.at_close(close)
    if best.newest and (level := level_of(best, close, assessed, fallback)):
        return level
    others = everything.at_close(close)
    level = level_of(others, close, assessed, fallback)
    if level and level.code in ("a", "b"):
        return level._replace(evidence=f"{level.evidence}, of an odd size or loading partly outside")
    return level


def level_of(
    standing: MarketLevels,
    close: Close,
    assessed: Level | None = None,
    fallback: Callable[[], Level | None] = lambda: None,
) -> Level | None:
    level = assessed or _traded_or_quoted(standing, close)
    if level is None or level.distance:
        # Only a fallback with evidence of its own today can be nearer to the close than the market is.
        other = fallback()
        if level is None or (other and other.distance is not None and other.distance < (level.distance or 0)):
            level = other
    if level is None:
        return _at(standing.offer, "b", "the standing offer", close) if close.stands_at_offer else None
    if standing.bid and level.price < standing.bid.price:
        return _at(standing.bid, "b", f"{level.evidence}, raised to the standing bid", close)
    if standing.offer and level.price > standing.offer.price:
        return _at(standing.offer, "b", f"{level.evidence}, lowered to the standing offer", close)
    return level


def _traded_or_quoted(standing: MarketLevels, close: Close) -> Level | None:
    deal, bid, offer, _ = standing
    quoted = max(filter(None, (bid, offer)), key=attrgetter("time"), default=None)
    if quoted is None or (deal and deal.time >= quoted.time):
        return _at(deal, "a", "the last deal", close)
    if bid and offer and (middle := standing.middle) is not None:
        if EXACT.subtract(offer.price, bid.price) <= close.widest_quote:
            both = Price(middle, quoted.time, bid.rests_on | offer.rests_on)
            return _at(both, "b", "the middle of the standing quote", close)
    elif close.follows_latest:
        return _at(quoted, "b", "the latest bid" if bid else "the latest offer", close)
    return _at(deal, "a", "an earlier deal", close)


def _at(price: Price | None, code: str, evidence: str, close: Close) -> Level | None:
    return price and Level(price.price, code, evidence, close.distance(price.time), price.rests_on)


def _after(moment: datetime, line: list[Any]) -> int:
    return bisect_right(line, moment, key=attrgetter("time"))
