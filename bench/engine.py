"""What an event costs in the engine alone."""

import dataclasses
import gc
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from statistics import median

import workloads
from figures import report, spread
from msgspec.structs import replace
from rig import Rig

from indexfeed.app.catalogue.loader import load_catalogue
from indexfeed.processors.engine.admission import stated_receipt
from indexfeed.processors.engine.engine import Engine
from indexfeed.schemas.catalogue import Catalogue
from indexfeed.schemas.parsing import parse


def engine_seconds(records: list[bytes], earlier: Iterable[bytes] = (), catalogue: Catalogue | None = None) -> float:
    """Parse, apply, and every 10,000 events take the live values and the state, as a calculator does."""
    engine = Engine(catalogue or load_catalogue(), stored=True)

    def apply(records: list[bytes]) -> None:
        for start in range(0, len(records), 10_000):
            events = [parse(record)[0] for record in records[start : start + 10_000]]
            engine.apply_all(events, list(map(stated_receipt, events)))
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
    without = replace(
        whole, indices=tuple(dataclasses.replace(i, stand_ins=()) if i.id == "ice-brent" else i for i in others)
    )
    morning = list(workloads.seaborne_morning(whole))
    engine = Engine(whole)
    for event, _ in map(parse, (*morning, *ticks[:100])):
        engine.apply(event, stated_receipt(event))
    live = sum(value.index.startswith("icis") and value.value is not None for value in engine.take_live())
    ratios = [engine_seconds(ticks, morning) / engine_seconds(ticks, (), without) for _ in range(runs)]
    yield report(
        f"ICIS, with {live} live values, at most doubles the cost of a day's ticks", spread(ratios), median(ratios) <= 2
    )


def medians(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    """A fixing's median, worked out again after every 10,000 trades of one window, against the same fixing's VWAP."""
    with tempfile.TemporaryDirectory() as folder:
        for average in ("volume", "median"):
            Path(folder, average).write_text(workloads.fixing_catalogue(average))
        by_volume, by_median = (load_catalogue([Path(folder, average)]) for average in ("volume", "median"))
    for prices, distinct in (("tick-sized", False), ("all-distinct", True)):
        records = list(workloads.one_window(events, distinct))
        ratios = [engine_seconds(records, (), by_median) / engine_seconds(records, (), by_volume) for _ in range(runs)]
        target = f"a live median of {events:,} trades at {prices} prices costs at most 3 times their VWAP"
        yield report(target, spread(ratios), median(ratios) <= 3)
