"""Seeded fuzzing of the readers and the engine. FUZZ=20 runs twenty times as long."""

import io
import json
import os
import zipfile
from collections import Counter
from datetime import datetime, timedelta
from fractions import Fraction
from random import Random

import pytest
from auditor import markets
from market import catalogue, lines
from msgspec.structs import replace
from test_files import FORMS

from indexfeed.app.files.options import ReadOptions, Unreadable
from indexfeed.app.files.rows import Rows
from indexfeed.schemas.outcomes import Rejected
from indexfeed.schemas.parsing import decode_event, parse
from indexfeed.streams.journal.records import Charter, Entry
from indexfeed.streams.replay.replay import Cursor, Replay
from indexfeed.streams.runtime.errors import Halted
from indexfeed.streams.sequencer.sequencer import Sequencer, Source

SCALE = int(os.environ.get("FUZZ", 1))
SCRAPS = [
    *(b'"', b",", b";", b"\n", b"\r", b"\0", b"{", b"}", b"[", b"]", b":", b"-", b".", b"/", b" ", b"\\", b"\xff")
]
SCRAPS += [
    b"null",
    b"1e999",
    b"9" * 30,
    b"0",
    b"\\ud800",
    "٣²½".encode(),
    b"T24:60",
    b"+23:59",
    b"0001",
    b"9999",
    b"[]",
]


def mangled(data, random):
    data = bytearray(data)
    for _ in range(random.choice((1, 1, 2, 5))):
        at, other = random.randrange(len(data) + 1), random.randrange(len(data) + 1)
        data[at : at + random.choice((0, 1, 1, 4, 20))] = random.choice(
            (b"", random.choice(SCRAPS), data[other : other + 9])
        )
    return bytes(data)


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
    for _ in range(60 * SCALE):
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
    sequencer = Sequencer(Charter("fuzz", "replay", 1, replace(catalogue(toml), indices=indices)), [None], "")
    cycles = [sequencer.found({})]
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
                Replay(0, Cursor(), "").apply(map(Entry._make, enumerate(changed)))


NUMBERS = ["0", "-0", "1e-18", "999999999999999999", "-999999999999999999", "1e17", "0.1234567890123456789012345678901"]
DAYS = ["1971-01-01", "1971-01-02", "2098-12-31", "2098-11-30", "2024-02-29", "2024-03-10", "2026-11-01", "2024-12-25"]


def wild(event, events, random):
    """A field is taken to an extreme, borrowed from another event, or left out."""
    day, other = random.choice(DAYS), random.choice(events)
    shifted = datetime.fromisoformat(event["time"]) + timedelta(hours=random.choice((-999, -30, -1, 1, 30, 999)))
    time = random.choice((shifted.isoformat(), f"{day}T00:00:00+14:00", f"{day}T23:59:59.999999-12:00"))
    notice = {
        "type": "notice",
        "date": event["time"][:10],
        "time": event["time"],
        "at": random.choice(("00:00", "23:59")),
    }
    notice |= {"kind": random.choice(("holiday", "business-day", "close", "sampling-time")), "usual": "16:30"}
    changes = [
        {
            field: random.choice(NUMBERS)
            for field in ("price", "volume", "value", "bid", "offer_volume")
            if field in event
        },
        {"time": time, "received": max(time, event["time"]) if random.random() < 0.2 else None},
        {"delivery": random.choice((day, day[:7], f"{DAYS[0]}/{day}", None))},
        {"date": day},
        {field: other.get(field) for field in random.sample(("id", "product", "type", "delivery", "location"), 2)},
        {"version": random.choice((0, 2**63 - 1))},
        notice | {"calendar": random.choice(list(catalogue("").calendars)), "delivery": None},
    ]
    return {name: value for name, value in (event | random.choice(changes)).items() if value is not None}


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
        for entry in map(Entry._make, enumerate(records)):
            results = replay.apply([entry])
            outcomes += results.outcomes
            replay.take_changes()
            for value in (*results.official, *replay.engine.take_live()):
                json.loads(value.to_json())
                if value.basis == "trades" and value.high is not None and family in ("own", "ice-crude", "wap"):
                    # The value is rounded, and the two ends are not.
                    step, middle = Fraction(10) ** value.value.as_tuple().exponent, Fraction(value.value)
                    assert Fraction(value.low) - step < middle < Fraction(value.high) + step, (seed, value)
        assert outcomes.total() + rejected + len(replay.engine._unheard) == len(sent), seed
