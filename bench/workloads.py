"""Simulated events for the benchmarks."""

import json
import random
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

PRODUCTS = 50
MINUTE_CATALOGUE = "".join(
    f'[[index]]\nid = "p{n}-minute"\nmethod = "interval-vwap"\nproduct = "P{n}"\ninterval = "1m"\n'
    for n in range(PRODUCTS)
)
CRUDE = [("WCS", "Hardisty", "Husky"), ("SW", "Edmonton", "Peace"), ("SYN", "Edmonton", "Horizon")]


def encoded(event: dict[str, object]) -> bytes:
    return json.dumps(event, separators=(",", ":")).encode()


def clock(time: datetime) -> bytes:
    return encoded({"type": "clock", "time": time.isoformat()})


def _trade(draw: random.Random, number: object, time: datetime, **terms: str) -> bytes:
    figures = {"price": f"{draw.randint(70, 79)}.{draw.randrange(100):02}", "volume": str(draw.randint(1, 50) * 100)}
    return encoded(
        {"type": "trade", "id": f"T{number}", "contributor": "calrock", "time": time.isoformat()} | terms | figures
    )


def minute_trades(count: int, start: datetime, over: timedelta) -> Iterator[bytes]:
    """Each feeds one `interval-vwap` index."""
    draw = random.Random(1)
    for n in range(count):
        yield _trade(draw, f"{start:%y%j}-{n}", start + over * n / count, product=f"P{draw.randrange(PRODUCTS)}")


def crude_trades(count: int) -> Iterator[bytes]:
    """Each feeds a 1a and a 1b index, within the hours of 1 to 5 April 2024."""
    draw, start = random.Random(1), datetime(2024, 4, 1, 14, tzinfo=UTC)
    for n in range(count):
        day, part = divmod(5 * n, count)
        product, location, pipeline = draw.choice(CRUDE)
        time = start + timedelta(days=day, hours=6 * part / count)
        yield _trade(draw, n, time, product=product, location=location, pipeline=pipeline, delivery="2024-05")
