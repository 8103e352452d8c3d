"""`make bench`: speed and memory on real Kafka and Redis. docs/performance.md gives the method and the figures."""

import argparse
import signal
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterable
from pathlib import Path

from auditing import auditing
from backfilling import backfill
from contest import peers
from crowding import crowding
from endurance import backlog, idle, memory, restart
from engine import closing, families, medians, scaling
from feeds import feeds
from figures import note, report
from growth import growth
from latency import latency, plot, takeover
from offline import files
from pipeline import linear, metrics, mix
from rebuild import rebuild
from repeats import repeats
from resending import resending
from rig import Rig
from servers import Kafka, Redis
from serving import streams, upload
from shapes import shapes

from indexfeed.speedups import WHY_NOT_IN_USE
from indexfeed.streams.runtime.garbage import collect_garbage_rarely


def main() -> int:
    parts = (peers, latency, shapes, feeds, plot, mix, linear, metrics, files, scaling, families, closing, medians)
    parts += (takeover, restart, backlog, memory, idle, upload, streams, crowding, growth, repeats)
    parts += (resending, auditing, backfill, rebuild)
    measures = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", choices=measures, action="append")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    collect_garbage_rarely()  # as the service does
    note(f"the speed-ups are not in use: {WHY_NOT_IN_USE}" if WHY_NOT_IN_USE else "the speed-ups are in use")
    with tempfile.TemporaryDirectory(prefix="indexfeed-bench-") as folder:
        kafka, redis = Kafka(Path(folder, "kafka"), java=()), Redis(Path(folder, "redis"))

        def new_rig() -> Rig:
            for server in (kafka, redis):
                if not server.process:
                    server.start()
            return Rig(kafka, redis)

        try:
            results = [_run(measures[name], new_rig, options.events, options.runs) for name in options.only or measures]
        finally:
            kafka.stop(kill=True)
            redis.stop(kill=True)
    return 0 if all(results) else 1


def _run(part: Callable[..., Iterable[bool]], new_rig: Callable[[], Rig], events: int, runs: int) -> bool:
    """A part that fails is a miss, and the next one still runs."""
    began, before = time.monotonic(), _core_times()
    try:
        return all(list(part(new_rig, events, runs)))
    except Exception as error:
        traceback.print_exc()
        return report(part.__name__, f"it failed with {error!r}", False)
    finally:
        spent = [now - was for now, was in zip(_core_times(), before, strict=True)]
        note(f"{part.__name__} took {time.monotonic() - began:.0f} s; steal time was {spent[-1] / sum(spent):.0%}")


def _core_times() -> list[int]:
    """The last is steal time, when a virtual core was ready and its host ran something else."""
    return [int(each) for each in Path("/proc/stat").read_text().split()[1:9]]


if __name__ == "__main__":
    sys.exit(main())
