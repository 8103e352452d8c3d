"""`make bench`: speed and memory on real Kafka and Redis. docs/performance.md gives the method and the figures."""

import argparse
import gc
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median

import redis as redis_client
import workloads
from msgspec.structs import replace
from rig import Rig
from servers import Kafka, Redis

from indexfeed.app.catalogue import load_catalogue
from indexfeed.processors.admission import stated_receipt
from indexfeed.processors.engine import Engine
from indexfeed.schemas.catalogue import Catalogue
from indexfeed.schemas.parsing import parse
from indexfeed.streams.feed import collect_garbage_rarely

COUNTED = 'events_total{outcome="counted"'


def report(what: str, figure: str, met: bool) -> bool:
    print(f"{'met   ' if met else 'MISSED'}  {what}: {figure}", flush=True)
    return met


def spread(figures: list[float]) -> str:
    return f"{median(figures):.2f} ({min(figures):.2f} to {max(figures):.2f})"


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


def engine_seconds(records: list[bytes], earlier: Iterable[bytes] = (), catalogue: Catalogue | None = None) -> float:
    """Parse, apply, and every 10,000 events take the live values and the state, as a calculator does."""
    engine = Engine(catalogue or load_catalogue(), stored=True)

    def apply(records: list[bytes]) -> None:
        for start in range(0, len(records), 10_000):
            for record in records[start : start + 10_000]:
                event, _ = parse(record)
                engine.apply(event, stated_receipt(event))
            engine.take_outcomes()
            engine.take_live()
            engine.take_changes()

    apply(list(earlier))
    gc.collect()
    began = time.process_time()
    apply(records)
    return time.process_time() - began


def scaling(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    """The engine alone, where no start-up time flatters the ratio."""
    few, many = list(workloads.crude_trades(events // 10)), list(workloads.crude_trades(events))
    times = [(engine_seconds(few), engine_seconds(many)) for _ in range(runs)]
    ratio, each = median(b / a for a, b in times), median(b for _, b in times) / events
    figure = f"{ratio:.1f} ({each * 1e6:.1f} µs a trade)"
    yield report("crude in the engine, ten times the events in at most 12 times the time", figure, ratio <= 12)


def families(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    """Each family's cost for an event in the engine, against a crude trade's measured just before it."""
    some = events // 10
    crude, month_so_far = list(workloads.crude_trades(some)), list(workloads.gas_trades(some, range(1, 30)))
    for name, workload, earlier, most in (
        ("a Brent tick", workloads.brent_ticks(events), [], 2),
        ("an RRO quote", workloads.power_quotes(some), [], 2),
        ("an RRO quote, with a twentieth out of order,", workloads.power_quotes(some, 0.05), [], 2),
        ("an RRO quote, with all of them shuffled,", workloads.power_quotes(some, 1), [], 2),
        ("a gas trade on the 1st", workloads.gas_trades(some, range(1, 2)), [], 3),
        ("a gas trade on the 30th", workloads.gas_trades(some, range(30, 31)), month_so_far, 3),
    ):
        records = list(workload)
        ratios = [some / engine_seconds(crude) * engine_seconds(records, earlier) / len(records) for _ in range(runs)]
        yield report(f"{name} costs at most {most} crude trades", spread(ratios), median(ratios) <= most)


def closing(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    """A day's ticks with the ICIS assessments all fed and live, against a catalogue that has none of them."""
    whole, ticks = load_catalogue(), list(workloads.brent_ticks(events))
    others = (index for index in whole.indices if index.family != "icis")
    without = replace(whole, indices=tuple(replace(i, stand_ins=()) if i.id == "ice-brent" else i for i in others))
    morning = list(workloads.seaborne_morning(whole))
    engine = Engine(whole)
    for event, _ in map(parse, (*morning, *ticks[:100])):
        engine.apply(event, stated_receipt(event))
    live = sum(value.index.startswith("icis") and value.value is not None for value in engine.take_live())
    ratios = [engine_seconds(ticks, morning) / engine_seconds(ticks, (), without) for _ in range(runs)]
    yield report(
        f"ICIS, with {live} live values, at most doubles the cost of a day's ticks", spread(ratios), median(ratios) <= 2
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
            children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
            pages = sum(int(Path(f"/proc/{pid}/statm").read_text().split()[1]) for pid in (process.pid, *children))
            stored = sum(store.memory_usage(key, samples=0) for key in store.scan_iter())
            sizes.append((pages * 4096 / 2**20, stored / 2**10))
    for column, (what, unit) in enumerate((("the worker's resident memory", "MB"), ("its state in Redis", "KB"))):
        early, late = (median(size[column] for size in weeks) for weeks in (sizes[3:8], sizes[-5:]))
        figure = f"{early:,.0f} {unit} in weeks 4 to 8, {late:,.0f} {unit} in weeks 16 to 20"
        yield report(f"{what} grows by under a tenth", figure, late < 1.1 * early)


def main() -> int:
    measures = {measure.__name__: measure for measure in (throughput, scaling, families, closing, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", choices=measures, action="append")
    options = parser.parse_args()
    collect_garbage_rarely()  # as the service does, and for aiokafka alone too
    with tempfile.TemporaryDirectory(prefix="indexfeed-bench-") as folder:
        kafka, redis = Kafka(Path(folder, "kafka")), Redis(Path(folder, "redis"))
        try:
            kafka.start()
            redis.start()
            results = [
                met
                for name in options.only or measures
                for met in measures[name](lambda: Rig(kafka, redis), options.events, options.runs)
            ]
        finally:
            kafka.stop(kill=True)
            redis.stop(kill=True)
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
