"""Books each official value on `indexfeed.final` exactly once, however often it is read.

    python examples/settle.py 127.0.0.1:9092 books.sqlite

A value's id is the key of its booking, so reading it again books nothing. A correction books only
its difference from what is already booked. The offset is saved in the same transaction, merely so
that a restart need not read everything again.
"""

import argparse
import asyncio
import json
import sqlite3
from decimal import Decimal
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRecord

SCHEMA = """
CREATE TABLE IF NOT EXISTS booking (id TEXT PRIMARY KEY, index_id, period, revision, price TEXT, change TEXT);
CREATE TABLE IF NOT EXISTS position (partition INTEGER PRIMARY KEY, next INTEGER);
"""


def book(db: sqlite3.Connection, value: dict[str, Any]) -> None:
    place = value["index"], value["period"]
    latest = "SELECT revision, price FROM booking WHERE index_id = ? AND period = ? ORDER BY revision DESC"
    revision, price = db.execute(latest, place).fetchone() or (0, "0")
    if value["revision"] > revision:
        change = f"{Decimal(value['value']) - Decimal(price):f}"
        row = (value["id"], *place, value["revision"], value["value"], change)
        db.execute("INSERT INTO booking VALUES (?, ?, ?, ?, ?, ?)", row)
        print(value["id"], change, flush=True)


def take(db: sqlite3.Connection, record: ConsumerRecord) -> None:
    with db:
        book(db, json.loads(record.value or ""))
        db.execute("INSERT OR REPLACE INTO position VALUES (?, ?)", (record.partition, record.offset + 1))


async def follow(brokers: str, topic: str, db: sqlite3.Connection, once: bool) -> None:
    # Without read_committed, a value from a transaction that was aborted would be booked.
    settings = {"isolation_level": "read_committed", "enable_auto_commit": False, "auto_offset_reset": "earliest"}
    async with AIOKafkaConsumer(topic, bootstrap_servers=brokers, **settings) as consumer:
        saved = dict(db.execute("SELECT partition, next FROM position"))
        ends = await consumer.end_offsets(list(consumer.assignment()))
        for partition in ends:
            consumer.seek(partition, saved.get(partition.partition, 0))
        while not once or any([await consumer.position(partition) < end for partition, end in ends.items()]):
            for records in (await consumer.getmany(timeout_ms=200)).values():
                for record in records:
                    take(db, record)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("brokers")
    parser.add_argument("books")
    parser.add_argument("--topic", default="indexfeed.final")
    parser.add_argument("--once", action="store_true", help="stop at the topic's present end")
    options = parser.parse_args()
    books = sqlite3.connect(options.books)
    books.executescript(SCHEMA)
    asyncio.run(follow(options.brokers, options.topic, books, options.once))
