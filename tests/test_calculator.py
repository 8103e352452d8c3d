"""The commit sequence, failed at each step, over real Redis and the SQLite log."""

import asyncio
import json
import secrets
import sqlite3
from contextlib import asynccontextmanager

import pytest
from market import CLOSE, about, amend, catalogue, clock, nos, tick, trade

from indexfeed.processors import method
from indexfeed.streams import calculator as calculator_module
from indexfeed.streams import state
from indexfeed.streams.calculator import Calculator
from indexfeed.streams.embedded.log import SqliteLog, SqlitePartition
from indexfeed.streams.feed import cancel
from indexfeed.streams.journal import Charter
from indexfeed.streams.metrics import Metrics
from indexfeed.streams.replay import Cursor
from indexfeed.streams.security import RedisAddress
from indexfeed.streams.sequencer import Sequencer, Source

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


class Rig:
    def __init__(self, path, redis):
        self.path, self.log, self.redis = path, SqliteLog(path), state.client(RedisAddress(redis.url))
        self.prefix = secrets.token_hex(4)
        self.key = f"{self.prefix}:{{0}}:state"
        self.sequencer = Sequencer(Charter("test", "replay", 1, catalogue()), [None], self.prefix)
        self.state = state.PartitionState(self.redis, self.prefix, 0)
        self.partition, self.task = SqlitePartition(self.log, 0), None

    def start(self):
        self.calculator = Calculator(0, self.partition, self.state, Metrics(), self.prefix)
        self.task = asyncio.create_task(self.calculator.run())

    async def send(self, events):
        inputs = [(0, Source.of("control", 0), 0, json.dumps(event).encode()) for event in events]
        offset = (await self.log.append(self.sequencer.sequence(inputs, 0, {}, {})))[0]
        self.calculator.look()
        while not self.calculator.halted.is_set():
            stored = await self.redis.hget(self.key, "number")
            if stored and int(stored) >= offset and not self.calculator.problem:
                return
            await asyncio.sleep(0.005)

    def sql(self, statement):
        with sqlite3.connect(self.path) as db:
            return db.execute(statement).fetchall()

    def published(self):
        bodies = [
            json.loads(body) for (body,) in self.sql("SELECT body FROM output WHERE topic != 'trail' ORDER BY offset")
        ]
        return [f"{body['id']} {body['value']}" if "id" in body else body["reason"] for body in bodies]


@pytest.fixture
def rig(tmp_path, redis, monkeypatch):
    monkeypatch.setattr(calculator_module, "_RETRY_SECONDS", 0.01)

    @asynccontextmanager
    async def running():
        made = Rig(tmp_path / "journal.sqlite", redis)
        await made.log.append(made.sequencer.found({}))
        made.start()
        try:
            yield made
        finally:
            await cancel(made.task)
            await made.redis.aclose()
            made.log.shut()

    async def run(story):
        async with running() as made:
            await story(made)
            return made

    return lambda story: asyncio.run(run(story))


def fail_once(owner, name, after):
    real = getattr(owner, name)

    async def failing(*arguments):
        setattr(owner, name, real)
        if after:
            await real(*arguments)
        raise ConnectionError("the reply was lost" if after else "the request was lost")

    setattr(owner, name, failing)


@pytest.mark.parametrize("batch", range(len(BATCHES)))
@pytest.mark.parametrize(
    "fault", ["publish", "publish-reply", "save", "save-reply", "wipe", "rollback", "garble", "theft"]
)
def test_no_fault_loses_or_repeats_an_output(rig, fault, batch):
    async def story(rig):
        await rig.send([trade(location="Sarnia")])
        old = await rig.redis.dump(rig.key)
        await rig.send([trade(location="Sarnia")])
        for number, events in enumerate(BATCHES):
            if number != batch:
                pass
            elif fault in ("wipe", "rollback"):
                await (
                    rig.redis.delete(rig.key) if fault == "wipe" else rig.redis.restore(rig.key, 0, old, replace=True)
                )
            elif fault in ("garble", "theft"):
                await rig.redis.hset(
                    rig.key, mapping={"owner": "another"} | ({'["head"]': "x"} if fault == "garble" else {})
                )
            else:
                step, _, reply = fault.partition("-")
                fail_once(rig.partition if step == "publish" else rig.state, step, after=bool(reply))
            await rig.send(events)
        assert rig.calculator._metrics.takeovers._value.get() == 2

    assert rig(story).published() == PUBLISHED


def test_redis_refuses_a_former_owner_and_state_that_went_back(rig):
    async def story(rig):
        await rig.send(BATCHES[0])
        await cancel(rig.task)
        successor = state.PartitionState(rig.redis, rig.prefix, 0)
        await successor.claim()
        with pytest.raises(state.Refused, match="another worker"):
            await rig.state.save(Cursor(number=9), {b"[0]": b"x"}, {}, state.Times(0, 0))
        await rig.redis.hset(rig.key, "number", 1)
        with pytest.raises(state.Refused, match="back in time"):
            await successor.save(Cursor(number=9), {b"[0]": b"x"}, {}, state.Times(0, 0))
        assert not await rig.redis.hexists(rig.key, b"[0]")

    rig(story)


@pytest.mark.parametrize(
    ("damage", "problem"),
    [("engine", "other official values"), ("middle", "does not follow on"), ("end", "which is missing")],
)
def test_a_rebuild_that_cannot_match_what_was_published_halts(rig, monkeypatch, damage, problem):
    async def story(rig):
        for events in BATCHES:
            await rig.send(events)
        await cancel(rig.task)
        await rig.redis.delete(rig.key)
        if damage == "engine":
            monkeypatch.setattr(method, "rounded", lambda value, decimals: method.ZERO)
        else:
            rig.sql(f"DELETE FROM journal WHERE offset = {3 if damage == 'middle' else 5}")
        rig.start()
        await rig.calculator.halted.wait()

    halted = rig(story)
    assert halted.calculator.problem.startswith("halted") and problem in halted.calculator.problem
    assert halted.published() == PUBLISHED


def test_redis_shows_a_live_value_only_until_it_is_final_or_lapses(rig):
    async def story(rig):
        async def live():
            return sorted(await rig.redis.hkeys(f"{rig.prefix}:{{0}}:live"))

        await rig.send([nos(), FIRST, busted := tick("1", "1", CLOSE)])
        assert await live() == [f"gold-minute/{CLOSE}".encode(), b"ice-wcs-1a/2024-05", b"ice-wcs-1b/2024-05"]
        await rig.send([about("cancel", busted, CLOSE), clock("2024-04-16T00:00:00Z")])
        assert await live() == [f"gold-minute/{CLOSE}".encode()]
        await rig.send([clock("2024-04-18T00:00:00Z")])
        assert await live() == []

    rig(story)
