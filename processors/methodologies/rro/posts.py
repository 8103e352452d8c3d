"""One day's posted spreads, weighted by how long each stood (NGX guide, Appendix A, 6.2 and 6.4)."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from decimal import Decimal, localcontext
from fractions import Fraction
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple

from ....schemas.events import Quote
from ....schemas.outcomes import Reason
from ....schemas.times import HOUR, MINUTE, Instant, instants
from ...interface import (
    EXACT,
    ZERO,
)
from .definition import RroDefinition

# When it was quoted; by whom and where, to order quotes of one instant; the lesser volume (zero if it
# does not qualify); and that volume times bid plus offer.
Spread = tuple[Instant, str, str, Decimal, Decimal]
Neighbours = tuple[Spread | None, Spread, Spread]

_BLOCK = 512
_last_of = itemgetter(-1)
_NOTHING: Spread = (0, "", "", ZERO, ZERO)


class Sums(NamedTuple):
    """Over qualifying spreads: microseconds, and a spread's two figures times the microseconds that it stood."""

    time: int = 0
    volume: Decimal = ZERO
    notional: Decimal = ZERO


class Addition(NamedTuple):
    """What a batch of spreads does to some posts: the change in their sums, and where the late spreads land."""

    # Stands for what the posts hold afterwards.
    token: object
    sums: Sums
    places: list[tuple[int, int]]


class Post(NamedTuple):
    minutes: Fraction
    # In MWh, before the minimum and the cap.
    volume: Fraction
    price: Fraction | None


def disqualification(quote: Quote, rules: RroDefinition) -> Reason | None:
    if quote.bid is None or quote.offer is None:
        return Reason.ONE_SIDED_QUOTE
    if quote.bid > quote.offer:
        return Reason.CROSSED_QUOTE
    if EXACT.subtract(quote.offer, quote.bid) > rules.max_spread:
        return Reason.SPREAD_TOO_WIDE
    least = rules.min_volume
    if not (quote.bid_volume and quote.offer_volume) or quote.bid_volume < least or quote.offer_volume < least:
        return Reason.BELOW_MINIMUM_VOLUME
    return None


def spreads_of(quotes: Sequence[Any], rules: RroDefinition) -> list[Spread]:
    """In order of time. A quote that does not qualify is among them, because it ends the one before."""
    spreads: list[Spread] = []
    with localcontext(EXACT):
        for quote, at in zip(quotes, instants([each.time for each in quotes]), strict=True):
            lesser = notional = ZERO
            if disqualification(quote, rules) is None:
                lesser = quote.bid_volume if quote.bid_volume < quote.offer_volume else quote.offer_volume
                notional = lesser * (quote.bid + quote.offer)
            spreads.append((at, quote.contributor, quote.location, lesser, notional))
    return sorted(spreads)


class Posts:
    """Holds the sums of every spread but the last, which has no end yet."""

    def __init__(self, opens: Instant, closes: Instant) -> None:
        self._opens, self._closes = opens, closes
        # In order of time, in blocks: appending is free, and a late spread shifts only its own block.
        self._blocks: list[list[Spread]] = []
        self._sums = Sums()
        # Two hold the same spreads if their last additions are the same, and so is what each has lost since.
        self._added: object = opens
        self._removed: list[Spread] = []

    def add(self, spreads: list[Spread], working: dict[object, Addition]) -> None:
        """`spreads` are in order. One that is late lands between its neighbours, and nothing else is looked at.

        The day's accumulator and the month's usually hold the same spreads, so the second uses the first's `working`.
        """
        blocks, last, held = self._blocks, self._last(), (self._added, *self._removed)
        late = bisect_left(spreads, last[0]) if last else 0
        if late < len(spreads):
            tail = (blocks.pop() if blocks and len(blocks[-1]) < _BLOCK else []) + spreads[late:]
            blocks += (tail[start : start + _BLOCK] for start in range(0, len(tail), _BLOCK))
        if addition := working.get(held):
            for spread, (number, place) in zip(spreads, addition.places, strict=False):
                self._insert(spread, number, place)
        else:
            places, neighbours = list[tuple[int, int]](), list[Neighbours]()
            for spread in spreads[:late]:
                number, place, before = self._find(spread)
                places.append((number, place))
                neighbours.append((before, spread, blocks[number][place]))
                self._insert(spread, number, place)
            sums = _total(1, self._along([*last, *spreads[late:]]), self._displacing(neighbours))
            addition = working[held] = Addition(object(), sums, places)
        self._added, self._removed = addition.token, []
        self._count(1, addition.sums)

    def remove(self, spread: Spread) -> None:
        number, place, before = self._find(spread)
        block = self._blocks[number]
        del block[place]
        self._removed.append(spread)
        after = block[place : place + 1] or [following[0] for following in self._blocks[number + 1 : number + 2]]
        if after:
            self._count(-1, self._displacing([(before, spread, after[0])]))
        elif before:
            self._count(-1, self._along([before, spread]))
        if not block:
            del self._blocks[number]

    def standing(self, now: Instant) -> bool:
        return now < self._closes and any(spread[3] for spread in self._last())

    def post(self, now: Instant) -> Post:
        """So far. The last spread ends with the session."""
        end: Spread = (min(now, self._closes), "", "", ZERO, ZERO)
        time, volume, notional = _total(1, self._sums, self._along([*self._last(), end]))
        price = Fraction(notional) / (2 * Fraction(volume)) if volume else None
        return Post(Fraction(time, MINUTE), Fraction(volume) / HOUR, price)

    def _last(self) -> list[Spread]:
        return self._blocks[-1][-1:] if self._blocks else []

    def _find(self, spread: Spread) -> tuple[int, int, Spread | None]:
        """The block and place of the first spread that is not before this one, and the spread before that."""
        number = bisect_left(self._blocks, spread, key=_last_of)
        place = bisect_left(self._blocks[number], spread)
        return (
            number,
            place,
            self._blocks[number][place - 1] if place else self._blocks[number - 1][-1] if number else None,
        )

    def _insert(self, spread: Spread, number: int, place: int) -> None:
        block = self._blocks[number]
        block.insert(place, spread)
        if len(block) > 2 * _BLOCK:
            self._blocks[number : number + 1] = block[:_BLOCK], block[_BLOCK:]

    def _displacing(self, neighbours: Iterable[Neighbours]) -> Sums:
        """What changes when each spread takes, from the one before it, the time until the one after."""
        time, volume, notional, opens = 0, ZERO, ZERO, self._opens
        with localcontext(EXACT):
            for before, spread, after in neighbours:
                stood, before = after[0] - (spread[0] if spread[0] > opens else opens), before or _NOTHING
                if stood > 0 and spread[3] != before[3]:
                    time += stood * (bool(spread[3]) - bool(before[3]))
                    volume += stood * (spread[3] - before[3])
                if stood > 0:
                    notional += stood * (spread[4] - before[4])
        return Sums(time, volume, notional)

    def _along(self, spreads: Sequence[Spread]) -> Sums:
        """The sums of consecutive spreads, each ended by the next."""
        time, volume, notional, opens = 0, ZERO, ZERO, self._opens
        with localcontext(EXACT):
            for spread, following in pairwise(spreads):
                # A quote from before the open stands from the open.
                stood = following[0] - (spread[0] if spread[0] > opens else opens)
                if spread[3] and stood > 0:
                    time, volume, notional = time + stood, volume + spread[3] * stood, notional + spread[4] * stood
        return Sums(time, volume, notional)

    def _count(self, sign: int, *parts: Sums) -> None:
        self._sums = _total(sign, self._sums, *parts)


def _total(sign: int, start: Sums, *parts: Sums) -> Sums:
    time, volume, notional = start
    for part in parts:
        time += sign * part.time
        volume, notional = EXACT.fma(part.volume, sign, volume), EXACT.fma(part.notional, sign, notional)
    return Sums(time, volume, notional)
