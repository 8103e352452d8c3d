"""NGX gas. Sections and tables are those of the guide's Appendix A."""

import csv
import io

import msgspec
import pytest
from gas_tables import TABLE_1, gas, rate, table_1, table_2
from market import Desk, RestartedDesk, about, amend, clock, has, lines
from running import indexfeed

from indexfeed.schemas.events import Reference
from indexfeed.schemas.times import instant

# Table 1's totals: GJ, trades, high, low, weighted, weighted in US$, arithmetic, arithmetic in US$.
TOTALS = {
    1: "28863800 3974 6.5 4.67 5.3013 4.3424 5.2711 4.3149",
    2: "24853100 3359 6.5 4.69 5.3473 4.3814 5.3045 4.3430",
    3: "27188900 3660 6.5 4.67 5.3022 4.3444 5.2690 4.3169",
    4: "32270300 4427 6.5 4.67 5.2483 4.2978 5.2186 4.2731",
    5: "35032000 4859 6.5 4.67 5.2302 4.2823 5.2112 4.2671",
}


def test_table_1():
    desk = Desk(*table_1()).close()
    for number, totals in TOTALS.items():
        volume, trades, high, low, weighted, _, arithmetic, _ = totals.split()
        for index, value in ((f"ngx-abnit-{number}", weighted), (f"ngx-abnit-{number}a", arithmetic)):
            has(
                desk.latest(index, "2004-09"),
                status="final",
                value=value,
                volume=volume,
                trades=int(trades),
                high=high,
                low=low,
            )
    has(desk.latest("ngx-abnit-5a-us", "2004-09"), value="4.2671", unit="USD/MMBtu", as_of="2004-10-01T06:05:00Z")
    assert desk.prices("ngx-abnit-same-day", "2004-09") == ["5.3045"]
    assert desk.prices("ngx-abnit-same-day", "2004-09-05") == ["5.1622"]


def test_the_table_has_every_row_and_all_20_totals_from_files_and_from_the_service(embedded, tmp_path):
    (tmp_path / "september.jsonl").write_bytes(lines(table_1()))
    from_files = indexfeed("table", "ngx-abnit-1", "2004-09", tmp_path / "september.jsonl", "--format", "csv").stdout
    rows = list(csv.DictReader(io.StringIO(from_files)))
    totals = {(row["product"], row["delivery"]): row for row in rows if row["trade_date"] == "total"}
    for number, expected in TOTALS.items():
        weighted, arithmetic = (totals[f"ngx-abnit-{number}", kind] for kind in ("weighted", "arithmetic"))
        shown = [weighted[name] for name in ("quantity", "trades", "high", "low", "average", "average_us")]
        assert [*shown, arithmetic["average"], arithmetic["average_us"]] == expected.split()
    guide = [line.split() for line in TABLE_1.strip().splitlines()]
    used = [row for row in guide if row[1] in ("SD", "F3") or row[:2] == ["3", "F4"]]
    assert [row["average_us"].rstrip("0") for row in rows[:-10]] == [row[-1] for row in used]

    embedded.post(*table_1(), clock("2004-10-02T00:00:00Z"))
    assert indexfeed("table", "ngx-abnit-1", "2004-09", "--format", "csv", "--url", embedded.url).stdout == from_files
    has(embedded.get("/v1/values/ngx-abnit-5/2004-09/table")["rows"][2], product="Weekend#", times=4, rate="0.7689")
    missing = indexfeed("table", "ngx-abnit-1", "2004-08", "--url", embedded.url)
    assert (missing.returncode, missing.stderr.count("\n")) == (2, 1)


def test_table_2():
    desk = Desk(*table_2()).close()
    month = desk.latest("ngx-dawn-day-ahead", "2006-04")
    has(month, value="7.0218", volume="14898900", trades=1016, high="8.12", low="6.54", unit="USD/MMBtu")
    # Good Friday's weekend is priced on the Thursday.
    days = [desk.latest("ngx-dawn-day-ahead", f"2006-04-{day}") for day in (14, 15, 16, 17)]
    assert {(day["value"], day["volume"], day["as_of"]) for day in days} == {
        ("6.6679", "754500", "2006-04-14T06:05:00Z")
    }


def weights(desk, period):
    """Each Same Day index's volume, which shows how often it counted each row."""
    return [(desk.latest(f"ngx-abnit-{number}", period) or {}).get("volume") for number in range(1, 6)]


def test_a_weekend_across_the_months_end_counts_each_day_in_its_own_month():
    # Friday 30 April 2004. The volumes tell the rows apart: Friday 1, Weekend# 10, Saturday 100.
    trades = [gas("2004-04-30", "2004-04-30", volume=1), gas("2004-04-30", "2004-04-30/2004-05-02", volume=10)]
    desk = Desk(*trades, gas("2004-05-01", "2004-05-01", volume=100)).close()
    assert weights(desk, "2004-04") == ["11", "1", "11", "1", "10"]
    assert weights(desk, "2004-05") == ["110", "100", "10", "20", "20"]


def test_a_friday_holiday_starts_the_weekend_on_thursday_and_a_midweek_one_starts_none():
    desk = Desk(gas("2024-03-28", "2024-03-28/2024-03-31", volume=10), gas("2024-03-29", "2024-03-29", volume=1))
    assert desk.send(gas("2024-12-24", "2024-12-24/2024-12-25", time="10:00:00")) == "other-delivery"
    desk.send(gas("2024-12-25", "2024-12-25", volume=1))
    assert weights(desk.close(), "2024-03") == ["11", "1", "10", "30", "40"]
    assert weights(desk, "2024-12") == ["1", "1", "0", "0", "1"]


def substitute(term, day, delivery, **fields):
    notice = {"type": "notice", "kind": "weekend-product", "term": term, "date": day, "delivery": delivery}
    return notice | {"time": f"{day}T23:00:00Z"} | fields


def test_an_operator_substitutes_the_weekend_product():
    trades = [gas("2004-09-17", f"2004-09-17/2004-09-{last}", volume=volume) for last, volume in ((19, 1000), (20, 10))]
    desk = RestartedDesk(replay=False)
    desk.send(*trades, substitute("same-day", "2004-09-17", "2004-09-17/2004-09-20"))
    desk.restart()
    desk.send(gas("2004-09-20", "2004-09-20", volume=1))
    assert weights(desk.close(), "2004-09") == ["11", "1", "11", "21", "40"]


def test_a_day_ahead_substitute_at_one_hub_leaves_the_other_days_to_their_own_product():
    friday, desk = "2006-04-28", Desk()
    desk.send(substitute("day-ahead", friday, "2006-04-29/2006-04-30", location="Dawn", time="2006-04-01T00:00:00Z"))
    deliveries = ["2006-04-29/2006-05-01", "2006-04-29/2006-04-30", "2006-05-01"]
    assert [desk.send(gas(friday, each, location="Dawn")) for each in deliveries] == [
        "other-delivery",
        "counted",
        "counted",
    ]
    assert [desk.send(gas(friday, each, location="Malin")) for each in deliveries] == [
        "counted",
        "other-delivery",
        "other-delivery",
    ]


def test_month_ahead_bidweek_and_7a_us():
    # Bid week for June 2024 is 27 to 31 May. 7A = (2 x 1000 + 2.3 x 2000 + 2.6 x 1000) / 4000.
    days = [("04-30", "9", 1), ("05-24", "2", 1000), ("05-27", "2.3", 2000), ("05-31", "2.6", 1000)]
    desk = Desk(
        *(gas(f"2024-{day}", "2024-06", price, volume) for day, price, volume in days), rate("2024-05-31", "0.9")
    )
    desk.until("2024-06-02T00:00:00Z")
    assert [desk.prices(f"ngx-abnit-{name}", "2024-06") for name in ("7a", "bidweek", "7a-us")] == [
        ["2.3000"],
        ["2.4000"],
        [],
    ]
    has(desk.latest("ngx-abnit-7a-us", "2024-06"), status="pending", waiting_for="fx.usd-per-cad for 2024-06-03")
    desk.send(rate("2024-06-03", "0.73"))
    # 2.3 x 1.055056 x 0.73 = 1.771439
    has(desk.close().latest("ngx-abnit-7a-us", "2024-06"), value="1.7714", as_of="2024-06-03T15:00:00Z")


def test_yesterday_delivers_the_day_before_even_at_christmas():
    desk = Desk(gas("2024-12-26", "2024-12-25", "2"), gas("2025-01-01", "2024-12-31", "3", 9)).close()
    assert desk.prices("ngx-abnit-yesterday", "2024-12-25") == ["2.0000"]
    has(desk.latest("ngx-abnit-yesterday", "2024-12"), value="2.5000", as_of="2025-01-02T07:05:00Z")


def test_ab_nit_day_ahead_closes_at_10_30_and_only_its_us_form_waits_for_the_rate():
    desk = Desk(gas("2024-05-14", "2024-05-15", "2", time="10:29:59"))
    assert desk.send(gas("2024-05-14", "2024-05-15", "9", time="10:30:00")) == "outside-index-hours"
    assert desk.send(gas("2024-05-14", "2024-05-15", "9", location="Empress", time="10:30:00")) == "counted"
    has(
        desk.until("2024-05-14T17:00:00Z").latest("ngx-abnit-day-ahead", "2024-05-15"),
        status="final",
        as_of="2024-05-14T16:35:00Z",
    )
    has(
        desk.latest("ngx-abnit-day-ahead-us", "2024-05-15"),
        status="pending",
        waiting_for="fx.usd-per-cad for 2024-05-14",
    )
    for value, time in (
        ("0.75", "2024-05-14T18:00:00Z"),
        ("0.5", "2024-05-15T18:00:00Z"),
        ("0.6", "2024-05-17T18:00:00Z"),
    ):
        desk.send(rate("2024-05-14", value, time=time))
    # 2 x 1.055056 at each rate. The last restatement is too late for the day, but not for the month.
    assert desk.close().prices("ngx-abnit-day-ahead-us", "2024-05-15") == ["1.5826", "1.0551"]
    assert desk.prices("ngx-abnit-day-ahead-us", "2024-05") == ["1.2661"]
    assert desk.prices("ngx-abnit-day-ahead", "2024-05-15") == ["2.0000"]


def test_an_exchange_rate_alone_publishes_nothing():
    desk = Desk(rate("2024-05-14", "0.75")).until("2025-01-01T00:00:00Z")
    assert (desk.official, desk.live) == ([], {})


@pytest.mark.parametrize(
    ("location", "name", "unit"),
    [
        ("Spectra Station #2", "station-2", "CAD/GJ"),
        ("GTN Malin", "malin", "USD/MMBtu"),
        ("PG&E Citygate", "pge-citygate", "USD/MMBtu"),
        ("TCPL-Chippawa", "chippawa", "USD/MMBtu"),
        ("TCPL-Emerson Great Lakes", "emerson", "USD/MMBtu"),
        ("TCPL-Empress", "empress", "CAD/GJ"),
        ("TCPL-Iroquois", "iroquois", "USD/MMBtu"),
        ("TCPL-Niagara", "niagara", "USD/MMBtu"),
        ("TCPL-St. Clair", "st-clair", "USD/MMBtu"),
        ("Union-Dawn", "dawn", "USD/MMBtu"),
        ("Union-Parkway", "parkway", "USD/MMBtu"),
        ("Union-Dawn/TCPL-Chippawa", "dawn-chippawa-transport", "USD/MMBtu"),
        ("AB-NIT/TCPL-Empress", "abnit-empress-transport", "CAD/GJ"),
        ("Union-Dawn/TCPL-Iroquois", "dawn-iroquois-transport", "USD/MMBtu"),
        ("Union-Dawn/TCPL-Niagara", "dawn-niagara-transport", "USD/MMBtu"),
        ("TCPL-St. Clair/Union-Dawn", "st-clair-dawn-transport", "USD/MMBtu"),
        ("Union-Dawn/Parkway", "dawn-parkway-transport", "USD/MMBtu"),
    ],
)
def test_each_hub_and_path_and_only_paths_take_location_spread_legs(location, name, unit):
    desk = Desk(
        *(
            gas("2024-05-14", "2024-05-15", price, location=location, flags=flags)
            for price, flags in (("1", []), ("3", ["location-spread-leg"]))
        )
    )
    published = [(value["id"], value["value"], value["unit"]) for value in desk.close().official]
    price = "2.0000" if "transport" in name else "1.0000"
    assert published == [(f"ngx-{name}-day-ahead/{period}/1", price, unit) for period in ("2024-05-15", "2024-05")]


@pytest.mark.parametrize(
    ("fields", "outcome"),
    [
        *(
            ({"flags": [flag]}, f"flagged-{flag}")
            for flag in ("bilateral", "linked", "time-trade", "strip", "spread-leg", "off-screen")
        ),
        ({"flags": ["implied", "phone"], "location": "aeco"}, "counted"),
        ({"delivery": "2024-06-01/2024-08-31"}, "multiple-month-term"),
        ({"delivery": "2024-07"}, "outside-index-period"),
        ({"delivery": "2024-05-20"}, "other-delivery"),
        ({"delivery": None}, "other-delivery"),
        ({"contributor": "calrock"}, "unlisted-contributor"),
    ],
)
def test_each_exclusion_has_its_own_reason(fields, outcome):
    assert Desk().send(gas("2024-05-14", "2024-06") | fields) == outcome


def test_a_trade_in_error_is_taken_out_and_a_month_is_correctable_after_its_days_are_not():
    first, error = gas("2024-05-02", "2024-05-02", "2"), gas("2024-05-02", "2024-05-02", "20")
    desk = Desk(
        first, error, about("cancel", error, "2024-05-02T16:00:00Z"), amend(first, "2024-06-03T16:00:00Z", price="3")
    )
    assert desk.close().prices("ngx-abnit-2", "2024-05") == ["2.0000", "3.0000"]
    assert desk.prices("ngx-abnit-same-day", "2024-05-02") == ["2.0000"]


def test_a_holiday_notice_after_the_final_recounts_the_rows_and_corrects_it():
    # Friday 31 May 2024's Weekend# stands for Friday, Saturday and Sunday; only the Friday is May's.
    # As a holiday, it is covered by Thursday's product instead: (2 + 2 x 5) / 3.
    holiday = {
        "type": "notice",
        "kind": "holiday",
        "calendar": "alberta",
        "date": "2024-05-31",
        "time": "2024-06-01T12:00:00Z",
    }
    desk = Desk(
        gas("2024-05-30", "2024-05-30", "1"),
        gas("2024-05-29", "2024-05-29", "2"),
        gas("2024-05-31", "2024-05-31/2024-06-02", "6"),
        gas("2024-05-30", "2024-05-30/2024-06-02", "5"),
    )
    desk.send(holiday)
    assert desk.close().prices("ngx-abnit-5a", "2024-05") == ["3.0000", "4.0000"]


@pytest.mark.parametrize("day", ["1971-01-01", "2098-12-31"])
def test_an_operators_rate_at_either_end_of_the_years_allowed_does_not_halt_the_engine(day):
    figure = {"type": "reference", "series": "fx.usd-per-cad", "date": day, "value": "0.75", "sent_by": "ann"}
    d = Desk()
    event = msgspec.convert(figure | {"time": "2024-04-02T20:00:00Z"}, Reference)
    assert d.engine.apply(event, instant(event.time)).kind == "counted"
