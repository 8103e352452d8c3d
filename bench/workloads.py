"""Simulated events for the benchmarks."""

import json
import random
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from indexfeed.schemas.catalogue import Catalogue
from indexfeed.schemas.definitions import IcisDefinition

PRODUCTS = 50
CRUDE = [("WCS", "Hardisty", "Husky"), ("SW", "Edmonton", "Peace"), ("SYN", "Edmonton", "Horizon")]


def minute_catalogue(products: int, first: int = 0) -> str:
    index = '[[index]]\nid = "p{0}-minute"\nmethod = "interval-vwap"\nproduct = "P{0}"\ninterval = "1m"\n'
    return "".join(map(index.format, range(first, first + products)))


def fixing_catalogue(average: str) -> str:
    fields = 'id = "fix"\nmethod = "fixing"\nproduct = "P0"\ncalendar = "london"\nwindow = ["15:00", "16:00"]'
    return f'[[index]]\n{fields}\naverage = "{average}"\n'


def one_window(count: int, distinct: bool) -> Iterator[bytes]:
    """Trades throughout that fixing's hour, in no order of price: at 1,000 prices a cent apart, or each at its own."""
    draw, opens = random.Random(1), datetime(2024, 1, 9, 15, tzinfo=UTC)
    steps = draw.sample(range(10**8), count) if distinct else (draw.randrange(1000) for _ in range(count))
    for n, step in enumerate(steps):
        price = f"{70 + step // 10**7}.{step % 10**7:07}" if distinct else f"{70 + step // 100}.{step % 100:02}"
        terms = {"type": "trade", "id": f"T{n}", "contributor": "calrock", "product": "P0", "price": price}
        time = opens + timedelta(microseconds=n * 3_600_000_000 // count)
        yield json.dumps(terms | {"volume": str(draw.randint(1, 100)), "time": time.isoformat()}).encode()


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


def brent_ticks(count: int) -> Iterator[bytes]:
    """One day's futures in three months, evenly over London's 09:02 to 19:32, which holds every window."""
    draw, start = random.Random(1), datetime(2024, 5, 14, 8, 2, tzinfo=UTC)
    for n in range(count):
        terms = {"type": "tick", "product": "brent-futures", "delivery": f"2024-0{draw.randint(7, 9)}"}
        yield _trade(draw, f"ick{n}", start + timedelta(hours=10.5) * n / count, **terms)


def power_quotes(count: int, shuffled: float = 0) -> Iterator[bytes]:
    """One session's quotes, each feeding a day and a month. `shuffled` of them arrive at a random later time."""
    draw, start, quotes = random.Random(1), datetime(2024, 5, 14, 13, tzinfo=UTC), []
    for n in range(count):
        place = draw.uniform(n, count) if draw.random() < shuffled else n
        time, received = (start + timedelta(hours=9) * each / count for each in (n, place))
        bid, offer = (
            f"{cents // 100}.{cents % 100:02}" for cents in (6700 + draw.randrange(50), 6800 + draw.randrange(120))
        )
        quote = {
            "type": "quote",
            "contributor": "ngx",
            "product": "power-flat",
            "delivery": "2024-06",
            "time": time.isoformat(),
        }
        late = {"received": received.isoformat()} if place != n else {}
        quotes.append(
            (place, encoded(quote | late | {"bid": bid, "bid_volume": "10", "offer": offer, "offer_volume": "25"}))
        )
    return (quote for _, quote in sorted(quotes))


def gas_trades(count: int, days: range) -> Iterator[bytes]:
    """Same-day gas at AB-NIT in May 2024. A weekday's trade feeds 13 periods."""
    draw = random.Random(1)
    for n in range(count):
        day, part = divmod(len(days) * n, count)
        time = datetime(2024, 5, days[day], 14, tzinfo=UTC) + timedelta(hours=6 * part / count)
        terms = {"contributor": "ngx", "product": "gas", "location": "AB-NIT", "delivery": str(time.date())}
        yield _trade(draw, f"{days[0]}-{n}", time, **terms)


def seaborne_morning(catalogue: Catalogue) -> Iterator[bytes]:
    """Evidence on everything that ICIS assesses in London and Singapore, for the day of `brent_ticks` and its eve."""
    grades = {
        index.product
        for index in catalogue.indices
        if isinstance(index, IcisDefinition) and index.base and index.calendar != "houston"
    }
    paper = [
        ("brent-efp", "2024-07"),
        ("brent-efp", "2024-08"),
        ("brent-spread", "2024-07"),
        ("brent-dubai-efs", "2024-07"),
    ]
    paper += [
        ("brent-cfd", "2024-05-27/2024-05-31"),
        ("brent-cfd", "2024-06-10/2024-06-14"),
        *(("dubai-spread", f"2024-0{n}") for n in (5, 6, 7)),
    ]
    for day in (13, 14):
        morning = {"contributor": "broker", "time": f"2024-05-{day}T08:01:00Z"}
        for product, delivery in (*paper, *((grade, "") for grade in sorted(grades - {""}))):
            yield encoded(
                morning | {"type": "quote", "product": product, "delivery": delivery, "bid": "0.1", "offer": "0.2"}
            )
        for grade in ("murban", "das", "upper-zakum", "qatar-land", "qatar-marine"):
            yield encoded(
                morning | {"type": "reference", "series": f"osp.icis-{grade}", "delivery": "2024-04", "value": "1"}
            )
        if day == 13:
            yield _trade(
                random.Random(1),
                0,
                datetime(2024, 5, 13, 15, 29, tzinfo=UTC),
                type="tick",
                product="brent-futures",
                delivery="2024-07",
            )


def every_family(count: int, catalogue: Catalogue) -> Iterator[bytes]:
    """Crude, ticks, quotes and gas in turn, with ICIS's assessments fed and live."""
    yield from seaborne_morning(catalogue)
    each = count // 4
    for turn in zip(
        crude_trades(each), brent_ticks(each), power_quotes(each), gas_trades(each, range(14, 15)), strict=True
    ):
        yield from turn


_LAST_DAY = datetime(2025, 6, 30, 15, tzinfo=UTC)


def daily_trades(days: int) -> Iterator[bytes]:
    """Each day, up to the same last one: a minute's trading in ten products, and each crude."""
    draw = random.Random(1)
    for day in (_LAST_DAY - timedelta(days=ago) for ago in range(days, 0, -1)):
        for n in range(10):
            yield _trade(draw, f"{day:%F}-{n}", day, product=f"P{n}")
        for product, location, pipeline in CRUDE:
            terms = {"product": product, "location": location, "pipeline": pipeline, "delivery": _month_after(day)}
            yield _trade(draw, f"{day:%F}-{product}", day, **terms)


def daily_facts(days: int) -> Iterator[bytes]:
    """Each day's WTI settlement and each month's NOS date, with the clock."""
    for day in (_LAST_DAY - timedelta(days=ago) for ago in range(days, 0, -1)):
        fact = {"time": day.isoformat(), "delivery": _month_after(day)}
        if day.day == 1:
            yield encoded(fact | {"type": "notice", "kind": "nos", "operator": "desk", "date": f"{day:%Y-%m}-17"})
        yield encoded(fact | {"type": "reference", "series": "settlement.wti", "date": f"{day:%F}", "value": "70"})
        yield clock(day)


def _month_after(day: datetime) -> str:
    return f"{day.replace(day=28) + timedelta(days=4):%Y-%m}"
