"""The rows and totals of the NGX guide's gas tables. Monthly figures come from the rounded rows."""

from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import Any, NamedTuple

from ....schemas.events import Deal
from ....schemas.times import Instant, delivery_days
from ...interface import (
    EXACT,
    ZERO,
    Batch,
    Vwap,
    plain,
    rounded,
    text,
)
from .strips import Strip

GJ_PER_MMBTU = Decimal("1.055056")


def in_us_dollars(price: Decimal, rate: Decimal, decimals: int) -> Decimal:
    """From C$/GJ to US$/MMBtu."""
    return rounded(EXACT.multiply(EXACT.multiply(price, GJ_PER_MMBTU), rate), decimals)


class TableRow(NamedTuple):
    vwap: Vwap
    # How often the row counts in its period: a weekend product may stand for several days.
    times: int
    # None for a day whose price was determined in US dollars.
    average: Decimal | None
    rate: Decimal | None
    average_us: Decimal | None
    shown: dict[str, Any]


def row(strip: Strip, product: str, vwap: Vwap, times: int, rate: Decimal | None, decimals: int) -> TableRow:
    average = rounded(vwap.average, decimals)
    average_us = None if rate is None else in_us_dollars(average, rate, decimals)
    shown = {
        "trade_date": str(strip.traded),
        "product": product,
        "delivery": str(strip.first) if strip.first == strip.last else f"{strip.first}/{strip.last}",
        "times": times,
        "quantity": text(plain(vwap.volume)),
        "trades": vwap.trades,
        "high": text(plain(vwap.high)),
        "low": text(plain(vwap.low)),
        "average": text(average),
    }
    if rate is not None:
        shown |= {"rate": text(plain(rate)), "average_us": text(average_us)}
    return TableRow(vwap, times, average, rate, average_us, shown)


def determined_row(
    strip: Strip, vwap: Vwap, price: Decimal | None, rate: Decimal | None, price_us: Decimal | None
) -> TableRow:
    """One delivery day at an operator's price. `vwap` is empty unless only the exchange rate was missing."""
    shown = {"trade_date": str(strip.traded), "product": "determination", "delivery": str(strip.first), "times": 1}
    shown |= {
        "quantity": text(plain(vwap.volume)),
        "trades": vwap.trades,
        "high": None,
        "low": None,
        "average": text(price),
    }
    if price_us is not None:
        shown |= {"rate": rate and text(plain(rate)), "average_us": text(price_us)}
    return TableRow(vwap, 1, price, rate, price_us, shown)


def quantity(rows: Sequence[TableRow]) -> Decimal:
    with localcontext(EXACT):
        return sum((row.vwap.volume * row.times for row in rows), ZERO)


def total(rows: Sequence[TableRow], by_volume: bool, us: bool) -> Fraction | None:
    """None while a row lacks its exchange rate, or if no row has any weight."""
    weights = notional = ZERO
    with localcontext(EXACT):
        for row in rows:
            price, weight = row.average_us if us else row.average, row.times * (row.vwap.volume if by_volume else 1)
            if weight and price is None:
                return None
            weights, notional = weights + weight, notional + weight * (price or 0)
    return Fraction(notional) / Fraction(weights) if weights else None


class RowAccumulator:
    def __init__(self, day_of: Callable[[Instant], date]) -> None:
        # Of the products that the index uses, and of those that traded where it expected another.
        self.vwaps: dict[Strip, Vwap] = {}
        # Rows already worked out, so that a trade late in the month costs no more than an early one.
        self.rows: dict[Strip, TableRow] = {}
        self._day_of = day_of

    def add(self, batch: Batch) -> None:
        strip = self._changing(batch.events[0], batch.at)
        if strip not in self.vwaps:
            self.vwaps[strip] = Vwap()
        self.vwaps[strip].add(batch.vwap)

    def remove(self, event: Deal, at: Instant) -> None:
        strip = self._changing(event, at)
        self.vwaps[strip].remove(event.price, event.volume)
        if not self.vwaps[strip].trades:
            del self.vwaps[strip]

    def _changing(self, event: Deal, at: Instant) -> Strip:
        days = delivery_days(event.delivery)
        assert days
        strip = Strip(self._day_of(at), *days)
        self.rows.pop(strip, None)
        return strip
