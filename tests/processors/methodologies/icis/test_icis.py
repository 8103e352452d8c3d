"""ICIS closing assessments."""

import csv
import io
import random
from datetime import date
from decimal import Decimal

import pytest
from icis_days import MONDAY, TUESDAY, asgard, asgard_quote, bid_offer, dated_at_80, futures, london, two_days
from icis_week import Week
from market import (
    Desk,
    RestartedDesk,
    amend,
    assessment,
    catalogue,
    clock,
    deal,
    has,
    lines,
    nos,
    trade,
)
from running import indexfeed

from indexfeed import CatalogueError
from indexfeed.processors.catalogue.rulebook import Rulebook
from indexfeed.processors.methodologies.icis.timeframes import north_sea
from indexfeed.processors.reference_data.reference_data import ReferenceData


def test_a_simulated_week_gives_what_is_worked_out_apart():
    week = Week()
    desk = Desk(*week.events).close()
    finals = {(value["index"], value["period"]): Decimal(value["value"]) for value in desk.official}
    assert {place: finals.get(place) for place in week.expected} == week.expected
    assert len(week.expected) > 130
    assert ("icis-dated-bfoe", "2024-05-27") not in finals
    assert {value["revision"] for value in desk.official} == {1}


@pytest.mark.parametrize("seed", range(3))
def test_the_week_is_the_same_through_restarts_and_in_any_order_under_the_replay_clock(seed):
    events, draw, end = Week().events, random.Random(seed), "2024-07-20T00:00:00Z"
    steady, restarted = Desk(*events).until(end), RestartedDesk(replay=False)
    for start in range(0, len(events), 17 + seed):
        restarted.send(*events[start : start + 17 + seed])
        restarted.restart()
    assert restarted.until(end).official == steady.official
    draw.shuffle(events)
    replayed = Desk(*events, clock(end), replay=True)
    assert [value | {"position": 0} for value in replayed.official] == [
        value | {"position": 0} for value in steady.official
    ]
    restarted.save()
    assert [field for field in restarted.stored if field.startswith(b'["period","crude","icis')] == []


OTHER_CARGO = {"delivery": "2024-06-05/2024-06-07"}


@pytest.mark.parametrize(
    ("events", "differential", "code"),
    [
        ([asgard("15:00", "1.1"), asgard("16:00", "1.2")], "1.20", "a"),
        ([asgard_quote("16:00", "1.1", "1.5"), asgard("16:00", "1.2")], "1.20", "a"),
        ([asgard("15:00", "1.2"), asgard_quote("16:00", "1.1", "1.55")], "1.325", "b"),
        ([asgard("15:00", "1.2"), asgard_quote("16:00", "1", "2")], "1.50", "b"),
        ([asgard("15:00", "1.2"), asgard_quote("16:00", "1", "2.01")], "1.20", "a"),
        ([asgard("15:00", "1.2"), asgard_quote("16:00", "1.4", None)], "1.40", "b"),
        ([asgard_quote("15:00", "1.4", "1.6"), asgard_quote("16:00", None, None)], "1.00", "f"),
        (
            [asgard("15:00", "1.2"), assessment("Asgard", None, london(TUESDAY, "18:00"), "1.7", reason="late bids")],
            "1.70",
            "c",
        ),
        ([asgard("15:00", "2.3", product="Statfjord")], "1.30", "e"),
        ([asgard("15:00", "2.3", product="Statfjord"), asgard_quote("16:00", None, "1.1")], "1.10", "b"),
        ([], "1.00", "f"),
        ([asgard_quote("16:00", None, "0.8")], "0.80", "b"),
        # An earlier bid for another cargo stands too, unless the later quote has gone through it.
        ([asgard_quote("15:00", "1.3", None) | OTHER_CARGO, asgard_quote("16:00", "1", "1.4")], "1.35", "b"),
        ([asgard_quote("15:00", "1.5", None) | OTHER_CARGO, asgard_quote("16:00", "1", "1.4")], "1.20", "b"),
        # An odd size or a part-loading cargo counts only when there is nothing else.
        ([asgard("10:00", "1.1"), asgard("16:00", "1.9", 300_000)], "1.10", "a"),
        ([asgard("16:00", "1.9", 300_000), asgard("15:00", "2.3", product="Statfjord")], "1.90", "a"),
        ([asgard_quote("10:00", "1.1", "1.3"), asgard("16:00", "1.9", delivery="2024-05-22/2024-05-24")], "1.20", "b"),
        ([asgard("16:00", "1.9", delivery="2024-05-22/2024-05-24")], "1.90", "a"),
        ([asgard("16:00", "1.9", received=london(TUESDAY, "19:30"))], "1.90", "a"),
    ],
)
def test_the_order_of_evidence(events, differential, code):
    value = two_days(*events).latest("icis-asgard", TUESDAY)
    has(value, status="final", differential=differential, basis=code, as_of="2024-05-14T18:30:00Z")
    assert abs(Decimal(value["value"]) - 80 - Decimal(differential)) <= Decimal("0.005")
    assert Decimal(value["details"]["change"]) == Decimal(value["value"]) - 81
    assert Decimal(value["details"]["offer"]) - Decimal(value["details"]["bid"]) == Decimal("0.02")


def test_an_assessors_reason_is_recorded():
    override = assessment("Asgard", None, london(TUESDAY, "18:00"), "1.7", reason="late bids")
    assert two_days(override).latest("icis-asgard", TUESDAY)["details"]["evidence"] == "assessor: late bids"


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        *((asgard("16:00", "9", flags=[flag]), f"flagged-{flag}") for flag in ("affiliate", "sleeve", "unconfirmed")),
        (asgard_quote("16:00", "9", "9", flags=["not-firm"]), "flagged-not-firm"),
        (asgard("16:00", "9", delivery="2024-05-21/2024-05-23"), "outside-timeframe"),
        (asgard("16:00", "9", delivery="2024-06-15"), "outside-timeframe"),
        (asgard("19:31", "9"), "outside-index-hours"),
        (asgard("16:00", "9", received=london(TUESDAY, "19:31")), "after-submission-deadline"),
    ],
)
def test_what_is_no_evidence(event, reason):
    assert Desk().send(event) == reason
    has(two_days(event).latest("icis-asgard", TUESDAY), value="81.00", basis="f")


def test_a_value_is_never_revised():
    done = asgard("16:00", "1.5")
    assert two_days(done, amend(done, london(TUESDAY, "19:31"), price="9")).prices("icis-asgard", TUESDAY) == ["81.50"]


@pytest.mark.parametrize(("barrels", "standard"), [(725_000, True), (100_000, False), (800_000, False)])
def test_a_cargo_size_in_tonnes_is_turned_into_barrels(barrels, standard):
    # 100,000 tonnes at API 32 is 727,000 barrels.
    deals = [asgard("10:00", "-1", 730_000, product="Urals NWE"), asgard("16:00", "-2", barrels, product="Urals NWE")]
    assert two_days(*deals).prices("icis-urals-nwe", TUESDAY) == ["78.00" if standard else "79.00"]


@pytest.mark.parametrize(
    ("day", "last"),
    [
        ("2024-05-14", "2024-06-14"),
        ("2024-05-17", "2024-06-19"),  # 1: a Friday
        ("2024-05-24", "2024-06-27"),  # 1: before a bank holiday weekend
        ("2024-01-30", "2024-02-28"),  # 2: February has no 30th
        ("2024-05-30", "2024-06-29"),  # 3: the 30th is June's last day
        ("2023-02-28", "2023-03-30"),  # 4: the last working day before a longer month
        ("2023-02-27", "2023-03-27"),
    ],
)
def test_the_north_sea_timeframe(day, last):
    first, end = north_sea(Rulebook(catalogue()).calendars(ReferenceData({}))("london"), date.fromisoformat(day))
    assert ((first - date.fromisoformat(day)).days, str(end)) == (10, last)


@pytest.mark.parametrize(
    ("product", "inside", "outside"),
    [
        ("Saharan", ["05-24", "06-08"], ["05-23", "06-09"]),
        ("Erha", ["06-28", "07-28"], ["06-27", "07-29"]),
        ("Minas", ["07-01", "07-31"], ["06-30", "08-01"]),
        ("LLS", ["06-01"], ["07-01"]),
    ],
)
def test_the_other_timeframes(product, inside, outside):
    outcomes = [Desk().send(asgard("08:00", "1", product=product, delivery=f"2024-{day}")) for day in inside + outside]
    assert outcomes == ["counted"] * len(inside) + ["outside-timeframe"] * len(outside)


@pytest.mark.parametrize(("trade_time", "value"), [("16:25", "80.25"), ("16:24", "79.75")])
def test_a_stale_futures_trade_gives_way_to_the_quotes_middle(trade_time, value):
    standing = bid_offer("brent-futures", "2024-07", london(TUESDAY, "16:00"), "79.4", "79.6")
    desk = Desk(dated_at_80(TUESDAY)[0], standing, futures(london(TUESDAY, trade_time), "80")).close()
    assert desk.prices("icis-cash-bfoe", TUESDAY) == [value]


@pytest.mark.parametrize("settled", [False, True])
def test_the_last_expiry_assessment_takes_the_settlement(settled):
    legs = [
        deal("brent-efp", "2024-08", london(TUESDAY, "19:00"), "0.1", 700_000),
        deal("brent-spread", "2024-07", london(TUESDAY, "19:00"), "0.4", 700_000),
    ]
    settlement = {
        "type": "reference",
        "series": "settlement.brent",
        "delivery": "2024-08",
        "date": TUESDAY,
        "value": "90",
    }
    ticks = [futures(london(TUESDAY, time), price, "2024-08") for time, price in (("19:28", "80"), ("19:29", "81"))]
    desk = Desk(*legs, *ticks, *[settlement | {"time": london(TUESDAY, "19:30")}][:settled]).close()
    assert desk.prices("icis-brent-cash-1930", TUESDAY) == ["90.50" if settled else "81.00"]


def test_any_futures_tick_moves_the_live_values_and_is_not_kept():
    desk = RestartedDesk(replay=False)
    desk.send(*dated_at_80(TUESDAY)[:3], asgard("10:00", "1"))
    for time, price in (("11:00", "70"), ("11:01", "71")):
        assert desk.send(futures(london(TUESDAY, time), price)) == "outside-index-hours"
        has(desk.latest("icis-asgard", TUESDAY), status="indicative", value=f"{int(price) + 1}.00")
    has(
        desk.close().latest("icis-cash-bfoe", TUESDAY),
        status="pending",
        waiting_for="brent-futures for 2024-07 at the close",
    )


def test_what_is_missing_is_named_and_holds_up_nothing_else():
    desk = two_days()
    has(desk.latest("icis-dated-bfoe", TUESDAY), status="final", value="80.00", differential="-0.25")
    has(desk.latest("icis-flotta", TUESDAY), status="pending", waiting_for="evidence on Flotta")
    has(Desk(asgard("10:00", "1")).close().latest("icis-asgard", TUESDAY), waiting_for=f"icis-dated-bfoe for {TUESDAY}")
    desk.send(
        {
            "type": "determination",
            "index": "icis-flotta",
            "period": TUESDAY,
            "value": "79",
            "time": "2024-05-20T00:00:00Z",
        }
    )
    has(desk.close().latest("icis-flotta", TUESDAY), value="79.00", basis="determination")


def test_a_day_with_only_futures_carries_everything_forward():
    desk = Desk(asgard("08:00", "1", day=MONDAY), *dated_at_80(MONDAY), futures(london(TUESDAY, "16:29"), "70")).close()
    assert [
        (desk.latest(f"icis-{name}", TUESDAY)["value"], desk.latest(f"icis-{name}", TUESDAY)["basis"])
        for name in ("dated-bfoe", "asgard")
    ] == [("70.00", "f"), ("71.00", "f")]


def test_an_installation_that_feeds_only_markers_wti_and_crude_hears_nothing_of_icis():
    ticks = [
        futures(london(TUESDAY, time), "80", month)
        for time in ("09:29", "10:29", "16:29", "19:29")
        for month in ("2024-07", "2024-08")
    ]
    settlement = {
        "type": "reference",
        "series": "settlement.wti",
        "date": TUESDAY,
        "value": "78",
        "time": london(TUESDAY, "19:35"),
    }
    desk = Desk(nos(), trade())
    for event in (*ticks, settlement):
        desk.send(event)
    desk.until("2024-07-01T00:00:00Z")
    published = {value["index"] for value in (*desk.official, *desk.live.values())}
    assert {"wti-dns", "ice-brent-marker-1030"} <= published
    assert [index for index in published if index.startswith("icis")] == []

    midland = deal("WTI", "2024-06", f"{TUESDAY}T12:00:00-05:00", "1.5", 1000, location="Midland")
    has(
        Desk(midland, settlement).close().latest("icis-wti-midland", TUESDAY),
        value="79.50",
        as_of="2024-05-14T22:00:00Z",
    )


def test_an_early_close():
    early = {
        "type": "notice",
        "kind": "close",
        "calendar": "london",
        "date": TUESDAY,
        "at": "12:30",
        "time": london(TUESDAY, "08:00"),
    }
    desk = two_days(early, asgard("12:00", "1.1"), futures(london(TUESDAY, "12:29"), "75"), asgard("13:00", "9"))
    assert desk.prices("icis-asgard", TUESDAY) == ["76.10"]


def test_the_swap_after_an_assessed_one_follows_from_the_assessors_price():
    spread = bid_offer("dubai-spread", "2024-07", f"{MONDAY}T15:00:00+08:00", "0.4", "0.6")
    oman = deal("Oman", "2024-08", f"{MONDAY}T15:00:00+08:00", "0.3", 1000)
    desk = Desk(spread, oman, assessment("Dubai", "2024-09", f"{MONDAY}T17:00:00+08:00", "79")).close()
    has(desk.latest("icis-oman-m2", MONDAY), status="final", value="78.80")


def test_a_gulf_grade_without_trades_stands_at_its_official_selling_price():
    def day(when):
        efs = bid_offer("brent-dubai-efs", "2024-07", f"{when}T15:00:00+08:00", "1.9", "2.1")
        return efs, futures(f"{when}T16:29:00+08:00", "80")

    osp = {
        "type": "reference",
        "series": "osp.icis-das",
        "delivery": "2024-04",
        "value": "0.6",
        "time": "2024-05-03T00:00:00Z",
    }
    desk = Desk(osp, *day(MONDAY), *day(TUESDAY)).close()
    has(desk.latest("icis-das", MONDAY), value="78.60", basis="d", as_of="2024-05-13T12:00:00Z")
    has(desk.latest("icis-das", TUESDAY), value="78.60", basis="f")
    assert desk.latest("icis-murban", MONDAY)["waiting_for"].startswith("osp.icis-murban")
    assert "dubai-spread for 2024-06" in desk.latest("icis-dubai-m2", MONDAY)["waiting_for"]


def test_a_cycle_among_related_grades_is_refused():
    with pytest.raises(
        CatalogueError, match=r"own\.toml: index 'icis-statfjord', field 'related': indices read each other"
    ):
        catalogue('[[index]]\nid = "icis-statfjord"\nreplaces = true\nrelated = "icis-asgard"')


def test_the_report_from_files_and_from_the_service(embedded, tmp_path):
    week = Week()
    (tmp_path / "week.jsonl").write_bytes(lines(week.events))
    end = "2024-06-04T00:00:00Z"
    from_files = indexfeed("report", "2024-05-30", tmp_path / "week.jsonl", "--format", "csv", "--as-of", end).stdout
    row = next(row for row in csv.DictReader(io.StringIO(from_files)) if row["grade"] == "Cabinda")
    today, before, dated = (
        week.expected[place]
        for place in [("icis-cabinda", "2024-05-30"), ("icis-cabinda", "2024-05-29"), ("icis-dated-bfoe", "2024-05-30")]
    )
    has(
        row,
        region="West Africa",
        price=str(today),
        change=str(today - before),
        differential=str(today - dated),
        evidence="a",
    )
    embedded.post(*week.events, clock(end))
    assert indexfeed("report", "2024-05-30", "--format", "csv", "--url", embedded.url).stdout == from_files
    assert "API 38.7; 0.79% sulphur; Hound Point; FOB; 600,000 bbl" in indexfeed("indices").stdout
