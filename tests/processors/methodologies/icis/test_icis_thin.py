"""ICIS on thin days. Each test or row names the sentence of the guide, or the reading on its page, that it holds."""

import pytest
from icis_days import LOADING, MONDAY, TUESDAY, asgard, asgard_quote, bid_offer, dated_at_80, futures, london, two_days
from market import Desk, RestartedDesk, about, assessment, at, deal, determination, has

WEDNESDAY = "2024-05-15"
WEST_AFRICA = "2024-07-05/2024-07-06"


def closed(*events, **settings):
    return Desk(*sorted(events, key=lambda event: at(event.get("received", event["time"]))), **settings).close()


def other_broker(event):
    return event | {"contributor": "other"}


def nigerian(product, price, day=TUESDAY, time="16:10", **fields):
    return deal(product, WEST_AFRICA, london(day, time), price, 950_000, **fields)


def singapore(day, time):
    return f"{day}T{time}:00+08:00"


def shown(desk, name, day=TUESDAY):
    value = desk.latest(f"icis-{name}", day)
    return f"{value['value']} {value['basis']}" if value["status"] == "final" else value["waiting_for"]


# Dated is 80.00, and on Monday Asgard closed at +1.00.
EVIDENCE = {
    "judgement: above the highest firm bid and below the lowest firm offer": (
        [asgard_quote("16:10", "1.2", "1.9"), other_broker(asgard_quote("16:05", "1.1", "1.6"))],
        "81.40 b",
    ),
    "a worse bid does not make the standing quote newer than a deal": (
        [asgard_quote("16:05", "1.2", "1.8"), asgard("16:10", "1.3"), other_broker(asgard_quote("16:20", "1", None))],
        "81.30 a",
    ),
    "a contributor's new quote replaces only its own": (
        [
            asgard_quote("16:05", "1.5", None),
            other_broker(asgard_quote("16:06", "1.3", None)),
            asgard_quote("16:07", None, None),
        ],
        "81.30 b",
    ),
    "a quote that is traded through loses both sides": (
        [asgard_quote("16:01", "0.4", "0.6"), asgard("16:05", "1.5"), other_broker(asgard_quote("16:10", None, "1.2"))],
        "81.20 b",
    ),
    "a quote that is traded through stays gone when the other is withdrawn": (
        [
            asgard_quote("16:01", "0.4", "0.6"),
            *map(other_broker, [asgard_quote("16:05", "1.5", None), asgard_quote("16:06", None, None)]),
        ],
        "81.00 f",
    ),
    "rationale: a deal declared with a quote takes precedence": (
        [asgard_quote("16:10", "1.4", "1.6"), other_broker(asgard("16:10", "1.2"))],
        "81.20 a",
    ),
    "an assessor too stays within the standing quote": (
        [asgard_quote("16:10", None, "1.6"), assessment("Asgard", None, london(TUESDAY, "18:00"), "1.7")],
        "81.60 b",
    ),
    "North Sea: evidence at 16:30 includes that instant": ([asgard("16:29", "1.2"), asgard("16:30", "1.3")], "81.30 a"),
    "evidence in the last 30 minutes beats nearer evidence after": (
        [asgard("16:00", "1.2"), asgard("16:31", "1.3")],
        "81.20 a",
    ),
    "North Sea: otherwise the closest to that time, after": (
        [asgard("15:59", "1.2"), asgard("16:31", "1.3")],
        "81.30 a",
    ),
    "North Sea: otherwise the closest to that time, before": (
        [asgard("15:30", "1.2"), asgard("17:31", "1.3")],
        "81.20 a",
    ),
    "a withdrawn quote is no evidence at the close": (
        [asgard_quote("16:10", "1.4", "1.6"), asgard_quote("16:11", None, None), asgard("17:00", "1.3")],
        "81.30 a",
    ),
    "a bid and an offer after the close are paired": (
        [asgard_quote("16:40", "1.2", None), other_broker(asgard_quote("16:41", None, "1.4"))],
        "81.30 b",
    ),
    "volumes: a contributor's odd size does not replace its standard one": (
        [asgard_quote("16:10", "1.2", "1.4", size=855_000), asgard_quote("16:20", "3", "3.2", size=100_000)],
        "81.30 b",
    ),
    "volumes: the standard side of a quote counts alone": (
        [asgard_quote("16:10", "1.2", "1.4", size=855_000) | {"offer_volume": 100_000}],
        "81.20 b",
    ),
    "volumes: an odd deal is not used beside a standard bid": (
        [asgard_quote("16:10", "0.5", None), asgard("16:20", "3", 100_000)],
        "81.00 f",
    ),
    "specifications: sold CIF Rotterdam": ([asgard("16:10", "1.2", location="Rotterdam")], "81.20 a"),
    "specifications: in the guide's words": ([asgard("16:10", "1.2", location="CIF basis Rotterdam")], "81.20 a"),
    "an EFP against something else": (
        [deal("brent-efp", "2024-07", london(TUESDAY, "16:10"), "9", 700_000, basis="WTI")],
        "81.00 f",
    ),
    "specifications: at another place": ([asgard("16:10", "1.2", location="Augusta")], "81.00 f"),
    "the differential is to Dated": ([asgard("16:10", "1.2", basis="Dated Brent")], "81.20 a"),
    "and to nothing else": ([asgard("16:10", "1.2", basis="WTI")], "81.00 f"),
    "parallel data: a spread to a pool grade, which is at Dated": (
        [asgard("16:10", "1.2", basis="Forties")],
        "81.20 a",
    ),
    "parallel data: a quoted spread to a carried grade": (
        [asgard_quote("16:10", "-0.6", "-0.4", basis="Statfjord")],
        "81.50 b",
    ),
    "a spread to a grade with no value is not used": ([asgard("16:10", "0.1", basis="Flotta")], "81.00 f"),
}


@pytest.mark.parametrize("rule", EVIDENCE)
def test_evidence(rule):
    events, expected = EVIDENCE[rule]
    assert shown(two_days(*events), "asgard") == expected


def test_a_quote_that_comes_late_does_not_trade_through_one_made_after_it():
    desk = Desk(*dated_at_80(TUESDAY), asgard_quote("16:01", "1", "2"))
    desk.send(other_broker(asgard_quote("16:20", "1.2", "1.4")))
    desk.send(asgard_quote("16:10", "1.5", "1.7", received=london(TUESDAY, "17:00")))
    assert shown(desk.close(), "asgard") == "81.30 b"


def test_spreads_follow_a_chain_in_any_order_of_the_catalogue():
    chain = [nigerian("Bonny Light", "-0.3", basis="Erha"), nigerian("Erha", "0.1", basis="Qua Iboe")]
    desk = closed(*dated_at_80(TUESDAY), *chain, nigerian("Qua Iboe", "2"))
    assert [shown(desk, name) for name in ("qua-iboe", "erha", "bonny-light")] == ["82.00 a", "82.10 a", "81.80 a"]


def test_a_grade_traded_against_its_own_follower_keeps_the_traded_spread():
    monday = [nigerian("Bonny Light", "2", MONDAY), nigerian("Qua Iboe", "2.1", MONDAY)]
    desk = two_days(*monday, nigerian("Bonny Light", "-0.3", basis="Qua Iboe"))
    assert [shown(desk, name) for name in ("qua-iboe", "bonny-light")] == ["82.10 f", "81.80 a"]


def test_a_ring_of_spreads_with_no_other_evidence_is_pending():
    ring = [nigerian("Bonny Light", "-0.3", basis="Erha"), nigerian("Erha", "0.3", basis="Bonny Light")]
    desk = closed(*dated_at_80(TUESDAY), *ring)
    assert [shown(desk, name) for name in ("erha", "bonny-light")] == ["evidence on Erha", "evidence on Bonny Light"]


def test_a_determined_grade_completes_its_spreads_and_is_carried():
    ruled = determination("icis-erha", TUESDAY, "83", london(TUESDAY, "20:00"))
    desk = closed(
        *dated_at_80(TUESDAY), nigerian("Hungo", "-1", basis="Erha"), ruled, futures(london(WEDNESDAY, "16:29"), "70")
    )
    assert shown(desk, "hungo") == "82.00 a"
    assert shown(desk, "erha", WEDNESDAY) == "73.00 f"


@pytest.mark.parametrize("index", ["icis-forties", "icis-dated-bfoe"])
def test_dated_waits_for_a_pool_grade_that_waits_for_approval(index):
    toml = '[[index]]\nid = "icis-forties"\nreplaces = true\nneeds_approval = true'
    desk = closed(*dated_at_80(TUESDAY), asgard("16:00", "2", 600_000, product="Troll"), toml=toml)
    has(desk.latest(index, TUESDAY), status="pending")


def test_determined_cash_bfoe_prices_the_pool_and_the_next_asian_dated():
    """Asia-Pacific: the previous session's differential, on forward BFOE at the Singapore close."""
    no_futures, ruled = (
        dated_at_80(TUESDAY)[:3],
        determination("icis-cash-bfoe", TUESDAY, "90", london(TUESDAY, "20:00")),
    )
    desk = closed(*no_futures, ruled, futures(singapore(WEDNESDAY, "16:29"), "70"))
    assert shown(desk, "dated-bfoe") == "89.75 a"
    assert shown(desk, "asian-dated-bfoe", WEDNESDAY) == "70.00 c"  # 70 + 0.25 - 0.25


def test_a_base_that_is_determined_after_the_cut_off_brings_out_the_grades_that_are_carried():
    ruled = determination("icis-cash-bfoe", TUESDAY, "90", london(TUESDAY, "20:00"))
    desk = closed(*dated_at_80(MONDAY), asgard("10:00", "1", day=MONDAY), dated_at_80(TUESDAY)[0], ruled)
    assert shown(desk, "asgard") == "90.75 f"


def test_determined_dated_counts_in_asian_dated():
    cash = [dated_at_80(TUESDAY)[n] for n in (0, 3)]
    ruled = determination("icis-dated-bfoe", TUESDAY, "81", london(TUESDAY, "19:00"))
    desk = closed(*cash, ruled, futures(singapore(WEDNESDAY, "16:29"), "70"))
    assert shown(desk, "asian-dated-bfoe", WEDNESDAY) == "71.00 c"  # 70 + 0.25 + (81 - 80.25)


def test_a_pool_grade_that_first_trades_today_stands_on_the_carried_curve():
    troll = asgard("16:00", "-1", 600_000, product="Troll")
    desk = closed(*dated_at_80(MONDAY), futures(london(TUESDAY, "16:29"), "80"), troll)
    assert shown(desk, "dated-bfoe") == "79.75 a"


def test_a_day_completed_a_week_late_still_has_the_curve_of_the_day_before():
    later = [futures(london(f"2024-05-{day}", "16:29"), "80") for day in (15, 16, 17, 20, 21)]
    ruled = determination("icis-cash-bfoe", TUESDAY, "90", "2024-05-22T08:00:00Z")
    desk = closed(*dated_at_80(MONDAY), dated_at_80(TUESDAY)[2], *later, ruled)
    assert shown(desk, "dated-bfoe") == "89.75 a"


def eve_of_expiry():
    """30 May 2024: Dated is 83 + 0.10 + 0.50."""
    day = "2024-05-30"
    return [
        futures(london(day, "16:29"), "83"),
        deal("brent-efp", "2024-07", london(day, "16:05"), "0.1", 700_000),
        deal("brent-cfd", "2024-06-17/2024-06-21", london(day, "16:10"), "0.5", 100_000),
        deal("Forties", "2024-06-17/2024-06-19", london(day, "16:20"), "0", 600_000),
    ]


AUGUST_EFP = deal("brent-efp", "2024-08", london("2024-05-30", "16:06"), "0.1", 700_000)
JULY_SPREAD = deal("brent-spread", "2024-07", london("2024-05-30", "16:06"), "1", 700_000)


@pytest.mark.parametrize(
    ("known", "index", "expected"),
    [
        ([AUGUST_EFP, JULY_SPREAD], "dated-bfoe", "83.60 f"),
        ([JULY_SPREAD], "cash-bfoe", "evidence on brent-efp for 2024-08"),
        (
            [AUGUST_EFP],
            "forties",
            "evidence on brent-spread for 2024-07, to carry the CFDs into 2024-08; evidence on brent-cfd",
        ),
    ],
)
def test_on_expiry_day_only_the_same_contract_is_carried(known, index, expected):
    desk = closed(*eve_of_expiry(), *known, futures(london("2024-05-31", "16:29"), "82", "2024-08"))
    assert shown(desk, index, "2024-05-31") == expected


def test_the_spread_that_carries_the_curve_may_be_from_a_day_when_the_pool_had_no_value():
    earlier = JULY_SPREAD | {"time": london("2024-05-29", "16:06")}
    desk = closed(earlier, *eve_of_expiry(), AUGUST_EFP, futures(london("2024-05-31", "16:29"), "82", "2024-08"))
    assert shown(desk, "dated-bfoe", "2024-05-31") == "83.60 f"


def test_futures_at_exactly_1630_mark_cash_bfoe_and_are_too_late_for_the_expiry_assessment():
    ticks = [
        futures(london(TUESDAY, time), price, month)
        for time, price in (("16:29", "80"), ("16:30", "90"))
        for month in ("2024-07", "2024-08")
    ]
    desk = closed(dated_at_80(TUESDAY)[0], leg("brent-efp", "16:00", "0"), leg("brent-spread", "16:00", "0"), *ticks)
    assert [shown(desk, name) for name in ("cash-bfoe", "brent-cash-1630")] == ["90.25 a", "80.00 a"]


def test_the_day_after_expiry_moves_the_curve_no_further():
    ticks = [futures(london(day, "16:29"), "82", "2024-08") for day in ("2024-05-31", "2024-06-03")]
    assert shown(closed(*eve_of_expiry(), AUGUST_EFP, JULY_SPREAD, *ticks), "dated-bfoe", "2024-06-03") == "83.60 f"


def test_a_holiday_has_no_value_and_the_day_after_carries_the_day_before():
    friday, holiday, after = "2024-05-24", "2024-05-27", "2024-05-28"
    events = [
        event | {"delivery": "2024-06-10"} if event["product"] == "Forties" else event for event in dated_at_80(friday)
    ]
    desk = closed(*events, *(futures(london(day, "16:29"), "70") for day in (holiday, after)))
    assert desk.latest("icis-dated-bfoe", holiday) is None
    assert shown(desk, "dated-bfoe", after) == "70.00 f"


def leg(product, time, price, day=TUESDAY):
    return deal(product, {"brent-efp": "2024-08"}.get(product, "2024-07"), london(day, time), price, 700_000)


def test_the_efp_follows_the_latest_bid_offer_or_trade():
    """Expiry methodology."""
    bid = bid_offer("brent-efp", "2024-08", london(TUESDAY, "11:00"), "0.1", None)
    desk = closed(leg("brent-efp", "09:30", "0.3"), bid)
    assert [shown(desk, f"brent-efp-{time}") for time in (1030, 1230)] == ["0.30 a", "0.10 b"]
    has(desk.latest("icis-brent-efp-1030", TUESDAY), as_of="2024-05-14T09:35:00Z")


def test_a_spread_that_did_not_trade_is_carried_from_yesterdays_last_sampling_time():
    monday = [leg("brent-spread", "09:30", "0.3", MONDAY), leg("brent-spread", "18:00", "0.5", MONDAY)]
    desk = closed(*monday, leg("brent-efp", "09:30", "0.1"), futures(london(TUESDAY, "10:29"), "80", "2024-08"))
    assert shown(desk, "brent-cash-1030") == "80.60 f"


def test_a_busted_efp_brings_out_no_carried_value():
    busted = leg("brent-efp", "09:30", "9")
    desk = closed(leg("brent-efp", "09:30", "0.1", MONDAY), busted, about("cancel", busted, london(TUESDAY, "09:40")))
    assert [value for value in desk.official if value["period"] == TUESDAY] == []


def test_nor_does_a_crossed_quote():
    crossed = bid_offer("brent-spread", "2024-07", london(TUESDAY, "09:30"), "0.5", "0.4")
    assert [
        value
        for value in closed(leg("brent-efp", "09:30", "0.1", MONDAY), crossed).official
        if value["period"] == TUESDAY
    ] == []


def dubai_paper(time="16:10"):
    """September's cargo is 78.00, and August's 78.50."""
    efs = deal("brent-dubai-efs", "2024-07", singapore(TUESDAY, time), "2", 100_000)
    spread = deal("dubai-spread", "2024-06", singapore(TUESDAY, time), "0.5", 100_000)
    return [efs, spread, futures(singapore(TUESDAY, "16:29"), "80")]


@pytest.mark.parametrize(
    ("paper", "partial", "price"),
    [("16:10", "09:00", "78.00"), ("09:00", "16:10", "79.00"), ("16:20", "16:10", "79.00")],
)
def test_dubai_takes_partials_unless_the_paper_market_is_nearer_the_close(paper, partial, price):
    """Arab Gulf: full cargoes and 25,000 bbl partials are taken into consideration."""
    desk = closed(*dubai_paper(paper), deal("Dubai", "2024-09", singapore(TUESDAY, partial), "79", 25_000))
    assert [shown(desk, f"dubai-m{n}") for n in (3, 2)] == [f"{price} a", "78.50 a"]


def test_a_determined_dubai_price_is_carried_as_an_efs():
    ticks = [futures(singapore(day, "16:29"), price) for day, price in ((TUESDAY, "80"), (WEDNESDAY, "81"))]
    desk = closed(*ticks, determination("icis-dubai-m3", TUESDAY, "78", singapore(TUESDAY, "19:00")))
    assert shown(desk, "dubai-m3", WEDNESDAY) == "79.00 f"


def test_a_determined_dubai_month_counts_in_the_month_before_and_in_oman():
    oman = deal("Oman", "2024-07", singapore(TUESDAY, "16:10"), "0.3", 500_000)
    desk = closed(*dubai_paper()[:2], oman, determination("icis-dubai-m3", TUESDAY, "77", singapore(TUESDAY, "21:00")))
    assert [shown(desk, name) for name in ("dubai-m2", "oman-m1")] == ["77.50 c", "77.30 a"]


@pytest.mark.parametrize(("basis", "price"), [(None, "79.70"), ("OSP", "79.70"), ("Dubai", "78.20")])
def test_murban_trades_against_its_osp_unless_it_names_dubai(basis, price):
    osp = {
        "type": "reference",
        "series": "osp.icis-murban",
        "delivery": "2024-04",
        "value": "1.5",
        "time": "2024-05-03T00:00:00Z",
    }
    murban = deal("Murban", "2024-07", singapore(TUESDAY, "16:10"), "0.2", 500_000, basis=basis)
    assert shown(closed(osp, *dubai_paper(), murban), "murban") == f"{price} a"


def test_a_spread_across_two_bases_at_one_close():
    asia = [
        futures(singapore(TUESDAY, "16:29"), "80"),
        deal("Tapis", "2024-07", singapore(MONDAY, "16:10"), "3", 300_000),
    ]
    tapis = deal("Tapis", "2024-07", singapore(TUESDAY, "16:10"), "3", 300_000)
    espo = deal("ESPO", "2024-07", singapore(TUESDAY, "16:10"), "-1", 700_000, basis="Tapis")
    desk = closed(*dated_at_80(MONDAY), *dubai_paper()[:2], *asia, tapis, espo)
    assert [shown(desk, name) for name in ("tapis", "espo")] == ["83.00 a", "82.00 a"]


def test_only_listed_assessors_count_if_the_definition_lists_any():
    desk = Desk(toml='[[index]]\nid = "icis-asgard"\nreplaces = true\nassessors = ["icis"]')
    judgement = assessment("Asgard", LOADING, london(TUESDAY, "18:00"), "1.7")
    assert [desk.send(other_broker(judgement)), desk.send(judgement)] == ["unlisted-contributor", "counted"]


@pytest.mark.parametrize("act", ["cancel", "exclude"])
@pytest.mark.parametrize("first", [False, True], ids=["after", "overtaking"])
def test_a_quote_taken_out_by_its_id_lets_the_one_before_stand(act, first):
    """Exclusion of data: a bid or offer that is not firm is disregarded."""
    good, bad = asgard_quote("16:05", "1.2", "1.4", id="Q1"), asgard_quote("16:10", "9", "9.2", id="Q2")
    ruling = about(act, bad, london(TUESDAY, "16:07" if first else "16:20"))
    desk = RestartedDesk(replay=False)
    for event in sorted([*dated_at_80(TUESDAY), good, bad, ruling], key=lambda event: event["time"]):
        desk.send(event)
        desk.restart()
    assert shown(desk.close(), "asgard") == "81.30 b"
