"""A parallel run, against files as another system writes them."""

import csv
import shlex
from datetime import date

import openpyxl
import pytest
from running import ROOT, command

# ice-wcs-1a is (-13.25 * 1000 - 13.45 * 3000) / 4000 = -13.40, and ice-wcs-1b is the mean of two days, -13.35.
CRUDE = ROOT / "examples/events.jsonl"
HOURLY = '[[index]]\nid = "p"\nmethod = "interval-vwap"\nproduct = "P"\ninterval = "1h"\n'


@pytest.fixture
def compare(tmp_path):
    def run(text, *arguments):
        (tmp_path / "old.csv").write_text(text)
        return command("compare", tmp_path / "old.csv", *arguments)

    return run


@pytest.fixture
def hourly(tmp_path):
    """10.125, 20 and 30, from 09:00 in Alberta."""
    (tmp_path / "p.toml").write_text(HOURLY)
    rows = "".join(f"2024-04-02T{hour}:30:00Z,P,{price},1\n" for hour, price in ((15, "10.125"), (16, 20), (17, 30)))
    (tmp_path / "p.csv").write_text("time,product,price,volume\n" + rows)
    return [tmp_path / "p.csv", "--catalogue", tmp_path / "p.toml"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("index,period,value\nice-wcs-1a,2024-05,-13.4\nice-wcs-1b,2024-05,-13.35\n", ""),
        ("Report\n\nIndex Name,Month,Price (USD/bbl)\nICE WCS 1a,May-24,($13.40)\nICE WCS 1b,K24,-13.35\nEnd", ""),
        ("Date;ICE WCS 1a;ICE WCS 1b (USD/bbl)\n31.05.2024;-13,40;-13,35\n30.06.2024;n/a;\n", ""),
        (
            "Code\tTrade date\tDelivery\tSettle\n"
            "A\t4/15/24\tMay 2024\t-13.4\nB\t4/15/24\t2024M05\t-13.35\nC\t4/15/24\tK24\t1\n",
            "--name A=ice-wcs-1a --name B=ice-wcs-1b --name C=",
        ),
        (
            "Was,Wann,Kurs\nice-wcs-1a,01/05/2024,-13.4\nice-wcs-1b,01/05/2024,-13.35\n",
            "--their-column Was=index --their-column 2=period --their-column Kurs=value --their-date-order dmy",
        ),
        (
            "index,period,rev,value\nice-wcs-1a,2024-05,2,-13.4\nice-wcs-1a,2024-05,1,-9\nice-wcs-1b,2024-05,1,-13.35\n",
            "",
        ),
    ],
)
def test_their_names_dates_and_decimals_are_understood(compare, text, options):
    done = compare(text, CRUDE, *options.split())
    assert (done.exit_code, done.stdout.partition(",")[0]) == (0, "2 equal"), done.output


def test_a_total_is_passed_over_and_a_period_without_their_figure_is_only_ours(compare):
    done = compare("Month,ICE WCS 1a,ICE WCS 1b\n45413,-13.4,n/a\nTotal,-13.4,0\n", CRUDE)
    assert (done.exit_code, "not compared" in done.stderr) == (1, False)
    assert "1 equal, 0 within the tolerance, 0 different, 1 only ours, 0 only theirs" in done.stdout


def test_a_workbook_has_dates_and_binary_fractions(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Month", "ICE WCS 1a", "ICE WCS 1b"], [date(2024, 5, 1), -13.4, -13.35]):
        book.active.append(row)
    book.save(tmp_path / "old.xlsx")
    done = command("compare", tmp_path / "old.xlsx", CRUDE)
    assert (done.exit_code, done.stdout.partition(",")[0]) == (0, "2 equal"), done.output


@pytest.mark.parametrize(
    "text",
    [
        "Date,HE,Price\n2024-04-02,11,20\n",
        "Date,Time,Price\n2 Apr 2024,10:00,20\n",
        "Timestamp (UTC),Pool\n2024-04-02 16:00,20.00\n",
        "Period,Value\n2024-04-02T16:00:00Z,20\n",
    ],
)
def test_an_interval_is_found_by_its_time(compare, hourly, text):
    done = compare(text, *hourly, "--index", "p")
    assert (done.exit_code, done.stdout.partition(",")[0]) == (0, "1 equal"), done.output
    assert "(--all): 2." in done.stdout
    assert "2 only ours" in compare(text, *hourly, "--index", "p", "--all").stdout


def test_each_difference_and_each_lone_value_is_listed_with_a_command_that_works(compare, hourly):
    text = "Index,Date,HE,Price\np,2024-04-02,10,10.13\np,2024-04-02,12,30\np,2024-04-02,13,5\n=q,2024-04-02,10,1\n"
    done = compare(text, *hourly, "--format", "csv")
    _, *rows = csv.reader(done.stdout.splitlines())
    assert done.exit_code == 1
    assert [row[:7] for row in rows] == [
        ["'=q", "2024-04-02T15:00:00Z", "only-theirs", "", "1", "", "5"],
        ["p", "2024-04-02T15:00:00Z", "differs", "10.1250", "10.13", "-0.0050", "2"],
        ["p", "2024-04-02T16:00:00Z", "only-ours", "20.0000", "", "", ""],
        ["p", "2024-04-02T18:00:00Z", "only-theirs", "", "5", "", "4"],
    ]
    assert "10.1250" in command(*shlex.split(rows[1][8])[1:]).stdout


@pytest.mark.parametrize(("options", "status"), [("--tolerance 0.005", 0), ("--tolerance 0.0049", 1), ("--round 2", 0)])
def test_a_tolerance_includes_its_limit(compare, hourly, options, status):
    assert compare("Date,HE,p\n2024-04-02,10,10.13\n", *hourly, *options.split()).exit_code == status


@pytest.mark.parametrize("row", ["soon,-13.4", "Jun-24,tbc", "Jun-24,1,250.50", "05/06/2024,1"])
def test_a_row_that_cannot_be_read_is_never_a_pass(compare, row):
    done = compare(f"Month,Price\nMay-24,-13.4\n{row}\n", CRUDE, "--index", "ice-wcs-1a")
    assert (done.exit_code, "row 3: not compared" in done.stderr) == (1, True), done.output


@pytest.mark.parametrize(
    ("text", "options", "why"),
    [
        ("", "", "holds no table"),
        ("index,period,value\n", "", "no value to compare"),
        ("Month,Price\nMay-24,1\n", "", "--index"),
        ("Month,Price\nMay-24,1\n", "--index ice-wcs-1x", "did you mean"),
        ("Month,Price\nMay-24,1\n", "--tolerance -1", "not an amount"),
        ("Month,Price\nMay-24,1\n", "--their-column Price=cost", "not one of"),
    ],
)
def test_a_comparison_that_cannot_be_made_says_why(compare, text, options, why):
    done = compare(text, CRUDE, *options.split())
    assert (done.exit_code, why in done.stderr) == (2, True), done.output
