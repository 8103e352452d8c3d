"""Throughput and memory through Kafka."""

import time
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from statistics import median

import redis as redis_client
import workloads
from figures import report, spread
from rig import Rig, family, megabytes

COUNTED = 'events_total{outcome="counted"'


def drain(rig: Rig, count: int, clock: str) -> float:
    """Seconds from the journal's first record until the last event's output is committed."""
    with rig.service(clock):
        done = rig.when(COUNTED, count)
    return done - rig.journal_begun()


def minute_backlog(rig: Rig, count: int) -> str:
    rig.produce(
        "trades", workloads.minute_trades(count, datetime.now(UTC) - timedelta(minutes=10), timedelta(minutes=10))
    )
    return "wall"


def crude_backlog(rig: Rig, count: int) -> str:
    rig.produce("trades", workloads.crude_trades(count))
    return "replay"


def throughput(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    for name, backlog in (("interval-vwap", minute_backlog), ("crude", crude_backlog)):
        alone, ours = [], []
        for _ in range(runs):
            clock = backlog(rig := new_rig(), events)
            alone.append(rig.read_alone(events))
            ours.append(drain(rig, events, clock))
        shares = [a / b for a, b in zip(alone, ours, strict=True)]
        rates = f"{events / median(ours):,.0f} events/s against {events / median(alone):,.0f}"
        figure = f"{rates}: {spread(shares)}"
        yield report(f"{name} through Kafka, at least 0.125 of aiokafka alone", figure, median(shares) >= 0.125)
        clock = backlog(rig := new_rig(), events // 10)
        ratio = median(ours) / drain(rig, events // 10, clock)
        yield report(
            f"{name} through Kafka, ten times the events in at most 12 times the time", f"{ratio:.1f}", ratio <= 12
        )


def memory(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    """Twenty weeks of one trading day each, so that every week's periods pass their deadline."""
    rig, a_week, sizes = new_rig(), events // 20, []
    store = redis_client.Redis.from_url(rig.redis.url)
    store.flushall()
    with rig.service("replay") as process:
        for week in range(20):
            day = datetime(2024, 1, 9, 15, tzinfo=UTC) + timedelta(weeks=week)
            rig.produce("trades", workloads.minute_trades(a_week, day, timedelta(hours=1)))
            rig.produce("control", [workloads.clock(day + timedelta(days=6))])
            rig.when(COUNTED, (a_week + 1) * (week + 1))
            time.sleep(0.5)
            stored = sum(store.memory_usage(key, samples=0) for key in store.scan_iter())
            sizes.append((sum(map(megabytes, family(process.pid))), stored / 2**10))
    for column, (what, unit) in enumerate((("the worker's resident memory", "MB"), ("its state in Redis", "KB"))):
        early, late = (median(size[column] for size in weeks) for weeks in (sizes[3:8], sizes[-5:]))
        figure = f"{early:,.0f} {unit} in weeks 4 to 8, {late:,.0f} {unit} in weeks 16 to 20"
        yield report(f"{what} grows by under a tenth", figure, late < 1.1 * early)
