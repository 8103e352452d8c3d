"""One blotter read every way: by pandas, by `indexfeed calc`, and as an upload of CSV and of XLSX."""

import os
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import blotter
from engines import PEERS, PEERS_PYTHON
from figures import report, spread
from rig import Rig
from servers import free_port

# What is timed, against what, and the most that it may take.
_TARGETS = (
    ("calc", "pandas", 4),
    ("calc without ids", "pandas without ids", 4),
    *(
        target
        for feed in ("embedded", "on Kafka")
        for target in ((f"a CSV upload {feed}", "calc", 2), (f"an XLSX upload {feed}", f"a CSV upload {feed}", 3))
    ),
)


def files(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    """Within a run, each way follows the last at once, and an upload goes to a new feed."""
    folder = new_rig().redis.folder
    (catalogue := folder / "blotter.toml").write_text(blotter.CATALOGUE)
    blotter.write_csv(table := folder / "blotter.csv", events)
    blotter.write_csv(nameless := folder / "nameless.csv", events, with_ids=False)
    blotter.write_workbook(workbook := folder / "blotter.xlsx", events)
    seconds, megabytes = defaultdict[str, list[float]](list), 0
    for _ in range(runs):
        for which, path in (("", table), (" without ids", nameless)):
            took, theirs, _ = timed(PEERS_PYTHON, PEERS / "with_pandas.py", path)
            seconds[f"pandas{which}"].append(took)
            took, ours, peak = timed(sys.executable, "-m", "indexfeed", "calc", path, "--catalogue", catalogue)
            seconds[f"calc{which}"].append(took)
            megabytes = max(megabytes, peak)
            assert theirs and theirs in ours, (ours, theirs)
        for feed, service in (("embedded", _embedded), ("on Kafka", _on_kafka)):
            for kind, path in (("a CSV", table), ("an XLSX", workbook)):
                with service(rig := new_rig(), catalogue):
                    client, began = rig.wait_until_ready(), time.monotonic()
                    assert client.submit_file(path).accepted == events
                    seconds[f"{kind} upload {feed}"].append(time.monotonic() - began)
    for what, other, most in _TARGETS:
        ratios = [one / two for one, two in zip(seconds[what], seconds[other], strict=True)]
        figure = f"{spread(ratios, 1)}, {median(seconds[what]):.1f} s against {median(seconds[other]):.1f} s"
        yield report(f"{what} takes at most {most} times as long as {other}", figure, median(ratios) <= most)
    print(f"        calc held at most {megabytes} MB for {events:,} rows")


def timed(*command: object) -> tuple[float, str, int]:
    """Its seconds, what it printed, and its greatest memory in MB."""
    began = time.monotonic()
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as run:
        assert run.stdout
        printed = run.stdout.read().strip()
        _, status, usage = os.wait4(run.pid, 0)
    assert status == 0, command
    return time.monotonic() - began, printed, usage.ru_maxrss >> 10


@contextmanager
def _embedded(rig: Rig, catalogue: Path) -> Iterator[None]:
    with TemporaryDirectory(dir=rig.redis.folder) as data:
        settings = [f"--data={data}", "--clock=replay", f"--catalogue={catalogue}", f"--port={rig.port}"]
        command = [sys.executable, "-m", "indexfeed", "serve", *settings]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            try:
                yield
            finally:
                process.terminate()


@contextmanager
def _on_kafka(rig: Rig, catalogue: Path) -> Iterator[None]:
    """The API runs apart. The rig's own catalogue has the blotter's product."""
    with (
        rig.service("replay", "--role=sequencer", "--role=calculator", port=free_port()),
        rig.service("replay", "--role=api"),
    ):
        yield
