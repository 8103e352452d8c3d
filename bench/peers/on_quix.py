"""The benchmark's job on Quix Streams: BROKER INPUT NAME COMMIT-SECONDS STATE-FOLDER. Start one for each core."""

import sys
import time
from datetime import UTC, datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal
from functools import cache
from typing import Any

from quixstreams import Application, State

broker, source, name, commit_seconds, folder = sys.argv[1:]


@cache
def note_beginning() -> None:
    print("begun", time.time(), flush=True)


def trade_time(trade: dict[str, str], *_: object) -> int:
    note_beginning()
    return int(datetime.fromisoformat(trade["time"]).timestamp() * 1000)


def is_new(trade: dict[str, str], state: State) -> bool:
    identity = f"{trade['contributor']}/{trade['id']}"
    if state.exists(identity):
        return False
    state.set(identity, 1)
    return True


def add(sums: list[Any], trade: dict[str, str]) -> list[Any]:
    volume = Decimal(trade["volume"])
    notional = Decimal(sums[0]) + Decimal(trade["price"]) * volume
    return [str(notional), str(Decimal(sums[1]) + volume), sums[2] + 1, trade["product"]]


def value(window: dict[str, Any]) -> dict[str, Any]:
    notional, volume, trades, product = window["value"]
    average = (Decimal(notional) / Decimal(volume)).quantize(Decimal("0.0001"), ROUND_HALF_UP)
    period = datetime.fromtimestamp(window["start"] / 1000, UTC).isoformat().replace("+00:00", "Z")
    return {"product": product, "period": period, "value": str(average), "trades": trades}


app = Application(
    broker,
    consumer_group=name,
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    commit_interval=float(commit_seconds),
    consumer_poll_timeout=min(1.0, float(commit_seconds)),
    # Its default would fetch again only a second after its queue has filled.
    consumer_extra_config={"fetch.queue.backoff.ms": 10, "fetch.wait.max.ms": 10},
    state_dir=folder,
    loglevel="WARNING",
)
trades = (
    app.dataframe(app.topic(source, timestamp_extractor=trade_time)).group_by("product").filter(is_new, stateful=True)
)
minutes = trades.tumbling_window(timedelta(minutes=1), grace_ms=timedelta(days=1))
minutes.reduce(add, lambda trade: add([0, 0, 0], trade)).current().apply(value).to_topic(app.topic(f"{name}.out"))
app.run()
