"""The volume-weighted median: the lowest price at which the running volume exceeds half of the whole.

If the running volume is exactly half at some price, the median is the mean of that price and the next.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal, localcontext
from fractions import Fraction
from itertools import chain

from ....schemas.events import Deal
from ...interface import EXACT, ZERO

_BLOCK = 256


def weighted_median(levels: Iterable[tuple[Decimal, Fraction]]) -> Fraction:
    """Of prices and their weights, which are above zero."""
    ordered = sorted(levels)
    return _middle(iter(ordered), sum(weight for _, weight in ordered))


def _middle(ordered: Iterator[tuple[Decimal, Fraction]], remaining: Fraction | int) -> Fraction:
    """`remaining` is the weight of these levels and those above them, less the weight of those below."""
    for price, weight in ordered:
        remaining -= 2 * weight
        if remaining < 0:
            return Fraction(price)
        if remaining == 0:
            return (Fraction(price) + Fraction(next(ordered)[0])) / 2
    raise ValueError("no trade has any volume")


class VolumeByPrice:
    """Keeps a median live however many prices there are. Only the block of prices in which it lies is ever sorted."""

    def __init__(self) -> None:
        # Block n holds the prices from `_bounds[n - 1]` to below `_bounds[n]`.
        self._bounds: list[Decimal] = []
        self._blocks: list[dict[Decimal, Decimal]] = [{}]
        self._totals: list[Decimal] = [ZERO]

    def add(self, deals: Sequence[Deal]) -> None:
        bounds, blocks, totals = self._bounds, self._blocks, self._totals
        with localcontext(EXACT):
            for deal in deals:
                price, volume = deal.price, deal.volume
                block = blocks[number := bisect_right(bounds, price)]
                block[price] = block.get(price, ZERO) + volume
                totals[number] += volume

    def remove(self, deal: Deal) -> None:
        block = self._blocks[number := bisect_right(self._bounds, deal.price)]
        self._totals[number] = EXACT.subtract(self._totals[number], deal.volume)
        block[deal.price] = EXACT.subtract(block[deal.price], deal.volume)
        if not block[deal.price]:
            del block[deal.price]

    def median(self) -> Fraction:
        number, remaining = self._block_of_the_median()
        while len(self._blocks[number]) > 2 * _BLOCK:
            self._split(number)
            number, remaining = self._block_of_the_median()
        following = ([min(block.items())] for block in self._blocks[number + 1 :] if block)
        levels = chain(sorted(self._blocks[number].items()), chain.from_iterable(following))
        return _middle(((price, Fraction(volume)) for price, volume in levels), Fraction(remaining))

    def _block_of_the_median(self) -> tuple[int, Decimal]:
        with localcontext(EXACT):
            number, remaining = 0, sum(self._totals, ZERO)
            while remaining > 2 * self._totals[number]:
                remaining -= 2 * self._totals[number]
                number += 1
        return number, remaining

    def _split(self, number: int) -> None:
        block = self._blocks[number]
        prices = sorted(block)
        # Into a few parts, of which the median's is split again if it is still large. Blocks so stay few.
        size = max(_BLOCK, -(-len(prices) // 16))
        pieces = [prices[start : start + size] for start in range(0, len(prices), size)]
        parts = [{price: block[price] for price in piece} for piece in pieces]
        self._bounds[number:number] = [piece[0] for piece in pieces[1:]]
        self._blocks[number : number + 1] = parts
        with localcontext(EXACT):
            self._totals[number : number + 1] = [sum(part.values(), ZERO) for part in parts]
