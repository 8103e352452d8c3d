"""A calculator that has lost Redis starts from a snapshot, and from the journal if anything is wrong with that."""

import asyncio
import json
import logging
import os
import shutil
from hashlib import sha256

import pytest
from calculator_rig import BATCHES, PUBLISHED, minute, running
from calculator_rig import rig as rig
from market import tick
from running import command

from indexfeed.app.oversight.dry_run import dry_run
from indexfeed.streams.calculator import overlay, state
from indexfeed.streams.calculator.checksum import apply_writes
from indexfeed.streams.calculator.state import PartitionState, Refused, Times
from indexfeed.streams.replay.cursor import Cursor
from indexfeed.streams.replay.replay import Replay
from indexfeed.streams.runtime.chunks import Limit
from indexfeed.streams.runtime.feed import Submitted
from indexfeed.streams.runtime.security import RedisAddress
from indexfeed.streams.snapshots import keeper, stored
from indexfeed.streams.snapshots.stored import SnapshotWriter, read_fields, read_snapshot_header


def metric(rig, name, **labels):
    return rig.calculator._metrics.registry.get_sample_value(f"indexfeed_{name}", labels)


def source(rig):
    (only,) = [each for each in ("redis", "snapshot", "journal") if metric(rig, "recoveries_total", source=each)]
    return only


async def headers(rig):
    found = [read_snapshot_header(each) for each in (await rig.snapshots.headers()).values() if each]
    return sorted(found, key=lambda header: header.cursor.number)


async def snapshot_after(rig, *batches):
    """The calculator is left stopped."""
    await rig.stop()
    rig.snapshot_every = 0.01
    rig.start()
    for batch in batches:
        await rig.send(batch)

    async def is_current():
        return any(header.cursor.next_offset > rig.end for header in await headers(rig))

    await rig.until(is_current)
    await rig.stop()
    rig.snapshot_every = 3600
    return (await headers(rig))[-1]


async def finish_without_redis(rig, *batches):
    await rig.redis.delete(rig.key, rig.live_key)
    for batch in batches:
        await rig.append(batch)
    rig.start()
    await rig.caught_up()
    assert rig.published() == PUBLISHED


def path_of(rig, header, kind):
    return rig.path.parent / "snapshots" / f"0-{header.slot}.{kind}"


def reseal(path, change):
    fields = json.loads(path.read_bytes().partition(b"\n")[2])
    change(fields)
    body = json.dumps(fields).encode()
    path.write_bytes(sha256(body).hexdigest().encode() + b"\n" + body)


@pytest.mark.parametrize("before", [1, 2, 3, 4])
async def test_only_the_tail_is_replayed(rig, monkeypatch, before):
    await snapshot_after(rig, *BATCHES[:before])
    applied, apply = [], Replay.apply
    monkeypatch.setattr(Replay, "apply", lambda self, entry: applied.append(entry) or apply(self, entry))
    await finish_without_redis(rig, *BATCHES[before:])
    assert (source(rig), len(applied)) == ("snapshot", len(BATCHES) - before)
    await rig.stop()
    rig.start()
    await rig.caught_up()
    assert source(rig) == "redis"


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


DAMAGE = {
    "a bit of a piece": ("pieces", flip, "is damaged"),
    "cut short": ("pieces", lambda path: os.truncate(path, 100), "is not whole"),
    "no pieces": ("pieces", os.unlink, "has lost its file"),
    "unreadable": ("pieces", lambda path: (path.unlink(), path.mkdir()), "cannot read its snapshots"),
    "a bit of the header": ("header", flip, "has a damaged header"),
    "an empty header": ("header", lambda path: path.write_bytes(b""), "has a damaged header"),
}
RESEALED = {
    "a later format": (lambda h: h.update(format=2, cursor=None), "has format 2"),
    "another state format": (lambda h: h.update(state_format=1), "holds state of format 1"),
    "another partition": (lambda h: h.update(partition=1), "of partition 1"),
    "another installation": (lambda h: h["cursor"].update(installation="old"), "another installation"),
    "other rules": (lambda h: h["cursor"]["rules"].update(crude=0), "a change of rules"),
    "another journal": (lambda h: h["cursor"].update(hash="0" * 64), "not from this journal"),
    "beyond the journal": (lambda h: h["cursor"].update(next_offset=99), "not from this journal"),
    "other totals": (lambda h: h["cursor"].update(figures="1"), "other official values"),
}
DAMAGE |= {name: ("header", lambda path, c=change: reseal(path, c), why) for name, (change, why) in RESEALED.items()}


@pytest.mark.parametrize("damage", DAMAGE)
async def test_a_bad_snapshot_costs_only_time(rig, caplog, damage):
    kind, spoil, why = DAMAGE[damage]
    for batch in BATCHES[:3]:
        await rig.send(batch)
    spoil(path_of(rig, await snapshot_after(rig), kind))
    await finish_without_redis(rig, BATCHES[3])
    assert source(rig) == "journal" and why in caplog.text


async def test_the_one_before_is_used_and_is_not_the_next_to_be_overwritten(rig):
    await rig.send(BATCHES[0])
    older = await snapshot_after(rig)
    flip(path_of(rig, newer := await snapshot_after(rig, BATCHES[1]), "pieces"))
    rig.snapshot_every = 0.01
    await rig.redis.delete(rig.key)
    rig.start()
    await rig.until(lambda: (metric(rig, "snapshot_age_seconds", partition="0") or 9) < 1 and rig.takeovers)

    async def is_replaced():
        return any(header.taken > newer.taken for header in await headers(rig))

    await rig.until(is_replaced)
    assert source(rig) == "snapshot" and metric(rig, "snapshot_failures_total", step="read") == 1
    assert older in await headers(rig)
    assert len(list(path_of(rig, older, "").parent.iterdir())) == 4


async def test_a_sound_snapshot_of_the_wrong_state_is_found_out_at_the_checkpoint(rig, redis, tmp_path, caplog):
    (tmp_path / "other").mkdir()
    async with running(tmp_path / "other/journal.sqlite", RedisAddress(redis.url)) as other:
        await other.send([BATCHES[0][0], BATCHES[0][1] | {"price": "-99"}])
        wrong = await snapshot_after(other)
    await rig.send(BATCHES[0])
    ours = await snapshot_after(rig)
    rig.start()
    for batch in BATCHES[1:3]:
        await rig.send(batch)
    await rig.stop()
    shutil.copy(path_of(other, wrong, "pieces"), path_of(rig, ours, "pieces"))
    reseal(path_of(rig, ours, "header"), lambda h: h.update(size=wrong.size, digest=wrong.digest))
    await finish_without_redis(rig, BATCHES[3])
    assert source(rig) == "journal" and "does not lead to the published values" in caplog.text


async def test_a_redis_from_long_ago_gives_way_to_a_snapshot(rig, monkeypatch):
    await rig.send(BATCHES[0])
    old = await rig.redis.dump(rig.key)
    await snapshot_after(rig, *BATCHES[1:])
    await rig.redis.restore(rig.key, 0, old, replace=True)
    monkeypatch.setattr(keeper, "_EVENT_BYTES", 10**9)
    rig.start()
    await rig.caught_up()
    assert (source(rig), rig.published()) == ("snapshot", PUBLISHED)


async def test_growth_brings_a_snapshot_forward(rig, monkeypatch):
    monkeypatch.setattr(keeper, "_LOOK_SECONDS", 0.01)
    await rig.stop()
    rig.snapshot_every = 3600
    rig.start()
    await rig.send([tick("10", "1", minute(0))] * 4000)
    await asyncio.sleep(0.1)
    assert await headers(rig) == []
    await rig.send([tick("10", "1", minute(0))] * 1000)
    await rig.until(lambda: metric(rig, "snapshot_bytes", partition="0"))


@pytest.mark.parametrize("fault", ["refuses", "hangs"])
async def test_finals_do_not_wait_for_a_store_that_fails(rig, monkeypatch, caplog, fault):
    reached = asyncio.Event()

    async def add(self, writes):
        reached.set()
        if fault == "refuses":
            raise OSError("No space left on device")
        await asyncio.Event().wait()

    monkeypatch.setattr(SnapshotWriter, "add", add)
    await rig.stop()
    rig.snapshot_every = 0.01
    rig.start()
    await reached.wait()
    for batch in BATCHES:
        await rig.send(batch)
    assert (rig.published(), rig.takeovers) == (PUBLISHED, 1)
    assert bool(metric(rig, "snapshot_failures_total", step="write")) == (fault == "refuses")
    assert caplog.text.count("No space left") == (fault == "refuses")
    await rig.stop()
    assert list((rig.path.parent / "snapshots").iterdir()) == []


async def test_a_new_state_format_starts_from_a_snapshot_that_its_release_prepared(rig, monkeypatch):
    for batch in BATCHES[:3]:
        await rig.send(batch)
    await snapshot_after(rig)
    for module in (state, stored):
        monkeypatch.setattr(module, "STATE_FORMAT", module.STATE_FORMAT + 1)
    monkeypatch.setattr(logging.root, "handlers", list(logging.root.handlers))
    said = await asyncio.to_thread(command, "snapshot", "--data", rig.path.parent)
    assert "Partition 0 has a snapshot at record 4" in said.stdout
    await rig.append(BATCHES[3])
    rig.start()
    await rig.caught_up()
    assert (source(rig), rig.published()) == ("snapshot", PUBLISHED)


async def test_verify_never_reads_a_snapshot(rig, monkeypatch):
    header = await snapshot_after(rig, *BATCHES)
    monkeypatch.setattr(logging.root, "handlers", list(logging.root.handlers))
    rig.sql(f"DELETE FROM journal WHERE offset = {header.cursor.next_offset - 3}")
    assert (await asyncio.to_thread(command, "verify", "--data", rig.path.parent)).exit_code == 1


async def test_a_field_larger_than_a_message_is_split(rig):
    fields, pieces = {b"[1]": os.urandom(1_200_000), b"[2]": b"small"}, []
    async with rig.snapshots.writing(as_owner=True) as slots:
        append = slots.append
        slots.append = lambda piece: pieces.append(piece) or append(piece)
        await (writer := SnapshotWriter(slots, 0, "a")).begin()
        await writer.add([*fields.items(), (b"[3]", b"gone")])
        await writer.add([(b"[3]", None)])
        header = await writer.finish("feed", Cursor(), 0)
    assert await read_fields(rig.snapshots, header) == fields and max(map(len, pieces)) < 262_144


@pytest.fixture
async def saved(rig, monkeypatch):
    """Ten fields, which a copy takes two at a time."""
    monkeypatch.setattr(state, "_CALL", Limit(2, 10**6))
    made = PartitionState(rig.redis, f"{rig.prefix}-copied", 0)
    await made.claim()
    await made.save(Cursor(number=1), {b"[%d]" % n: b"old" for n in range(10)}, {}, Times())
    return made


@pytest.mark.parametrize("held", [0, 10**6])
async def test_a_copy_has_what_is_saved_meanwhile(saved, monkeypatch, held):
    monkeypatch.setattr(overlay, "_LARGE_BYTES", held)
    copied, saves = {}, [{b"[0]": b"new", b"[9]": None, b"[10]": b"added"}, {b"[1]": None, b"[8]": b"new"}]
    numbers = iter((2, 3))

    async def write(writes):
        apply_writes(writes, copied)
        if saves:
            await saved.save(Cursor(number=next(numbers)), saves.pop(0), {}, Times())

    assert (await saved.copy(write)).number == 3
    assert copied == {b"[%d]" % n: b"old" for n in range(2, 8)} | {b"[0]": b"new", b"[8]": b"new", b"[10]": b"added"}


async def test_an_owner_is_still_the_owner_in_the_middle_of_a_save_and_not_after_a_claim(saved, rig):
    await rig.redis.hset(saved._keys[0], "number", 2)
    await saved.confirm_owner()
    await PartitionState(rig.redis, f"{rig.prefix}-copied", 0).claim()
    with pytest.raises(Refused):
        await saved.confirm_owner()


async def test_damage_in_redis_is_not_copied(saved, rig):
    await rig.redis.hset(saved._keys[0], "[7]", "odd")
    with pytest.raises(Refused):
        await saved.copy(lambda writes: asyncio.sleep(0))


async def test_a_copy_that_cannot_keep_up_is_given_up(saved, monkeypatch):
    monkeypatch.setattr(overlay, "_MOST_BYTES", 10)
    with pytest.raises(overlay.CopyOutrun):
        await saved.copy(lambda writes: saved.save(Cursor(number=1), {b"[0]": b"x" * 11}, {}, Times()))


@pytest.mark.parametrize("snapshot", ["current", "earlier", "damaged"])
async def test_a_dry_run_starts_from_a_snapshot(rig, monkeypatch, snapshot):
    await rig.send(BATCHES[0])
    await rig.send(BATCHES[1])
    if snapshot == "current":
        await rig.send(BATCHES[2])
    header = await snapshot_after(rig)
    if snapshot != "current":
        rig.start()
        await rig.send(BATCHES[2])
    if snapshot == "damaged":
        flip(path_of(rig, header, "pieces"))
    applied, apply = [], Replay.apply
    monkeypatch.setattr(Replay, "apply", lambda self, entry: applied.append(entry) or apply(self, entry))
    events = [Submitted("control", b"", json.dumps(event).encode()) for event in BATCHES[3]]
    found = await dry_run(rig.log, [rig.snapshots], await rig.log.feed_settings(), events, None, 0)
    assert [f"{value.id} {value.value}" for value in found.published] == PUBLISHED[3:]
    assert len(applied) == {"current": 1, "earlier": 2, "damaged": 5}[snapshot]
