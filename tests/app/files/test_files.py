"""Contributors' files as they really come. Each must give what its clean form gives, or say why not."""

import io
import json
import zipfile
from datetime import UTC, date, datetime, time
from decimal import Decimal

import pytest
from reading import read, rows, workbook
from running import command

from indexfeed.app.files.options import Unreadable
from indexfeed.schemas.outcomes import Rejected

HEADER = "time,price,volume,product,delivery"
CLEAN = f"{HEADER}\n2024-04-02 09:15,-13.25,1000,WCS,2024-05\n2024-04-15 14:05,-12.9,12500,WCS,2024-05\n"
# Mountain Daylight Time is six hours behind UTC.
TERMS = [
    (datetime(2024, 4, 2, 15, 15, tzinfo=UTC), Decimal("-13.25"), 1000, "WCS", "2024-05"),
    (datetime(2024, 4, 15, 20, 5, tzinfo=UTC), Decimal("-12.9"), 12500, "WCS", "2024-05"),
]


def terms(events):
    assert [event for event in events if isinstance(event, Rejected)] == []
    return [(event.time, event.price, event.volume, event.product, event.delivery) for event in events]


def changed(*pairs, separator=","):
    text = CLEAN.replace(",", separator)
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


GRID = [
    ["April deals"],
    [],
    ["Trade Date", "Time", "Price", "Qty", "Grade", "Delivery Month"],
    [date(2024, 4, 2), time(9, 15), -13.25, 1000, "WCS", date(2024, 5, 1)],
    [],
    [date(2024, 4, 15), "2:05 PM", -12.9, "12,500", "WCS", "May-24"],
    ["Total", None, None, 13500],
]
OBJECTS = [
    {"Time": "2024-04-02T09:15:00-06:00", "Price": "($13.25)", "Qty": "1,000", "Grade": "WCS", "Delivery": "May-24"},
    {"Time": "15 Apr 2024 20:05 UTC", "Price": -12.9, "Qty": 12500, "Grade": "WCS", "Delivery": "2024-05"},
]
FORMS = {
    "accountants' brackets": changed("-13.25", "($13.25)", "-12.9", "$ (12.90)"),
    "other minus signs": changed("-13.25", "\u221213.25", "-12.9", "12.9-"),
    "full-width digits": changed("-13.25", "－１３．２５"),
    "currencies and units": changed("-13.25", "-US$13.25/bbl", "1000", "1000 bbl/d"),
    "thousands": changed("1000", '"1,000"', "12500", "12'500"),
    "decimal commas": changed(
        "-13.25", "-13,25", "-12.9", "-12,900", "1000", "1.000", "12500", "12\xa0500", separator=";"
    ),
    "quoted decimal commas": changed("-13.25", '"-13,25"', "-12.9", '"-12,9"', "1000", "1.000"),
    "month names": changed(
        "2024-04-02", "02-Apr-24", "2024-04-15 14:05", '"Mon, April 15th, 2024 14:05"', "2024-05", "May-24"
    ),
    "AM and PM": changed("09:15", "9:15 AM", "14:05", "2:05:00 p.m."),
    "day first": changed("2024-04-02", "02/04/2024", "2024-04-15", "15/04/2024", "2024-05", "05/2024"),
    "month first": changed("2024-04-02", "4/2/24", "2024-04-15", "4/15/24"),
    "short years": changed("2024-04-02", "02.04.24", "2024-04-15", "15.04.24"),
    "year first": changed("2024-04-02", "2024/04/02", "2024-04-15", "20240415", "2024-05", "2024/5"),
    "serial numbers": changed("2024-04-02 09:15", "45384.3854166667"),
    "seconds since 1970": changed("2024-04-02 09:15", "1712070900", "2024-04-15 14:05", "1713211500000"),
    "a zone's abbreviation": changed("09:15", "09:15 MDT"),
    "a zone in the heading": changed("time", "Time (UTC)", "09:15", "15:15", "14:05", "20:05"),
    "date and time apart": changed("time", "Trade Date,TIME", "2024-04-02 ", "2 Apr 2024,", "-15 14", "-15,14"),
    "a date column with times": changed("time", "Date"),
    "a title, units and a total": "Broker; April\n\n"
    + changed("delivery\n", "delivery\n,$,bbl,,\n")
    + "Total,,13500,,\n",
    "a fence": f"```csv\n{CLEAN}```\n",
    "Windows-1252": changed("delivery\n", "delivery,remark\n", "05\n", "05,Société\n").encode("cp1252"),
    "a workbook": workbook([["Notes"]], GRID, formats=[("F", "mmm-yy")]),
    "JSON with other names": json.dumps(OBJECTS, indent=2),
    "JSON in a wrapper": json.dumps({"trades": OBJECTS}),
    "JSON Lines in UTF-16": "\r\n".join(map(json.dumps, OBJECTS)).encode("utf-16"),
    "JSON objects in turn": "\n".join(json.dumps(each, indent=1) for each in OBJECTS),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_gives_what_its_clean_form_gives(form):
    events = read(FORMS[form])
    assert terms(events) == TERMS
    assert [event.id for event in events] == [event.id for event in read(CLEAN)]


def test_the_recipe_for_a_rows_id_has_not_changed():
    assert read(CLEAN)[0].id == "row-1a1aa2380c96e7b65929-1"


ONE = f"{HEADER}\n%s,%s,%s,WCS,2024-05"


@pytest.mark.parametrize(
    ("content", "flag", "setting", "expected"),
    [
        (ONE % ("02/04/2024 9:15", 1, 1), "--date-order", {"date_order": "mdy"}, {"time": "2024-02-04T16:15Z"}),
        (ONE % ("24/04/02 9:15", 1, 1), "--date-order", {"date_order": "ymd"}, {"time": "2024-04-02T15:15Z"}),
        (ONE % ("2024-11-03 1:30", 1, 1), "--repeated-time", {"repeated_time": "first"}, {"time": "2024-11-03T07:30Z"}),
        (
            ONE % ("2024-11-03 1:30", 1, 1),
            "--repeated-time",
            {"repeated_time": "second"},
            {"time": "2024-11-03T08:30Z"},
        ),
        (
            ONE % ("2024-04-02 9:15 EDT", 1, 1),
            "--timezone",
            {"timezone": "America/Toronto"},
            {"time": "2024-04-02T13:15Z"},
        ),
        (ONE % ("2024-04-02 9:15", '"2,125"', 1), "--decimal", {"decimal": "comma"}, {"price": "2.125"}),
        (
            (ONE % ("2024-04-02 9:15", 2, "1.250")).replace(",", "\t"),
            "--decimal",
            {"decimal": "point"},
            {"volume": "1.25"},
        ),
        (ONE % ("2024-04-02 9:15", '"2,5"', "1.5"), "--decimal", None, None),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(content, flag, setting, expected):
    (refused,) = read(content)
    assert isinstance(refused, Rejected) and flag in refused.detail
    for field, text in (expected or {}).items():
        value = datetime.fromisoformat(text) if field == "time" else Decimal(text)
        assert getattr(read(content, **setting)[0], field) == value


def test_dates_that_contradict_each_other_settle_nothing():
    days = ("13/04/2024", "04/14/2024", "02/04/2024")
    events = read("\n".join([HEADER, *(f"{day} 9:15,1,1,WCS," for day in days)]))
    assert events[2].reason == "ambiguous-time"


@pytest.mark.parametrize(
    "cell",
    ["1,00", "1,0000", "5 kb", "5k", "10%", "about 5", "1.2.3", "(-5)", "--5", "5 5", "#N/A", "$", "1_0", "9" * 200],
)
def test_a_number_is_not_made_of_what_is_none(cell):
    assert read(changed("1000", f'"{cell}"'))[0].reason == "invalid-number"


@pytest.mark.parametrize(
    "cell", ["2024-04-02 13:15 PM", "31-Apr-24 9:15", "2024-04-02 24:15", "9:15", "45384", "2 Apr 9:15"]
)
def test_a_time_is_not_made_of_what_is_none(cell):
    assert read(changed("2024-04-02 09:15", cell))[0].reason == "invalid-time"


@pytest.mark.parametrize(
    ("columns", "cells", "delivery"),
    [
        ("delivery", "4 May 2024 to 6 May 2024", "2024-05-04/2024-05-06"),
        ("start date,end date", "4-May-24,6-May-24", "2024-05-04/2024-05-06"),
        ("start date,end date", "4-May-24,4-May-24", "2024-05-04"),
        ("flow date", "2024-05-07 00:00:00", "2024-05-07"),
    ],
)
def test_delivery_days(columns, cells, delivery):
    assert read(f"time,price,volume,product,{columns}\n2024-04-02 9:15,1,1,gas,{cells}")[0].delivery == delivery


def test_what_is_assumed_or_passed_over_is_said():
    def notes(form):
        found = rows(FORMS[form])
        return list(found) and " ".join(found.notes)

    assert "read as Windows-1252" in notes("Windows-1252")
    assert "row 7 was passed over as a total" in notes("a workbook") and "'Sheet 2'" in notes("a workbook")
    assert "row 4 was passed over as part of the header" in notes("a title, units and a total")
    assert "since 1900" in notes("serial numbers")


def test_rows_are_numbered_as_an_editor_numbers_them():
    assert [row.number for row in rows(FORMS["a workbook"])] == [4, 6]
    assert [row.number for row in rows(changed("WCS,2024-05\n2", '"WCS\n",2024-05\n\n2'))] == [2, 5]


def test_a_workbooks_binary_fractions_are_the_decimals_typed():
    (event,) = read(
        workbook([["time", "price", "volume", "product", "id"], ["2024-04-02 09:00", 0.1 + 0.2, 3, "WCS", 7]])
    )
    assert (event.price, event.id) == (Decimal("0.3"), "7")


def test_another_code_page_or_sheet_is_read_when_named():
    russian = changed("delivery\n", "delivery,buyer\n", "05\n", "05,Нефть\n").encode("cp1251")
    with pytest.raises(Unreadable, match=r"line 2 .* --encoding"):
        rows(russian)
    assert read(russian, encoding="cp1251")[0].buyer == "Нефть"
    with pytest.raises(Unreadable, match="--sheet"):
        rows(two := workbook(GRID[:4], GRID, formats=[("F", "mmm-yy")]))
    assert terms(read(two, sheet="sheet 2")) == TERMS


def test_a_column_in_another_unit_or_zone_is_not_taken_as_it_stands():
    for heading, old in (("Volume (000 bbl)", "volume"), ("Volume [m3]", "volume"), ("Time (London)", "time")):
        with pytest.raises(Unreadable, match="--column"):
            rows(changed(old, heading))


def test_a_workbook_that_unpacks_without_bound_is_refused_unread():
    with zipfile.ZipFile(file := io.BytesIO(workbook(GRID)), "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/more.xml", bytes(65 * 2**20))
    with pytest.raises(Unreadable, match="unpacked"):
        rows(file.getvalue())


def test_json_that_is_cut_short_says_so():
    whole = json.dumps(OBJECTS, indent=1)
    for text in (whole[:-20], whole[:-1]):
        events = read(text)
        assert terms(events[:1]) == TERMS[:1] and "cut short" in events[-1].detail


def test_a_long_array_and_an_endless_line_are_read_in_pieces():
    many = read(json.dumps([OBJECTS[1] | {"pad": "x" * 3000}] * 1500, indent=0))
    assert terms(many) == TERMS[1:] * 1500 and len({event.id for event in many}) == 1500
    first, second = rows("{" * 2_500_000 + "\n" + json.dumps(OBJECTS[1]))
    assert (first.event.reason, second.number) == ("too-large", 2)


def test_a_quote_left_open_in_every_row_costs_no_more_than_a_hundred_lines_each(tmp_path):
    (tmp_path / "open.csv").write_text("time,product,price,volume\n" + 'a","b\n' * 150)
    assert "row 2: rejected: malformed-row" in (said := command("calc", tmp_path / "open.csv").stderr)
    assert "a quote is open for over 100 lines" in said and "150 rejected" in said
