"""Whether one sender can make the engine's work grow faster than what it sends."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from typing import Any

import msgspec
from figures import report

from indexfeed.app.catalogue.loader import load_catalogue
from indexfeed.processors.engine.admission import stated_receipt
from indexfeed.processors.engine.engine import Engine
from indexfeed.schemas.catalogue import Catalogue
from indexfeed.schemas.events import CatalogueChange, Event
from indexfeed.schemas.parsing import parse

Fields = dict[str, Any]
_BATCH = 100
_WCS = {"contributor": "calrock", "product": "WCS", "location": "Hardisty", "delivery": "2024-05", "volume": "1000"}
_NAMED = {"contributor": "calrock", "product": "WCS", "id": "T"}
_APRIL, _EXPIRY = datetime(2024, 4, 2, 15, tzinfo=UTC), datetime(2024, 5, 31, 9, 26, tzinfo=UTC)


@cache
def _catalogue() -> Catalogue:
    return load_catalogue([Path(__file__).parents[1] / "examples/gold.toml"])


def _at(n: int, start: datetime = _APRIL) -> str:
    return (start + timedelta(milliseconds=n)).isoformat()


def _trade(n: int, **fields: Any) -> Fields:
    return {"type": "trade", "id": "T", "time": _at(0), "received": _at(n), "price": f"-13.{n % 89:02}"} | _WCS | fields


def _after_trades(acts: Callable[[int], Fields], kept: int = 100) -> Callable[[int], Iterator[Fields]]:
    """Each of these acts counts the market's trades again, so it costs more in a market that keeps more."""

    def events(count: int) -> Iterator[Fields]:
        yield from (_trade(0, id=f"T{n}") for n in range(kept))
        yield _trade(0, product="gas", location="AB-NIT", contributor="ngx", delivery="2024-04-02")
        yield from ({"time": _at(n)} | acts(n) for n in range(count))

    return events


def _each(event: Callable[[int], Fields], *first: Fields) -> Callable[[int], Iterator[Fields]]:
    return lambda count: iter([*first, *map(event, range(1, count))])


def _seaborne(n: int, product: str, **fields: Any) -> Fields:
    return {"contributor": f"broker-{n % 3}", "product": product, "time": _at(n, _EXPIRY)} | fields


def _substitute(n: int) -> Fields:
    day = _APRIL.date() + timedelta(n)
    return {
        "type": "notice",
        "kind": "weekend-product",
        "term": "same-day",
        "date": str(day),
        "delivery": f"{day}/{day}",
    }


def _nos(n: int) -> Fields:
    return {"type": "notice", "kind": "nos", "delivery": "2024-05", "date": f"2024-04-1{6 + n % 2}"}


# For each, the smaller number of events, and the events.
SHAPES: dict[str, tuple[int, Callable[[int], Iterator[Fields]]]] = {
    "amendments of one trade": (10_000, _each(lambda n: _trade(n, type="amend"), _trade(0))),
    "the same, with versions": (3000, _each(lambda n: _trade(n, type="amend", version=n), _trade(0))),
    "the same, each into another minute": (
        1000,
        _each(lambda n: _trade(10**8 + n, type="amend", product="GCZ13", time=_at(n * 6000 + n * 3))),
    ),
    "amendments and cancels in turn": (3000, _each(lambda n: _trade(n, type=("amend", "cancel")[n % 2]), _trade(0))),
    "exclusions and reinstatements of one trade": (
        3000,
        _each(lambda n: {"type": ("reinstate", "exclude")[n % 2], "time": _at(n)} | _NAMED, _trade(0)),
    ),
    "restatements of one reference": (
        3000,
        _each(
            lambda n: {"type": "reference", "series": "henry-daily", "date": "2024-04-02", "value": n, "time": _at(n)}
        ),
    ),
    "undated settlements": (
        1000,
        _each(
            lambda n: {
                "type": "reference",
                "series": "settlement.ice-hlt-1a",
                "delivery": "2024-05",
                "value": n,
                "time": _at(n),
            }
        ),
    ),
    "references, each excluded": (
        1000,
        _each(
            lambda n: (
                {"type": ("exclude", "reference")[n % 2], "time": _at(n), "series": "henry-daily"}
                | {"date": "2024-04-02"}
                | ({"value": n} if n % 2 else {})
            )
        ),
    ),
    "determinations of one day": (
        100,
        _each(
            lambda n: {
                "type": "determination",
                "index": "ngx-abnit-same-day",
                "period": "2024-04-02",
                "value": n,
                "time": _at(n),
            }
        ),
    ),
    "quotes for one grade, after one that stands all day": (
        3000,
        _each(
            lambda n: _seaborne(n, "Asgard", type="quote", bid=f"1.{n % 7}", offer="1.9"),
            _seaborne(0, "Asgard", type="quote", bid="0", offer="9", contributor="early"),
        ),
    ),
    "odd-sized deals in one grade": (
        3000,
        _each(lambda n: _seaborne(n, "Asgard", type="trade", id=f"T{n}", price="1.2", volume="1000")),
    ),
    "cargoes in one Brent window": (
        1000,
        _each(
            lambda n: _seaborne(
                n, "brent-cash", type="trade", id=f"T{n}", delivery="2024-07", price=80 + n, volume=700_000
            )
        ),
    ),
    "NOS dates, back and forth": (20, _after_trades(_nos)),
    "a contributor excluded and reinstated": (
        20,
        _after_trades(lambda n: {"type": ("exclude", "reinstate")[n % 2], "contributor": "calrock"}),
    ),
    "weekend products, each for another day": (20, _after_trades(_substitute)),
    "NOS dates, a hundred at one instant": (1000, _after_trades(lambda n: _nos(n) | {"time": _at(n // 100)})),
    "quotes and cancels that share one id": (
        1000,
        _each(
            lambda n: _seaborne(
                n, "Asgard", type=("quote", "cancel")[n % 2], id="Q", contributor="one", version=n, bid="1"
            )
        ),
    ),
    "catalogues": (10, _after_trades(lambda n: {"type": "catalogue"})),
}


def seconds(fields: Iterable[Fields]) -> float:
    """Apply, and every 100 events take the live values and the state, as a busy calculator does."""
    change = msgspec.json.encode(CatalogueChange(time=_APRIL, catalogue=_catalogue()))
    events: list[Event] = [
        parse(change if each["type"] == "catalogue" else json.dumps(each).encode())[0] for each in fields
    ]
    engine = Engine(_catalogue(), stored=True)
    began = time.process_time()
    for start in range(0, len(events), _BATCH):
        engine.apply_all(batch := events[start : start + _BATCH], list(map(stated_receipt, batch)))
        engine.take_live()
        engine.take_changes()
    return time.process_time() - began


def repeats(*_: object, only: str = "") -> Iterable[bool]:
    if only in "a recount":
        few, many = (
            seconds(_after_trades(_nos, kept)(10)) - seconds(_after_trades(_nos, kept)(0)) for kept in (10**4, 10**5)
        )
        figure = f"{many / few:.1f} ({few * 100:.0f} ms with 10,000 trades kept, {many * 100:.0f} ms with 100,000)"
        yield report(
            "a recount after a notice, of ten times the trades in at most 12 times the time", figure, many <= 12 * few
        )
    for name, (count, events) in SHAPES.items():
        if only in name:
            few, many = (seconds(events(n)) / n for n in (count, 10 * count))
            figure = (
                f"{many / few:.1f} ({few * 1e6:,.0f} µs each of {count:,}, {many * 1e6:,.0f} µs each of {10 * count:,})"
            )
            yield report(f"{name}, each of ten times as many at most 1.5 times as dear", figure, many <= 1.5 * few)


if __name__ == "__main__":
    sys.exit(not all(list(repeats(only=" ".join(sys.argv[1:])))))
