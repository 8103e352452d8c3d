"""`indexfeed backfill` against `calc`, on one day's blotter and on years of files that are given out of order."""

import random
import sys
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median

import blotter
from figures import report, spread
from offline import timed
from rig import Rig

_INDEXFEED = (sys.executable, "-m", "indexfeed")
_EVENTS_A_DAY, _DAYS_A_FILE = 500, 30


def backfill(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    folder = new_rig().redis.folder
    (catalogue := folder / "blotter.toml").write_text(blotter.CATALOGUE)
    blotter.write_csv(day := folder / "one-day.csv", events)
    for name, files in (("one day", [day]), ("years", write_years(folder, events))):
        given = [*files, "--catalogue", catalogue]
        ratios, peaks = {"embedded": list[float](), "on Kafka": list[float]()}, {}
        for run in range(runs):
            base, _, peaks["calc"] = timed(*_INDEXFEED, "calc", *given)
            rig = new_rig()
            for feed, where in (
                ("embedded", ["--data", folder / f"{name} {run}"]),
                ("on Kafka", ["--kafka", rig.cluster.servers, "--topic-prefix", rig.cluster.prefix]),
            ):
                took, printed, peaks[feed] = timed(*_INDEXFEED, "backfill", *given, *where)
                assert f"{events} counted" in printed, printed
                ratios[feed].append(took / base)
        for feed, found in ratios.items():
            figure = f"{spread(found, 1)}, in {peaks[feed]} MB against {peaks['calc']} MB"
            yield report(
                f"a backfill of {name}, {feed}, takes at most twice as long as calc", figure, median(found) <= 2
            )


def write_years(folder: Path, events: int) -> list[Path]:
    draw, start, size = random.Random(1), datetime(2015, 1, 1, tzinfo=UTC), _EVENTS_A_DAY * _DAYS_A_FILE
    paths = [folder / f"month-{first // size}.csv" for first in range(0, events, size)]
    for number, path in enumerate(paths):
        rows = (
            f"D{n},{(start + timedelta(days=1) * n / _EVENTS_A_DAY).isoformat()[:19]}Z,calrock,P0,"
            f"{draw.randrange(7800, 8200) / 100},{100 * draw.randint(1, 64)}\n"
            for n in range(number * size, min(events, (number + 1) * size))
        )
        path.write_text("id,time,contributor,product,price,volume\n" + "".join(rows))
    draw.shuffle(paths)
    return paths
