"""Some seeds of the simulator, and proof that it notices when a safeguard is taken away."""

from collections import Counter

import pytest
from simulator.faults import Weather
from simulator.judge import it_is_what_a_fault_free_replay_gives, judge
from simulator.run import Run
from simulator.snapshots import MISHAPS

from indexfeed.processors.engine.engine import Engine
from indexfeed.schemas.values import decode_value
from indexfeed.streams.calculator import checksum, state
from indexfeed.streams.calculator.overlay import Overlay
from indexfeed.streams.journal.records import partition_of
from indexfeed.streams.kafka import cluster
from indexfeed.streams.kafka.partition import KafkaPartition
from indexfeed.streams.runtime.errors import CannotRun
from indexfeed.streams.snapshots.keeper import SnapshotKeeper

STEPS = {
    "sequencer": ("fencing", "beginning", "sending to journal", "sending to rejected", "committing", "fetching"),
    "calculator": (
        *("claiming", "fencing", "loading", "beginning", "sending to final", "sending to live", "sending to trail"),
        *("sending to checkpoints", "committing", "saving", "copying", "sending to snapshots"),
    ),
}


def test_the_promise_holds_through_a_crash_on_either_side_of_every_step():
    """It takes only as many seeds as reach every step. `make soak` runs more."""
    places = [
        f"{role}: {when} {step}" for role, steps in STEPS.items() for step in steps for when in ("before", "after")
    ]
    befell, recoveries = Counter(), Counter()
    for seed in range(200):
        run = Run(seed)
        # Chance alone can take hundreds of seeds to reach the rarest.
        traps = [place for place in places if seed >= 50 and not befell["crash", place]]
        run.world.traps.update(traps)
        try:
            judge(run.play())
        except Exception as error:
            error.add_note(f"Seed {seed}, with traps {traps}" if traps else f"Replay it with: make soak ARGS={seed}")
            raise
        befell += run.world.befell
        recoveries += run.recoveries
        if seed >= 50 and all(befell["crash", place] for place in places):
            break
    assert [place for place in places if not befell["crash", place]] == []
    of_snapshots = (f"{kind} snapshot" for kind in MISHAPS)
    assert {fault for fault, _ in befell} == {"crash", "pause", "lost", "wipe", "rollback", "stall", *of_snapshots}
    assert set(recoveries) == {"redis", "snapshot", "journal"}


@pytest.mark.parametrize("seed", [3, 8])
def test_a_seed_replays_its_run(seed):
    first, second = ([record[:5] for log in Run(seed).play().broker.logs.values() for record in log] for _ in range(2))
    assert first == second


async def only_the_guard(self):
    await self.confirm()
    return []


def without_a_line_of_the_guard(words):
    def remove(monkeypatch):
        (line,) = [line for line in state._GUARD.splitlines() if words in line]
        for script in ("_GUARD", "_WRITE", "_CLEAR"):
            monkeypatch.setattr(state, script, getattr(state, script).replace(line, ""))
        # Otherwise the checksum would notice what the guard let through, and the state would be rebuilt.
        monkeypatch.setattr(checksum, "_digest", lambda name, value: 0)
        monkeypatch.setattr(state.PartitionState, "check", only_the_guard)

    return remove


def without_the_checkpoint(monkeypatch):
    publish = KafkaPartition.publish
    monkeypatch.setattr(KafkaPartition, "publish", lambda self, outputs, checkpoint: publish(self, outputs, None))


def without_waiting_for_sends(monkeypatch):
    async def send_all(producer, messages):
        return [await producer.send(m.topic, m.value, m.key, m.partition) for m in messages]

    monkeypatch.setattr(cluster, "send_all", send_all)


def without_the_second_slot(monkeypatch):
    async def none_is_kept(self, reached, slots=()):
        return None

    monkeypatch.setattr(SnapshotKeeper, "_latest", none_is_kept)


def without_what_is_saved_during_a_copy(monkeypatch):
    monkeypatch.setattr(Overlay, "take", lambda self: [])


@pytest.mark.parametrize(
    ("remove", "weather"),
    [
        pytest.param(without_a_line_of_the_guard("another worker"), Weather(stall=0.1, fetch=4), id="owner"),
        pytest.param(without_a_line_of_the_guard("back in time"), Weather(crash=0.01, rollback=0.2), id="offset"),
        pytest.param(without_the_checkpoint, Weather(crash=0.04), id="checkpoint"),
        pytest.param(without_waiting_for_sends, Weather(lost=0.04), id="sends"),
        pytest.param(without_the_second_slot, Weather(crash=0.04), id="slots"),
        pytest.param(without_what_is_saved_during_a_copy, Weather(latency=0.02), id="overlay"),
    ],
)
def test_taking_a_safeguard_away_is_caught(monkeypatch, remove, weather):
    def fails(seed):
        try:
            judge(Run(seed, weather).play())
        except (AssertionError, TimeoutError, CannotRun):
            return True
        return False

    with monkeypatch.context() as mutated:
        remove(mutated)
        seed = next(filter(fails, range(200)))
    print("caught by seed", seed)
    assert not fails(seed)


def test_if_the_engine_raises_its_partition_stops_there_and_the_other_goes_on(monkeypatch):
    apply = Engine.apply_all

    def failing(self, events, *times):
        if any(getattr(event, "product", "") == "P0" for event in events):
            raise ZeroDivisionError
        return apply(self, events, *times)

    with monkeypatch.context() as broken:
        broken.setattr(Engine, "apply_all", failing)
        run = Run(2, Weather(crash=0.01)).play()
    stopped = partition_of("product:p0", 2)
    assert list(run.halted) == [stopped] and "the engine failed on journal record" in run.halted[stopped]
    official = [(record, decode_value(record.value)) for record in run.read("final")]
    assert official and "own-0" not in {value.index for _, value in official}
    it_is_what_a_fault_free_replay_gives(run, 1 - stopped, official)
