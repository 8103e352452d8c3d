"""The same job on each engine: drop duplicates, and keep an exact VWAP for each product and minute."""

import asyncio
import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress
from statistics import median
from typing import Any, NamedTuple

import engines
import msgspec
import workloads
from aiokafka import TopicPartition
from engines import Running
from figures import report, spread
from rig import Rig, family, megabytes

from indexfeed.streams.kafka.cluster import started

Engine = Callable[..., AbstractContextManager[Running]]
# Over the whole backlog Quix would take four minutes a run, and Faust most of an hour.
_QUIXS_SHARE, _FAUSTS_SHARE = 4, 60
_QUIET_SECONDS, _STALLED_SECONDS = 2, 40


class WrongAnswers(Exception):
    """An engine died or fell silent before its answers were the right ones."""


class Result(NamedTuple):
    rate: float
    cpu_microseconds: float
    # Of all its processes, and of the first with its children.
    megabytes: float
    first_megabytes: float


class Sample(NamedTuple):
    time: float
    cpu: float
    ends: dict[TopicPartition, int]


class Output(msgspec.Struct):
    """What ours and the others' values have in common."""

    period: str
    value: str | None
    trades: int
    product: str = ""
    index: str = ""
    status: str = ""
    final_at: str = ""

    @property
    def key(self) -> tuple[str, str]:
        return self.product or self.index.partition("-")[0].upper(), self.period


read_output = msgspec.json.Decoder(Output).decode


def peers(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    events *= 2
    whole, quixs, fausts = (Backlog(new_rig(), events // share) for share in (1, _QUIXS_SHARE, _FAUSTS_SHARE))
    turns = {engines.indexfeed: whole, engines.kafka_streams: whole, engines.quix_streams: quixs}
    results: dict[Engine, list[Result]] = {engine: [] for engine in turns}
    for _ in range(runs):
        for engine, backlog in turns.items():
            results[engine].append(backlog.drain(engine))
            print(f"        {engine.__name__}: {results[engine][-1].rate:,.0f} events/s", flush=True)
    # Faust does not always arrive at the right answers. The first run in which it does stands for all.
    for _ in range(runs):
        with suppress(WrongAnswers):
            results[engines.faust] = [fausts.drain(engines.faust)] * runs
            break
    for engine, its in results.items():
        rates, cpu, memory, _ = map(list, zip(*its, strict=True))
        print(f"        {engine.__name__}: {spread(rates, 0)} events/s, {spread(cpu, 1)} µs, {spread(memory, 0)} MB")
    ours = results[engines.indexfeed]
    for engine, least in ((engines.kafka_streams, 1), (engines.quix_streams, 3), (engines.faust, 40)):
        if engine not in results:
            yield report(f"throughput against {engine.__name__}", "it never gave the right answers", False)
            continue
        ratios = [a.rate / b.rate for a, b in zip(ours, results[engine], strict=True)]
        yield report(f"throughput, at least {least} times {engine.__name__}", spread(ratios), median(ratios) >= least)
    ratios = [
        a.cpu_microseconds / b.cpu_microseconds for a, b in zip(ours, results[engines.kafka_streams], strict=True)
    ]
    yield report("processor time, at most 0.7 of kafka_streams", spread(ratios), median(ratios) <= 0.7)
    each = [result.first_megabytes * 2**20 / (0.98 * events) for result in ours]
    yield report("the whole worker's memory, at most 700 bytes a trade", spread(each, 0), median(each) <= 700)


class Backlog:
    """One in fifty is an earlier trade again, under another key."""

    def __init__(self, rig: Rig, events: int, products: int = workloads.PRODUCTS) -> None:
        self._rig, self._events, trading = rig, events, workloads.Trading(products)
        with rig.piped("trades") as pipe:
            for start in range(0, events, 1000):
                pipe.write(trading.lines(min(1000, events - start)))
        self._answers = trading.answers()

    def drain(self, engine: Engine, **settings: Any) -> Result:
        with engine(self._rig, **settings) as running:
            samples, done = asyncio.run(self._watch(running))
            begun, memory = running.begun(self._rig), sum(map(megabytes, running.processes()))
            first = sum(map(megabytes, family(running.pids[0])))
        cpu = done.cpu - max((sample.cpu for sample in samples if sample.time <= begun), default=samples[0].cpu)
        return Result(self._events / (done.time - begun), cpu / self._events * 1e6, memory, first)

    async def _watch(self, running: Running) -> tuple[list[Sample], Sample]:
        """Only the outputs' ends are watched while it runs. What they hold is read when they have stopped moving."""
        cluster, samples = self._rig.cluster, list[Sample]()
        partitions = await self._rig.partitions(running.outputs)
        latest: dict[tuple[str, str], tuple[int, str | None]] = {}
        needed, read_to, moved = dict.fromkeys(partitions, 0), dict.fromkeys(partitions, 0), time.time()
        async with started(cluster.consumer()) as consumer:
            while latest != self._answers:
                if not running.is_alive() or time.time() > moved + _STALLED_SECONDS:
                    raise WrongAnswers
                ends = await consumer.end_offsets(partitions)
                moved = time.time() if not samples or ends != samples[-1].ends else moved
                samples.append(Sample(time.time(), running.cpu_seconds(), ends))
                await asyncio.sleep(0.05)
                is_busy = len(samples) < 20 or samples[-1].cpu - samples[-20].cpu > 0.5
                if not is_busy and (time.time() - moved > _QUIET_SECONDS or running.log is None):
                    for partition in (each for each in partitions if ends[each] > read_to[each]):
                        async for records in cluster.read(partition, read_to[partition], ends[partition]):
                            for record in records:
                                output = read_output(record.value)
                                if output.trades > latest.get(output.key, (0,))[0]:
                                    latest[output.key], needed[partition] = (
                                        (output.trades, output.value),
                                        record.offset + 1,
                                    )
                    read_to = ends
        return samples, next(each for each in samples if all(each.ends[p] >= end for p, end in needed.items()))
