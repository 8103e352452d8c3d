"""What each shape of traffic costs the sequencer and the calculators, in one process and without Kafka."""

import gc
import os
import re
import tempfile
import time
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median
from typing import NamedTuple
from zlib import crc32

from figures import note, report, spread
from rig import INPUT_PARTITIONS, Rig
from traffic import AT_ONE_TIME, REAL, TIDY, Answer, Key, Shape, Traffic
from workloads import minute_catalogue

from indexfeed.app.catalogue.loader import load_catalogue
from indexfeed.schemas.times import instant
from indexfeed.streams.calculator.transactions import Transactions
from indexfeed.streams.journal.outputs import Output
from indexfeed.streams.journal.records import FeedSettings, LogEntry
from indexfeed.streams.replay.cursor import Cursor
from indexfeed.streams.replay.replay import Replay
from indexfeed.streams.sequencer.sequencer import Cycle, Input, Released, Sequencer, Source

SHAPES = {
    "tidy": TIDY,
    "own fields": Shape(own_fields=True),
    "own spelling": Shape(own_spelling=True),
    "amendments": Shape(amendments=True),
    "20 senders on six terms": Shape(senders=20, months=6),
    "500 products": Shape(products=500),
    "broken": Shape(broken=True),
    "real": REAL,
    "everything": REAL._replace(products=500, repeats=True),
}
_JOURNAL_PARTITIONS = 4
# Trades come at 100,000 a second. A producer sends so many at once, and the sequencer takes so many of those sends.
_BEGINS, _APART = datetime(2024, 5, 14, 14, tzinfo=UTC), timedelta(microseconds=10)
_IN_A_SEND, _SENDS_IN_A_ROUND = 1000, 20


class Cost(NamedTuple):
    """Microseconds of processor time for a record."""

    sequencer: float
    calculator: float


def shapes(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    """BENCH_LOAD=PATTERN runs only the shapes that it finds, and tidy."""
    chosen = [name for name in SHAPES if name == "tidy" or re.search(os.environ.get("BENCH_LOAD", ""), name)]
    loads = {name: Load(SHAPES[name], events // 5) for name in chosen}
    costs: dict[str, list[Cost]] = {name: [] for name in loads}
    # The first run in a process is dearer, which would flatter every ratio.
    loads["tidy"].cost()
    for _ in range(runs):
        for name, load in loads.items():
            costs[name].append(load.cost())
    ratios = {name: [sum(a) / sum(b) for a, b in zip(its, costs["tidy"], strict=True)] for name, its in costs.items()}
    for name, its in costs.items():
        sequencer, calculator = map(median, zip(*its, strict=True))
        shares = f"sequencer {sequencer:.1f}, calculators {calculator:.1f}"
        note(f"{name}: {spread([sum(each) for each in its], 1)} µs ({shares}), {spread(ratios[name])} times tidy")
    dearest = max(ratios, key=lambda name: median(ratios[name]))
    figure, ratio = f"{dearest}, {spread(ratios[dearest])}", median(ratios[dearest])
    yield report("the dearest shape costs at most 2.5 times tidy", figure, ratio <= 2.5, ("1.5 times", ratio <= 1.5))


class Load:
    def __init__(self, shape: Shape, trades: int) -> None:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "bench.toml")).write_text(minute_catalogue(shape.products))
            self._settings = FeedSettings("bench", "wall", _JOURNAL_PARTITIONS, load_catalogue([path]))
        traffic, sources = Traffic(shape), [Source.of("trades", n) for n in range(INPUT_PARTITIONS)]
        offsets, inputs = {source.name: 0 for source in sources}, list[Input]()
        self._rounds: list[Released] = []
        for sends, start in enumerate(range(0, trades, _IN_A_SEND), 1):
            end = min(start + _IN_A_SEND, trades)
            parts = (
                traffic.lines(min(AT_ONE_TIME, end - n), _BEGINS + n * _APART) for n in range(start, end, AT_ONE_TIME)
            )
            now, is_last = _BEGINS + end * _APART, end == trades
            lines = b"".join(parts) + (traffic.last_lines() if is_last else b"")
            keyed = (line.split(b"\t") for line in lines.splitlines())
            # As on Kafka, a send is split by key, so an amendment may overtake its trade.
            for n, raw in sorted(((crc32(key) % len(sources), raw) for key, raw in keyed), key=lambda each: each[0]):
                inputs.append((instant(now), sources[n], offsets[sources[n].name], raw))
                offsets[sources[n].name] += 1
            if is_last or not sends % _SENDS_IN_A_ROUND:
                self._rounds.append(Released(inputs, instant(now), dict(offsets)))
                inputs = []
        self._records, self._broken, self._answers = traffic.records, traffic.broken, traffic.answers()

    def cost(self) -> Cost:
        sequencer = Sequencer(self._settings, [None] * _JOURNAL_PARTITIONS, "bench")
        replays = [Replay(n, Cursor(), "bench") for n in range(_JOURNAL_PARTITIONS)]
        shown = _calculate(replays, sequencer.begin_journal({}))
        # The loads that wait their turn are no part of this one's garbage.
        gc.collect()
        gc.freeze()
        sequencing = calculating = refused = 0
        for released in self._rounds:
            while released.inputs:
                began = time.process_time()
                cycle, released = sequencer.sequence_some(released, {})
                sequenced = time.process_time()
                if cycle:
                    shown |= _calculate(replays, cycle)
                    refused += len(cycle.rejections)
                sequencing += sequenced - began
                calculating += time.process_time() - sequenced
        gc.unfreeze()
        assert refused == self._broken, f"{refused} records were refused, and {self._broken} are broken"
        assert shown == self._answers, "the values are not the right answers"
        return Cost(sequencing / self._records * 1e6, calculating / self._records * 1e6)


def _calculate(replays: list[Replay], cycle: Cycle) -> dict[Key, Answer]:
    """All that a calculator does with a batch before it publishes and saves: trail, live values and stored changes."""
    values = []
    for replay in replays:
        transactions = Transactions(replay.partition, Cursor())
        for record in (record for partition, record in cycle.records if partition == replay.partition):
            before, results = replay.cursor, replay.apply(LogEntry(replay.cursor.next_offset, record))
            transactions.add_record(before, replay.cursor, results)
            values += results.official
        moved = replay.take_live()
        replay.take_changes()
        transactions.add_live(list(map(Output.of_value, moved)))
        values += moved
    return {
        (each.index.partition("-")[0].upper(), each.period): Answer(each.trades, int(each.volume), str(each.value))
        for each in values
    }
