"""Trades in order of their own times, for the last price and the time-weighted average."""

from bisect import bisect_left
from collections.abc import Callable, Iterable
from decimal import Decimal, localcontext
from fractions import Fraction
from itertools import pairwise

from ....schemas.events import Deal
from ....schemas.times import Instant, instant
from ...interface import EXACT, ZERO

# Its time; then, to order trades of one instant, its id as a number would sort, and its price. Never its arrival.
_Print = tuple[Instant, int, str, Decimal]


def _print_of(deal: Deal) -> _Print:
    return instant(deal.time), len(deal.id), deal.id, deal.price


class Timeline:
    def __init__(self, prints: Iterable[_Print] = ()) -> None:
        self._prints: list[_Print] = []
        self._new = list(prints)
        # For each print, the sum of every earlier price times the microseconds that it stood.
        self._sums: list[Decimal] = []

    def add(self, deals: Iterable[Deal]) -> None:
        self._new += map(_print_of, deals)

    def remove(self, deal: Deal) -> None:
        self._merge()
        place = bisect_left(self._prints, _print_of(deal))
        del self._prints[place], self._sums[place:]

    def only(self, counts: Callable[[Decimal], bool]) -> "Timeline":
        return Timeline(each for each in (*self._prints, *self._new) if counts(each[3]))

    def last(self) -> Fraction:
        self._merge()
        return Fraction(self._prints[-1][3])

    def average(self, until: Instant) -> Fraction:
        """Each price weighs as long as it was the last one, from the first trade until that time."""
        self._merge()
        prints, sums = self._prints, self._sums
        sums += [ZERO] * (not sums)
        with localcontext(EXACT):
            for one, following in pairwise(prints[len(sums) - 1 :]):
                sums.append(sums[-1] + one[3] * (following[0] - one[0]))
            first, (last, _, _, price) = prints[0][0], prints[-1]
            until = max(until, last)
            return Fraction(sums[-1] + price * (until - last)) / (until - first) if until > first else Fraction(price)

    def _merge(self) -> None:
        """Only the stretch from the earliest new trade on is sorted and summed again."""
        if self._new:
            place = bisect_left(self._prints, min(self._new))
            self._prints[place:] = sorted(self._prints[place:] + self._new)
            del self._sums[place:]
            self._new = []
