"""However much one batch or one record gives, each transaction and each call to Redis is small, and makes progress."""

import asyncio
from contextlib import suppress
from decimal import Decimal

import pytest
from calculator_rig import FIRST, Rig, minute
from calculator_rig import rig as rig
from market import CLOSE, clock, nos, tick
from running import command

from indexfeed.processors.interface import method
from indexfeed.schemas.methodologies import RULES
from indexfeed.streams.calculator import state, transactions
from indexfeed.streams.replay.cursor import Cursor
from indexfeed.streams.runtime.chunks import Limit
from indexfeed.streams.runtime.security import RedisAddress

# As docs/redis.md gives them. A call to Redis has a part of each hash, and a few small fields besides.
MESSAGES, MESSAGE_BYTES = 2000, 2_000_000
WRITES, WRITE_BYTES = 2010, 2_100_000


def a_tick_a_minute(count):
    return [tick(str(n + 1), "1", minute(n)) for n in range(count)]


def finals(count):
    return [f"gold-minute/{minute(n)}/1 {n + 1}.0" for n in range(count)]


def watch(rig):
    """The count and bytes of each transaction, and of each script's writes."""
    sent, calls = [], []
    publish, evaluate = rig.partition.publish, rig.redis.eval

    async def publishing(outputs, checkpoint):
        sent.append((len(outputs), sum(len(each.body) for each in outputs)))
        await publish(outputs, checkpoint)

    async def evaluating(script, keys, *arguments):
        calls.append((len(arguments) // 3, sum(len(each) for each in arguments if isinstance(each, bytes | str))))
        return await evaluate(script, keys, *arguments)

    rig.partition.publish, rig.redis.eval = publishing, evaluating
    return sent, calls


def most(sizes):
    return tuple(map(max, zip(*sizes, strict=True)))


def within(sizes, count, size):
    return most(sizes)[0] <= count and most(sizes)[1] <= size


def fail_every(owner, name, nth, after, counts=lambda *arguments: True):
    real, calls = getattr(owner, name), []

    async def failing(*arguments):
        calls.extend([None] * counts(*arguments))
        if len(calls) < nth:
            return await real(*arguments)
        calls.clear()
        if after:
            await real(*arguments)
        raise ConnectionError("lost")

    setattr(owner, name, failing)


@pytest.mark.parametrize(("count", "id"), [(5000, "T"), (1500, "\\" * 200)], ids=["many", "large"])
async def test_a_backlog_of_conflicting_trades_is_rejected_in_small_transactions(rig, count, id):
    await rig.send([nos(), first := FIRST | {"id": id}])
    sent, _ = watch(rig)
    await rig.send([*(first | {"price": str(n)} for n in range(count)), clock(CLOSE)])
    assert within(sent, MESSAGES, MESSAGE_BYTES), most(sent)
    await rig.stop()
    published = rig.published()
    assert published.count("conflicting-trade") == count
    assert [each for each in published if "/" in each] == [f"ice-wcs-1{x}/2024-05/1 -13.0000" for x in "ab"]


async def test_one_clock_event_that_closes_thousands_of_intervals(rig):
    sent, calls = watch(rig)
    await rig.send(a_tick_a_minute(2500))
    assert await rig.redis.hlen(rig.live_key) == 2500
    await rig.send([clock(minute(2501))])
    assert await rig.redis.hlen(rig.live_key) == 0
    assert within(sent, MESSAGES, MESSAGE_BYTES), most(sent)
    assert within(calls, WRITES, WRITE_BYTES), most(calls)
    await rig.stop()
    assert rig.published() == finals(2500)


async def test_a_save_costs_what_changed_however_much_is_kept(rig):
    _, calls = watch(rig)
    costs = []
    for start, end in ((0, 100), (100, 1000)):
        await rig.send(a_tick_a_minute(end)[start:])
        calls.clear()
        await rig.send([tick("1", "1", minute(end))])
        costs.append(sum(count for count, _ in calls))
    assert costs[1] <= costs[0] < 30


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(transactions, "_TRANSACTION", Limit(4, 10**6))
    monkeypatch.setattr(state, "_CALL", Limit(4, 10**6))


def one_large_record():
    """Ten finals and six rejections."""
    ticks = a_tick_a_minute(10)
    return [*ticks, *(each | {"price": "99"} for each in ticks[:6]), clock(minute(11))]


@pytest.mark.parametrize("lost", ["request", "reply"])
async def test_an_owner_that_manages_one_transaction_each_time_still_finishes_a_large_record(rig, small_limits, lost):
    await rig.caught_up()
    fail_every(rig.partition, "publish", 2, after=lost == "reply")
    await rig.send(one_large_record())
    assert rig.takeovers > 2
    assert len(rig.sql("SELECT 1 FROM output WHERE topic = 'trail'")) == 2
    await rig.stop()
    assert rig.published() == [*finals(10), *["conflicting-trade"] * 6]


async def test_a_large_save_that_is_cut_short_at_any_call_leaves_a_whole_state(rig, small_limits):
    old, new = ({b"[%d]" % n: b"%d" % (n * k) for n in range(start, start + 10)} for k, start in ((2, 0), (3, 5)))
    live = {("gold-minute", minute(n)): b"{}" for n in range(10)}

    await rig.stop()
    evaluate, found = rig.redis.eval, []
    for nth in range(1, 13):
        await rig.state.claim()
        await rig.state.clear()
        await rig.state.save(Cursor(number=1), old, {}, state.Times())
        fail_every(rig.redis, "eval", nth, after=False)
        with suppress(ConnectionError):
            await rig.state.save(Cursor(number=2), dict.fromkeys(old) | new, live, state.Times())
        rig.redis.eval = evaluate
        await rig.state.claim()
        cursor, fields = await rig.state.load()
        assert fields == (old, new)[cursor.number - 1]
        assert {k: v for k, v in (await rig.redis.hgetall(rig.key)).items() if b"[" in k} == fields
        assert await rig.state.check() == []
        found.append(cursor.number)
    assert found == sorted(found) and min(found.count(1), found.count(2)) > 3


async def test_a_large_save_stops_at_whatever_moment_it_is_cancelled(rig, small_limits):
    await rig.stop()
    for turns in range(1, 30):
        await rig.state.claim()
        changes = {b"[%d]" % n: b"1" for n in range(400)}
        saving = asyncio.create_task(rig.state.save(Cursor(number=turns), changes, {}, state.Times()))
        for _ in range(turns):
            await asyncio.sleep(0)
        saving.cancel()
        await asyncio.wait([saving])
        assert saving.cancelled()


async def command_aside(*arguments):
    """A command runs an event loop of its own, so it needs another thread."""
    return await asyncio.to_thread(command, *arguments)


async def stop_within_a_record(rig):
    await rig.caught_up()
    publish, stopped = rig.partition.publish, asyncio.Event()

    async def once(outputs, checkpoint):
        await publish(outputs, checkpoint)
        stopped.set()
        await asyncio.Event().wait()

    rig.partition.publish = once
    await rig.append(one_large_record())
    rig.calculator.poll_journal()
    await stopped.wait()
    await rig.stop()
    rig.partition.publish = publish
    assert rig.published() == finals(4)


async def test_a_backup_taken_within_a_record_is_restored_and_finished(rig, small_limits, tmp_path, redis):
    await stop_within_a_record(rig)
    await rig.close()
    assert (await command_aside("backup", tmp_path / "copy", "--data", tmp_path)).exit_code == 0
    assert (await command_aside("restore", tmp_path / "copy", "--data", tmp_path / "anew")).exit_code == 0

    anew = Rig(tmp_path / "anew" / "journal.sqlite", RedisAddress(redis.url))
    anew.end = 2
    anew.start()
    await anew.caught_up()
    await anew.close()
    assert anew.published() == [*finals(10), *["conflicting-trade"] * 6]
    assert "Verified: 10 official values" in (await command_aside("verify", "--data", tmp_path / "anew")).stdout


@pytest.mark.parametrize(
    ("change", "problem"),
    [("engine", "now gives other values"), ("rules", "finished the record"), ("journal", "which is missing")],
)
async def test_a_record_that_cannot_be_finished_as_it_was_begun_halts(
    rig, small_limits, monkeypatch, tmp_path, change, problem
):
    await stop_within_a_record(rig)
    if change == "engine":
        monkeypatch.setattr(method, "rounded", lambda value, decimals: Decimal(0))
    elif change == "rules":
        monkeypatch.setitem(RULES, "gas", RULES["gas"] + 1)
    else:
        rig.sql("DELETE FROM journal WHERE offset = 2")
    rig.start()
    await rig.until(rig.calculator.halted.is_set)
    assert problem in rig.calculator.problem
    await rig.stop()
    assert rig.published() == finals(4)
    assert change != "engine" or "partly published" in (await command_aside("reconcile", "--data", tmp_path)).stderr
