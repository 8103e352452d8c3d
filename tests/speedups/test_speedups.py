"""Each compiled function is compared with the Python that it stands in for, or with the standard library."""

import csv
import json
import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from random import Random
from zoneinfo import ZoneInfo

import pytest
from auditor import markets
from fuzz import NUMBERS, mangled
from in_python import without_speedups
from market import at, catalogue, quote, trade
from msgspec.structs import replace

from indexfeed import speedups
from indexfeed.processors.engine.admission import admit, stated_receipt
from indexfeed.processors.engine.engine import Engine
from indexfeed.schemas.event_arrays import decode_array
from indexfeed.schemas.events import Deal
from indexfeed.schemas.outcomes import Rejected
from indexfeed.schemas.parsing import encode, parse
from indexfeed.schemas.rewriting import Treatment
from indexfeed.streams.journal.records import read_record
from indexfeed.streams.runtime.errors import Halted

compiled, in_python = speedups.extension, speedups.IN_PYTHON


def test_they_are_in_use_and_each_stands_in_for_something():
    assert speedups.WHY_NOT_IN_USE == ""
    own = {name for name, each in vars(compiled).items() if getattr(each, "__module__", "") == compiled.__name__}
    assert own - {"Attribute"} == set(in_python)


def test_they_are_not_used_if_their_source_has_changed(monkeypatch):
    monkeypatch.setattr(speedups, "source_digest", lambda: "other")
    assert speedups._load() == (None, "they were compiled from other source; install indexfeed again")


def test_they_can_be_turned_off():
    program = "from indexfeed.schemas.times import instant; print(instant.__module__)"
    printed = subprocess.check_output(
        [sys.executable, "-c", program], env=os.environ | {"INDEXFEED_NO_EXTENSIONS": "1"}
    )
    assert printed == b"indexfeed.schemas.times\n"


def test_instants():
    random, epoch = Random(1), datetime(1970, 1, 1, tzinfo=UTC)
    zones = [UTC, ZoneInfo("America/Edmonton"), timezone(timedelta(microseconds=-1))]
    zones += [timezone(timedelta(minutes=minutes)) for minutes in range(-1439, 1440, 7)]
    faces = [
        datetime.min.replace(tzinfo=UTC) + timedelta(microseconds=random.randrange(315 * 10**15)) for _ in range(9000)
    ]
    faces += [datetime(year, 3, 1, tzinfo=UTC) - timedelta(days=n) for year in (1900, 2000, 2024, 2100) for n in (0, 1)]
    times = [face.replace(tzinfo=random.choice(zones)) for face in faces]
    times += [datetime(2024, 11, 3, 1, 30, tzinfo=zones[1], fold=fold) for fold in (0, 1)]
    assert compiled.instants(iter(times)) == [(time - epoch) // timedelta(microseconds=1) for time in times]
    with pytest.raises(TypeError):
        compiled.instant(times[0].replace(tzinfo=None))


class _KeepingAll(dict):
    def __missing__(self, outline):
        return bytes(each for place in range(outline[1]) for each in (place, Treatment.KEEP))


def _members(raw):
    pairs = json.loads(raw.decode(), parse_float=str, parse_constant=int, object_pairs_hook=list)
    return [(name, value) for name, value in pairs if value not in (None, "")]


def test_a_record_is_rewritten_only_if_it_is_json_and_then_loses_nothing():
    random, own = Random(1), {"a": [1, "x", None, -2.5], "b": 'é "\\ \t\U0001f6e2', "c": True, "d": 0, "e": None}
    whole = [json.dumps(trade() | own, ensure_ascii=n % 2, indent=n % 3 or None).encode() for n in range(6)]
    raws = [*whole, *(mangled(random.choice(whole), random) for _ in range(20_000))]
    raws += [raw[:end] for raw in whole for end in range(len(raw))]
    found = [(raw, new) for raw, new in zip(raws, compiled.rewritten(raws, _KeepingAll())[0], strict=True) if new]
    assert [raw for raw, _ in found[:6]] == whole and 2000 < len(found) < 15_000
    assert [raw for raw, new in found if _members(raw) != _members(new)] == []


@pytest.mark.parametrize(
    ("value", "as_figure", "as_text"),
    [("12", '"12"', '"12"'), ("-1.50", '"-1.50"', "-1.50"), ("-7", '"-7"', "-7"), ("true", "true", "true")]
    + [(value, None, None) for value in ("1e5", "-0", "01", "1.", "9" * 41, "{}", "[[]]", "NaN")],
)
def test_only_a_plain_number_is_put_in_quotes(value, as_figure, as_text):
    raw = f'{{"a": {value}, "b": {value}, "type": "trade", "c": 1, "d": "x"}}'.encode()
    plan = bytes([2, Treatment.KEEP, 1, Treatment.AS_TEXT, 0, Treatment.AS_FIGURE, 4, Treatment.SET_ASIDE])
    kept, aside = compiled.rewritten([raw], {(b'{"a":0,"b":0,"type":"trade","c":0,"d":0}', 5): plan})
    expected = f'{{"type":"trade","b":{as_text},"a":{as_figure}}}'.encode(), b'{"d":"x"}'
    assert (*kept, *aside) == (expected if as_figure else (b"", b""))


def test_the_largest_records_fit_or_are_left():
    many = [json.dumps({f"k{n}": n for n in range(count)}, separators=",:").encode() for count in (64, 65)]
    long = [b'{"a":"%b"}' % (b"x" * (size - 8)) for size in (8192, 8193)]
    assert compiled.rewritten([*many, *long], _KeepingAll())[0] == [many[0], b"", long[0], b""]


def _record_of(events, header=b""):
    return b'{"format":3,"number":1,"previous":""%b,"events":[%b],"received":[1]}' % (header, b",".join(events))


def _read(record):
    try:
        return repr(read_record(record))
    except Halted as error:
        return str(error)


def test_a_journal_record_is_read_the_same_whole_or_damaged(monkeypatch):
    random, sent = Random(1), []
    for family in markets.FAMILIES:
        for event in random.choices(markets.history(family, 1)[0] or [trade()], k=10):
            fields = list(json.loads(encode(parse(json.dumps(event).encode())[0])).items())
            random.shuffle(fields)
            sent.append(json.dumps(dict(fields), indent=random.choice((None, 1))).encode())
    odd = [{"price": -13.5, "volume": 7}, {"buyer": "é" * 30}, {"flags": ["phone"]}, {"version": 2}, {"price": "1e2"}]
    odd += [{"price": "-13.50"}, {"price": "-13.5"}, {"received": None}, {"buyer": "1000", "volume": "1000"}]
    sent += [json.dumps(trade() | each).encode() for each in odd]
    records = [_record_of(random.sample(sent, 4)) for _ in range(300)]
    assert sum(bool(decode_array(each, each.index(b"["))) for each in records) > 250
    records += [mangled(random.choice(records[:300]), random) for _ in range(6000)]
    one = json.dumps(trade()).encode()
    changes = (b'"price"', b'"buyer"'), (b"{", b'{"price":"9",'), (b"{", b'{"type":"amend",'), (b"{", b'{"own":1,')
    records += [_record_of([one.replace(*change)]) for change in changes]
    records += [_record_of([]), _record_of([one] * 2, b',"other":{"a":1,"events":[%b]}' % one)]
    with_them = list(map(_read, records))
    without_speedups(monkeypatch)
    assert 500 < sum(each.startswith("Record") for each in with_them) < 5000
    assert with_them == list(map(_read, records))


def test_a_figure_is_not_taken_for_another_that_was_kept_before_it():
    prices = [f"{n // 100}.{n % 100:02}" for n in range(80_000)]
    event = json.dumps(trade("%b")).encode()
    record = _record_of([event % price.encode() for price in prices])
    for _ in range(2):
        assert [str(each.price) for each in decode_array(record, record.index(b"["))[0]] == prices


def test_unusual_among():
    random = Random(1)
    deal, other = (parse(json.dumps(each).encode())[0] for each in (trade(), quote("2024-04-02T09:00:00Z", "1", None)))
    figures = [*NUMBERS, "", "-", "1.", ".5", "1.5x", "1\0", "-13.25", "01", "٣", "9" * 17, f"1.{'9' * 17}", "100"]
    figures += [f"1.{'9' * 18}", Decimal("1E+2"), Decimal("2.50")]
    changes = [{field: figure} for field in ("price", "volume") for figure in figures]
    changes += [
        {"id": ""},
        {"version": 0},
        {"sent_by": "a"},
        {"received": deal.time},
        {"flags": ("x",)},
        {"delivery": "y"},
    ]
    events = [None, other, *(replace(deal, **each) for each in changes)] * 3
    random.shuffle(events)
    places, terms = compiled.unusual_among(events, Deal)
    assert (places, terms) == in_python["unusual_among"](events, Deal)
    assert 0 < len(places) < len(events) - 3 and len(terms) == 3


@pytest.mark.parametrize("separator", ",\t")
def test_splitter(separator):
    random, splitter, taken = Random(1), compiled.Splitter(separator), 0
    cells = ["", "a", "Aa", "BB", "é", "€1", "\U0001f6e2", "\udc80", "\0", " x ", "y" * 50]
    for _ in range(3000):
        width, end = random.choice((1, 2, 3, 40)), random.choice(("\n", "\r\n"))
        some = random.sample(cells, 3)
        text = "".join(separator.join(random.choices(some, k=width)) + end for _ in range(random.randint(1, 4)))
        if random.random() < 0.3:
            place = random.randrange(len(text) + 1)
            text = text[:place] + random.choice((separator, "\r", "\n", '"', "")) + text[place + 1 :]
        columns = splitter.columns(text)
        assert columns == in_python["Splitter"](separator).columns(text), text
        if columns and len(columns) > 1:
            taken += 1
            assert list(map(list, zip(*columns, strict=True))) == list(
                csv.reader(text.split("\n")[:-1], delimiter=separator)
            )
    assert taken > 1000


@pytest.mark.parametrize("replay", [False, True])
@pytest.mark.parametrize("family", markets.FAMILIES)
def test_the_engine_gives_the_same_outcomes_values_and_stored_state(family, replay, monkeypatch):
    events, until, own = markets.history(family, 5)
    random, indices, admitted = Random(family), catalogue(markets.catalogue_text(own)), []
    rules = Engine(indices).rulebook
    for each in events:
        event = parse(json.dumps(each).encode())[0]
        try:
            admit(event, stated_receipt(event), rules)
        except Rejected:
            continue
        admitted.append(event)
        for n in range(random.choice((0, 3, 3, 70)) if each["type"] in ("trade", "tick") and event.id else 0):
            price = event.price * random.choice((1, 1, 1, 3))
            admitted.append(replace(event, id=f"{event.id}+{n % 66}", price=price))

    def applied():
        engine, found = Engine(indices, replay=replay, stored=True), []
        for start in range(0, len(admitted), 500):
            some = admitted[start : start + 500]
            found += engine.apply_all(some, list(map(stated_receipt, some))), engine.take_flagged(some)
            found += engine.take_live(), engine.take_changes()
        engine.advance(at(until.isoformat()))
        return found, [value.to_json() for value in engine.take_official()]

    with_them = applied()
    without_speedups(monkeypatch)
    assert with_them[1]
    assert with_them == applied()
