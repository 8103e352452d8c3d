"""The benchmark's job on Quix Streams: BROKER INPUT NAME COMMIT-SECONDS STATE-FOLDER. Start one for each core."""

import sys
import time
from decimal import ROUND_HALF_UP, Decimal
from functools import cache
from typing import Any

from quixstreams import Application, State

broker, source, name, commit_seconds, folder = sys.argv[1:]


@cache
def note_beginning() -> None:
    print("begun", time.time(), flush=True)


def product_of(trade: dict[str, str]) -> str:
    note_beginning()
    return trade["product"]


def average(trade: dict[str, str], state: State) -> dict[str, Any] | None:
    """Its tumbling windows would do this too, at several times the cost."""
    if state.exists(identity := f"{trade['contributor']}/{trade['id']}"):
        return None
    state.set(identity, 1)
    period = f"{trade['time'][:16]}:00Z"
    notional, volume, trades = state.get(period, ["0", "0", 0])
    notional = Decimal(notional) + Decimal(trade["price"]) * Decimal(trade["volume"])
    volume = Decimal(volume) + Decimal(trade["volume"])
    state.set(period, [str(notional), str(volume), trades + 1])
    price = (notional / volume).quantize(Decimal("0.0001"), ROUND_HALF_UP)
    return {"product": trade["product"], "period": period, "value": str(price), "trades": trades + 1}


app = Application(
    broker,
    consumer_group=name,
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    commit_interval=float(commit_seconds),
    consumer_poll_timeout=min(1.0, float(commit_seconds)),
    # Its default would fetch again only a second after its queue has filled.
    consumer_extra_config={"fetch.queue.backoff.ms": 10, "fetch.wait.max.ms": 10},
    producer_extra_config={"linger.ms": 100 if float(commit_seconds) >= 1 else 5},
    state_dir=folder,
    loglevel="WARNING",
)
trades = app.dataframe(app.topic(source)).group_by(product_of, name="product")
trades.apply(average, stateful=True).filter(bool).to_topic(app.topic(f"{name}.out"))
app.run()
