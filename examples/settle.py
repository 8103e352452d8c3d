"""Books each official value on `indexfeed.final` exactly once, however often it is read.

    python examples/settle.py 127.0.0.1:9092 books.sqlite
    python examples/settle.py 127.0.0.1:9092 books.sqlite --jwks trusted-keys.json

A value's id is the key of its booking, so reading it again books nothing. A correction books only
its difference from what is already booked. The offset is saved in the same transaction, merely so
that a restart need not read everything again.

With --jwks it reads `indexfeed.signatures` instead, and books only what one of those public keys has
signed. It keeps each signature, and stops at the first that does not hold.

A backfilled value was settled under the system that came before. Its price is noted and nothing is
paid, so that a later correction pays only its difference from that price.
"""

import argparse
import asyncio
import json
import sqlite3
import sys
from decimal import Decimal
from pathlib import Path
from typing import Any

import jwt
from aiokafka import AIOKafkaConsumer, ConsumerRecord

SCHEMA = """
CREATE TABLE IF NOT EXISTS booking (id TEXT PRIMARY KEY, index_id, period, revision, price TEXT, change TEXT);
CREATE TABLE IF NOT EXISTS position (partition INTEGER PRIMARY KEY, next INTEGER);
CREATE TABLE IF NOT EXISTS signature (id TEXT PRIMARY KEY, jws TEXT);
CREATE TABLE IF NOT EXISTS signature_position (partition INTEGER PRIMARY KEY, next INTEGER);
"""


def book(db: sqlite3.Connection, value: dict[str, Any]) -> None:
    place = value["index"], value["period"]
    latest = "SELECT revision, price FROM booking WHERE index_id = ? AND period = ? ORDER BY revision DESC"
    revision, price = db.execute(latest, place).fetchone() or (0, "0")
    if value["revision"] > revision:
        change = "0" if value.get("backfilled") else f"{Decimal(value['value']) - Decimal(price):f}"
        row = (value["id"], *place, value["revision"], value["value"], change)
        db.execute("INSERT INTO booking VALUES (?, ?, ?, ?, ?, ?)", row)
        if not value.get("backfilled"):
            print(value["id"], change, flush=True)


def checked(db: sqlite3.Connection, record: ConsumerRecord, keys: jwt.PyJWKSet) -> dict[str, Any]:
    jws = record.value or b""
    try:
        key = keys[jwt.get_unverified_header(jws)["kid"]]
        value = json.loads(jwt.PyJWS().decode(jws, key, algorithms=["EdDSA"]))["value"]
    except (jwt.PyJWTError, KeyError) as error:
        sys.exit(f"offset {record.offset} of {record.topic} is not signed by a trusted key: {error}")
    db.execute("INSERT OR IGNORE INTO signature VALUES (?, ?)", (value["id"], jws.decode()))
    return value


def positions(keys: jwt.PyJWKSet | None) -> str:
    """Each topic has its own offsets."""
    return "signature_position" if keys else "position"


def take(db: sqlite3.Connection, record: ConsumerRecord, keys: jwt.PyJWKSet | None) -> None:
    with db:
        book(db, checked(db, record, keys) if keys else json.loads(record.value or ""))
        db.execute(f"INSERT OR REPLACE INTO {positions(keys)} VALUES (?, ?)", (record.partition, record.offset + 1))


async def follow(brokers: str, topic: str, db: sqlite3.Connection, once: bool, keys: jwt.PyJWKSet | None) -> None:
    # Without read_committed, a value from a transaction that was aborted would be booked.
    settings = {"isolation_level": "read_committed", "enable_auto_commit": False, "auto_offset_reset": "earliest"}
    async with AIOKafkaConsumer(topic, bootstrap_servers=brokers, **settings) as consumer:
        saved = dict(db.execute(f"SELECT partition, next FROM {positions(keys)}"))
        ends = await consumer.end_offsets(list(consumer.assignment()))
        for partition in ends:
            consumer.seek(partition, saved.get(partition.partition, 0))
        while not once or any([await consumer.position(partition) < end for partition, end in ends.items()]):
            for records in (await consumer.getmany(timeout_ms=200)).values():
                for record in records:
                    take(db, record, keys)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("brokers")
    parser.add_argument("books")
    parser.add_argument("--topic", help="indexfeed.final or, with --jwks, indexfeed.signatures")
    parser.add_argument("--jwks", type=Path, help="the feed's public keys, which you have checked by another channel")
    parser.add_argument("--once", action="store_true", help="stop at the topic's present end")
    options = parser.parse_args()
    books = sqlite3.connect(options.books)
    books.executescript(SCHEMA)
    trusted = jwt.PyJWKSet.from_json(options.jwks.read_text()) if options.jwks else None
    source = options.topic or ("indexfeed.signatures" if trusted else "indexfeed.final")
    asyncio.run(follow(options.brokers, source, books, options.once, trusted))
