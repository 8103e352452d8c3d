"""Any market data can be flagged and excluded, within the limits that a guide sets."""

import json

import pytest
from gas_tables import gas, rate
from market import Desk, RestartedDesk, about, assessment, clock, deal, nos, quote, trade
from running import command

from indexfeed import Rejected
from indexfeed.schemas.parsing import parse

DAY = "2024-05-02"
FX = {"series": "fx.usd-per-cad"}


def power(time, bid, offer, **fields):
    return quote(f"{DAY}T{time}:00-06:00", bid, offer, delivery="2024-06", **fields)


def act(kind, time=f"{DAY}T20:00:00Z", **fields):
    return {"type": kind, "time": time, "operator": "ops"} | fields


def through_restarts(*events):
    desk = RestartedDesk(replay=False)
    for event in events:
        desk.send(event)
        desk.restart()
    return desk.close()


WILD = power("09:00", "600", "601", id="Q2")
BY_TIME = {
    "contributor": "ngx",
    "product": "power-flat",
    "location": "Alberta",
    "delivery": "2024-06",
    "quoted_at": WILD["time"],
}


@pytest.mark.parametrize(
    ("acts", "price"),
    [
        ([], "480.50"),
        ([about("exclude", WILD, f"{DAY}T20:00:00Z")], "60.50"),
        ([about("cancel", WILD, f"{DAY}T20:00:00Z")], "60.50"),
        ([act("exclude", **BY_TIME)], "60.50"),
        ([act("exclude", **BY_TIME), act("reinstate", **BY_TIME)], "480.50"),
        ([about("exclude", WILD, f"{DAY}T20:00:00Z", product="power-super-peak")], "480.50"),
        (
            [deal("power-flat", "2024-07", WILD["time"], "1", 1, id="Q2"), about("cancel", WILD, f"{DAY}T20:00:00Z")],
            "480.50",
        ),
    ],
)
def test_a_quote(acts, price):
    """NGX 4.6: any market data. 60.50 stands for two hours, and 600.50 for seven."""
    desk = through_restarts(power("07:00", "60", "61", id="Q1"), WILD, *acts)
    assert desk.prices("ngx-rro-flat", f"2024-06/{DAY}") == [price]


def test_quotes_that_share_an_id_are_each_their_own_and_are_excluded_together():
    quotes = [power("07:00", "50", "51"), *(power(f"{hour}:00", f"{hour}0", f"{hour}1", id="Q") for hour in (10, 13))]
    assert Desk(*quotes).close().prices("ngx-rro-flat", "2024-06") == ["93.83"]
    assert Desk(*quotes, about("exclude", quotes[1], f"{DAY}T20:00:00Z")).close().prices("ngx-rro-flat", "2024-06") == [
        "50.50"
    ]


@pytest.mark.parametrize("kind", ["cancel", "exclude"])
@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (2, 0, 1), (1, 0, 2)])
def test_an_act_on_one_id_leaves_another_statement_of_the_same_instant(kind, order):
    events = [power("09:00", "60", "61", id="Q1"), WILD, about(kind, WILD, WILD["time"])]
    assert through_restarts(*(events[n] for n in order)).prices("ngx-rro-flat", "2024-06") == ["60.50"]


def test_an_assessment():
    time = "2024-05-14T10:30:00+01:00"
    judged = assessment("brent-efp", "2024-08", time, "9")
    names = {name: judged[name] for name in ("contributor", "product", "delivery")}
    desk = Desk(deal("brent-efp", "2024-08", time, "0.1", 700_000), judged)
    assert desk.send(act("exclude", time, assessed_at=time, **names)) == "counted"
    assert desk.close().prices("icis-brent-efp-1030", "2024-05-14") == ["0.10"]


GOOD, BAD = rate(DAY, "0.75") | {"contributor": "bank"}, rate(DAY, "1") | {"contributor": "clerk", "id": "R2"}


@pytest.mark.parametrize(
    ("events", "price"),
    [
        ([GOOD, BAD], "4.2202"),
        ([GOOD, BAD, act("exclude", date=DAY, **FX)], "3.1652"),
        ([GOOD, BAD, act("exclude", date=DAY, **FX), BAD], "3.1652"),
        ([GOOD, BAD, act("exclude", date=DAY, **FX), act("reinstate", date=DAY, **FX)], "4.2202"),
        ([GOOD, BAD, act("exclude", id="R2", **FX)], "3.1652"),
        ([GOOD, act("exclude", id="R2", contributor="clerk", **FX), BAD], "3.1652"),
        ([GOOD, BAD, act("exclude", contributor="Clerk")], "3.1652"),
        ([GOOD, act("exclude", contributor="clerk"), BAD, act("reinstate", contributor="clerk")], "4.2202"),
        ([BAD, act("exclude", date=DAY, **FX)], None),
        ([BAD, act("exclude", date=DAY, **FX), GOOD], "3.1652"),
    ],
)
def test_a_reference(events, price):
    """4 x 1.055056, at 0.75 or at 1."""
    desk = through_restarts(gas(DAY, DAY, "4"), *events)
    assert desk.prices("ngx-abnit-5a-us", "2024-05") == [price] * bool(price)


def test_excluding_a_flow_day_brings_back_the_range_that_it_overrode_and_corrects_the_month():
    sent = {"type": "reference", "series": "henry-daily", "time": "2024-04-30T12:00:00Z"}
    halves = [sent | {"delivery": days, "value": "2"} for days in ("2024-04-01/2024-04-15", "2024-04-16/2024-04-30")]
    wild = sent | {"date": "2024-04-10", "value": "32", "time": "2024-04-30T13:00:00Z"}
    desk = Desk(*halves, wild, act("exclude", "2024-05-01T12:00:00Z", series="henry-daily", date="2024-04-10")).close()
    assert [(value["value"], value.get("reason")) for value in desk.revisions("henry-daily", "2024-04")] == [
        ("3.0000", None),
        ("2.0000", "exclusion"),
    ]


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        (FX, "by its 'id', or by its 'date'"),
        ({"contributor": "bank", "id": "R1", "product": "fx.usd-per-cad"}, "name it as the 'series'"),
        ({"contributor": "ngx", "quoted_at": WILD["time"]}, "'product' is missing"),
        (BY_TIME | {"quoted_at": "2024-05-02T09:00:00"}, "add Z or an offset"),
    ],
)
def test_an_exclusion_that_names_nothing_is_refused(fields, said):
    with pytest.raises(Rejected, match=said):
        Desk(act("exclude", **fields))


@pytest.mark.parametrize(
    "events",
    [
        [
            power("07:00", "60", "61"),
            power("07:01", "60", None),
            power("07:02", "60", "62"),
            power("07:03", "60", "61"),
            WILD,
        ],
        [assessment("Asgard", None, f"2024-05-14T1{n}:00:00Z", price) for n, price in enumerate(["1", "1.1", "11"])],
        [rate(f"2024-05-0{n}", price) for n, price in enumerate(["0.73", "0.731", "0.735", "0.83"], 1)],
    ],
    ids=["quote", "assessment", "reference"],
)
def test_what_is_far_from_the_market_is_flagged(events):
    engine, parsed = Desk().engine, [parse(json.dumps(event).encode())[0] for event in events]
    engine.apply_all(parsed, [0] * len(parsed))
    assert [place for place, _ in engine.take_flagged(parsed)] == [len(events) - 1]


def older(price, **fields):
    return trade(price, "1000", "2024-04-02T09:00:00-06:00", contributor="ngx", **fields)


@pytest.mark.parametrize(
    ("flags", "busted", "outcome"),
    [
        (["bilateral"], "11:00", "counted"),
        (["bilateral"], "11:01", "after-correction-deadline"),
        ([], "23:00", "counted"),
    ],
)
def test_a_bilateral_trade_can_be_busted_for_two_hours(flags, busted, outcome):
    """NGX 7.1."""
    wrong = older("-20", flags=flags)
    desk = Desk(nos(), older("-10"), wrong)
    assert desk.send(about("cancel", wrong, f"2024-04-02T{busted}:00-06:00")) == outcome
    assert desk.close().prices("ngx-wcs-wti") == ["-10.0000" if outcome == "counted" else "-15.0000"]


@pytest.mark.parametrize(("time", "back"), [("2024-04-07T23:59:00-06:00", True), ("2024-04-08T00:00:00-06:00", False)])
def test_a_trade_excluded_on_friday_can_be_reinstated_until_monday(time, back):
    """NGX 4.6. ICE NGX's 3.3.4 has no such limit."""
    doubted = [older("-20"), trade("-20", "1000", "2024-04-02T09:00:00-06:00")]
    desk = Desk(
        nos(),
        older("-10"),
        trade("-10"),
        *doubted,
        *(about("exclude", each, "2024-04-05T16:00:00Z") for each in doubted),
    )
    outcomes = [desk.send(about("reinstate", each, time)) for each in doubted]
    assert outcomes == ["counted" if back else "after-correction-deadline", "counted"]
    assert [desk.close().prices(index) for index in ("ngx-wcs-wti", "ice-wcs-1a")] == [
        ["-15.0000" if back else "-10.0000"],
        ["-15.0000"],
    ]


def test_the_commands_and_the_explanation(embedded):
    embedded.post(gas(DAY, DAY, "4"), GOOD, power("07:00", "60", "61"), WILD, clock(f"{DAY}T19:00:00Z"))
    embedded.post(BAD | {"time": f"{DAY}T19:00:00Z"})
    command("exclude", "--series", "fx.usd-per-cad", "--date", DAY, "--reason", "a slip", service=embedded)
    command("exclude", "ngx", "Q2", "--product", "power-flat", "--reason", "a slip", service=embedded)
    embedded.post(clock("2024-06-05T00:00:00Z"))
    for index, price in (("ngx-abnit-5a-us", "3.1652"), ("ngx-rro-flat", "60.50")):
        explained = embedded.client.explain(index, "2024-05" if "abnit" in index else "2024-06")
        assert (str(explained.value.value), explained.reproduced) == (price, True)
        assert explained.left_out_total == {"trade-excluded": 1}
        assert [entry.event.reason for entry in explained.acts] == ["a slip"]
