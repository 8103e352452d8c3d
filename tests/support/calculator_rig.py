"""One calculator over real Redis and the SQLite log, and a few batches of events to send it."""

import asyncio
import inspect
import json
import secrets
import sqlite3
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from unittest.mock import patch

import pytest
from market import CLOSE, amend, catalogue, clock, nos, trade
from msgspec.structs import replace

from indexfeed.streams.calculator import calculator as calculator_module
from indexfeed.streams.calculator import state
from indexfeed.streams.calculator.calculator import Calculator
from indexfeed.streams.embedded.log import SqliteLog, SqlitePartition
from indexfeed.streams.embedded.snapshots import SnapshotFiles
from indexfeed.streams.journal.records import FeedSettings
from indexfeed.streams.runtime.feed import cancel
from indexfeed.streams.runtime.metrics import Metrics
from indexfeed.streams.runtime.security import RedisAddress
from indexfeed.streams.sequencer.sequencer import Sequencer, Source
from indexfeed.streams.snapshots.keeper import SnapshotKeeper

PATIENCE_SECONDS = 60
FIRST = trade("-13")
BATCHES = [
    [nos(), FIRST],
    [trade("-15"), FIRST | {"price": "0"}],
    [clock(CLOSE)],
    [amend(FIRST, "2024-04-16T16:00:00Z", price="-11"), clock("2024-04-17T00:00:00Z")],
]
PUBLISHED = [
    "conflicting-trade",
    "ice-wcs-1a/2024-05/1 -14.0000",
    "ice-wcs-1b/2024-05/1 -14.0000",
    "ice-wcs-1a/2024-05/2 -13.0000",
    "ice-wcs-1b/2024-05/2 -13.0000",
]


def minute(n):
    return (datetime(2024, 4, 1, tzinfo=UTC) + timedelta(minutes=n)).strftime("%Y-%m-%dT%H:%M:%SZ")


def _three_indices():
    """A calculator starts much sooner on these than on them all."""
    ours = (index for index in catalogue().indices if index.id in ("ice-wcs-1a", "ice-wcs-1b", "gold-minute"))
    return replace(catalogue(), indices=tuple(ours))


class Rig:
    def __init__(self, path, address, feed="test", prefix=None):
        self.path, self.log, self.redis = path, SqliteLog(path), state.client(address)
        self.prefix = prefix or secrets.token_hex(4)
        self.key, self.live_key = f"{self.prefix}:{{0}}:state", f"{self.prefix}:{{0}}:live"
        self.sequencer = Sequencer(FeedSettings(feed, "replay", 1, _three_indices()), [None], self.prefix)
        self.state = state.PartitionState(self.redis, self.prefix, 0)
        self.partition, self.task = SqlitePartition(self.log, 0), None
        self.snapshots, self.snapshot_every = SnapshotFiles(path.parent, 0), None

    def start(self):
        """With snapshots, once `snapshot_every` has been set."""
        metrics, every = Metrics(), self.snapshot_every
        keeper = every and SnapshotKeeper(self.snapshots, self.log, metrics, every)
        self.calculator = Calculator(0, self.partition, self.state, metrics, self.prefix, keeper)
        self.task = asyncio.create_task(self.calculator.run())

    async def stop(self):
        await cancel(self.task)

    async def close(self):
        await self.stop()
        await self.redis.aclose()
        self.log.shut()

    async def append(self, events):
        inputs = [(0, Source.of("control", 0), 0, json.dumps(event).encode()) for event in events]
        self.end = (await self.log.append(self.sequencer.sequence(inputs, 0, {}, {})))[0]

    async def send(self, events):
        await self.append(events)
        await self.caught_up()

    async def caught_up(self):
        """Or halted."""
        calculator = self.calculator
        calculator.poll_journal()
        await self.until(
            lambda: calculator.halted.is_set() or (calculator._committed > self.end and not calculator.problem)
        )

    async def until(self, check):
        give_up = time.monotonic() + PATIENCE_SECONDS
        while not (await found if inspect.isawaitable(found := check()) else found):
            assert time.monotonic() < give_up, f"gave up; the calculator is {self.calculator.problem or 'serving'}"
            await asyncio.sleep(0.005)

    @property
    def takeovers(self):
        return self.calculator._metrics.takeovers._value.get()

    def sql(self, statement):
        with sqlite3.connect(self.path) as db:
            return db.execute(statement).fetchall()

    def published(self):
        bodies = [
            json.loads(body) for (body,) in self.sql("SELECT body FROM output WHERE topic != 'trail' ORDER BY offset")
        ]
        return [f"{body['id']} {body['value']}" if "id" in body else body["reason"] for body in bodies]


@asynccontextmanager
async def running(*arguments, **settings):
    made = Rig(*arguments, **settings)
    made.end = (await made.log.append(made.sequencer.begin_journal({})))[0]
    with patch.object(calculator_module, "_RETRY_SECONDS", 0.01):
        made.start()
        try:
            yield made
        finally:
            await made.close()


@pytest.fixture
async def rig(tmp_path, redis):
    async with running(tmp_path / "journal.sqlite", RedisAddress(redis.url)) as made:
        yield made
