"""How the cost through Kafka changes with the load: more events, more indices, every family, and metrics."""

import time
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from statistics import median

import engines
import workloads
from contest import Backlog
from figures import report, spread
from rig import COUNTED, Rig
from traffic import Shape

from indexfeed.app.catalogue.loader import load_catalogue
from indexfeed.streams.runtime.metrics import BatchMetrics, Metrics
from indexfeed.streams.sequencer.sequencer import CycleSummary


def linear(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    def cpu(events: int, products: int) -> float:
        return events * Backlog(new_rig(), events, Shape(products)).drain(engines.indexfeed).cpu_microseconds

    base = cpu(events // 5, workloads.PRODUCTS)
    for what, ratio in (
        ("events", cpu(2 * events, workloads.PRODUCTS) / base),
        ("indices, over the same events,", cpu(events // 5, 10 * workloads.PRODUCTS) / base),
    ):
        yield report(f"ten times the {what} take at most 12 times the processor time", f"{ratio:.1f}", ratio <= 12)


def mix(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    """Both under the replay clock, since the built-in indices keep trading hours."""
    events //= 2
    simple = list(workloads.minute_trades(events, datetime(2024, 5, 14, tzinfo=UTC), timedelta(minutes=1)))
    rigs = {new_rig(): simple, new_rig(): list(workloads.every_family(events, load_catalogue()))}
    rates: list[list[float]] = [[], []]
    for rig, records in rigs.items():
        rig.produce("trades", records)
    for _ in range(runs):
        for its, (rig, records) in zip(rates, rigs.items(), strict=True):
            with rig.service("replay"):
                its.append(len(records) / (rig.when("events_total", len(records)) - rig.journal_begun()))
                counted = rig.metric(COUNTED) / len(records)
            rig.forget_all_but_input()
    shares = [mixed / simple for simple, mixed in zip(*rates, strict=True)]
    figure = f"{spread(shares)}, at {median(rates[1]):,.0f} events/s with {counted:.0%} counted"
    yield report("a mix of all families runs at 0.4 of the simple load or more", figure, median(shares) >= 0.4)


def metrics(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    """They cannot be switched off. So what one run recorded is recorded again alone, and scrapes are added."""
    rig = new_rig()
    rig.produce("trades", workloads.minute_trades(events // 2, datetime.now(UTC), timedelta()))
    with rig.service("wall") as process:
        took = rig.when("events_total", events // 2) - rig.journal_begun()
        worker = engines.Running([], [process.pid], None)
        busy, records, values = worker.cpu_seconds(), rig.metric("journal_records_total"), rig.metric("values_total")
        for _ in range(100):
            rig.metric("info")
        a_scrape = (worker.cpu_seconds() - busy) / 100
        value = next(iter(rig.wait_until_ready().values("p0-minute")))
    alone, began = Metrics(), time.process_time()
    with alone.owning(0):
        for n in range(1, int(records) + 1):
            alone.note_cycle(CycleSummary(1, {}, ""))
            alone.note_batch(BatchMetrics(0, {("counted", ""): 1}, [value] * (1 + int(values / records)), 0, n, n, 0))
    share = (time.process_time() - began + a_scrape * took / 5) / took
    yield report("metrics, scraped every 5 s, take under 5% of a run", f"{share:.2%}", share < 0.05)
