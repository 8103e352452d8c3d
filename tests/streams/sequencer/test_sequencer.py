"""Order, time and size in the journal."""

import json

import msgspec
import pytest
from market import CLOSE, at, catalogue, nos, tick, trade
from simulator.clients import Inspector
from simulator.faults import Weather
from simulator.judge import judge
from simulator.run import Run

from indexfeed.schemas.times import MINUTE, SECOND, instant
from indexfeed.streams.journal.records import FeedSettings, digest, read_record
from indexfeed.streams.kafka.pace import Pace
from indexfeed.streams.sequencer.sequencer import CYCLE_BYTES, CYCLE_REJECTIONS, Released, Sequencer, Source

NOW = at(CLOSE)


def begun(partitions=1):
    sequencer = Sequencer(FeedSettings("test", "wall", partitions, catalogue()), [None] * partitions, "p")
    sequencer.begin_journal({})
    return sequencer


def inputs(events, appended=NOW):
    return [(appended, Source.of("control", 0), n, json.dumps(event).encode()) for n, event in enumerate(events)]


def test_an_event_goes_to_its_market_and_a_notice_to_every_partition():
    cycle = begun(4).sequence(inputs([trade(), nos(), tick("1", "1", CLOSE), trade()]), NOW, {}, {})
    offsets = [read_record(record).offset for _, record in cycle.records]
    assert len(offsets) == 4 and all(1 in each for each in offsets)
    assert sorted(offset for each in offsets for offset in each if offset != 1) == [0, 2, 3]
    assert any({0, 3} <= set(each) for each in offsets)


def test_records_are_split_by_bytes_and_chained():
    cycle = begun().sequence(inputs(trade(buyer="x" * 900) for _ in range(3000)), NOW, {"control/0": 3000}, {})
    raws = [raw for _, raw in cycle.records]
    records = [read_record(raw) for raw in raws]
    assert len(raws) > 3 and max(map(len, raws)) < 1_000_000
    assert [offset for record in records for offset in record.offset] == list(range(3000))
    assert [record.previous for record in records[1:]] == [digest(raw) for raw in raws[:-1]]
    assert [record.clock for record in records] == [0] * (len(raws) - 1) + [NOW]


def test_a_successor_takes_up_the_offsets_and_never_turns_the_clock_back():
    first = begun()
    ((_, last),) = first.sequence(inputs([{"type": "junk"}]), NOW, {"control/0": 1}, {}).records
    successor = Sequencer(first.feed_settings, [last], "p")
    assert successor.progress.offsets == {"control/0": 1}
    ((_, raw),) = successor.sequence(inputs([trade()], NOW - MINUTE), NOW - MINUTE, {}, {}).records
    assert (read_record(raw).received, read_record(raw).previous) == ([NOW], digest(last))


def test_a_quiet_market_gets_a_record_each_minute_and_at_its_deadline():
    sequencer, deadline = begun(), {0: NOW + 5 * SECOND}
    written = [n for n in range(130) if sequencer.sequence([], NOW + n * SECOND, {}, deadline)]
    assert written == [0, 5, 60, 120]


def drain(sequencer, waiting):
    """Each cycle, with the progress that it records."""
    released = Released(waiting, NOW + MINUTE, {"control/0": len(waiting)})
    while released.inputs:
        cycle, released = sequencer.sequence_some(released, {})
        yield cycle, sequencer.progress


@pytest.mark.parametrize(
    ("raw", "count"),
    [(b"{", 20_000), (b"\x01" * 65_000, 100), (json.dumps(nos() | {"reason": "x" * 900}).encode(), 5000)],
    ids=["many refused", "long refused", "for every partition"],
)
def test_a_cycle_is_bounded_and_its_clock_stops_short_of_what_is_left(raw, count):
    waiting = [(NOW + n // 7, Source.of("control", 0), n, raw) for n in range(count)]
    cycles, taken = list(drain(begun(4), waiting)), []
    for cycle, progress in cycles:
        size = sum(len(record) for _, record in cycle.records) + len(msgspec.json.encode(cycle.rejections))
        assert len(cycle.rejections) < 2 * CYCLE_REJECTIONS and size < 2 * CYCLE_BYTES
        records = [read_record(record) for partition, record in cycle.records if partition == 0]
        taken += [each.offset for each in cycle.rejections] + [at for record in records for at in record.offset]
        assert progress.offsets == {"control/0": len(taken)}
        assert all(record.clock < unread[0] for record in records for unread in waiting[len(taken) :][:1])
    assert len(cycles) > 2 and taken == list(range(count))


def test_a_new_catalogue_ends_the_cycle_because_it_may_list_a_topic_that_holds_earlier_events():
    change = {"type": "catalogue", "time": CLOSE, "catalogue": msgspec.to_builtins(catalogue('own_topics = ["cme"]'))}
    waiting = [(NOW + n, Source.of("control", 0), n, msgspec.json.encode(e)) for n, e in enumerate([change, nos()])]
    cycle, progress = next(drain(begun(), waiting))
    assert cycle.feed_settings and (progress.clock, progress.offsets) == (NOW, {"control/0": 1})


def test_a_gap_goes_in_before_the_clock_moves_and_not_again_in_its_turn():
    first = begun()
    first.sequence([], NOW, {}, {})
    gap = {"type": "gap", "time": CLOSE, "lost_input": "trades", "operator": "ann", "reason": "expired"}
    waiting = inputs([nos(), gap], NOW + MINUTE)
    ((_, last),) = first.resume_from(first.feed_settings, {}, first.gaps_among(waiting)).records
    record = read_record(last)
    assert (record.received, record.clock, instant(record.events[0].lost_until)) == ([NOW], 0, NOW + MINUTE)
    successor = Sequencer(first.feed_settings, [last], "p")
    assert successor.gaps_among(waiting) == []
    ((_, last),) = successor.sequence(waiting, NOW + MINUTE, {"control/0": 2}, {}).records
    assert (read_record(last).offset, successor.progress.ahead) == ([0], ())


def test_the_simulator_catches_a_sequencer_that_reads_only_to_the_high_watermark(monkeypatch):
    async def high_watermarks(self, partitions):
        return {partition: self._broker.high_watermark(partition) for partition in partitions}

    def fails(seed):
        try:
            judge(Run(seed, Weather()).play())
        except AssertionError:
            return True
        return False

    with monkeypatch.context() as mutated:
        mutated.setattr(Inspector, "ends", high_watermarks)
        seed = next(filter(fails, range(1, 100, 2)))
    assert not fails(seed)


@pytest.mark.parametrize(("commit", "round"), [(0.001, 0.05), (0.008, 0.08), (20, 0.1)])
def test_the_pace_settles_at_ten_commits_within_its_bounds(commit, round):
    pace = Pace()
    for seconds in [20] + [commit] * 40:
        pace.note_commit(seconds)
    assert pace.seconds == pytest.approx(round, abs=0.001)
