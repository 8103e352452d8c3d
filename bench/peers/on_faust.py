"""The benchmark's job on Faust, at least once: BROKER INPUT NAME FOLDER. Start one for each core."""

import logging
import sys
from collections import defaultdict
from typing import Any

import faust
import job

broker, source, name, folder = sys.argv[1:]
app = faust.App(
    name,
    broker=f"kafka://{broker}",
    broker_check_crcs=False,
    broker_commit_every=1_000_000,
    broker_heartbeat_interval=0.2,
    broker_max_poll_records=2000,
    datadir=folder,
    key_serializer="raw",
    producer_linger=0.05,
    producer_max_batch_size=262_144,
    stream_buffer_maxsize=16_384,
    table_standby_replicas=0,
    topic_disable_leader=True,
    topic_partitions=4,
    value_serializer="raw",
)
records, values, rejected = app.topic(source), app.topic(f"{name}.out"), app.topic(f"{name}.rejected")
by_product = app.topic(f"{name}.by-product", internal=True)
trades = app.Table("trades", key_type=str, value_type=bytes)
trades.key_serializer = trades.value_serializer = "raw"
# A table writes its changelog at every change, so the sums stay out of one and are worked out again from the trades.
sums: defaultdict[tuple[str, int], job.Sums] = defaultdict(job.Sums)
moved: set[tuple[str, int]] = set()


@trades.on_recover
async def add_up_again() -> None:
    mine = {each.partition for each in app.consumer.assignment() if each.topic == by_product.get_topic_name()}
    sums.clear()
    for key, packed in trades.items():
        product, terms = key.partition("/")[0], job.read_terms(packed)
        if app.producer.key_partition(by_product.get_topic_name(), product.encode()).partition in mine:
            sums[product, terms.minute].add(terms, 1)
    moved.clear()
    moved.update(sums)


@app.agent(records)
async def check(stream: Any) -> None:
    async for raw in stream:
        if isinstance(checked := job.check(raw), job.Trade):
            await by_product.send(key=checked.product.encode(), value=job.encode(checked))
        else:
            await rejected.send(value=checked)


@app.agent(by_product)
async def count(stream: Any) -> None:
    async for raw in stream:
        trade = job.read_trade(raw)
        if changes := job.changes(trade, trades.get(key := f"{trade.product}/{trade.identity}")):
            trades[key] = job.encode(trade.terms)
        for terms, sign in changes:
            sums[trade.product, terms.minute].add(terms, sign)
            moved.add((trade.product, terms.minute))


@app.timer(0.25)
async def publish() -> None:
    while moved:
        product, minute = key = moved.pop()
        await values.send(key=product.encode(), value=job.value(product, minute, sums[key]))


@app.task
async def tune() -> None:
    # With more than 100 changes waiting to be sent, it would stop reading.
    app.producer.buffer.max_messages = 100_000
    # It would time and count every record.
    app.sensors.remove(app.monitor)


# Whatever level it prints, it would make a log record for each message.
logging.disable(logging.WARNING)
sys.argv[1:] = ["worker", "--without-web", "--loglevel", "error"]
app.main()
