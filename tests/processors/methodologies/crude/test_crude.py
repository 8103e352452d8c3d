"""Which trades each crude index takes, and its arithmetic. Sections are the ICE NGX guide's."""

from datetime import date, timedelta

import pytest
from market import CLOSE, Desk, about, amend, has, nos, settlement, trade
from running import real_rows

ET = "Enbridge Transfer"
EX_TANK = "Base Line Tank Terminal|Gibson|North40"

# 2.1.1.1 and 2.2.1.1: index, grades, location, pipelines.
NOTES = [
    ("wcs", "WCS", "Hardisty", f"{ET}|Husky"),
    ("sw", "SW", "Edmonton", f"{ET}|Bonnie Glen|Federated|Peace|Pembina|Rainbow|Rangeland|Wizard Lake|Central AB"),
    ("uhc", "UHC", "Clearbrook", "ENB|ND|Minnesota"),
    ("c5", "C5", "Edmonton", f"{ET}|Federated|Fort Sask|Peace|Pembina|Rangeland"),
    ("c5", "C5", "Namao", "Peace"),
    ("cal", "CAL", "Edmonton", "Central Alberta"),
    ("clk", "CLK", "Edmonton", f"{ET}|Cold Lake"),
    ("clk", "CLK", "Hardisty", f"{ET}|Cold Lake|Gibson|Express"),
    ("hlt", "HLT", "Hardisty", "Gibson"),
    ("lsb", "LSB", "Cromer", f"{ET}|Tundra"),
    ("m", "M", "Cromer", f"{ET}|Tundra"),
    ("pso", "PSO", "Edmonton", "Peace"),
    ("syn", "SYN", "Edmonton", f"{ET}|Alberta Oil Sands|Suncor Oilsands|Horizon|Trans Mountain"),
    ("c5-enb", "C5", "Edmonton", ET),
    ("c5-fsk", "C5", "Edmonton", "Fort Sask"),
    ("c5-pea", "C5", "Edmonton|Namao", "Peace"),
    ("clk-edm", "CLK", "Edmonton", f"{ET}|Cold Lake|Trans Mountain|{EX_TANK}"),
    ("hitan-edm", "AWB|KDB|SHD|WDB", "Edmonton", f"{ET}|Access|Waupisoo|Woodland|Trans Mountain|{EX_TANK}"),
    ("wcs-cus", "WCS", "Cushing", f"{ET}|Plains Terminal|Keystone"),
    ("wcs-ned", "WCS", "Nederland", f"{ET}|Seaway|Keystone|Sunoco Terminal|Market Link"),
    ("bls-ned", "BLS", "Nederland", f"Energy Transfer|Seaway|{ET}|Keystone"),
    ("bls-pat", "BLS", "Patoka", f"Dakota Access|{ET}|Keystone"),
    ("lt-sw-grn", "LT SW", "Guernsey", "Pony Express|Tundra|Alliance"),
]


@pytest.mark.parametrize(("name", "grades", "locations", "pipelines"), NOTES)
def test_an_index_takes_its_listed_pipelines_and_no_others(name, grades, locations, pipelines):
    spread = name.endswith("-edm")
    desk, expected = Desk(nos(), *([trade("-10")] if spread else [])), 0
    for grade in grades.split("|"):
        for location in locations.split("|"):
            terms = {"product": grade, "location": location, "basis": "WCS 1a" if spread else None}
            for pipeline in pipelines.split("|"):
                desk.send(trade("2", **terms, pipeline=pipeline))
                expected += 1
            if name != "lt-sw-grn":
                desk.send(trade("99", **terms, pipeline="Alliance"))
            desk.send(trade("99", **terms | {"location": "Sarnia"}, pipeline=pipeline))
    desk.close()
    for index in [f"ice-{name}-1a"] if "-" in name else [f"ice-{name}-1a", f"ice-{name}-1b"]:
        has(desk.latest(index), status="final", trades=expected, value="-8.0000" if spread else "2.0000")


WAP = """AHS, AWB, BHB Edm, BHB Hdy, BR-N, BR-S, BR-S IPL, CDB EIL, CDB Gib, CHV, CLK Edm, CNS, CNX, CSW, SC, FOS,
FRB Gib, HAR GIB, HDB, HSC, KDB Edm, LLB, LLK, MSB, MSE, MSY, OSA, PAS, PDH, PSY, SEAL, SHD, SHD Gib, SSX, WCB, WDB,
WH"""


@pytest.mark.parametrize("by_short_name", [False, True])
def test_each_wap_indicator_averages_its_own_trades(by_short_name):
    desk, expected = Desk(nos()), {}
    for number, short_name in enumerate(WAP.split(",")):
        grade, *bracket = short_name.split()
        terms = {"product": grade, "location": "Kerrobert", "pipeline": "Alliance"}
        if bracket and by_short_name:
            terms["product"] = f"{grade} ({bracket[0]})"
        elif bracket:
            terms["location" if bracket[0] in ("Edm", "Hdy") else "pipeline"] = bracket[0]
        desk.send(trade(str(number), "1", **terms), trade(str(number + 1), "3", **terms))
        expected["-".join(["wap", grade, *bracket]).lower()] = f"{number}.7500"
    assert {value["index"]: value["value"] for value in desk.close().official} == expected
    assert len(expected) == 37
    assert all(value["indicator"] for value in desk.official)


def test_1a_weights_volume_and_1b_weights_days():
    # 2 April: (-13 x 1000 - 14 x 2000) / 3000 = -13.6666...; 4 April: -12. The 3rd had no trades.
    second, fourth = "2024-04-02T10:00:00-06:00", "2024-04-04T10:00:00-06:00"
    desk = Desk(nos(), trade("-13", "1000", second), trade("-14", "2000", second), trade("-12", "500", fourth)).close()
    assert desk.latest() == {
        "index": "ice-wcs-1a",
        "period": "2024-05",
        "status": "final",
        "revision": 1,
        "id": "ice-wcs-1a/2024-05/1",
        "value": "-13.4286",  # -47000 / 3500
        "unit": "USD/bbl",
        "volume": "3500",
        "trades": 3,
        "high": "-12",
        "low": "-14",
        "basis": "trades",
        "as_of": CLOSE,
        "final_at": CLOSE,
        "correctable_until": "2024-04-18T21:05:00Z",
        "methodology": "ice-ngx-crude/1.1",
        "position": 4,
        "rules": "crude/2",
    }
    # From the rounded -13.6667, the mean would be -12.83335, and round to -12.8334.
    assert desk.prices("ice-wcs-1b") == ["-12.8333"]


@pytest.mark.parametrize(
    ("price", "published"),
    [
        ("0.00005", "0.0001"),
        ("-0.00005", "-0.0001"),
        ("2.00025", "2.0003"),
        ("-0.00004", "0.0000"),
        ("0.0000499999999999999999999999999999", "0.0000"),
        ("123456789012345678.00005", "123456789012345678.0001"),
    ],
)
def test_rounding_is_once_and_half_away_from_zero(price, published):
    assert Desk(nos(), trade(price, "123456789.123456789")).close().prices() == [published]


@pytest.mark.parametrize(
    ("fields", "outcome"),
    [
        ({"time": "2024-04-02T07:00:00-06:00"}, "outside-index-hours"),
        ({"time": "2024-04-02T07:00:00.001-06:00"}, "counted"),
        ({"time": "2024-04-02T14:59:59.999-06:00"}, "counted"),
        ({"time": "2024-04-02T21:00:00Z"}, "outside-index-hours"),
        ({"time": "2024-04-06T10:00:00-06:00"}, "not-a-business-day"),
        ({"time": "2024-10-14T10:00:00-06:00", "delivery": "2024-11"}, "not-a-business-day"),
        ({"time": "2024-03-28T10:00:00-06:00"}, "outside-index-period"),
        ({"time": "2024-04-16T10:00:00-06:00"}, "outside-index-period"),
        ({"delivery": "2024-06"}, "outside-index-period"),
        ({"delivery": "2024-05-07"}, "other-delivery"),
        ({"delivery": "2024-05-01/2024-05-31"}, "counted"),
        ({"delivery": None}, "counted"),
        ({"pipeline": None}, "counted"),
        ({"pipeline": "Express"}, "unlisted-pipeline"),
        ({"location": "Sarnia"}, "unlisted-location"),
        ({"basis": "Posting"}, "other-basis"),
        ({"contributor": "someone"}, "unlisted-contributor"),
        ({"contributor": "One Exchange", "product": " wcs", "location": "HARDISTY", "basis": "wti-cma"}, "counted"),
        ({"location": "Ｈａｒｄｉｓｔｙ\u200b"}, "counted"),
        ({"contributor": None}, "counted"),
        ({"flags": ["bilateral", "phone"]}, "counted"),
        ({"type": "tick"}, "event-type-not-used"),
        ({"location": "Cushing", "pipeline": "Keystone", "contributor": "one-exchange"}, "unlisted-contributor"),
    ],
)
def test_what_counts(fields, outcome):
    desk = Desk(nos())
    assert desk.send(trade(**fields)) == outcome
    assert bool(desk.close().official) == (outcome == "counted")


def test_condensate_without_a_pipeline_is_in_no_single_pipeline_index():
    desk = Desk(nos(), trade(product="C5", location="Edmonton", pipeline=None)).close()
    assert [value["index"] for value in desk.official] == ["ice-c5-1a", "ice-c5-1b"]


def spread(price, volume="1000"):
    return trade(price, volume, product="CLK", location="Edmonton", pipeline="Cold Lake", basis="WCS 1a")


def test_clk_edm_adds_two_rounded_figures_and_follows_wcs():
    wcs = trade("-13.00004")
    desk = Desk(nos(), wcs, spread("0.49996"), spread("0.49994"))
    # -13.0000 + 0.5000; the unrounded sum, -12.50009, would give -12.5001.
    has(desk.latest("ice-clk-edm-1a"), status="indicative", value="-12.5000")
    desk.send(trade("-14.00004", time="2024-04-03T10:00:00-06:00"))
    has(desk.latest("ice-clk-edm-1a"), value="-13.0000", trades=2, as_of="2024-04-03T16:00:00Z")
    desk.send(amend(wcs, "2024-04-16T15:00:10Z", price="-12"))
    desk.close()
    assert desk.prices() == ["-13.5000", "-13.0000"]
    assert desk.prices("ice-clk-edm-1a") == ["-13.0000", "-12.5000"]
    has(desk.latest("ice-clk-edm-1a"), as_of="2024-04-16T15:01:00Z", reason="ice-wcs-1a corrected")
    assert desk.latest("ice-clk-1a") is desk.latest("ice-hitan-edm-1a") is None


def test_clk_edm_waits_for_wcs_however_long():
    desk = Desk(nos(), spread("0.5"), wcs := trade(), about("cancel", wcs, "2024-04-03T00:00:00Z"))
    has(desk.until("2024-08-01T00:00:00Z").latest("ice-clk-edm-1a"), value=None, waiting_for="ice-wcs-1a for 2024-05")
    fixed = {"type": "determination", "index": "ice-wcs-1a", "period": "2024-05", "value": "-13"}
    desk.send(fixed | {"time": "2024-08-01T12:00:00Z"})
    has(desk.close().latest("ice-clk-edm-1a"), status="final", value="-12.5000", as_of="2024-08-01T12:00:00Z")


def cushing(time, **fields):
    return trade(time=time, location="Cushing", pipeline="Keystone", **fields)


@pytest.mark.parametrize(
    ("day", "period"),
    [
        ("2024-03-25", "2024-04"),
        ("2024-03-26", "2024-05"),
        ("2024-05-20", None),  # Victoria Day: the trading days are Alberta's
        ("2024-05-24", "2024-06"),
        ("2024-05-27", None),  # Memorial Day moves the start
        ("2024-05-28", "2024-07"),
        ("2024-06-19", "2024-07"),  # Juneteenth is no holiday in Alberta
    ],
)
def test_the_us_period_runs_from_the_26th_to_the_25th(day, period):
    desk = Desk(cushing(f"{day}T10:00:00-06:00", delivery=None)).close()
    assert [value["period"] for value in desk.official] == ([period] if period else [])


def test_us_deadlines_count_albertas_business_days():
    # The period ends on Friday 24 May 2024, and Monday the 27th is a holiday only in the US.
    value = Desk(cushing("2024-05-02T10:00:00-06:00", delivery="2024-06")).close().official[0]
    has(value, as_of="2024-05-24T21:05:00Z", correctable_until="2024-05-28T21:05:00Z")


def test_us_period_ends_match_the_published_calendar():
    rows = real_rows("data/us-trade-month-ends.csv")
    desk = Desk(*(cushing(f"{row['last_trading_day']}T17:00:00Z", delivery=row["delivery"]) for row in rows)).close()
    ends = {value["period"]: value["as_of"][:10] for value in desk.official}
    assert ends == {row["delivery"]: row["last_trading_day"] for row in rows}


def test_canadian_period_ends_follow_from_their_notices():
    rows, desk = real_rows("data/canadian-period-ends.csv"), Desk()
    for row in rows:
        last = date.fromisoformat(row["last_trading_day"])
        notice = nos(row["delivery"], str(last + timedelta(3 if last.weekday() == 4 else 1)), f"{last}T00:00:00Z")
        desk.send(notice, trade(time=f"{last}T17:00:00Z", delivery=row["delivery"]))
    ends = {value["period"]: value["as_of"][:10] for value in desk.close().official}
    assert ends == {row["delivery"]: row["last_trading_day"] for row in rows}


@pytest.mark.parametrize(("year", "utc_hour"), [(2025, 22), (2026, 21)])
def test_alberta_stays_on_utc_minus_6_from_november_2026(year, utc_hour):
    delivery = f"{year + 1}-01"
    desk = Desk(nos(delivery, f"{year}-12-16"), trade(time=f"{year}-12-02T17:00:00Z", delivery=delivery)).close()
    has(desk.official[0], as_of=f"{year}-12-15T{utc_hour}:05:00Z")


def notice(kind, day, **fields):
    return {"type": "notice", "kind": kind, "calendar": "alberta", "date": day, "time": "2024-04-15T19:00:00Z"} | fields


def test_a_holiday_notice_moves_the_deadlines_and_recounts():
    desk = Desk(nos(), trade("-13"), trade("-15", time="2024-04-06T10:00:00-06:00"))
    desk.send(notice("business-day", "2024-04-06"), notice("holiday", "2024-04-17"))
    has(desk.close().latest(), value="-14.0000", correctable_until="2024-04-19T21:05:00Z")


def test_a_close_notice_ends_the_day_early():
    desk = Desk(nos(), trade("-13"), trade("-15", time="2024-04-15T12:30:00-06:00"))
    desk.send(notice("close", "2024-04-15", at="12:00", time="2024-04-15T18:31:00Z"))
    has(desk.close().latest(), value="-13.0000", final_at="2024-04-15T18:05:00Z", as_of="2024-04-15T18:31:00Z")


@pytest.mark.parametrize(
    ("sent", "prices"),
    [
        ([("04-12", "-3")], []),
        ([("04-12", "-3"), ("04-15", "-3")], ["-3.0000"]),
        ([("04-15", "-3"), ("04-16", "-4")], ["-3.0000"]),
        ([("04-16", "-4")], ["-4.0000"]),
    ],
)
def test_a_settlement_without_a_date_is_of_the_day_of_its_time(sent, prices):
    """3.2.5: the settlement price on the last trading day, which is the 15th."""
    figures = [settlement("ice-hlt-1a", value, f"2024-{day}T20:00:00Z", date=None) for day, value in sent]
    assert Desk(nos(), *figures).close().prices("ice-hlt-1a") == prices


def test_1b_lists_the_days_that_had_no_trade():
    days = [f"2024-04-{day:02}" for day in (1, 2, 3, 4, 5, 8, 9, 10, 11, 12, 15)]
    desk = Desk(nos(), *(trade(time=f"{day}T16:00:00Z") for day in days[1:-2])).close()
    assert desk.latest("ice-wcs-1b")["details"] == {"absent_days": [days[0], *days[-2:]]}
