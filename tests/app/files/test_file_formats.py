"""Workbooks, web pages, Parquet, archives and FIX: each gives what its table would as CSV, within the limits."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pyarrow
import pyarrow.parquet
import pytest
import xlwt
from market import GOLD
from openpyxl.styles import Font
from reading import column, notes_on, read, refusal, rewritten, rows, workbook, zipped
from running import calc

from indexfeed.app.files import decoding

HEADER = ["time", "product", "price", "volume", "delivery"]
# In Alberta.
GRID = [
    [datetime.fromisoformat("2024-04-02 09:15"), "WCS", -13.25, 1000, "2024-05"],
    [datetime.fromisoformat("2024-04-03 00:00"), "WCS", -12.9, 500, "2024-05"],
]
CSV = "".join(",".join(map(str, line)) + "\n" for line in (HEADER, *GRID))
BOOK = workbook([HEADER, *GRID])


def old_workbook(edit=lambda sheet: None):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Deals", cell_overwrite_ok=True)
    styles = {0: xlwt.easyxf(num_format_str="m/d/yy h:mm"), 4: xlwt.easyxf(num_format_str="mmm-yy")}
    for number, line in enumerate([HEADER, *([*line[:4], date(2024, 5, 1)] for line in GRID)]):
        for place, cell in enumerate(line):
            sheet.write(number, place, cell, styles.get(place, xlwt.Style.default_style))
    edit(sheet)
    book.save(file := io.BytesIO())
    return file.getvalue()


def parquet(**columns):
    table = dict(zip(HEADER, zip(*GRID, strict=True), strict=True)) | columns
    pyarrow.parquet.write_table(pyarrow.table(table), file := io.BytesIO())
    return file.getvalue()


def strict(xml):
    xml = xml.replace("schemas.openxmlformats.org/spreadsheetml/2006/main", "purl.oclc.org/ooxml/spreadsheetml/main")
    xml = xml.replace("schemas.openxmlformats.org/officeDocument/2006/rel", "purl.oclc.org/ooxml/officeDocument/rel")
    xml = re.sub(r't="n"><v>45384\.\d+', 't="d"><v>2024-04-02T09:15:00', xml)
    return xml.replace('t="n"><v>45385', 't="d"><v>2024-04-03T00:00:00')


def prefixed(xml):
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x=") if "<sheetData" in xml else xml


PAGE = """<html><style>td {x: "<td>"}</style><h1>Deals, April</h1><TABLE><tr><td colspan=5>Deals
<tr><th>time<th>product<th><b>price</b><th>volume<th>delivery
<tr><td>2024-04-02<br>09:15</td><td rowspan="2">WCS<td>&minus;13.25<td>1,000<td rowspan=2>May-24&nbsp;
<tr><td>2024-04-03 00:00<td>-12.9<td>500<tr><td colspan=3>Total<td>1500<td></table>"""
IN_UTC = [datetime(2024, 4, 2, 15, 15, tzinfo=UTC), datetime(2024, 4, 3, 6, tzinfo=UTC)]
FORMATS = {
    "gzip": lambda: gzip.compress(CSV.encode()),
    "bzip2": lambda: bz2.compress(CSV.encode(), 5),
    "xz": lambda: lzma.compress(CSV.encode()),
    "zip from a Mac": lambda: zipped({"d/": "", "d/t.csv": CSV, "__MACOSX/d/._t.csv": "x", "README.txt": "x"}),
    "a workbook in a zip": lambda: zipped({"t.xlsx": BOOK}),
    "gzip in a zip": lambda: zipped({"t.csv.gz": gzip.compress(CSV.encode("utf-16"))}),
    "XLSX": lambda: BOOK,
    "XLSX away from the corner": lambda: workbook([[], [], *([None, *line] for line in (HEADER, *GRID))]),
    "Strict Open XML": lambda: rewritten(BOOK, strict),
    "XLSX with a prefix": lambda: rewritten(BOOK, prefixed),
    "XLSX without references": lambda: rewritten(BOOK, lambda xml: re.sub(r' r="\w+"', "", xml)),
    "XLS": old_workbook,
    "HTML": lambda: PAGE,
    "HTML in UTF-16": lambda: PAGE.encode("utf-16"),
    "Parquet in local time": parquet,
    "Parquet with other types": lambda: parquet(
        time=pyarrow.array(IN_UTC, pyarrow.timestamp("ns", "Asia/Tokyo")),
        product=pyarrow.array(["WCS"] * 2).dictionary_encode(),
        price=pyarrow.array([-13.25, -12.9], pyarrow.float32()),
        volume=[Decimal("1000.000"), Decimal("500.000")],
        legs=[[1], None],
    ),
}


@pytest.mark.parametrize("name", FORMATS)
def test_a_format_gives_what_csv_gives(name):
    found = read(FORMATS[name]())
    assert found == read(CSV) and [event.time for event in found] == IN_UTC


@pytest.mark.parametrize("name", ["gzip", "zip from a Mac", "XLSX", "XLS", "Parquet in local time"])
def test_a_file_that_is_cut_short_is_refused(name):
    whole = FORMATS[name]()
    assert "damaged" in refusal(whole[: len(whole) // 2])


def test_an_archive_of_several_files_needs_one_chosen():
    both = zipped({"a.csv": CSV, "b.csv": CSV.replace("WCS", "SW")})
    assert "--sheet" in refusal(both) and column("product", both, sheet="b.csv") == ["SW", "SW"]
    assert "within an archive" in refusal(gzip.compress(gzip.compress(gzip.compress(CSV.encode()))))


def test_what_unpacks_beyond_the_limit_is_refused(monkeypatch):
    # The child has the limit in a module of its own.
    monkeypatch.setattr(decoding, "_START", decoding._START.replace("c.main()", LOWER + "c.main()"))
    long = (CSV + CSV.partition("\n")[2] * 2000).encode()
    many = parquet(**{name: [cell] * 10_000 for name, cell in zip(HEADER, GRID[0], strict=True)})
    for content in (gzip.compress(long), zipped({"t": long}, zipfile.ZIP_BZIP2), many, workbook([HEADER, *GRID * 500])):
        assert "unpacked" in refusal(content)


LOWER = "import decoders.messages as m; m.MAX_UNPACKED_BYTES = 100_000; "


def test_a_sheet_that_asks_for_too_much_memory_is_refused(monkeypatch):
    assert "as CSV" in refusal(workbook([HEADER], edit=lambda sheet: sheet.cell(1_000_000, 490, 1)))
    monkeypatch.setattr(decoding, "MOST_MEMORY_BYTES", 100 * 2**20)
    assert len(read(BOOK)) == 2
    assert "as CSV" in refusal(workbook([HEADER], edit=lambda sheet: sheet.cell(20_000, 490, 1)))


def test_a_decoder_that_runs_too_long_is_ended(monkeypatch):
    monkeypatch.setattr(decoding, "MOST_SECONDS", 1)
    endless = "import decoders.html as h; h.decode = lambda file: sum(iter(int, 1)); "
    monkeypatch.setattr(decoding, "_START", decoding._START.replace("c.main()", endless + "c.main()"))
    assert "or 1 seconds" in refusal(PAGE)


def test_without_arrow_the_command_that_installs_it_is_given(monkeypatch):
    monkeypatch.setattr(decoding, "_START", "import sys; sys.modules['pyarrow'] = None; " + decoding._START)
    assert "pip install 'indexfeed[parquet]'" in refusal(parquet())


def test_a_long_sheet_is_read_in_slices_and_a_merged_cell_spans_them():
    lines = [[GRID[0][0] + timedelta(seconds=n), "WCS", n, 1, None if n else "Jun-24"] for n in range(4000)]
    book = rewritten(
        workbook([HEADER, *lines]),
        lambda xml: xml.replace("</sheetData>", '</sheetData><mergeCells><mergeCell ref="E2:E4000"/></mergeCells>'),
    )
    found = [(row.number, row.event.price, row.event.delivery) for row in rows(book)]
    assert found == [(n + 2, n, "2024-06" * (n < 3999)) for n in range(4000)]


def test_what_a_workbook_merges_hides_or_never_computed_is_not_lost():
    def edit(sheet):
        sheet.merge_cells("B2:B3")
        sheet.row_dimensions[3].hidden = sheet.column_dimensions["D"].hidden = True
        sheet["E4"], sheet["E5"], sheet["C6"] = "=E2", "#REF!", "=C2"
        sheet["C7"].number_format = "[$CAD] 0.00"
        sheet["A8"].font = Font(strike=True)
        sheet["C8"].number_format = '"US$"0.00'

    book = workbook([HEADER, *GRID, *GRID[:1] * 5], edit=edit)
    assert column("price", book) == [
        *("-13.25", "-12.9", "invalid-field", "invalid-field", "invalid-number", "other-unit", "-13.25")
    ]
    assert "never computed" in read(book)[2].detail
    assert "1 hidden row" in (said := notes_on(book)) and "1 hidden column" in said and "struck through" in said


def test_an_old_workbook_shows_its_errors_merged_cells_and_hidden_rows():
    def edit(sheet):
        sheet.write_merge(1, 2, 1, 1, "SW")
        sheet.row(1).set_cell_error(4, "#N/A!")
        sheet.row(2).hidden = True

    assert column("product", old_workbook(edit)) == ["invalid-field", "SW"]
    assert "1 hidden row" in notes_on(old_workbook(edit))


def test_a_long_id_is_exact_or_its_row_is_rejected():
    book = workbook([[*HEADER, "id"], [*GRID[0], 777]])
    ids = ("1234567890123456789", "1.23456789012346E+18", "1234567890123450", "700100200301")
    found = [column("id", rewritten(book, lambda xml, id=id: xml.replace(">777<", f">{id}<")))[0] for id in ids]
    assert found == [ids[0], "invalid-field", "invalid-field", ids[3]]


def fix(*bodies, between="\n"):
    """Each body is its fields after the length, parted by bars."""
    heads = (f"8=FIX.4.4|9={len(body) + 1}|{body}|".replace("|", "\x01") for body in bodies)
    return between.join(f"{head}10={sum(head.encode()) % 256:03}\x01" for head in heads)


def report(id, price, more="", second=5):
    return f"35=AE|571={id}|{more}55=GCZ13|32=1|31={price}|60=20131007-17:29:{second:02}.000"


@pytest.fixture
def minute(tmp_path):
    def average(content):
        (tmp_path / "gold.toml").write_text(GOLD)
        (tmp_path / "log").write_text(content)
        (value,) = calc(tmp_path / "log", "--catalogue", tmp_path / "gold.toml")
        return value["value"], value["trades"]

    return average


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ([], ("15.0", 2)),
        ([report("B", 20, "43=Y|")], ("15.0", 2)),
        ([report("C", 20, "487=1|572=B|")], ("10.0", 1)),
        (["35=AE|52=20131007-17:29:50|571=C|856=6|572=B"], ("10.0", 1)),
        ([report("C", 20, "150=H|572=B|")], ("10.0", 1)),
        ([report("C", 30, "487=2|572=B|")], ("20.0", 2)),
        ([report("C", 30, "487=2|572=B|", 9), report("D", 40, "487=2|572=C|", 1)], ("25.0", 2)),
        ([report("C", 30, "487=2|572=B|"), report("D", 30, "487=1|572=C|")], ("10.0", 1)),
        ([report("C", 30, "1003=T|"), report("D", 60, "1003=T|487=2|")], ("30.0", 3)),
    ],
)
def test_fix_reports_are_cancelled_and_replaced(changes, expected, minute):
    assert minute(fix("35=A|98=0", report("A", 10), "35=0", report("B", 20), *changes)) == expected


def test_fix_is_read_as_it_is_logged():
    bodies = report("A", 10, "200=201312|"), "35=0", report("B", 20, "442=2|")
    plain = read(fix(*bodies))
    assert [(event.id, event.delivery, event.flags) for event in plain] == [
        ("A", "2013-12", ()),
        ("B", "", ("spread-leg",)),
    ]
    logged = "[in] 17:29:05 : " + fix(*bodies, between="\r\n[in] 17:29:06 : ")
    for content in (
        fix(*bodies, between=""),
        fix(*bodies).replace("\x01", "|"),
        fix(*bodies).replace("\x01", "^A"),
        logged,
    ):
        assert read(content) == plain
    assert "1 of 35=0" in notes_on(fix(*bodies))


def test_a_fix_report_that_is_damaged_or_not_understood_is_rejected():
    content = fix(report("A", 10), report("B", 20), report("C", 1, "487=3|"), report("D", 1, "201=1|"), report("E", 1))
    assert column("price", content.replace("31=20", "31=29")[:-20]) == [
        *("10", "malformed-row", "invalid-field", "invalid-field", "malformed-row")
    ]
    assert "35=8" in read(fix("35=8|150=F|31=1"))[0].detail
    assert "checksums are all wrong" in notes_on(re.sub(r"10=\d+", "10=000", fix(report("A", 10))))
