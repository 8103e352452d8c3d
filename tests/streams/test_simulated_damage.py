"""The simulator again, with damage to single fields in Redis, and with records and saves that take many requests."""

import json
from collections import Counter

from simulator.damage import KINDS, DamagedRun
from simulator.judge import judge
from simulator.run import PARTITIONS


def the_live_values_are_the_last_published(run):
    last = {}
    for record in (*run.read("live"), *run.read("indicators")):
        value = json.loads(record.value)
        last[f"{value['index']}/{value['period']}".encode()] = record.value
    for partition in range(PARTITIONS):
        assert run.store.hashes.get(b"feed:{%d}:live" % partition, {}).items() <= last.items()


def test_the_promise_holds_and_redis_is_mended():
    befell, within_a_record = Counter(), 0
    for seed in range(1, 24):
        try:
            judge(run := DamagedRun(seed).play())
            the_live_values_are_the_last_published(run)
        except Exception as error:
            error.add_note(f"The seed is {seed}")
            raise
        befell += run.world.befell
        within_a_record += sum(json.loads(each.value)["ahead"] > 0 for each in run.read("checkpoints"))
    assert [(kind, where) for kind in KINDS for where in ("state", "live") if not befell[kind, where]] == []
    assert within_a_record
