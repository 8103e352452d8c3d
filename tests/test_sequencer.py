"""Order, time and size in the journal."""

import json

import pytest
from market import CLOSE, at, catalogue, nos, tick, trade

from indexfeed.schemas.times import MINUTE, SECOND
from indexfeed.streams.journal import Charter, digest, read_record
from indexfeed.streams.kafka.pace import Pace
from indexfeed.streams.sequencer import Sequencer, Source

NOW = at(CLOSE)


def begun(partitions=1):
    sequencer = Sequencer(Charter("test", "wall", partitions, catalogue()), [None] * partitions, "p")
    sequencer.found({})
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
    successor = Sequencer(first.charter, [last], "p")
    assert successor.progress.offsets == {"control/0": 1}
    ((_, raw),) = successor.sequence(inputs([trade()], NOW - MINUTE), NOW - MINUTE, {}, {}).records
    assert (read_record(raw).received, read_record(raw).previous) == ([NOW], digest(last))


def test_a_quiet_market_gets_a_record_each_minute_and_at_its_deadline():
    sequencer, deadline = begun(), {0: NOW + 5 * SECOND}
    written = [n for n in range(130) if sequencer.sequence([], NOW + n * SECOND, {}, deadline)]
    assert written == [0, 5, 60, 120]


@pytest.mark.parametrize(("commit", "round"), [(0.001, 0.05), (0.008, 0.08), (20, 0.1)])
def test_the_pace_settles_at_ten_commits_within_its_bounds(commit, round):
    pace = Pace()
    for seconds in [20] + [commit] * 40:
        pace.note_commit(seconds)
    assert pace.seconds == pytest.approx(round, abs=0.001)
