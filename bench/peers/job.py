"""The parts of the benchmark's job that the Python peers share. They get msgspec and rare collections, as we do."""

import gc
import sys
import time
from datetime import UTC, datetime
from decimal import ROUND_HALF_UP, Decimal
from functools import cache
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

gc.set_threshold(100_000, 20, 100)


class Sent(Struct, gc=False):
    type: Literal["trade", "amend"]
    id: str
    contributor: str
    product: str
    time: Annotated[datetime, Meta(tz=True)]
    price: Decimal
    volume: Decimal


class Terms(Struct, array_like=True, gc=False):
    minute: int
    price: Decimal
    volume: Decimal


class Trade(Struct, array_like=True, gc=False):
    """What crosses the repartition topic."""

    product: str
    identity: str
    amends: bool
    terms: Terms


class Sums(Struct, array_like=True, gc=False):
    trades: int = 0
    notional: Decimal = Decimal(0)
    volume: Decimal = Decimal(0)

    def add(self, terms: Terms, sign: int) -> None:
        self.trades += sign
        self.notional += sign * terms.price * terms.volume
        self.volume += sign * terms.volume


encode = msgspec.json.Encoder().encode
_read_sent, read_terms, read_trade, read_sums = (msgspec.json.Decoder(t).decode for t in (Sent, Terms, Trade, Sums))


@cache
def _note_beginning() -> None:
    # In one write, since two processes share the log.
    print(f"begun {time.time()}\n", end="", file=sys.__stdout__, flush=True)


def check(raw: bytes) -> Trade | bytes:
    """The trade, or a rejection."""
    _note_beginning()
    try:
        sent = _read_sent(raw)
        if not (sent.price.is_finite() and sent.volume.is_finite() and sent.volume > 0):
            raise ValueError("a figure is out of range")
    except (ValueError, msgspec.DecodeError) as error:
        return encode({"reason": str(error), "record": raw.decode(errors="replace")})
    terms = Terms(int(sent.time.timestamp()) // 60, sent.price, sent.volume)
    return Trade(sent.product, f"{sent.contributor}/{sent.id}", sent.type == "amend", terms)


def changes(trade: Trade, before: bytes | None) -> tuple[tuple[Terms, int], ...]:
    """What to take from the sums and add. A trade whose id is known is a repeat, or was overtaken by its amendment."""
    if before is None:
        return ((trade.terms, 1),)
    return ((read_terms(before), -1), (trade.terms, 1)) if trade.amends else ()


def value(product: str, minute: int, sums: Sums) -> bytes:
    price = (sums.notional / sums.volume).quantize(Decimal("0.0001"), ROUND_HALF_UP) if sums.trades else None
    period = f"{datetime.fromtimestamp(60 * minute, UTC):%Y-%m-%dT%H:%M:%SZ}"
    return encode({"product": product, "period": period, "value": price, "volume": sums.volume, "trades": sums.trades})
