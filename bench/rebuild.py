"""Recovery after five years of simulated history, against the same after one month."""

import os
import random
import subprocess
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import cache
from statistics import median

import workloads
from figures import report, spread
from redis import Redis
from rig import Rig

_TRADES_A_DAY, _PRODUCTS = 2000, 20
_MONTH, _YEARS = 30, int(os.environ.get("BENCH_DAYS", 5 * 365))
_LAST_DAY = datetime(2025, 6, 10, 15, tzinfo=UTC)
_FROM_A_SNAPSHOT = 'recoveries_total{source="snapshot"'
_PARTITIONS = 4
_CALCULATING = ("--role=sequencer", "--role=calculator")


def rebuild(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    """Each feed has a day's trades after its last snapshot, where the default of one an hour leaves an hour's."""
    rigs = {days: new_rig() for days in (_MONTH, _YEARS)}
    seconds: defaultdict[str, defaultdict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for days, rig in rigs.items():
        _load(rig, days)
    for days, rig in rigs.items():
        with _worker(rig, *_CALCULATING):
            rig.produce("trades", _trades(0))
            rig.when("events_total", _TRADES_A_DAY)
            seconds["rebuilding after Redis is lost"][days] = [_rebuild(rig) for _ in range(runs)]
    for _ in range(runs):
        for days, rig in rigs.items():
            seconds["a new API node's start"][days].append(_start(rig, "--role=api"))
            _lose_redis(rig)
            seconds["a new worker's start in every role, with Redis lost,"][days].append(_start(rig))
    for what, found in seconds.items():
        times = median(found[_YEARS]) / median(found[_MONTH])
        figure = f"{spread(found[_YEARS])} s against {spread(found[_MONTH])} s, {times:.2f} times"
        yield report(f"{what} takes at most twice as long after {_YEARS:,} days as after {_MONTH}", figure, times <= 2)


def _load(rig: Rig, days: int) -> None:
    """A month at a time: its notices and references, its trades, and then the clock of each of its days."""
    sent = 0
    for oldest in range(days, 0, -_MONTH):
        month = range(oldest, max(0, oldest - _MONTH), -1)
        for topic, events in (
            ("control", [event for ago in month for event in _reference_data(ago)]),
            ("trades", [event for ago in month for event in _trades(ago)]),
            ("control", [workloads.clock(_LAST_DAY - timedelta(days=ago, hours=-8)) for ago in month]),
        ):
            rig.produce(topic, events)
            sent += len(events)
    with _worker(rig, *_CALCULATING, "--snapshot-every=4", wait=False):
        rig.when("events_total", sent)
        # By then each partition has a snapshot of its last record.
        time.sleep(10)


def _rebuild(rig: Rig) -> float:
    """Until every partition is served again. A clock event has each of them save, and so notice the loss, at once."""
    before = rig.metric(_FROM_A_SNAPSHOT)
    _lose_redis(rig)
    began = time.monotonic()
    with rig.piped("control") as pipe:
        pipe.write(b"0\t%b\n" % workloads.clock(_LAST_DAY))
    while rig.metric(_FROM_A_SNAPSHOT) < before + _PARTITIONS:
        if time.monotonic() > began + 600:
            raise TimeoutError("the feed did not recover from its snapshots")
        time.sleep(0.05)
    return time.monotonic() - began


def _reference_data(ago: int) -> Iterator[bytes]:
    day = _LAST_DAY - timedelta(days=ago)
    about = {"time": day.isoformat(), "delivery": _delivery(day)}
    if day.day == 1 or ago in (_MONTH, _YEARS):
        yield workloads.encoded(
            about | {"type": "notice", "kind": "nos", "operator": "desk", "date": f"{day:%Y-%m}-17"}
        )
    yield workloads.encoded(
        about | {"type": "reference", "series": "settlement.wti", "date": f"{day:%F}", "value": "70"}
    )


def _trades(ago: int) -> list[bytes]:
    day = _LAST_DAY - timedelta(days=ago)
    return (
        _a_days_trades().replace(b"DAY", f"{day:%F}".encode()).replace(b"MONTH", _delivery(day).encode()).split(b"\n")
    )


@cache
def _a_days_trades() -> bytes:
    """A tenth are crude. The rest give each product one final a day, since finals are what make the loading slow."""
    draw, lines = random.Random(1), []
    for n in range(_TRADES_A_DAY):
        time = _LAST_DAY + timedelta(minutes=1) * n / _TRADES_A_DAY
        trade: dict[str, object] = {"type": "trade", "id": f"DAY-{n}", "contributor": "calrock"}
        if n % 10:
            trade["product"] = f"P{draw.randrange(_PRODUCTS)}"
        else:
            trade |= zip(("product", "location", "pipeline"), draw.choice(workloads.CRUDE), strict=True)
            trade["delivery"] = "MONTH"
        figures = {"price": f"{draw.randint(70, 79)}.{draw.randrange(100):02}", "volume": f"{draw.randint(1, 50)}00"}
        lines.append(workloads.encoded({**trade, **figures, "time": f"DAYT{time:%T.%f}Z"}))
    return b"\n".join(lines)


def _delivery(day: datetime) -> str:
    return f"{day.replace(day=28) + timedelta(days=4):%Y-%m}"


@contextmanager
def _worker(rig: Rig, *options: str, wait: bool = True) -> Iterator["subprocess.Popen[bytes]"]:
    with rig.service("replay", *options) as process:
        if wait:
            rig.wait_until_ready()
        yield process


def _start(rig: Rig, *options: str) -> float:
    """With no data folder, so an API node holds nothing."""
    began = time.monotonic()
    with _worker(rig, *options):
        return time.monotonic() - began


def _lose_redis(rig: Rig) -> None:
    with Redis.from_url(rig.redis.url) as client:
        client.delete(*client.scan_iter(f"{rig.cluster.prefix}:*"))
