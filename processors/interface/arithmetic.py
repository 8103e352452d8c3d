"""Exact sums, and the one rounding that happens at publication."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from decimal import MAX_PREC, Context, Decimal, Inexact, localcontext
from fractions import Fraction
from operator import mul

# Sums and products never round at this precision, whatever context the calling program has set.
EXACT = Context(prec=MAX_PREC, traps=[Inexact])
ZERO = Decimal(0)


def rounded(value: Fraction | Decimal, decimals: int) -> Decimal:
    """Half away from zero, straight from the exact value."""
    numerator, denominator = value.as_integer_ratio()
    units = (2 * abs(numerator) * 10**decimals + denominator) // (2 * denominator)
    return Decimal(units if numerator >= 0 else -units).scaleb(-decimals, EXACT)


def mean(numbers: Collection[Fraction | Decimal]) -> Fraction:
    return sum((Fraction(number) for number in numbers), Fraction(0)) / len(numbers)


def plain(number: Decimal) -> Decimal:
    """Without trailing zeros, so that a value does not depend on how its inputs were spelled."""
    return Decimal(format(number.normalize(EXACT), "f")) if number else ZERO


def text(number: Decimal | None) -> str | None:
    """For a value's details: never in exponent form."""
    return None if number is None else format(number, "f")


class Vwap:
    """A running volume-weighted average from which a trade can be taken out again."""

    __slots__ = ("_prices", "_removed", "_uncounted", "high", "low", "notional", "trades", "volume")

    def __init__(self) -> None:
        self.notional = self.volume = self.high = self.low = ZERO
        self.trades = 0
        # Only the removal of the high or the low needs to know the prices, so until then they are listed, as text.
        self._prices: Counter[str] | None = None
        self._uncounted: list[str] = []
        self._removed: list[str] = []

    @classmethod
    def of(cls, prices: Sequence[Decimal], volumes: Sequence[Decimal]) -> "Vwap":
        vwap = cls()
        if len(prices) == 1:
            vwap.notional, vwap.volume = EXACT.multiply(prices[0], volumes[0]), volumes[0]
        else:
            with localcontext(EXACT):
                vwap.notional, vwap.volume = sum(map(mul, prices, volumes), ZERO), sum(volumes, ZERO)
        vwap._uncounted = [" ".join(map(str, prices))]
        vwap.high, vwap.low, vwap.trades = max(prices), min(prices), len(prices)
        return vwap

    @classmethod
    def totals(cls, parts: Iterable["Vwap"]) -> "Vwap":
        """Several averages as one, to be read only."""
        whole = cls()
        for part in parts:
            if part.trades:
                whole._add_sums(part)
        return whole

    @property
    def average(self) -> Fraction:
        return Fraction(self.notional) / Fraction(self.volume)

    def add(self, part: "Vwap") -> None:
        self._add_sums(part)
        self._uncounted += part._uncounted

    def remove(self, price: Decimal, volume: Decimal) -> None:
        self.notional = EXACT.subtract(self.notional, EXACT.multiply(price, volume))
        self.volume = EXACT.subtract(self.volume, volume)
        self.trades -= 1
        self._removed.append(str(price))
        if price == self.high or price == self.low:
            self._find_extremes(price)

    def _find_extremes(self, removed: Decimal) -> None:
        counts = self._prices = self._prices or Counter()
        while self._uncounted:
            counts.update(self._uncounted.pop().split())
        for spelled in self._removed:
            counts[spelled] -= 1
            if not counts[spelled]:
                del counts[spelled]
        self._removed.clear()
        if counts and str(removed) not in counts:
            prices = list(map(Decimal, counts))
            self.high, self.low = max(prices), min(prices)

    def _add_sums(self, part: "Vwap") -> None:
        if not self.trades or part.high > self.high:
            self.high = part.high
        if not self.trades or part.low < self.low:
            self.low = part.low
        self.notional = EXACT.add(self.notional, part.notional)
        self.volume = EXACT.add(self.volume, part.volume)
        self.trades += part.trades
