"""The same job on each engine: refuse broken records, drop repeats, apply amendments, and publish conflated, exact
VWAPs for each product and minute."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from statistics import median
from typing import Any, NamedTuple

import engines
from answers import WrongAnswers, until_right
from engines import Running
from figures import note, report, spread
from rig import Rig, family, megabytes
from traffic import REAL, TIDY, Shape, Traffic

Engine = Callable[..., AbstractContextManager[Running]]
# Each takes one in so many of the trades, so that its run lasts about as long as the others'.
_SHARES: dict[Engine, int] = {engines.quix_streams: 3, engines.faust: 30}
_OURS: tuple[Engine, ...] = (engines.indexfeed, engines.two_workers)


class Result(NamedTuple):
    rate: float
    cpu_microseconds: float
    # Of all its processes.
    megabytes: float
    # Of its first process with that one's children, which leaves out our Redis.
    bytes_a_trade: float


# For each engine, a result for each run. It is None where the answers were not right.
Results = dict[Engine, list[Result | None]]


def peers(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    """Each peer has a process or a thread for each core, so the targets for speed are for two workers."""
    streams, quix, faust = engines.kafka_streams, engines.quix_streams, engines.faust
    real = _contest(new_rig, "real", REAL, events * 3 // 2, [streams, quix, faust], runs)
    yield _throughput("real", real, streams, 1, 2)
    yield _throughput("real", real, quix, 3, 6)
    note(f"real traffic, throughput against faust: {_shown(_ratios(real, faust, 'rate'))}")
    note(f"real traffic, processor time against kafka_streams: {_shown(_ratios(real, streams, 'cpu_microseconds'))}")
    yield _memory("real", real, 400, 150)

    tidy = _contest(new_rig, "tidy", TIDY, events * 2, [streams], runs)
    yield _throughput("tidy", tidy, streams, 1.3, 3)
    ratios = _ratios(tidy, streams, "cpu_microseconds")
    met, aim = (bool(ratios) and median(ratios) <= most for most in (0.7, 0.4))
    yield report("tidy traffic, processor time at most 0.7 of kafka_streams", _shown(ratios), met, ("0.4", aim))
    yield _memory("tidy", tidy, 700, 300)


def _contest(
    new_rig: Callable[[], Rig], name: str, shape: Shape, trades: int, others: list[Engine], runs: int
) -> Results:
    """The engines take turns, so that a ratio is of two runs that lie close together."""
    shares = {engine: _SHARES.get(engine, 1) for engine in (*_OURS, *others)}
    backlogs = {share: Backlog(new_rig(), trades // share, shape) for share in set(shares.values())}
    results: Results = {engine: [] for engine in shares}
    for _ in range(runs):
        for engine, share in shares.items():
            try:
                result = backlogs[share].drain(engine)
                note(f"{name}, {engine.__name__}: {result.rate:,.0f} events/s, {result.cpu_microseconds:.1f} µs")
            except WrongAnswers as error:
                # A peer's failure costs only that run's ratio. Ours is a fault.
                if engine in _OURS:
                    raise
                result = None
                note(f"{name}, {engine.__name__}: {error}")
            results[engine].append(result)
    for engine, share in shares.items():
        right, part = list(filter(None, results[engine])), "all" if share == 1 else f"1/{share}"
        what = f"{name}, {engine.__name__}, {part} of the backlog ({backlogs[share].traffic.records:,} records)"
        note(f"{what}, right in {len(right)} of {runs} runs")
        if right:
            rates, cpu, memory, _ = map(list, zip(*right, strict=True))
            note(f"    {spread(rates, 0)} events/s, {spread(cpu, 1)} µs, {spread(memory, 0)} MB")
    return results


def _ratios(results: Results, peer: Engine, field: str, engine: Engine = engines.two_workers) -> list[float]:
    pairs = zip(results[engine], results[peer], strict=True)
    return [getattr(ours, field) / getattr(theirs, field) for ours, theirs in pairs if ours and theirs]


def _shown(ratios: list[float]) -> str:
    return f"{spread(ratios)}, runs: {len(ratios)}" if ratios else "it never gave the right answers"


def _throughput(name: str, results: Results, peer: Engine, least: float, aim: float) -> bool:
    alone, ratios = (_ratios(results, peer, "rate", engine) for engine in _OURS)
    note(f"{name} traffic, one worker's throughput against {peer.__name__}: {_shown(alone)}")
    ratio, what = median(ratios or [0]), f"{name} traffic, throughput at least {least} times {peer.__name__}"
    return report(what, _shown(ratios), ratio >= least, (f"{aim} times", ratio >= aim))


def _memory(name: str, results: Results, most: int, aim: int) -> bool:
    each = [result.bytes_a_trade for result in results[engines.indexfeed] if result]
    what = f"{name} traffic, one worker's whole memory at most {most} bytes a correctable trade"
    return report(what, spread(each, 0), median(each) <= most, (f"{aim} bytes", median(each) <= aim))


class Backlog:
    def __init__(self, rig: Rig, trades: int, shape: Shape) -> None:
        self._rig, self.traffic, rig.products = rig, Traffic(shape), shape.products
        with rig.piped("trades") as pipe:
            pipe.writelines(self.traffic.backlog(trades))

    def drain(self, engine: Engine, **settings: Any) -> Result:
        with engine(self._rig, **settings) as running:
            samples, done = asyncio.run(until_right(self._rig, running, self.traffic))
            begun, memory = running.begun(self._rig), sum(map(megabytes, running.processes()))
            first = sum(map(megabytes, family(running.pids[0])))
        cpu = done.cpu - max((sample.cpu for sample in samples if sample.time <= begun), default=samples[0].cpu)
        records = self.traffic.records
        return Result(records / (done.time - begun), cpu / records * 1e6, memory, first * 2**20 / self.traffic.trades)
