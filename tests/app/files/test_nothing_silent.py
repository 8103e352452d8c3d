"""Whatever could change a value is understood, or the file is refused with the option that settles it."""

import json
from datetime import datetime, timedelta
from random import Random

import pytest
from market import catalogue, lines, trade
from reading import column, notes_on, read, refusal, rows

from indexfeed import Rejected, calculate
from indexfeed.app.files.options import Unreadable
from indexfeed.app.files.rows import Rows
from indexfeed.processors.catalogue.rulebook import Rulebook
from indexfeed.schemas.events import Amend, Cancel, Trade
from indexfeed.streams.sequencer.validator import Validator


def crude(headings, *cells):
    """A trade for each of `cells`, which fill the further columns."""
    lines = (f"2024-04-02 09:{n:02},WCS,Hardisty,-13,1000,{more}" for n, more in enumerate(cells))
    return "\n".join([f"Time,Grade,Location,Price,Volume,{headings}", *lines])


def times(content, **options):
    return [e.reason if isinstance(e, Rejected) else e.time for e in read(content, **options)]


@pytest.mark.parametrize(
    ("cell", "delivery"),
    [
        *((cell, "2024-05") for cell in ("May-24", "MAY24", "May '24", "K24", "K2024", "CLK24", "K4", "May", "202405")),
        *((cell, "2024-07-01/2024-09-30") for cell in ("Q3-24", "Q3 2024", "3Q24", "Q324", "2024-Q3", "Jul-Sep 24")),
        ("Jul24-Sep24", "2024-07-01/2024-09-30"),
        ("Nov-Mar 25", "2024-11-01/2025-03-31"),
        ("Cal 25", "2025-01-01/2025-12-31"),
        ("H2-24", "2024-07-01/2024-12-31"),
        ("Q24", "2024-08"),
        ("F5", "2025-01"),
        ("Jan", "2025-01"),
        *((cell, "invalid-delivery") for cell in ("Q3", "Spot", "24-May", "Summer 24", "2026-05-24")),
    ],
)
def test_a_term_is_the_delivery(cell, delivery):
    assert column("delivery", crude("Term", cell)) == [delivery]


@pytest.mark.parametrize("heading", ["TERM", "Strip", "Tenor", "Period", "Contract", "Delivery Term", "Expiry"])
def test_a_term_is_known_by_any_of_its_headings(heading):
    assert column("delivery", crude(heading, "May-24", "Jun-24")) == ["2024-05", "2024-06"]


def test_a_month_without_its_year_follows_each_trades_own_date():
    table = "time,product,price,volume,month\n2024-04-02 9:00,CL,1,1,May\n2024-06-03 9:00,CL,1,1,May"
    assert column("delivery", table) == ["2024-05", "2025-05"]


@pytest.mark.parametrize(
    ("headings", "cells", "remedy"),
    [
        ("Bucket", "Jun-24", "--column 'Bucket=delivery'"),
        ("Deliv.", "2024-06-01", "--column 'Deliv.=delivery'"),
        ("Status", "Pending", "--where 'Status=VALUE'"),
        ("Status", "C", "--column 'Status='"),
        ("action", "A", "--where 'action=VALUE'"),
        ("Comment", "CANCELLED by desk", "--column 'Comment=status'"),
        ("Cancelled At", "2024-04-03", "--column 'Cancelled At=cancelled'"),
        ("Confirm Status", "Awaiting", "--where 'Confirm Status=VALUE'"),
        ("Strike", "85", "--where 'Strike='"),
        ("Trade Type", "Bilateral", "--column 'Trade Type='"),
        ("Bilateral", "Y", "--column 'Bilateral='"),
        ("Type", "Physical", "--column 'Type='"),
        ("Delivery,Strip", ",Jun-24", "--column 'Strip='"),
    ],
)
def test_a_column_that_may_bear_on_the_value_names_the_option_that_settles_it(headings, cells, remedy):
    content = crude(headings, cells) + "\n2024-04-02 10:00,WCS,Hardisty,-13,1000,May-24," * ("," in headings)
    assert remedy in refusal(content)
    assert {type(event) for event in read(content, columns={headings.split(",")[-1]: ""})} == {Trade}


def test_a_doubt_far_down_a_file_rejects_its_row():
    lines = crude("Status,Memo", "Done,").splitlines()
    odd = [lines[1].replace("Done", "Held"), lines[1] + "busted"]
    found = read("\n".join([lines[0], *[lines[1]] * 3000, *odd]))
    assert [type(event) for event in found[-3:]] == [Trade, Rejected, Rejected]


def test_harmless_columns_are_only_reported():
    content = crude("Trader,Payment Terms,Fee Ccy,State,Action,Type,Value,", "Ann,Net 30,CAD,TX,Buy,Buy,-13000,x")
    found = rows(content.replace("Trader", ",Trader").replace(",Ann", ",7,Ann").replace(",x", ","))
    assert [type(row.event) for row in found] == [Trade]
    unused = ["column 6", "Trader", "Payment Terms", "Fee Ccy", "State", "Action", "Type", "Value"]
    assert found.ignored_columns == unused
    assert [use.field for use in found.columns] == ["time", "product", "location", "price", "volume", *[""] * 8]


def test_a_refusal_says_how_each_column_was_understood():
    for content, fields in (
        ("time,price,Stuff,volume\n", ["time", "price", "", "volume"]),
        ("1,2,3\n", [""] * 3),
        ("series,price,volume\na,1,1", ["series", "price", "volume"]),
    ):
        with pytest.raises(Unreadable) as raised:
            rows(content)
        assert [use.field for use in raised.value.columns] == fields


@pytest.mark.parametrize(
    ("heading", "stands", "undone"),
    [
        ("Status", "Confirmed", "Cancelled"),
        ("Deal Status", "", "VOID"),
        ("trade_status", "Done", "Busted"),
        ("State", "Active", "canceled"),
        ("Action", "NEW", "CANCEL"),
        ("Cancelled", "N", "Y"),
        ("is_deleted", "false", "true"),
    ],
)
@pytest.mark.parametrize("ids", [True, False])
def test_a_cancelled_deal_cancels_the_trade_that_was_sent_before(heading, stands, undone, ids):
    more = (",Deal ID", ",A", ",B") if ids else ("", "", "")
    before = read(crude(heading + more[0], stands + more[1], stands + more[2]))
    after = read(crude(heading + more[0], stands + more[1], undone + more[2]))
    assert (after[0], type(after[1]), after[1].id) == (before[0], Cancel, before[1].id)


def test_an_amended_deal_is_an_amendment_and_a_chosen_status_stands():
    assert [type(event) for event in read(crude("id,Status", "A,New", "A,Amended"))] == [Trade, Amend]
    assert [type(event) for event in read(crude("Status", "C", "X"), where=[("status", "c")])] == [Trade]


@pytest.mark.parametrize(
    ("headings", "right", "wrong"),
    [
        ("Currency", "USD", "CAD"),
        ("Ccy", "US$", "C$"),
        ("Currency", "$", "ZZZ"),
        ("Price Units", "USD / bbl", "USD/m3"),
        ("UOM", "bbl/d", "m3"),
        ("Qty Units", "BBL", "bbl/month"),
        ("Units", "bpd", "kbd"),
        ("Quoted", "USD", "CAD"),
        ("Measure", "bbl", "m3"),
    ],
)
def test_a_row_in_another_currency_or_unit_is_rejected(headings, right, wrong):
    assert column("price", crude(headings, right, wrong, right)) == ["-13", "other-unit", "-13"]


@pytest.mark.parametrize("cell", ["C$-13", "-13 CAD", "CDN$ -13", "€-13", "-13/GJ"])
def test_a_price_in_another_currency_is_rejected_among_its_like(cell):
    assert column("price", crude("x", "", "", "").replace("01,WCS,Hardisty,-13", f"01,WCS,Hardisty,{cell}")) == [
        "-13",
        "other-unit",
        "-13",
    ]


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        *(("Price", new, "CAD") for new in ("Price (C$/bbl)", "Price CAD", "price_cad", "CAD Price", "Price [Cdn$]")),
        ("Price", "Price (USD/tonne)", "tonne"),
        ("Price", "Price (c/bbl)", "--price-scale 0.01"),
        ("Volume", "Volume (bbl/month)", "bbl/month"),
        ("Volume,x\n", "Volume,x\n,,,CAD/bbl,bbl/d,\n", "CAD"),
        ("Volume,x\n", "Volume,x\n,,,$/bbl,m3,\n", "another unit"),
        ("Time,", "All prices in Canadian dollars\nTime,", "CAD"),
    ],
)
def test_a_header_in_another_unit_refuses_the_file(old, new, named):
    assert named in refusal(crude("x", "").replace(old, new))


def test_a_unit_is_that_of_the_rows_own_hub():
    table = "time,product,hub,delivery,Price (CAD/GJ),volume\n"
    table += "2024-04-02 9:00,gas,AECO,2024-04-02,2,1\n2024-04-02 9:00,gas,Dawn,2024-04-02,2,1"
    assert column("price", table) == ["2", "other-unit"]
    assert column("price", table, columns={"Price (CAD/GJ)": "price"}) == ["2", "2"]


def test_one_file_cannot_mix_currencies_though_the_index_states_none():
    table = "time,product,price,volume\n2024-04-02 9:00,own,€1,1\n2024-04-02 9:00,own,£1,1"
    assert column("price", table) == ["1", "other-unit"]


@pytest.mark.parametrize(
    ("header", "cells", "hour"),
    [
        *((heading, "2024-04-02 14:00", 14) for heading in ("Date (UTC)", "time_utc", "UTC Time", "Time [GMT]")),
        *((f"Time ({zone})", "2024-04-02 14:00", 18) for zone in ("ET", "EDT", "Eastern Time", "America/New_York")),
        ("Trade Time CT", "2024-04-02 14:00", 19),
        ("Time (UTC+8)", "2024-04-02 14:00", 6),
        ("Time (local)", "2024-04-02 14:00", 20),
        ("Date (UTC),Time", "2024-04-02,14:00", 14),
        ("Date,Time", "2024-04-02,140000000", 20),
        ("Date,Time (PT)", "2024-04-02,140000", 21),
        ("Date (dd/mm/yyyy),Time", "02/04/2024,14:00", 20),
        ("Time,Time Zone", "2024-04-02 14:00,CT", 19),
        ("Time,Clock", "2024-04-02 14:00,UTC", 14),
        ("Time", "2024-04-02 14:00 ET", 18),
        ("All times are in UTC\nTime", "2024-04-02 14:00", 14),
        *((heading, "2024/04/02 14:00:00.000", 20) for heading in ("Date and Time", "Transact Time", "<DATETIME>")),
        *(("Time", cell, 20) for cell in ("20240402-14:00:00.000", "20240402140000", "20240402T140000")),
        *(("Date", "1712066400" + zeros, 14) for zeros in ("", ".0", "000", "000.000", "000000", "000000000")),
        ("ts", "1.712066400e+09", 14),
    ],
)
def test_a_time_is_read_in_the_zone_that_the_file_states(header, cells, hour):
    assert times(f"{header},product,price,volume\n{cells},CL,1,1") == [datetime.fromisoformat(f"2024-04-02T{hour:02}Z")]


def test_a_zone_that_is_in_doubt_is_settled_by_the_option():
    table = "Time (%s),product,price,volume\n2024-04-02 14:00,CL,1,1"
    assert "--timezone" in read(table % "EST")[0].detail and "--timezone" in refusal(table % "London")
    assert times(table % "EST", timezone="America/New_York")[0].hour == 18
    assert times(table % "London", timezone="Europe/London")[0].hour == 13
    assert times(table % "x", columns={"Time (x)": "time"})[0].hour == 20
    assert times("Time,product,price,volume\n(UTC),,,\n2024-04-02 14:00,CL,1,1")[0].hour == 14


def test_a_fraction_of_a_second_since_1970_is_exact():
    table = "time,product,price,volume\n1712068205.1947,CL,1,1\n1712068259999.9999,CL,1,1"
    assert [f"{time:%M:%S.%f}" for time in times(table)] == ["30:05.194700", "30:59.999999"]


@pytest.mark.parametrize(
    ("header", "cells", "said"),
    [
        ("Date,Time", "4/16/2024,08:05.2", "lost the hour"),
        ("Time", "30:05.2", "lost the hour"),
        ("Time", "2024-04-16 08:05.2", "lost the hour"),
        ("Time", "1.71207E+12", "rounded"),
        ("Time,id", "2024-04-16 08:05,7.001E+11", "rounded"),
        ("Time,location", "2024-04-16 08:05,#N/A", "spreadsheet's error"),
        ("Time", "########", "spreadsheet's error"),
    ],
)
def test_what_a_spreadsheet_has_spoilt_is_rejected(header, cells, said):
    assert said in read(f"{header},product,price,volume\n{cells},CL,1,1")[0].detail


def test_a_months_first_day_is_the_month_unless_the_product_trades_days():
    table = "time,product,price,volume,%s\n2024-04-15 9:00,%s,1,1,2024-05-01\n2024-04-15 9:00,%s,1,1,%s"
    assert column("delivery", table % ("Delivery", "WCS", "WCS", "1-Jun-2024")) == ["2024-05", "2024-06"]
    assert column("delivery", table % ("Contract Month", "CL", "CL", "Jun-24")) == ["2024-05", "2024-06"]
    assert column("delivery", table % ("Delivery", "gas", "gas", "2024-06-01")) == ["2024-05-01", "2024-06-01"]
    assert column("delivery", table % ("Delivery", "WCS", "WCS", "2024-05-02")) == ["2024-05-01", "2024-05-02"]
    assert "read as that month" in notes_on(table % ("Delivery", "WCS", "WCS", "2024-05-01"))


FIRST = "Time,Symbol,Price,Qty\n2024-04-02T14:30:05Z,CL,85,10\n"


@pytest.mark.parametrize(
    ("rest", "prices"),
    [
        ("Time,Symbol,Qty,Price\n2024-04-02T14:31:05Z,CL,90,86", ["86"]),
        ("\nPx,Trader,Size,Contract,Timestamp\n86,Ann,90,CL,2024-04-02T14:31:05Z", ["86"]),
        ("Qty,Price,Symbol,Time\n90,86,CL,2024-04-02T14:31:05Z\n" + FIRST, ["86", "85"]),
        ("Time,Symbol,Bought,Sold\n2024-04-02T14:31:05Z,CL,90,86\n" + FIRST, ["malformed-row", "85"]),
        ("Time,Symbol,Price (EUR),Qty\n2024-04-02T14:31:05Z,WCS,90,86", ["other-unit"]),
    ],
)
def test_each_header_governs_the_rows_below_it(rest, prices):
    assert column("price", FIRST + rest) == ["85", *prices]


def test_dates_that_change_their_order_late_in_a_long_file_are_rejected():
    lines = ["time,product,price,volume", "4/2/2024 9:00,CL,1,1", *["4/15/2024 9:00,CL,1,1"] * 30_000]
    found = read("\n".join([*lines, "16/4/2024 9:00,CL,1,1"]))
    assert (found[0].time.month, found[-1].reason) == (4, "ambiguous-time")


@pytest.mark.parametrize(
    ("own", "reason"),
    [
        ({"status": "Cancelled"}, "invalid-field"),
        ({"tradeStatus": "pending"}, "invalid-field"),
        ({"state": "busted"}, "invalid-field"),
        ({"is_cancelled": True}, "invalid-field"),
        ({"currency": "CAD"}, "other-unit"),
        ({"price_unit": "USD/m3"}, "other-unit"),
        ({"uom": "m3"}, "other-unit"),
        ({"term": "Jun-24", "delivery": None}, "invalid-delivery"),
    ],
)
def test_an_events_own_field_is_not_dropped_if_it_could_change_a_value(own, reason):
    with pytest.raises(Rejected, match=reason):
        calculate([trade(**own)])


def test_an_events_harmless_fields_are_dropped_and_in_a_file_reported():
    own = {"status": "confirmed", "cancelled": False, "currency": "USD", "unit": "bbl/d", "term": "May", "desk": "A"}
    assert str(calculate([trade(**own)])[0].value) == "-13.2500"
    assert notes_on(json.dumps(trade(**own))) == "fields ignored: term, desk"


def test_a_json_files_own_fields_are_read_as_a_tables_columns_are():
    sent = [trade(status="void"), trade(term="Q3-24", delivery=None), trade(ccy="CAD"), trade(status="held")]
    cancel, quarter, *refused = read(json.dumps(sent))
    assert (type(cancel), cancel.id, quarter.delivery) == (Cancel, sent[0]["id"], "2024-07-01/2024-09-30")
    assert [each.reason for each in refused] == ["other-unit", "invalid-field"]


@pytest.mark.parametrize("ids", [True, False])
def test_rows_that_are_copied_from_their_like_are_what_they_would_be_alone(ids, monkeypatch):
    draw = Random(1)
    choices = {
        "Grade": ["WCS", "gas", "own"],
        "Term": ["May-24", "K4", "Q3-24", "2024-06-01", "", "#N/A"],
        "Price": ["-13.25", "US$1", "C$2", "1.250", ""],
        "Qty": ["1000", "5 bbl/d", "5 GJ", "0"],
        "Status": ["Done", "Done", "Cancelled", "Amended"],
        "Buyer": ["", "A", "#REF!"],
        "Deal ID" if ids else "Memo": ["A", "B", "", "7.1E+11"],
    }
    start = datetime.fromisoformat("2024-03-09")
    stamps = (f"{start + timedelta(minutes=47 * n):%Y-%m-%d,%I:%M:%S %p}" for n in range(3000))
    body = (",".join([stamp, *map(draw.choice, choices.values())]) for stamp in stamps)
    content = "\n".join([",".join(["Date", "Time", *choices]), *body])
    together = list(map(repr, read(content)))
    monkeypatch.setattr(Rows, "_like_trades", lambda *_: None)
    assert together == list(map(repr, read(content))) and sum("Trade(" in each for each in together) > 100


def test_the_sequencer_judges_an_events_own_fields_too():
    validator = Validator(Rulebook(catalogue()), "replay")
    assert b"currency" not in validator.screen(lines([trade(currency="USD")]), "trades", 0)[1]
    with pytest.raises(Rejected, match="other-unit"):
        validator.screen(lines([trade(currency="CAD")]), "trades", 0)
