"""The paths that take many events at once give what the rules give one event at a time."""

import io
import json
from random import Random

import pytest
from auditor import markets
from fuzz import mangled, wild
from market import at, catalogue, lines, trade

from indexfeed.app.files.options import ReadOptions
from indexfeed.app.files.rows import Rows
from indexfeed.processors.engine.admission import admit, stated_receipt
from indexfeed.processors.engine.engine import Engine
from indexfeed.processors.trades.runs import MarketRuns
from indexfeed.schemas.outcomes import Rejected
from indexfeed.schemas.parsing import parse
from indexfeed.streams.journal.records import FeedSettings, read_record
from indexfeed.streams.sequencer.sequencer import Sequencer, Source

TERMS = ("contributor", "contributor", "delivery", "location", "pipeline", "basis", "flags", "volume")


def crowded(events, random, copies):
    """Each trade is followed by others like it, some with one of another trade's terms."""
    trades = [event for event in events if event["type"] in ("trade", "tick")]
    for event in events:
        yield event
        for n in range(random.randrange(copies) if event["type"] in ("trade", "tick") and "id" in event else 0):
            other, term = random.choice(trades), random.choice((*TERMS, *[None] * 3))
            borrowed = {term: other[term]} if term in other else {}
            yield event | borrowed | {"id": f"{event['id']}+{n}", "price": f"{random.randrange(6000, 9000)}e-2"}


@pytest.mark.parametrize("clock", ["wall", "replay"])
@pytest.mark.parametrize("family", markets.FAMILIES)
def test_the_sequencer_journals_and_rejects_the_same_together_as_singly(family, clock, either_way):
    random, (events, _, own) = Random(family), markets.history(family, 3)
    inputs, appended = [], 0
    for n, event in enumerate(list(crowded(events, random, 30))[:1500]):
        appended, odd = max(appended, at(event.get("received", event["time"]))), random.random()
        event = {name: value for name, value in event.items() if name != "received" or clock == "replay" or odd > 0.99}
        raw = lines([wild(event, events, random) if odd < 0.02 else event]).strip()
        topic = "trades" if 0.98 < odd < 0.99 else "control"
        inputs.append((appended, Source.of(topic, 0), n, mangled(raw, random) if 0.02 < odd < 0.04 else raw))

    def journalled(size):
        sequencer = Sequencer(FeedSettings("", clock, 3, catalogue(markets.catalogue_text(own))), [None] * 3, "")
        sequencer.begin_journal({})
        cycles = [sequencer.sequence(inputs[start : start + size], 0, {}, {}) for start in range(0, len(inputs), size)]
        found = [[], [], []]
        for partition, raw in (record for cycle in cycles for record in cycle.records):
            record = read_record(raw)
            found[partition] += zip(record.offset, record.received, map(repr, record.events), strict=True)
        return found, [rejection for cycle in cycles for rejection in cycle.rejections]

    singly = journalled(1)
    assert any(singly[0]) and singly[1]
    assert journalled(len(inputs)) == singly


@pytest.mark.parametrize("field", ["price", "volume"])
@pytest.mark.parametrize(
    ("figure", "good"),
    [(figure, True) for figure in ("1", " 1.50 ", "1_000", "١٢", "1e2", "0" * 60 + "1", 7, 7.25)]
    + [(figure, False) for figure in ("", "x", "1,5", "NaN", "sNaN", "-Infinity", "1e18", "1e" + "9" * 30, None, [1])],
)
def test_a_figure_among_many_is_journalled_only_if_a_calculator_can_read_it(field, figure, good, either_way):
    events = [trade() | ({field: figure} if n == 10 else {}) for n in range(20)]
    sequencer = Sequencer(FeedSettings("", "replay", 1, catalogue()), [None], "")
    sequencer.begin_journal({})
    inputs = [(0, Source.of("trades", 0), n, lines([event])) for n, event in enumerate(events)]
    cycle = sequencer.sequence(inputs, 0, {}, {})
    assert [rejection.offset for rejection in cycle.rejections] == ([] if good else [10])
    assert len(read_record(cycle.records[0][1]).events) == 19 + good


@pytest.mark.parametrize("replay", [False, True])
@pytest.mark.parametrize("family", markets.FAMILIES)
def test_runs_change_no_outcome_flag_or_value(family, replay, monkeypatch):
    events, until, own = markets.history(family, 4)
    rules, admitted = Engine(catalogue(markets.catalogue_text(own))).rulebook, []
    for event, _ in (parse(json.dumps(each).encode()) for each in crowded(events, Random(family), 5)):
        try:
            admit(event, stated_receipt(event), rules)
        except Rejected:
            continue
        admitted.append(event)

    def applied():
        engine = Engine(catalogue(markets.catalogue_text(own)), replay=replay, stored=True)
        outcomes = engine.apply_all(admitted, list(map(stated_receipt, admitted)))
        engine.advance(at(until.isoformat()))
        return outcomes, engine.take_flagged(admitted), [value.to_json() for value in engine.take_official()]

    with_runs = applied()
    monkeypatch.setattr(MarketRuns, "begin", lambda *_: None)
    assert with_runs[2]
    assert with_runs == applied()


ODD_CELLS = {
    "id": ["", "x" * 2000],
    "time": ["2024-04-02 09:15", "2024-04-02T10:29:59.9999996Z", "1960-01-01T00:00:00Z", "02/04/24 9:15", "soon"],
    "price": ["($13.25)", "1.250", "NaN", "1e30", ""],
    "volume": ["0", "-5", '"1,000"', "1,000"],
    "delivery": ["May-24", "2024-13", "6 May 2024 to 4 May 2024"],
}


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize(("field", "cell"), [(field, cell) for field, cells in ODD_CELLS.items() for cell in cells])
def test_a_table_gives_the_same_rows_together_as_singly(field, cell, ids, monkeypatch):
    trade = {"id": "T", "time": "2024-04-02T09:15:00-06:00", "price": "-13.25", "volume": "100", "delivery": "2024-05"}
    names = list(trade)[not ids :]
    table = [",".join(row[name] for name in names) for row in (trade, trade | {field: cell}, trade)]

    def read():
        found = Rows(io.BytesIO("\n".join([",".join(names), *table]).encode()), ReadOptions(product="WCS"))
        return [(number, repr(event), raw) for number, event, raw in found]

    together = read()
    monkeypatch.setattr(Rows, "_like_trades", lambda *_: None)
    assert together == read()
    assert [number for number, _, _ in together] == [2, 3, 4]
