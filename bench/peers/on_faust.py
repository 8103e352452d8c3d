"""The benchmark's job on Faust, as its manual teaches: records, group_by, tables. BROKER INPUT NAME FOLDER."""

import sys
import time
from decimal import ROUND_HALF_UP, Decimal
from functools import cache
from typing import Any

import faust

broker, source, name, folder = sys.argv[1:]
app = faust.App(name, broker=f"kafka://{broker}", topic_partitions=4, datadir=folder)


class Trade(faust.Record, include_metadata=False):
    id: str
    contributor: str
    product: str
    time: str
    price: str
    volume: str


trades, values = app.topic(source, key_type=bytes, value_type=Trade), app.topic(f"{name}.out")
seen, sums = app.Table("seen"), app.Table("sums", default=lambda: ["0", "0", 0])


@cache
def note_beginning() -> None:
    print("begun", time.time(), file=sys.__stdout__, flush=True)


def product_of(trade: Trade) -> str:
    note_beginning()
    return trade.product


@app.agent(trades)
async def average(stream: Any) -> None:
    async for trade in stream.group_by(product_of, name="product"):
        if (identity := f"{trade.contributor}/{trade.id}") in seen:
            continue
        seen[identity] = 1
        period = f"{trade.time[:16]}:00Z"
        notional, volume, count = sums[key := f"{trade.product}/{period}"]
        notional = Decimal(notional) + Decimal(trade.price) * Decimal(trade.volume)
        volume = Decimal(volume) + Decimal(trade.volume)
        sums[key] = [str(notional), str(volume), count + 1]
        price = str((notional / volume).quantize(Decimal("0.0001"), ROUND_HALF_UP))
        value = {"product": trade.product, "period": period, "value": price, "trades": count + 1}
        await values.send(key=trade.product, value=value)


sys.argv[1:] = ["worker", "--without-web", "--loglevel", "error"]
app.main()
