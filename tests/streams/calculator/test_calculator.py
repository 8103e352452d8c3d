"""The commit sequence, failed at each step, over real Redis and the SQLite log."""

from decimal import Decimal

import pytest
from calculator_rig import BATCHES, FIRST, PUBLISHED
from calculator_rig import rig as rig
from market import CLOSE, about, clock, nos, tick, trade

from indexfeed.processors.interface import method
from indexfeed.streams.calculator import state
from indexfeed.streams.replay.cursor import Cursor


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
async def test_no_fault_loses_or_repeats_an_output(rig, fault, batch):
    await rig.send([trade(location="Sarnia")])
    old = await rig.redis.dump(rig.key)
    await rig.send([trade(location="Sarnia")])
    for number, events in enumerate(BATCHES):
        if number != batch:
            pass
        elif fault in ("wipe", "rollback"):
            await (rig.redis.delete(rig.key) if fault == "wipe" else rig.redis.restore(rig.key, 0, old, replace=True))
        elif fault in ("garble", "theft"):
            await rig.redis.hset(
                rig.key, mapping={"owner": "another"} | ({'["head"]': "x"} if fault == "garble" else {})
            )
        else:
            step, _, reply = fault.partition("-")
            fail_once(rig.partition if step == "publish" else rig.state, step, after=bool(reply))
        await rig.send(events)
    assert rig.takeovers == 2
    await rig.stop()
    assert rig.published() == PUBLISHED


async def test_redis_refuses_a_former_owner_and_state_that_went_back(rig):
    await rig.send(BATCHES[0])
    await rig.stop()
    successor = state.PartitionState(rig.redis, rig.prefix, 0)
    await successor.claim()
    with pytest.raises(state.Refused, match="another worker"):
        await rig.state.save(Cursor(number=9), {b"[0]": b"x"}, {}, state.Times(0, 0))
    await rig.redis.hset(rig.key, "number", 1)
    with pytest.raises(state.Refused, match="back in time"):
        await successor.save(Cursor(number=9), {b"[0]": b"x"}, {}, state.Times(0, 0))
    assert not await rig.redis.hexists(rig.key, b"[0]")


@pytest.mark.parametrize(
    ("damage", "problem"),
    [("engine", "other official values"), ("middle", "does not follow on"), ("end", "which is missing")],
)
async def test_a_rebuild_that_cannot_match_what_was_published_halts(rig, monkeypatch, damage, problem):
    for events in BATCHES:
        await rig.send(events)
    await rig.stop()
    await rig.redis.delete(rig.key)
    if damage == "engine":
        monkeypatch.setattr(method, "rounded", lambda value, decimals: Decimal(0))
    else:
        rig.sql(f"DELETE FROM journal WHERE offset = {3 if damage == 'middle' else 5}")
    rig.start()
    await rig.calculator.halted.wait()
    assert rig.calculator.problem.startswith("halted") and problem in rig.calculator.problem
    assert rig.published() == PUBLISHED


async def test_redis_shows_a_live_value_only_until_it_is_final_or_lapses(rig):
    async def live():
        return sorted(await rig.redis.hkeys(f"{rig.prefix}:{{0}}:live"))

    await rig.send([nos(), FIRST, busted := tick("1", "1", CLOSE)])
    assert await live() == [f"gold-minute/{CLOSE}".encode(), b"ice-wcs-1a/2024-05", b"ice-wcs-1b/2024-05"]
    await rig.send([about("cancel", busted, CLOSE), clock("2024-04-16T00:00:00Z")])
    assert await live() == [f"gold-minute/{CLOSE}".encode()]
    await rig.send([clock("2024-04-18T00:00:00Z")])
    assert await live() == []
