"""Seeded fuzzing of the readers and the engine. FUZZ=20 runs twenty times as long."""

import io
import json
import os
import zipfile
from collections import Counter
from datetime import timedelta
from fractions import Fraction
from random import Random

import pytest
from auditor import markets
from fuzz import mangled, wild
from market import catalogue, lines
from msgspec.structs import replace
from test_files import FORMS

from indexfeed.app.files.options import ReadOptions, Unreadable
from indexfeed.app.files.rows import Rows
from indexfeed.schemas.outcomes import Rejected
from indexfeed.schemas.parsing import decode_event, parse
from indexfeed.streams.journal.records import FeedSettings, LogEntry
from indexfeed.streams.replay.cursor import Cursor
from indexfeed.streams.replay.replay import Replay
from indexfeed.streams.runtime.errors import Halted
from indexfeed.streams.sequencer.sequencer import Sequencer, Source

SCALE = int(os.environ.get("FUZZ", 1))


def test_an_event_is_rejected_or_survives_the_journal():
    random, ends = Random(1), Counter()
    events = [lines([event]) for family in markets.FAMILIES for event in markets.history(family, 0)[0]]
    for _ in range(10_000 * SCALE):
        try:
            event, tidy = parse(mangled(random.choice(events), random))
        except Rejected as fault:
            ends[fault.reason] += 1
            assert fault.detail.encode()
        else:
            ends["accepted"] += 1
            assert decode_event(tidy) == event
    assert len(ends) > 8 and ends["accepted"] > 100


def mangled_inside(workbook, random):
    with zipfile.ZipFile(io.BytesIO(workbook)) as source, zipfile.ZipFile(file := io.BytesIO(), "w") as copy:
        chosen = random.choice([*source.namelist(), *["xl/worksheets/sheet2.xml"] * 9])
        for name in source.namelist():
            copy.writestr(name, mangled(source.read(name), random) if name == chosen else source.read(name))
    return file.getvalue()


@pytest.mark.parametrize("form", FORMS)
def test_a_file_is_unreadable_or_gives_rows_that_the_service_would_take(form):
    random, content, read = Random(form), FORMS[form], 0
    # Each workbook is decoded by processes of its own.
    for _ in range((15 if form == "a workbook" else 60) * SCALE):
        mangle = mangled_inside if form == "a workbook" and random.random() < 0.8 else mangled
        try:
            rows = Rows(
                io.BytesIO(mangle(content.encode() if isinstance(content, str) else content, random)), ReadOptions()
            )
        except Unreadable:
            continue
        for _, event, raw in rows:
            read += 1
            assert event.detail.encode() if isinstance(event, Rejected) else parse(raw)[0] == event
    assert read


def journal_of(events, toml="", only=None):
    """The records, and how many events the sequencer rejected."""
    indices = tuple(index for index in catalogue(toml).indices if only in (None, index.family))
    sequencer = Sequencer(FeedSettings("fuzz", "replay", 1, replace(catalogue(toml), indices=indices)), [None], "")
    cycles = [sequencer.begin_journal({})]
    for start in range(0, len(events), 25):
        inputs = [
            (0, Source.of("control", 0), start + n, lines([each])) for n, each in enumerate(events[start : start + 25])
        ]
        cycles.append(sequencer.sequence(inputs, 0, {}, {}))
    return [record for cycle in cycles for _, record in cycle.records], sum(len(cycle.rejections) for cycle in cycles)


def test_a_changed_journal_record_halts_the_replay_by_the_next():
    random, (events, until, own) = Random(1), markets.history("own", 1)
    closing = [{"type": "clock", "time": until.isoformat()}] * 26
    records, _ = journal_of([*events, *closing], markets.catalogue_text(own), "own")
    for _ in range(200 * SCALE):
        changed, place = list(records), random.randrange(len(records) - 1)
        changed[place] = mangled(records[place], random)
        if changed != records:
            with pytest.raises(Halted):
                list(map(Replay(0, Cursor(), "").apply, map(LogEntry._make, enumerate(changed))))


@pytest.mark.parametrize("family", markets.FAMILIES)
def test_no_accepted_event_makes_the_engine_raise_and_the_outcomes_add_up(family):
    for seed in range(2 * SCALE):
        random, (events, until, own) = Random(seed), markets.history(family, seed)
        sent = []
        for event in events:
            sent += [wild(event, events, random)] if random.random() < 0.3 else [event]
            sent += [{"type": "clock", "time": event.get("received", event["time"])}] * (random.random() < 0.1)
        sent.append({"type": "clock", "time": (until + timedelta(days=70)).isoformat()})
        records, rejected = journal_of(sent, markets.catalogue_text(own))
        replay, outcomes = Replay(0, Cursor(), ""), Counter()
        for entry in map(LogEntry._make, enumerate(records)):
            results = replay.apply(entry)
            outcomes += results.outcomes
            replay.take_changes()
            for value in (*results.official, *replay.engine.take_live()):
                json.loads(value.to_json())
                if value.basis == "trades" and value.high is not None and family in ("own", "ice-crude", "wap"):
                    # The value is rounded, and the two ends are not.
                    step, middle = Fraction(10) ** value.value.as_tuple().exponent, Fraction(value.value)
                    assert Fraction(value.low) - step < middle < Fraction(value.high) + step, (seed, value)
        assert outcomes.total() + rejected + len(replay.engine._shared._held) == len(sent), seed
