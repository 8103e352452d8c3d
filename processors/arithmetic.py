"""Exact sums, and the one rounding that happens at publication."""

from collections.abc import Iterable
from decimal import MAX_PREC, Context, Decimal, Inexact
from fractions import Fraction

# Sums and products never round at this precision, whatever context the calling program has set.
EXACT = Context(prec=MAX_PREC, traps=[Inexact])
ZERO = Decimal(0)


def rounded(value: Fraction | Decimal, decimals: int) -> Decimal:
    """Half away from zero, straight from the exact value."""
    numerator, denominator = value.as_integer_ratio()
    units = (2 * abs(numerator) * 10**decimals + denominator) // (2 * denominator)
    return Decimal(units if numerator >= 0 else -units).scaleb(-decimals, EXACT)


def plain(number: Decimal) -> Decimal:
    """Without trailing zeros, so that a value does not depend on how its inputs were spelled."""
    return Decimal(format(number.normalize(EXACT), "f")) if number else ZERO


class Vwap:
    """A running volume-weighted average from which a trade can be taken out again."""

    __slots__ = ("_high", "_low", "_prices", "notional", "trades", "volume")

    def __init__(self) -> None:
        self.notional = ZERO
        self.volume = ZERO
        self.trades = 0
        # Keyed by spelling: hashing a Decimal costs more than the rest of `add` together.
        self._prices: dict[str, int] = {}
        self._high = self._low = ZERO

    def add(self, price: Decimal, volume: Decimal) -> None:
        self.notional = EXACT.fma(price, volume, self.notional)
        self.volume = EXACT.add(self.volume, volume)
        if not self.trades:
            self._high = self._low = price
        elif price > self._high:
            self._high = price
        elif price < self._low:
            self._low = price
        self.trades += 1
        spelled = str(price)
        self._prices[spelled] = self._prices.get(spelled, 0) + 1

    def remove(self, price: Decimal, volume: Decimal) -> None:
        self.notional = EXACT.subtract(self.notional, EXACT.multiply(price, volume))
        self.volume = EXACT.subtract(self.volume, volume)
        self.trades -= 1
        spelled = str(price)
        self._prices[spelled] -= 1
        if not self._prices[spelled]:
            del self._prices[spelled]
            if self.trades and price in (self._high, self._low):
                prices = [Decimal(other) for other in self._prices]
                self._high, self._low = max(prices), min(prices)

    @property
    def average(self) -> Fraction:
        return Fraction(self.notional) / Fraction(self.volume)

    @property
    def high(self) -> Decimal:
        return self._high

    @property
    def low(self) -> Decimal:
        return self._low

    @classmethod
    def totals(cls, parts: Iterable["Vwap"]) -> "Vwap":
        """Several averages as one, to be read only."""
        whole = cls()
        for part in parts:
            if part.trades:
                whole._high = max(whole._high, part._high) if whole.trades else part._high
                whole._low = min(whole._low, part._low) if whole.trades else part._low
                whole.notional = EXACT.add(whole.notional, part.notional)
                whole.volume = EXACT.add(whole.volume, part.volume)
                whole.trades += part.trades
        return whole
