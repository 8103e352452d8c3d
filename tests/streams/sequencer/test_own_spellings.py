"""Records in senders' own spellings are journalled or refused the same in a crowd as they are alone."""

import json
from random import Random

import pytest
from fuzz import mangled
from market import at, catalogue, quote, trade

from indexfeed.schemas.parsing import decode_event
from indexfeed.streams.journal.records import FeedSettings, events_as_sent, read_record
from indexfeed.streams.sequencer import validator
from indexfeed.streams.sequencer.sequencer import Sequencer, Source

pytestmark = pytest.mark.usefixtures("either_way")
NOW = at("2024-04-02T15:20:00Z")
# Each way of writing a trade, and the reason for refusing it.
HARMLESS = [
    {"trader": "Chloé", "ticket": 7},
    {"id": 1234, "price": -13.25, "volume": 1000},
    {"pipeline": None, "basis": "", "received": None, "note": None},
    {"type": "Trade", "time": "2024-04-02 09:15:00-0600"},
    {"flags": "Bilateral; PHONE", "version": "2"},
    {"status": "Confirmed", "currency": "USD", "term": "May-24"},
    {"fees": {"currency": "CAD"}, "tags": ["a", "b"], "buyer": "X", "buyer_id": 9},
    {"memo": "x" * 5000},
    {"note": 'a "b" \\ \n é \U0001f6e2', "tags": [], "rate": -0.0, "ok": True, "flags": ["phone"]},
]
REFUSED = {
    "invalid-field": [{"status": "Cancelled"}, {"meta": {"status": "busted"}}, {"id": 1.5}, {"cancelled": True}],
    "other-unit": [{"currency": "CAD"}],
    "invalid-delivery": [{"term": "Jun-24"}, {"delivery": "2024-13", "trader": "A"}],
    "misspelled-field": [{"pipelin": "Husky"}],
    "invalid-number": [{"price": True, "trader": "A"}, {"price": "n/a", "trader": "A"}, {"price": 1e30, "trader": "A"}],
    "volume-not-positive": [{"volume": 0, "trader": "A"}, {"volume": -0.5}],
    "missing-field": [{"id": "", "trader": "A"}, {"contributor": None}, {"price": None}],
    "time-without-zone": [{"time": "2024-04-02T09:15:00", "trader": "A"}],
    "time-in-future": [{"time": "2024-04-02T09:21:01-06:00", "trader": "A"}],
    "invalid-time": [{"time": "1970-12-31T23:00:00-06:00", "trader": "A"}],
    "unknown-product": [{"product": "WXS", "trader": "A"}],
    "too-large": [{"buyer": "x" * 1001, "trader": "A"}, {"memo": "x" * 70_000}],
    "invalid-json": [{"deep": json.loads("[" * 40 + "]" * 40)}],
}
SPELLINGS = [*HARMLESS, *(each for spellings in REFUSED.values() for each in spellings)]


def journalled(raws, size):
    sequencer = Sequencer(FeedSettings("", "wall", 1, catalogue()), [None], "")
    sequencer.begin_journal({})
    inputs, events, refused = [(NOW, Source.of("trades", 0), n, raw) for n, raw in enumerate(raws)], {}, {}
    for start in range(0, len(inputs), size):
        cycle = sequencer.sequence(inputs[start : start + size], 0, {}, {})
        refused |= {each.offset: (each.reason, each.detail) for each in cycle.rejections}
        for _, record in cycle.records:
            events |= zip(read_record(record).offset, events_as_sent(record), strict=True)
    return events, refused


def decoded(events):
    """A time or a figure may be spelled as it was sent. `repr` shows a figure's every digit, and a time's zone."""
    return {offset: repr(decode_event(raw)) for offset, raw in events.items()}


def written(fields):
    return json.dumps(fields).encode()


@pytest.mark.parametrize("spelling", HARMLESS, ids=lambda each: "+".join(each))
def test_a_habit_of_spelling_is_learned_from_one_record(spelling, monkeypatch):
    alone, parse = [], validator.parse
    monkeypatch.setattr(validator, "parse", lambda raw, *more: alone.append(raw) or parse(raw, *more))
    events, refused = journalled([written(trade() | spelling) for _ in range(50)], 50)
    assert (len(events), refused) == (50, {})
    assert len(alone) <= 1
    assert {key for event in events.values() for key in json.loads(event)} <= {*trade(), "flags", "version", "buyer"}


@pytest.mark.parametrize(("reason", "spelling"), [(reason, each) for reason in REFUSED for each in REFUSED[reason]])
def test_one_bad_record_among_others_with_the_same_fields_is_refused(reason, spelling):
    good = {"status": "done", "meta": {"status": "ok"}, "cancelled": False, "currency": "USD", "term": "May-24"}
    usual = {name: good.get(name, "A") for name in spelling if name not in (*trade(), "pipelin")}
    raws = [written(trade() | (spelling if n in (0, 20) else usual)) for n in range(30)]
    events, refused = journalled(raws, 30)
    assert {offset: fault[0] for offset, fault in refused.items()} == {0: reason, 20: reason}
    assert len(events) == 28


@pytest.mark.parametrize("seed", range(4))
def test_any_mixture_is_journalled_as_it_would_be_singly(seed):
    random, raws = Random(seed), []
    for _ in range(600):
        kind = random.choice(["trade"] * 5 + ["amend", "cancel", "tick"])
        event = trade(type=kind) if random.random() < 0.9 else quote("2024-04-02T09:00:00-06:00", "1", None)
        for spelling in random.sample(HARMLESS, random.randrange(3)):
            event |= spelling
        event |= random.choice([*SPELLINGS, {"sent_by": "ops"}]) if random.random() < 0.2 else {}
        raws.append(mangled(written(event), random) if random.random() < 0.1 else written(event))
    singly = journalled(raws, 1)
    assert len(singly[0]) > 200 and len(singly[1]) > 50
    together = journalled(raws, len(raws))
    assert (decoded(together[0]), together[1]) == (decoded(singly[0]), singly[1])
