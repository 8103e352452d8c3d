"""A feed over a long time: its memory, its restart, a long backlog, and doing nothing."""

import time
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta
from statistics import median

import redis as redis_client
import workloads
from engines import Running
from figures import report, spread
from rig import COUNTED, Rig, family, megabytes

_TUESDAY = datetime(2024, 1, 9, 15, tzinfo=UTC)


def _weeks(rig: Rig, weeks: int, trades: int) -> Iterator[int]:
    """Sends one trading day a week, and then the time by which its periods have passed their deadline."""
    lines = b"".join(
        b"%d\t%s\n" % each for each in enumerate(workloads.minute_trades(trades, _TUESDAY, timedelta(hours=1)))
    )
    for week in range(weeks):
        day = _TUESDAY + timedelta(weeks=week)
        with rig.piped("trades") as pipe:
            pipe.write(lines.replace(b'"T', b'"T%d-' % week).replace(b"2024-01-09", str(day.date()).encode()))
        rig.produce("control", [workloads.clock(day + timedelta(days=6))])
        yield (trades + 1) * (week + 1)


def memory(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    rig, sizes = new_rig(), []
    store = redis_client.Redis.from_url(rig.redis.url)
    store.flushall()
    with rig.service("replay") as process:
        for sent in _weeks(rig, 20, events // 20):
            rig.when(COUNTED, sent)
            time.sleep(0.5)
            stored = sum(store.memory_usage(key, samples=0) for key in store.scan_iter())
            sizes.append((sum(map(megabytes, family(process.pid))), stored / 2**10))
    for column, (what, unit) in enumerate((("the worker's resident memory", "MB"), ("its state in Redis", "KB"))):
        early, late = (median(size[column] for size in weeks) for weeks in (sizes[3:8], sizes[-5:]))
        figure = f"{early:,.0f} {unit} in weeks 4 to 8, {late:,.0f} {unit} in weeks 16 to 20"
        yield report(f"{what} grows by under a tenth", figure, late < 1.1 * early)


def backlog(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    *_, sent = _weeks(rig := new_rig(), 20, events // 2)
    with rig.service("replay") as process:
        took = rig.when(COUNTED, sent) - rig.journal_begun()
        peaks = [megabytes(pid, "VmHWM") for pid in family(process.pid)]
    figure = f"{peaks[0]:,.0f} MB in the worker and {peaks[1]:,.0f} MB in its sequencer, in {took:.0f} s"
    yield report(f"{sent:,} events are caught up under 2 GB a process", figure, max(peaks) < 2000)


def restart(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    """From starting the process until all its roles are ready."""
    rigs, seconds = {30: new_rig(), 5 * 365: new_rig()}, {30: list[float](), 5 * 365: list[float]()}
    for days, rig in rigs.items():
        rig.produce("trades", trades := list(workloads.daily_trades(days)))
        rig.produce("control", facts := list(workloads.daily_facts(days)))
        with rig.service("replay"):
            rig.when("events_total", len(trades) + len(facts))
            rig.wait_until_ready()
            time.sleep(5)
    for _ in range(runs):
        for days, rig in rigs.items():
            began = time.monotonic()
            with rig.service("replay"):
                rig.wait_until_ready()
                seconds[days].append(time.monotonic() - began)
    month, years = seconds.values()
    figure = f"{spread(years, 1)} s against {spread(month, 1)} s"
    yield report("a restart after five years takes at most twice a month's", figure, median(years) <= 2 * median(month))


def idle(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    rig = new_rig()

    def journal_bytes() -> int:
        return sum(log.stat().st_size for log in rig.kafka.folder.glob(f"**/{rig.cluster.topic('journal')}-*/*.log"))

    with rig.service("wall") as process:
        rig.wait_until_ready()
        time.sleep(5)
        worker = Running([], [process.pid], None)
        cpu, size = worker.cpu_seconds(), journal_bytes()
        time.sleep(60)
        share, daily = (worker.cpu_seconds() - cpu) / 60, (journal_bytes() - size) * 1440 / 1e6
    yield report("an idle worker uses under 5% of a core", f"{share:.1%}", share < 0.05)
    yield report("an idle journal grows by under 5 MB a day", f"{daily:.1f} MB", 0 < daily < 5)
