"""`make soak`, or `python -m simulator FIRST [COUNT]`: many seeds, on every core."""

import argparse
import sys
import traceback
from collections import Counter
from multiprocessing import Pool

from .judge import judge
from .run import Run


def try_seed(seed):
    run = Run(seed)
    try:
        judge(run.play())
    except Exception:
        return seed, traceback.format_exc(), Counter()
    counts = Counter({"official values": len(run.read("final"))})
    counts["recoveries from a snapshot"] = run.recoveries["snapshot"]
    for (fault, _), count in run.world.befell.items():
        counts[fault] += count
    return seed, None, counts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int, nargs="?", default=1)
    parser.add_argument("--processes", type=int)
    options, totals, failed = parser.parse_args(), Counter(), []
    with Pool(options.processes, maxtasksperchild=20) as pool:
        seeds = range(options.first, options.first + options.count)
        for done, (seed, failure, counts) in enumerate(pool.imap_unordered(try_seed, seeds, 16), 1):
            totals += counts
            if failure:
                failed.append(seed)
                print(f"Seed {seed} fails:\n{failure}", flush=True)
            if done % 1000 == 0:
                print(f"{done} seeds, {len(failed)} failed", flush=True)
    print(", ".join(f"{count:,} {what}" for what, count in totals.most_common()))
    print(f"{options.count - len(failed)} of {options.count} seeds kept the promise.", *failed)
    sys.exit(bool(failed))
