"""`indexfeed calc` against a script that does only the sum."""

import csv
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from statistics import median

import workloads
from engines import PEERS, PEERS_PYTHON
from figures import report, spread
from rig import Rig


def calc(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    folder = new_rig().redis.folder
    (catalogue := folder / "one.toml").write_text(workloads.minute_catalogue(1).replace("1m", "1h"))
    trades = workloads.minute_trades(events, datetime(2024, 5, 14, tzinfo=UTC), timedelta(hours=1))
    with (path := folder / "trades.csv").open("w") as file:
        writer = csv.DictWriter(
            file, ["id", "contributor", "time", "product", "price", "volume"], extrasaction="ignore"
        )
        writer.writeheader()
        writer.writerows(json.loads(trade) | {"product": "P0"} for trade in trades)

    def timed(*command: object) -> tuple[float, str]:
        began = time.monotonic()
        printed = subprocess.run(list(map(str, command)), capture_output=True, check=True, text=True).stdout
        return time.monotonic() - began, printed.strip()

    ours, theirs = [], []
    for _ in range(runs):
        ours.append(timed(sys.executable, "-m", "indexfeed", "calc", path, "--catalogue", catalogue))
        theirs.append(timed(PEERS_PYTHON, PEERS / "with_pandas.py", path))
        assert theirs[-1][1] in ours[-1][1], (ours, theirs)
    ratios = [a / b for (a, _), (b, _) in zip(ours, theirs, strict=True)]
    figure = f"{spread(ratios, 1)}, in {median(seconds for seconds, _ in ours):.1f} s"
    yield report("calc takes at most 10 times as long as pandas", figure, median(ratios) <= 10)
