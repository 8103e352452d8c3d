"""What each request costs the service, at one size and at ten times that size."""

import io
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import count, islice
from typing import NamedTuple

import callers
from callers import Service
from figures import report
from rig import Rig, family, megabytes

_START = datetime(2024, 4, 2, tzinfo=UTC)
_SECOND = timedelta(seconds=1)
# The kernel counts processor time in hundredths of a second, so a cheap request is repeated.
_LEAST_SECONDS = 0.5
_MOST_GROWTH = 15


class Cost(NamedTuple):
    what: str
    size: int
    # Milliseconds of processor time, in the service's own process and in its children.
    own: float
    children: float
    note: str = ""


def growth(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    """Embedded, with the replay clock, so that nothing else takes processor time. BENCH_LOAD chooses groups."""
    for group in (_calendar, _values, _explaining, _histories, _uploads, _connections):
        if re.search(os.environ.get("BENCH_LOAD", ""), group.__name__):
            small, large = (_costs(group, size) for size in (events // 100, events // 10))
            for one, ten in zip(small, large, strict=True):
                times = (ten.own + ten.children) / (one.own + one.children)
                both = (f"{c.size:,}: {c.own:,.1f} + {c.children:,.0f} ms{c.note}" for c in (one, ten))
                yield report(one.what, f"{'; '.join(both)}; {times:.1f} times", times <= _MOST_GROWTH)


def _costs(group: Callable[[Service, int], Iterator[Cost]], size: int) -> list[Cost]:
    with callers.service("replay", patterns=size // 200) as service:
        service.client().submit([_clock(_START)])
        return list(group(service, size))


def _cost(service: Service, what: str, size: int, ask: Callable[[], object], once: bool = False) -> Cost:
    before = service.processor_seconds()
    for times in count(1):
        ask()
        own, children = (now - then for now, then in zip(service.processor_seconds(), before, strict=True))
        if once or own + children >= _LEAST_SECONDS:
            return Cost(what, size, max(own, 0.01) * 1000 / times, children * 1000 / times)
    raise AssertionError


def _calendar(service: Service, size: int) -> Iterator[Cost]:
    client, read, days, notices = service.client(), service.read, size // 250, size // 10
    shipped = ",".join(index["id"] for index in client.indices() if index["method"] != "interval-vwap")
    span = {"start": _START, "end": _START + timedelta(days)}
    yield _cost(service, "calendar, first page, by days", days, lambda: read("/v1/calendar", index=shipped, **span))
    yield _cost(service, "calendar, every page, by days", days, lambda: list(client.calendar(shipped, **span)))
    yield _cost(
        service,
        "calendar of a 1-second index, by periods read",
        size // 5,
        lambda: list(islice(client.calendar("second", **span), size // 5)),
    )
    client.submit(callers.notices(notices, _START))
    read("/v1/calendar", index="ice-wcs-1a")
    yield _cost(service, "calendar, by earlier notices", notices, lambda: read("/v1/calendar", index="ice-wcs-1a"))
    numbers = count(notices)

    def notice_and_scrape() -> None:
        client.submit(callers.notices(1, _START, next(numbers)))
        read("/metrics")

    yield _cost(service, "a notice and a scrape, by earlier notices", notices, notice_and_scrape)


def _values(service: Service, size: int) -> Iterator[Cost]:
    client, read = service.client(), service.read
    client.submit(callers.trades("second", size, _START, _SECOND))
    yield _cost(service, "a scrape, by open periods", size, lambda: read("/metrics"))
    yield _cost(service, "a stream's snapshot, by open periods", size, lambda: next(client.follow(snapshot=True)))
    client.submit([_clock(_START + (size + 5) * _SECOND)])
    while not list(client.values("second", period=f"{_START + (size - 1) * _SECOND:%FT%TZ}", status="final")):
        time.sleep(0.5)
    last_page = {"index": "second,minute", "after": f"second/{_START + (size - 1001) * _SECOND:%FT%TZ}/1"}
    middle = _START + size // 2 * _SECOND
    minute = {"index": "second", "official": True, "from": middle, "to": middle + 59 * _SECOND}
    minute["known_at"] = middle + 600 * _SECOND
    for what, ask in {
        "values, last page": lambda: read("/v1/values", **last_page),
        "values of one period": lambda: read("/v1/values", period=f"{_START:%FT%TZ}"),
        "official values, last page": lambda: read("/v1/values", official=True, **last_page),
        "official values of a minute, as known earlier": lambda: read("/v1/values", **minute),
        "values, none matching": lambda: read("/v1/values", status="corrected"),
        "values as CSV": lambda: read("/v1/values", format="csv"),
        "changes, none matching, limit 1": lambda: read("/v1/changes", index="minute", limit=1),
        "a stream from the beginning": lambda: list(islice(client.follow(after="0"), size)),
    }.items():
        yield _cost(service, f"{what}, by values stored", size, ask)
    yield _cost(service, "a page of values, by a key's patterns", size // 200, lambda: read("/v1/values", "narrow"))
    yield _cost(service, "the catalogue, by a key's patterns", size // 200, lambda: read("/v1/indices", "narrow"))
    streams = size // 200
    yield _held(service, "stalled streams", streams, service.stalled(streams, "GET /v1/stream?after=0 HTTP/1.1"))


def _explaining(service: Service, size: int) -> Iterator[Cost]:
    client, period = service.client(), f"{_START:%FT%TZ}"
    receipt = client.submit(callers.trades("day", size, _START, timedelta(milliseconds=100))).id
    yield _cost(service, "a receipt's totals, by rows", size, lambda: client.receipt(receipt), once=True)
    yield _cost(service, "the same again", size, lambda: client.receipt(receipt))
    yield _cost(service, "a receipt's rows, every page", size, lambda: list(client.rows(receipt)))
    yield _cost(service, "its rows, none matching", size, lambda: list(client.rows(receipt, outcome="kept")))

    def ten_readers() -> None:
        with ThreadPoolExecutor(10) as pool:
            list(pool.map(lambda _: service.read(f"/v1/values/day/{period}/explain"), range(10)))

    with _Peak(service) as peak:
        cost = _cost(service, "explain, ten first pages at once, by trades", size, ten_readers, once=True)
    yield cost._replace(note=peak.note)
    yield _cost(service, "explain, then every page", size, lambda: client.explain("day", period))
    far = callers.trades("uploaded", size // 2, _START, timedelta())
    for first in range(0, len(far), 500):
        client.submit(
            each | {"price": "700"} if n % 5 == 4 else each for n, each in enumerate(far[first : first + 500])
        )
    yield _cost(
        service, "the last ten flagged, by all flagged", size // 10, lambda: service.read("/v1/flagged", limit=10)
    )


def _histories(service: Service, size: int) -> Iterator[Cost]:
    client, period = service.client(), f"{_START:%FT%TZ}"
    # The notices come first, because each has the engine count again whatever trades it holds.
    client.submit(callers.notices(size // 10, _START))
    client.submit(callers.trades("second", 1, _START, timedelta()))
    explain = partial(service.read, f"/v1/values/second/{period}/explain")
    yield _cost(service, "explain of one trade, by earlier notices", size // 10, explain, once=True)
    first, *amends = callers.trades("minute", size // 10, _START, timedelta())
    client.submit([first, *(each | {"type": "amend", "id": first["id"]} for each in amends)])
    explain = partial(service.read, f"/v1/values/minute/{period}/explain")
    yield _cost(service, "explain, by amendments of one trade", size // 10, explain, once=True)


def _uploads(service: Service, size: int) -> Iterator[Cost]:
    client, rows = service.client(), size // 2
    client.submit_file(callers.as_workbook(callers.trades("day", 1, _START, _SECOND)))
    for number, (name, write) in enumerate((("CSV", callers.as_csv), ("a workbook", callers.as_workbook))):
        file = write(callers.trades("uploaded", rows, _START + number * _SECOND, timedelta()))
        yield _cost(service, f"an upload of {name}, by rows", rows, lambda file=file: client.submit_file(file), True)
    broken = b"time,price,volume,product\n" + b'a","b\n' * (size // 50)
    yield _cost(
        service, "CSV with a quote left open in each row", size // 50, lambda: client.submit_file(io.BytesIO(broken))
    )
    more = size // 200
    yield _cost(service, "a catalogue, by added indices", more, lambda: service.replace_catalogue(more, "new"), True)
    yield _cost(service, "listing it", more, lambda: service.read("/v1/indices"))


def _connections(service: Service, size: int) -> Iterator[Cost]:
    yield _held(service, "silent connections", size // 20, service.stalled(size // 20))
    upload = "POST /v1/events HTTP/1.1\r\nContent-Length: 1000000"
    yield _held(service, "stalled uploads", size // 200, service.stalled(size // 200, upload, b" " * 200_000))
    pages = ("/", "/board.js", "/uplot.min.js", "/v1/schemas/openapi", "/v1/status") * (size // 500)
    service.read("/v1/schemas/openapi")
    yield _cost(
        service, "board files, schemas and status, by requests", len(pages), lambda: list(map(service.read, pages))
    )


def _held(service: Service, what: str, size: int, connections: AbstractContextManager[None]) -> Cost:
    """From when they open until the service is quiet again."""
    before, memory = service.processor_seconds()[0], megabytes(service.pid)
    with connections:
        last = before - 1
        while (now := service.processor_seconds()[0]) - last > 0.03:
            last = now
            time.sleep(1)
        return Cost(what, size, (now - before) * 1000, 0, f", {megabytes(service.pid) - memory:+.0f} MB")


class _Peak:
    """How much the service grew, and its largest child, sampled meanwhile."""

    def __init__(self, service: Service) -> None:
        self._pid, self._before, self._pool = service.pid, megabytes(service.pid), ThreadPoolExecutor(1)
        self._watching, self.note = True, ""

    def __enter__(self) -> "_Peak":
        self._watch = self._pool.submit(self._sample)
        return self

    def __exit__(self, *_: object) -> None:
        self._watching = False
        own, child = self._watch.result()
        self.note = f", {own - self._before:+.0f} MB and a child of {child:.0f} MB"
        self._pool.shutdown()

    def _sample(self) -> tuple[float, float]:
        own = child = 0.0
        while self._watching:
            try:
                now, *children = map(megabytes, family(self._pid))
                own, child = max(own, now), max(child, *children)
            except (OSError, IndexError):
                pass  # a child ended meanwhile
            time.sleep(0.02)
        return own, child


def _clock(at: datetime) -> dict[str, str]:
    return {"type": "clock", "operator": "heavy", "time": at.isoformat()}
