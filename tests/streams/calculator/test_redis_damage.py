"""Whatever is done to a partition's two hashes in real Redis, nothing wrong is used, and they are mended."""

import asyncio
import json

import pytest
from calculator_rig import BATCHES, PUBLISHED, running
from calculator_rig import rig as rig
from market import CLOSE, at, nos, tick, trade

from indexfeed.streams.calculator import calculator, state
from indexfeed.streams.runtime.security import RedisAddress

LIVE = {"ice-wcs-1a": "-14.0000", "ice-wcs-1b": "-14.0000"}
FIELD = b"ice-wcs-1a/2024-05"


@pytest.fixture(autouse=True)
def frequent_checks(monkeypatch):
    monkeypatch.setattr(calculator, "_CHECK_SECONDS", 0.02)


async def two_trades(rig):
    """Returns the state as it was between them."""
    await rig.send(BATCHES[0])
    earlier = await rig.redis.hgetall(rig.key)
    await rig.send(BATCHES[1])
    return earlier


async def another_feed(rig, redis, prefix=None):
    """The same indices, with a trade at -99. Returns its two hashes."""
    address = RedisAddress(f"{redis.url}/1")
    async with running(rig.path.with_name("other.sqlite"), address, feed="other", prefix=prefix) as other:
        await other.send([nos(), trade("-99", contributor="one-exchange"), tick("1", "1", CLOSE)])
        return await other.redis.hgetall(other.key), await other.redis.hgetall(other.live_key)


async def replace_hash(rig, key, fields):
    async with rig.redis.pipeline() as together:
        await together.delete(key).hset(key, mapping=fields).execute()


def prices(bodies):
    return {value["index"]: value["value"] for value in map(json.loads, bodies)}


async def test_each_field_that_is_lost_altered_stale_or_foreign_is_noticed(rig, redis):
    earlier = await two_trades(rig)
    await rig.stop()
    whole, (foreign, _) = await rig.redis.hgetall(rig.key), await another_feed(rig, redis)

    async def is_used(fields):
        await replace_hash(rig, rig.key, fields)
        await rig.state.claim()
        return bool(await rig.state.load())

    assert await is_used(whole)
    ours = whole.keys() - {b"owner", b"live-checksum"}
    damaged = {f"{name} lost": {k: v for k, v in whole.items() if k != name} for name in ours}
    damaged |= {f"{name} altered": whole | {name: whole[name][:-1] + b"\x07"} for name in ours}
    for how, source in (("stale", earlier), ("foreign", foreign)):
        differing = source.keys() - {b"owner", b"live-checksum"} - {k for k in whole if whole[k] == source.get(k)}
        assert len(differing) > 5
        damaged |= {f"{name} {how}": whole | {name: source[name]} for name in differing}
    first, second = (name for name in whole if name.startswith(b'["period"') and b"wcs" in name)
    damaged["renamed"] = {k.replace(b"2024-05", b"2024-06"): v for k, v in whole.items()}
    damaged["swapped"] = whole | {first: whole[b'["head"]'], b'["head"]': whole[second]}
    assert [how for how, fields in damaged.items() if await is_used(fields)] == []


async def test_the_whole_state_of_another_partition_is_not_used(rig):
    """Their journals can be the same, record for record, for as long as they hold only notices."""

    await rig.send([nos()])
    await rig.redis.copy(rig.key, f"{rig.prefix}:{{1}}:state")
    neighbour = state.PartitionState(rig.redis, rig.prefix, 1)
    await neighbour.claim()
    assert await neighbour.load() is None
    assert list(await state.read_times(rig.redis, rig.prefix, 2)) == [0]


async def damage_state(rig, redis, how, earlier):
    whole = await rig.redis.hgetall(rig.key)
    trades = [name for name in whole if name.startswith((b'["trades"', b'["recent"'))]
    if how == "lost":
        await rig.redis.hdel(rig.key, trades[-1])
    elif how == "stale":
        kept = {name: value for name, value in whole.items() if name not in trades}
        await replace_hash(rig, rig.key, kept | {name: earlier[name] for name in trades if name in earlier})
    elif how == "foreign":
        foreign, _ = await another_feed(rig, redis)
        await rig.redis.hset(rig.key, mapping={name: value for name, value in foreign.items() if name.startswith(b"[")})
    elif how == "another feed's":
        await replace_hash(rig, rig.key, (await another_feed(rig, redis, rig.prefix))[0])
    elif how == "wrong type":
        await rig.redis.set(rig.key, "text")
    else:
        await rig.redis.hset(rig.key, *how.split("="))


@pytest.mark.parametrize("worker", ["stopped", "running"])
@pytest.mark.parametrize(
    "how",
    [
        *("lost", "stale", "foreign", "another feed's", "wrong type"),
        *("number=three", "number=03", "cursor={", "times=[0,0,99,0]", "note=hello"),
    ],
)
async def test_damaged_state_is_rebuilt_and_the_finals_are_right(rig, redis, caplog, how, worker):
    earlier = await two_trades(rig)
    if worker == "stopped":
        await rig.stop()
    await damage_state(rig, redis, how, earlier)
    if worker == "running":
        await rig.until(lambda: rig.takeovers == 2 and not rig.calculator.problem)
        await rig.stop()
        caplog.clear()
    rig.start()
    for events in BATCHES[2:]:
        await rig.send(events)
    assert rig.published() == PUBLISHED
    assert not await rig.redis.hexists(rig.key, "note")
    assert worker == "stopped" or "rebuilding" not in caplog.text


async def test_sound_state_is_never_taken_for_damaged(rig, caplog):
    for events in BATCHES:
        await rig.send(events)
        await asyncio.sleep(0.05)
        assert rig.takeovers == 1
        await rig.stop()
        rig.start()
    await rig.caught_up()
    await rig.stop()
    assert rig.published() == PUBLISHED
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize("worker", ["stopped", "running"])
@pytest.mark.parametrize("how", ["lost", "garbled", "altered", "stale", "foreign", "all lost", "wrong type"])
async def test_a_damaged_live_value_is_not_served_and_is_mended(rig, redis, how, worker):
    await rig.send(BATCHES[0])
    stale = await rig.redis.hget(rig.live_key, FIELD)
    await rig.send(BATCHES[1])
    whole = await rig.redis.hgetall(rig.live_key)
    assert prices(whole.values()) == prices(await state.read_live(rig.redis, rig.prefix, 1)) == LIVE
    gold = {k: v for k, v in (await another_feed(rig, redis))[1].items() if b"gold" in k} if how == "foreign" else {}
    if worker == "stopped":
        await rig.stop()
    announced = []
    rig.log.on_published = lambda outputs: announced.extend(each.body for each in outputs if each.topic == "live")
    await {
        "lost": lambda: rig.redis.hdel(rig.live_key, FIELD),
        "garbled": lambda: rig.redis.hset(rig.live_key, FIELD, b"\xff{"),
        "altered": lambda: rig.redis.hset(rig.live_key, FIELD, whole[FIELD].replace(b"-14.0", b"-41.0")),
        "stale": lambda: rig.redis.hset(rig.live_key, FIELD, stale),
        "foreign": lambda: rig.redis.hset(rig.live_key, mapping=gold),
        "all lost": lambda: rig.redis.delete(rig.live_key),
        "wrong type": lambda: rig.redis.set(rig.live_key, "text"),
    }[how]()
    assert set(await state.read_live(rig.redis, rig.prefix, 1)) <= set(whole.values())
    if worker == "stopped":
        rig.start()

    async def mended():
        return prices(await state.read_live(rig.redis, rig.prefix, 1)) == prices(announced) == LIVE

    await rig.until(mended)
    assert await rig.redis.hgetall(rig.live_key) == whole
    assert rig.takeovers == 1


async def test_the_live_values_of_another_feed_of_the_same_name_are_not_served(rig):
    await two_trades(rig)
    assert prices(await state.read_live(rig.redis, rig.prefix, 1, "test")) == LIVE
    assert await state.read_live(rig.redis, rig.prefix, 1, "begun anew") == []


@pytest.mark.parametrize("times", [b"soon", b"\xff", b"[%d,0,0,0]" % 10**18, None])
async def test_wrong_times_are_no_hint_and_cost_no_other_partition_its_own(rig, times):
    await two_trades(rig)
    neighbour = f"{rig.prefix}:{{1}}:state"
    await (rig.redis.hset(neighbour, "times", times) if times else rig.redis.set(neighbour, "text"))
    found = await state.read_times(rig.redis, rig.prefix, 2)
    assert list(found) == [0] and 0 < found[0].due <= at(CLOSE)
