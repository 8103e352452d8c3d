"""`make chaos`: the slow mishaps, one at a time; then 200 faults, in an order that the seed decides, to three brokers
with three replicas and three workers."""

import argparse
import logging
import math
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path
from random import Random

from .run import FAULTS, run

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--faults", type=int, default=200)
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--only", choices=["mishaps", "faults"])
options = parser.parse_args()
if options.only != "faults":
    runs = ([Path(__file__).with_name("mishaps.py")], ["-m", "slow"])
    status = max(subprocess.call([sys.executable, "-m", "pytest", "-v", *tests]) for tests in runs)
    if status or options.only:
        sys.exit(status)
logging.disable()  # or the traders would report each failure to reach a broker
faults = list(Counter(FAULTS).elements()) * math.ceil(options.faults / 200)
Random(options.seed).shuffle(faults)
folder = Path(tempfile.mkdtemp(prefix="indexfeed-chaos-"))
print(f"The logs are in {folder}, which is kept if the run fails.", flush=True)
run(folder, faults[: options.faults], 3, 3, options.seed, partial(print, flush=True))
print("Nothing was lost, repeated or changed.")
shutil.rmtree(folder)
