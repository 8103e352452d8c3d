"""Titles, footers, formats, tags and flags that could change a value."""

import json

import pytest
from market import trade
from openpyxl.comments import Comment
from reading import column, notes_on, refusal, workbook

HEADER, ROW = "Time,Grade,Hub,Price,Qty\n", "2024-04-15 10:05,WCS,Hardisty,-13,1000\n"
DOUBTFUL = [
    *("All times are London time", "Times in Central European Time", "WCS deals (C$/m3)", "Prices in yen"),
    *("Volumes in m3/month", "Volumes in thousands of barrels", "June 2024 delivery", "Cancelled deals"),
]


@pytest.mark.parametrize("text", DOUBTFUL)
@pytest.mark.parametrize("form", ["{t}\n{h}{r}{r}", "{h}{r}\n{t}\n{h}{r}", "{h}{r}{t},,,,\n{r}", "{h}{r}{r}\n{t}"])
def test_text_that_bears_on_the_value_refuses_the_file_until_it_is_set_aside(text, form):
    content = form.format(t=text, h=HEADER, r=ROW)
    assert "--column '" in refusal(content)
    assert column("price", content, columns={text: ""}) == ["-13", "-13"]


@pytest.mark.parametrize(
    "text", ["Daily deal report, 2 April 2024", "Canadian crude, April 2024", "Run at 17:00 ET", "Prices in US$/bbl"]
)
def test_an_ordinary_title_is_reported(text):
    content = f"{text}\n{HEADER}{ROW}End of report"
    assert column("time", content) == ["2024-04-15 16:05:00+00:00"]
    assert text[:10] in notes_on(content) and "End of report" in notes_on(content)


def test_text_far_down_a_file_is_heeded():
    assert "CAD" in refusal(HEADER + ROW * 1200 + "All prices in CAD")
    found = column("price", HEADER + ROW * 1200 + "Cancelled deals\n" + HEADER + ROW * 30)
    assert found == ["-13"] * 1200 + ["malformed-row"] * 31


def with_column(heading, cell):
    return f"{HEADER[:-1]},{heading}\n{ROW[:-1]},{cell}"


def test_further_columns_that_bear_on_the_value():
    for heading, cell in (("Trade Type", "Reversal"), ("Active", "FALSE"), ("Valid", "N")):
        assert "may not stand" in refusal(with_column(heading, cell))
    assert column("price", with_column("Settlement Currency", "CAD")) == ["other-unit"]
    assert column("time", with_column("UTC Offset", "+01:00")) == ["2024-04-15 09:05:00+00:00"]


def test_json_terms_and_nested_fields():
    own = [{"term": "May-24"}, {"term": "Jun-24"}, {"meta": {"status": "cancelled"}}, {"fees": {"currency": "CAD"}}]
    sent = json.dumps([trade(delivery="2024-05", **each) for each in own])
    assert column("delivery", sent) == ["2024-05", "invalid-delivery", "invalid-field", "2024-05"]


def test_fix_tags_are_judged_or_listed():
    report = "8=FIX.4.4|9=1|35=AE|571=R|55=WCS|60=20240415-16:05:00|31=-13|32=1|{}|10=000|\n".format
    log = "".join(map(report, ["939=1", "423=6", "828=22", "996=m3", "828=0|58=x"]))
    assert column("price", log) == [*["invalid-field"] * 3, "other-unit", "-13"]
    assert column("price", report("828=22"), columns={"TrdType": ""}) == ["-13"]
    assert column("location", report("58=x"), location="Hardisty") == ["Hardisty"]
    assert "tags ignored: 58" in notes_on(log)


def test_what_a_sheet_shows_beside_its_cells():
    grid = [HEADER.strip().split(","), ["2024-04-15 10:05", "WCS", "Hardisty", -13, 3]]
    for unit, volume in (("kb/d", "invalid-number"), ("m3", "invalid-number"), ("bbl/d", "3")):
        assert column("volume", workbook(grid, formats=[("E", f'0 "{unit}"')])) == [volume]
    assert "BUSTED" in notes_on(workbook(grid, edit=lambda s: setattr(s["A2"], "comment", Comment("BUSTED", "Ann"))))
    rows = ("<tr style='display:none'>" + "".join(f"<td><s>{cell}</s>" for cell in row) for row in grid)
    notes = notes_on(f"<table>{''.join(rows)}</table>")
    assert "hidden" in notes and "struck" in notes
