"""What is sent over and over: amendments of one trade, notices and catalogues."""

import json
import random
from datetime import datetime, timedelta

import msgspec
import pytest
from gas_tables import gas
from market import Desk, RestartedDesk, about, amend, catalogue, clock, nos, trade

from indexfeed.processors.engine.admission import stated_receipt
from indexfeed.processors.trades import eligibility, ledger, trades
from indexfeed.schemas.parsing import parse

START, END = datetime.fromisoformat("2024-04-14T16:00:00Z"), "2024-06-01T00:00:00Z"


def statements(seed):
    """About two trades, from before their period's close until after its last deadline."""
    draw, both, now = (
        random.Random(seed),
        [trade(id="A"), trade(id="B", contributor="ngx", flags=["bilateral"])],
        START,
    )
    events = [nos(), nos("2024-06", "2024-05-17"), trade("-1"), trade("-1", contributor="ngx"), *both]
    for number in range(80):
        now += timedelta(minutes=draw.choice((0, 0, 1, 30, 300)))
        subject, version = draw.choice(both), draw.choice((None, None, number, draw.randrange(80)))
        if (kind := draw.choice(["amend"] * 5 + ["cancel", "exclude", "reinstate", "reinstate"])) == "amend":
            terms = draw.choice(
                [{}, {}, {}, {"location": "Cushing"}, {"location": "Nowhere"}, {"time": "2024-04-12T16:00:00Z"}]
            )
            events.append(amend(subject, now.isoformat(), price=str(draw.randrange(9)), version=version, **terms))
        else:
            events.append(about(kind, subject, now.isoformat(), version=version))
    return events


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("way", ["wall", "replay", "replay, shuffled"])
def test_a_long_history_fares_as_if_it_were_worked_out_afresh_each_time(seed, way, monkeypatch):
    events = statements(seed)
    if "shuffled" in way:
        events[30:60] = random.Random(seed).sample(events[30:60], 30)

    def run(long, restarts):
        monkeypatch.setattr(ledger, "_LONG", long)
        desk, outcomes = RestartedDesk(replay=way != "wall"), []
        for number, event in enumerate(events):
            outcomes.append(desk.send(event))
            desk.restart() if number in restarts else desk.save()
        desk.send(clock(END))
        return desk.official, outcomes

    afresh = run(10**6, ())
    assert len(afresh[0]) > 8
    assert run(2, (25, 70)) == afresh


@pytest.mark.parametrize("replay", [False, True])
def test_the_thousandth_amendment_is_no_more_work_than_the_twentieth(replay, monkeypatch):
    """The work is the claims that are made, and the bytes that are saved. These come after the close."""
    made, real = [], eligibility.Allocation
    monkeypatch.setattr(eligibility, "Allocation", lambda *fields: made.append(None) or real(*fields))
    desk, first, work = RestartedDesk(replay), trade(), []
    desk.send(nos(), first)
    for number in range(1000):
        made.clear()
        desk.apply(amend(first, f"2024-04-16T16:00:00.{number:03}Z", price=str(1000 + number), version=1000 + number))
        work.append((len(made), sum(len(field or b"") for field in desk.engine.take_changes().values())))
    assert work[-1][0] == work[20][0] and work[-1][1] <= work[20][1] + 8
    made.clear()
    assert desk.until(END).prices() == ["-13.2500", "1999.0000"]
    assert len(made) <= 1000 * work[20][0]


def recounts(monkeypatch, desk, *events):
    made, real = [], trades.Trades.refill
    monkeypatch.setattr(trades.Trades, "refill", lambda self: made.append(None) or real(self))
    parsed = [parse(event if isinstance(event, bytes) else json.dumps(event).encode())[0] for event in events]
    desk.engine.apply_all(parsed, list(map(stated_receipt, parsed)))
    return len(made)


def test_notices_that_come_together_make_one_recount(monkeypatch):
    desk = Desk(trade("-1"), trade("-3", time="2024-04-16T16:00:00Z"))
    notices = [nos(date=f"2024-04-{day}", time="2024-04-16T17:00:00Z") for day in (15, 16, 18)]
    assert recounts(monkeypatch, desk, *notices, trade("-5", time="2024-04-17T16:00:00Z")) == 1
    assert desk.close().prices() == ["-3.0000"]


@pytest.mark.parametrize(
    ("toml", "markets"), [("", 0), ('[[index]]\nid = "ice-wcs-1a"\nreplaces = true\ndecimals = 1', 1)]
)
def test_a_catalogue_recounts_only_the_markets_that_it_changes(monkeypatch, toml, markets):
    desk, new = Desk(nos(), trade(), gas("2024-04-02", "2024-04-02")), msgspec.to_builtins(catalogue(toml))
    change = msgspec.json.encode({"type": "catalogue", "time": "2024-04-03T00:00:00Z", "catalogue": new})
    assert recounts(monkeypatch, desk, change) == markets
    assert desk.close().prices() == ["-13.3" if markets else "-13.2500"]
