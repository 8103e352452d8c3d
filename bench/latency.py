"""Under a steady load: how long a trade takes to show in a committed value, and a deadline to give its final."""

import asyncio
import gc
import json
import math
import os
import signal
import subprocess
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import engines
from answers import read_output
from contest import Engine
from figures import note, percentile, report, spread
from rig import Rig, family
from servers import free_port
from traffic import REAL, Key, Traffic

from indexfeed.streams.kafka.cluster import started
from indexfeed.streams.runtime.feed import cancel

RATE = 10_000
_COMMIT_MS: dict[Engine, int | None] = {engines.indexfeed: None, engines.kafka_streams: 30, engines.quix_streams: 200}
_RATES: dict[Engine, tuple[int, ...]] = {
    engines.indexfeed: (1000, RATE, 30_000),
    engines.kafka_streams: (1000, RATE, 30_000),
    engines.quix_streams: (1000, 3000, RATE),
}
_PLOT = Path(__file__).resolve().parent.parent / ".cache/latency.svg"
_WARM_SECONDS, _SECONDS_A_RUN, _DRAIN_SECONDS = 20, 20, 10
_SENDS_A_SECOND, _SECONDS_TO_WRITE_A_TRADE = 200, 10e-6
# Each minute is final so long after its end.
_DEADLINE_SECOND = 5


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
    """One run of each engine on real traffic, all of the same length and after the same warm-up."""
    seconds = _SECONDS_A_RUN * runs
    ours, streams, quix = (_measure(new_rig(), engine, RATE, seconds) for engine in _COMMIT_MS)
    what = "send to live value, 99th percentile"
    yield report(f"{what} within 250 ms", str(ours), ours.worst <= 250, ("100 ms", ours.worst <= 100))
    ratio, aim = ours.worst / streams.worst, ("below every peer", ours.worst < min(streams.worst, quix.worst))
    yield report(f"{what} at most 1.5 times kafka_streams", f"{ratio:.2f}", ratio <= 1.5, aim)
    worst = percentile(ours.final or [math.inf], 0.99)
    figure = f"{worst:.0f} ms of {len(ours.final)}" if ours.final else "none came before the run ended"
    yield report("deadline to final, 99th percentile within 1 s", figure, worst <= 1000, ("250 ms", worst <= 250))


def plot(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    """Draws .cache/latency.svg. Each point is a run of its own, and there is no target."""
    lines = {
        engine.__name__: [(rate, _measure(new_rig(), engine, rate, 15).worst) for rate in rates]
        for engine, rates in _RATES.items()
    }
    subprocess.run([engines.PEERS_PYTHON, engines.PEERS / "plot.py", json.dumps(lines), _PLOT], check=True)
    return ()


def _measure(rig: Rig, engine: Engine, rate: int, seconds: int) -> Delays:
    commit_ms = _COMMIT_MS[engine]
    with engine(rig, commit_ms) as running:
        delays = asyncio.run(
            under_load(rig, running.outputs, rate, seconds, with_deadline=rate == RATE and not commit_ms)
        )
    commits = f", committing every {commit_ms} ms" if commit_ms else ""
    note(f"{engine.__name__}, {rate:,} a second for {seconds} s after {_WARM_SECONDS} s{commits}: {delays}")
    return delays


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
    rig: Rig,
    outputs: list[str],
    rate: int,
    seconds: int,
    once_warm: Callable[[], None] = lambda: None,
    with_deadline: bool = False,
) -> Delays:
    """A value that counts n trades is taken to show the first n that were sent for its product and minute.

    The load is written beforehand, each part for the moment when it is due, so that sending takes little of the cores.
    A trade's delay counts from that moment. `with_deadline` puts the run off until a deadline falls within it.
    """
    traffic, finals = Traffic(REAL), list[float]()
    shown: defaultdict[Key, list[float]] = defaultdict(list)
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

    async def prepare(start: float, seconds: int) -> list[tuple[float, bytes]]:
        sends = []
        for n in range(seconds * _SENDS_A_SECOND):
            due = start + n / _SENDS_A_SECOND
            sends.append((due, traffic.lines(rate // _SENDS_A_SECOND, datetime.fromtimestamp(due, UTC))))
            await asyncio.sleep(0)
        return sends

    async def send(sends: list[tuple[float, bytes]]) -> None:
        for due, lines in sends:
            await asyncio.sleep(due - time.time())
            pipe.write(lines)
            pipe.flush()

    listener = asyncio.create_task(listen())
    with rig.piped("trades") as pipe:
        give_up = time.time() + 120
        while not shown:
            assert not listener.done(), listener.exception()
            assert time.time() < give_up, "the engine published nothing"
            await send([(time.time(), traffic.lines(20))])
            await asyncio.sleep(0.2)
        begun = time.time() + rate * (_WARM_SECONDS + seconds) * _SECONDS_TO_WRITE_A_TRADE + _WARM_SECONDS
        while with_deadline and not 1 < (_DEADLINE_SECOND - begun) % 60 < seconds - 2:
            begun += 1
        warming, measured = await prepare(begun - _WARM_SECONDS, _WARM_SECONDS), await prepare(begun, seconds)
        # Or a collection in this process would count as the engine's delay.
        gc.freeze()
        await send(warming)
        assert time.time() < begun + 1, "the load could not be sent on time"
        finals.clear()
        once_warm()
        await send(measured)
        # kcat holds its last few lines back until its input ends.
        pipe.close()
        ended = time.time()
        while time.time() < ended + _DRAIN_SECONDS and any(
            len(shown[k]) < len(s.sent) for k, s in traffic.sums.items()
        ):
            await asyncio.sleep(0.1)
    await cancel(listener)
    gc.unfreeze()
    now, live = time.time(), []
    for key, sums in traffic.sums.items():
        times = [*shown[key], *[now] * (len(sums.sent) - len(shown[key]))]
        live += [1000 * (seen - made) for made, seen in zip(sums.sent, times, strict=True) if made >= begun]
    return Delays(live, finals)
