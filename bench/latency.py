"""Under a steady load: how long a trade takes to show in a committed value, and a deadline to give its final."""

import asyncio
import json
import os
import signal
import subprocess
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import engines
from contest import Engine, read_output
from figures import percentile, report, spread
from rig import Rig, family
from servers import free_port
from workloads import Trading

from indexfeed.streams.kafka.cluster import started
from indexfeed.streams.runtime.feed import cancel

RATE = 10_000
_COMMITS = {engines.kafka_streams: (10, 30, 100), engines.quix_streams: (200,)}
_RATES = {engines.indexfeed: (1000, 30_000), engines.kafka_streams: (1000, 30_000), engines.quix_streams: (1000, 3000)}
_PLOT = Path(__file__).resolve().parent.parent / "docs/latency.svg"
_WARM_SECONDS, _DRAIN_SECONDS = 20, 10


class Delays(NamedTuple):
    """In milliseconds. A trade that never showed counts as having shown when the run ended."""

    live: list[float]
    final: list[float]

    def __str__(self) -> str:
        return f"median {percentile(self.live, 0.5):,.0f} ms, 99th percentile {self.worst:,.0f} ms"

    @property
    def worst(self) -> float:
        return percentile(self.live, 0.99)


def latency(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    def measure(engine: Engine, rate: int, commit_ms: int | None, seconds: int = 15) -> Delays:
        with engine(rig := new_rig(), commit_ms) as running:
            delays = asyncio.run(under_load(rig, running.outputs, rate, seconds))
        print(f"        {engine.__name__}, {rate:,} a second, commit interval {commit_ms}: {delays}", flush=True)
        return delays

    ours = measure(engines.indexfeed, RATE, None, 40 * runs)
    yield report("send to live value, 99th percentile within 250 ms", str(ours), ours.worst <= 250)
    worst = percentile(ours.final, 0.99)
    yield report("deadline to final, 99th percentile within 1 s", f"{worst:.0f} ms of {len(ours.final)}", worst <= 1000)
    best: dict[Engine, tuple[float, int | None]] = {engines.indexfeed: (ours.worst, None)}
    for engine, commits in _COMMITS.items():
        best[engine] = min((measure(engine, RATE, commit).worst, commit) for commit in commits)
    lines = {
        engine.__name__: sorted([(RATE, worst), *((rate, measure(engine, rate, ms).worst) for rate in _RATES[engine])])
        for engine, (worst, ms) in best.items()
    }
    subprocess.run([engines.PEERS_PYTHON, engines.PEERS / "plot.py", json.dumps(lines), _PLOT], check=True)


def takeover(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    """Of two workers, the one that sequences is killed. The longest that any trade then waits is the takeover."""
    seconds = []
    for _ in range(runs):
        rig = new_rig()
        with ExitStack() as stack:
            first = stack.enter_context(rig.service("wall"))
            rig.wait_until_ready()
            rig.port = free_port()
            stack.enter_context(rig.service("wall"))
            rig.when("partitions_owned", 1)

            def kill(pid: int = first.pid) -> None:
                for each in family(pid):
                    os.kill(each, signal.SIGKILL)

            seconds.append(max(asyncio.run(under_load(rig, [rig.cluster.topic("live")], 1000, 12, kill)).live) / 1000)
    yield report("another worker takes over within 10 s", f"{spread(seconds, 1)} s", max(seconds) <= 10)


async def under_load(
    rig: Rig, outputs: list[str], rate: int, seconds: int, once_warm: Callable[[], None] = lambda: None
) -> Delays:
    """A value that counts n trades is taken to show the first n that were sent for its product and minute."""
    trading, finals = Trading(), list[float]()
    shown: defaultdict[tuple[str, str], list[float]] = defaultdict(list)
    partitions = await rig.partitions(outputs)

    async def listen() -> None:
        async with started(rig.cluster.consumer(auto_offset_reset="earliest")) as consumer:
            consumer.assign(partitions)
            while True:
                fetched, now = await consumer.getmany(timeout_ms=100), time.time()
                for output in (read_output(record.value) for records in fetched.values() for record in records):
                    shown[output.key] += [now] * (output.trades - len(shown[output.key]))
                    if output.status == "final":
                        finals.append(1000 * (now - datetime.fromisoformat(output.final_at).timestamp()))

    async def send(rate: int, seconds: float) -> None:
        began, sent = time.monotonic(), 0
        while (elapsed := time.monotonic() - began) < seconds:
            due = int(elapsed * rate) - sent
            pipe.write(trading.lines(due))
            pipe.flush()
            sent += due
            await asyncio.sleep(0.005)

    listener = asyncio.create_task(listen())
    with rig.piped("trades") as pipe:
        while not shown:
            assert not listener.done(), listener.exception()
            await send(100, 1)
        await send(rate, _WARM_SECONDS)
        finals.clear()
        begun = time.time()
        once_warm()
        await send(rate, seconds)
        # kcat holds its last few lines back until its input ends.
        pipe.close()
        ended = time.time()
        while time.time() < ended + _DRAIN_SECONDS and any(len(shown[k]) < len(s[2]) for k, s in trading.sums.items()):
            await asyncio.sleep(0.1)
    await cancel(listener)
    now, live = time.time(), []
    for key, (_, _, sent) in trading.sums.items():
        times = [*shown[key], *[now] * (len(sent) - len(shown[key]))]
        live += [1000 * (seen - made) for made, seen in zip(sent, times, strict=True) if made >= begun]
    return Delays(live, finals)
