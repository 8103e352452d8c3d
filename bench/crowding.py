"""How late a final is, and how long another key waits, while one kind of heavy caller is at work."""

import io
import multiprocessing
import os
import re
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from datetime import UTC, datetime, timedelta
from itertools import count
from typing import NamedTuple

import callers
from callers import Service
from figures import report
from rig import Rig

_SECONDS = 6
Work = Callable[[], AbstractContextManager[object]]


class Load(NamedTuple):
    name: str
    run: Work
    # Later loads need what it leaves behind, so BENCH_LOAD cannot leave it out.
    always: bool = False


def crowding(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    """BENCH_LOAD=PATTERN runs only the loads whose line matches, and the backfill, which the others need."""
    rig = new_rig()
    on_kafka = (f"--kafka={rig.kafka.address}", f"--redis={rig.redis.url}", f"--topic-prefix={rig.cluster.prefix}")
    for where, hosting in (("embedded", ()), ("on Kafka", on_kafka)):
        with callers.service("wall", hosting) as service, _Pulse(service) as pulse:
            for load in _loads(service, events // 10):
                if load.always or re.search(os.environ.get("BENCH_LOAD", ""), f"{where}, {load.name}"):
                    late, waited = pulse.during(load.run)
                    figure = f"the latest final {late:.2f} s, another key's longest request {waited:.2f} s"
                    yield report(f"{where}, {load.name}", figure, late < 1 and waited < 1)


def _loads(service: Service, size: int) -> Iterator[Load]:
    client, read, editions = service.client(), service.read, count()

    def catalogues() -> AbstractContextManager[None]:
        return _again_and_again(1, lambda _: service.replace_catalogue(500, f"edition {next(editions)}"))

    yield Load("catalogues of 500 more indices, with few trades held", catalogues)
    service.replace_catalogue(0, "as before")
    now = datetime.now(UTC)

    @contextmanager
    def backfill() -> Iterator[None]:
        """Lasts until their finals are out, so that those are not put down to a later load."""
        late = callers.trades("second", size // 5, now - timedelta(seconds=size // 5 + 60), timedelta(seconds=1))
        client.submit(late)
        last = datetime.fromisoformat(late[-1]["time"]).strftime("%Y-%m-%dT%H:%M:%SZ")
        while not client.get("/v1/values", list, index="second", period=last, status="final"):
            time.sleep(1)
        yield

    yield Load(f"late trades for {size // 5:,} closed periods", backfill, always=True)
    big = client.submit(callers.trades("day", size, now, timedelta()))
    while client.receipt(big.id).outcomes["accepted"]:
        time.sleep(1)
    year = {"start": now.date(), "end": now.date() + timedelta(365)}
    shipped = [index["id"] for index in client.indices() if index["method"] != "interval-vwap"]
    explained, rows = f"/v1/values/day/{now:%Y-%m-%d}T00:00:00Z/explain", f"/v1/receipts/{big.id}/rows"
    uploaded = callers.trades("uploaded", size // 5, now, timedelta())
    table, workbook = callers.as_csv(uploaded).getvalue(), callers.as_workbook(uploaded).getvalue()

    partitions, signed = len(client.get("/v1/journal", dict)["heads"]), next(client.values("second", status="final"))

    def ten(ask: Callable[[int], object]) -> Work:
        return lambda: _again_and_again(10, ask)

    yield Load("no other caller", lambda: _again_and_again(0, str))
    yield Load("ten readers of a year's calendar", ten(lambda _: read("/v1/calendar", index=",".join(shipped), **year)))
    for index in ("minute", "second"):
        ask = lambda _, index=index: read("/v1/calendar", index=index, limit=10_000, **year)  # noqa: E731
        yield Load(f"ten readers of the calendar of a 1-{index} index", ten(ask))
    yield Load(
        "ten keys read a year's calendar", ten(lambda n: read("/v1/calendar", f"heavy{n}", limit=10_000, **year))
    )
    yield Load("ten readers of 10,000 values", ten(lambda _: read("/v1/values", limit=10_000)))
    yield Load("ten searches that find nothing", ten(lambda _: read("/v1/values", status="corrected")))
    yield Load("ten exports of every value", ten(lambda _: read("/v1/values", format="csv")))
    yield Load("ten audit exports of the journal", ten(lambda n: read(f"/v1/journal/{n % partitions}")))
    yield Load("ten ask for signed values", ten(lambda _: read(f"/v1/values/second/{signed.period}/signed")))
    yield Load(f"ten explain {size:,} trades", ten(lambda _: read(explained, limit=10_000)))
    yield Load(f"ten read a receipt of {size:,} rows", ten(lambda _: read(rows, limit=10_000)))
    yield Load("ten upload CSV", ten(lambda _: client.submit_file(io.BytesIO(table))))
    yield Load("ten upload workbooks", ten(lambda _: client.submit_file(io.BytesIO(workbook))))
    yield Load("a hundred scrape metrics", lambda: _again_and_again(100, lambda _: read("/metrics")))
    yield Load("200 ask for the status", lambda: _again_and_again(200, lambda _: read("/v1/status")))
    yield Load("a hundred load the board", lambda: _again_and_again(100, lambda _: read("/uplot.min.js")))
    yield Load("500 streams catch up and stall", lambda: service.stalled(500, "GET /v1/stream?after=0 HTTP/1.1"))
    upload = "POST /v1/events HTTP/1.1\r\nContent-Length: 1000000"
    yield Load("500 uploads stall", lambda: service.stalled(500, upload, b" " * 200_000))
    yield Load("5,000 silent connections", lambda: service.stalled(5000))
    yield Load("catalogues of 500 more indices, with all those trades held", catalogues)


@contextmanager
def _again_and_again(callers_at_once: int, ask: Callable[[int], object]) -> Iterator[None]:
    done = threading.Event()

    def keep_asking(number: int) -> None:
        while not done.is_set():
            ask(number)

    with ThreadPoolExecutor(callers_at_once or 1) as pool:
        asking = [pool.submit(keep_asking, number) for number in range(callers_at_once)]
        yield
        done.set()
    for each in asking:
        each.result()


class _Pulse:
    """One key trades in a 1-second index and follows its finals. Another reads a value, five times a second.

    They have a process of their own, so that the load's threads do not delay their stopwatches.
    """

    def __init__(self, service: Service) -> None:
        self._service, context = service, multiprocessing.get_context("fork")
        # What was timed, when it was due or began, and how long it took.
        self._timings: multiprocessing.Queue[tuple[str, float, float]] = context.Queue()
        self._process = context.Process(target=self._run, daemon=True)

    def __enter__(self) -> "_Pulse":
        self._process.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()

    def during(self, load: Work) -> tuple[float, float]:
        """The latest final and the longest request, from the load's beginning until its last request is answered."""
        began = time.time()
        with load():
            time.sleep(_SECONDS)
        ended, awaited, worst = time.time(), {"final", "trade", "read"}, dict[str, float]()
        while awaited:
            if time.time() > ended + 120:
                raise TimeoutError(f"no {' or '.join(awaited)} has come for two minutes")
            kind, at, took = self._timings.get(timeout=120)
            if at >= began:
                worst[kind] = max(took, worst.get(kind, 0))
            if at > ended:
                awaited.discard(kind)
        return worst["final"], max(worst["trade"], worst["read"])

    def _run(self) -> None:
        sender, bystander = self._service.client("sender"), self._service.client("bystander")
        for job in (
            ("trade", lambda: sender.submit(callers.trades("pulse", 1, datetime.now(UTC), timedelta()))),
            ("read", lambda: bystander.get("/v1/values", list, index="pulse", limit=1)),
        ):
            threading.Thread(target=self._time, args=job, daemon=True).start()
        for value, _ in sender.follow("pulse"):
            if value.status == "final":
                self._timings.put(("final", due := value.final_at.timestamp(), time.time() - due))

    def _time(self, kind: str, ask: Callable[[], object]) -> None:
        while True:
            began = time.time()
            ask()
            self._timings.put((kind, began, time.time() - began))
            time.sleep(0.2)
