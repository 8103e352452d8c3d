"""`make bench`: speed and memory on real Kafka and Redis. docs/performance.md gives the method and the figures."""

import argparse
import signal
import sys
import tempfile
from pathlib import Path

from auditing import auditing
from backfilling import backfill
from contest import peers
from crowding import crowding
from endurance import backlog, idle, memory, restart
from engine import closing, families, medians, scaling
from growth import growth
from latency import latency, takeover
from offline import files
from pipeline import linear, metrics, mix
from repeats import repeats
from resending import resending
from rig import Rig
from servers import Kafka, Redis
from serving import streams, upload

from indexfeed.streams.runtime.garbage import collect_garbage_rarely


def main() -> int:
    parts = (peers, latency, mix, linear, metrics, files, scaling, families, closing, medians)
    parts += (takeover, restart, backlog, memory, idle, upload, streams, crowding, growth, repeats)
    parts += (resending, auditing, backfill)
    measures = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", choices=measures, action="append")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    collect_garbage_rarely()  # as the service does
    with tempfile.TemporaryDirectory(prefix="indexfeed-bench-") as folder:
        kafka, redis = Kafka(Path(folder, "kafka"), java=()), Redis(Path(folder, "redis"))
        try:
            kafka.start()
            redis.start()
            results = [
                met
                for name in options.only or measures
                for met in measures[name](lambda: Rig(kafka, redis), options.events, options.runs)
            ]
        finally:
            kafka.stop(kill=True)
            redis.stop(kill=True)
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
