"""`calc` and `calculate`: files in, values out."""

import csv
import io
import json
from datetime import datetime
from decimal import Decimal
from random import Random

import pytest
from click.testing import CliRunner
from market import CLOSE, GOLD, about, amend, clock, has, lines, nos, tick, trade
from running import calc, real_data, real_rows

from indexfeed import Rejected, calculate
from indexfeed.app import calculation, external_sort
from indexfeed.app.cli import main

NOS = ("--nos", "2024-05=2024-04-16")

# 3.3.1: the guide's five fields. (-13.25 x 1000 x 2 - 14 x 500) / 2500 = -13.4
FIVE_COLUMNS = """Date/Time,Price,Volume,Location,Grade
2024-04-02 09:15:00,-13.25,1000,Hardisty,WCS
2024-04-02 09:15:00,-13.25,1000,Hardisty,WCS
2024-04-03 14:59,-14,500,Hardisty,WCS
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(content, *arguments, name="trades.csv", style="jsonl"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        done = CliRunner().invoke(main, ["calc", name, "--format", style, *arguments], catch_exceptions=False)
        done.values = [json.loads(line) for line in done.stdout.splitlines()] if style == "jsonl" else None
        return done

    return run


@pytest.mark.parametrize(
    "content",
    [
        FIVE_COLUMNS,
        FIVE_COLUMNS.encode("utf-8-sig"),
        FIVE_COLUMNS.encode("utf-16"),
        FIVE_COLUMNS.encode("utf-16-le"),
        FIVE_COLUMNS.replace("\n", "\r\n"),
        FIVE_COLUMNS.replace("\n", "\r"),
        FIVE_COLUMNS.replace(",", ";"),
        FIVE_COLUMNS.replace(",", "\t"),
        FIVE_COLUMNS.replace(",", " , ").upper(),
        "April trades\n\n" + FIVE_COLUMNS.replace("\n", ",\n") + ",,,,\n",
        FIVE_COLUMNS.replace("Date/Time", "Date,Time").replace(" ", ",").replace("09:", "9:"),
        FIVE_COLUMNS.replace("Price", "Price (USD/bbl)"),
    ],
    ids=range(12),
)
def test_the_guides_five_column_file(run, content):
    done = run(content, *NOS)
    title = "trades.csv: text above the header was passed over: 'April trades'\n"
    assert (done.exit_code, done.stderr) == (0, title if "April" in str(content) else "")
    has(done.values[0], index="ice-wcs-1a", period="2024-05", status="final", value="-13.4000", trades=3)


def test_a_file_without_ids_counts_once_when_given_again_with_more_rows(run, tmp_path):
    (tmp_path / "more.csv").write_text(FIVE_COLUMNS.replace("-14,", "-14.00,") + "2024-04-04 10:00,-12,1,Hardisty,WCS")
    done = run(FIVE_COLUMNS, "more.csv", *NOS)
    has(done.values[0], trades=4)
    assert "3 duplicate" in done.stderr


def test_without_nos_the_value_is_pending(run):
    has(run(FIVE_COLUMNS).values[0], status="pending", value="-13.4000")


def test_times_without_a_zone_are_in_the_timezone_given(run):
    done = run(FIVE_COLUMNS, *NOS, "--timezone", "UTC", "--contributor", "calrock", "--uncounted")
    has(done.values[0], value="-14.0000")
    assert "trades.csv: row 2: kept: outside-index-hours" in done.stderr


def test_product_and_contributor_fill_only_what_is_missing(run):
    table = (
        "time,price,volume,location,contributor\n2024-04-02 10:00,1,1,Hardisty,\n2024-04-02 10:00,3,1,Hardisty,calrock"
    )
    has(run(table, "--product", "WCS", "--contributor", "unlisted").values[0], value="3.0000")


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("2024-04-02 10:00,-13,1,000,Hardisty,WCS", "malformed-row"),
        ("2024-04-02 10:00,-13,1000", "malformed-row"),
        ('2024-04-02 10:00,-13,"1000,Hardisty,WCS', "malformed-row"),
        ("2024-04-02 10:00,NaN,1,Hardisty,WCS", "invalid-number"),
        ("2024-04-02 10:00,,1,Hardisty,WCS", "missing-field"),
        ("2024-04-02,-13,1,Hardisty,WCS", "invalid-time"),
        ("02/04/2024 10:00,-13,1,Hardisty,WCS", "ambiguous-time"),
        ("2024-11-03 01:30,-13,1,Hardisty,WCS", "ambiguous-time"),
        ("2024-03-10 02:30,-13,1,Hardisty,WCS", "ambiguous-time"),
        ("2024-04-02 10:00,-13,1,Hardisty,\x1b[2JWCS", "unknown-product"),
    ],
)
def test_a_bad_row_is_named_and_changes_nothing(run, row, reason):
    header, *rows = FIVE_COLUMNS.splitlines()
    done = run("\n".join([header, "", row, *rows]), *NOS)
    assert done.exit_code == 1
    assert done.stderr.startswith(f"trades.csv: row 3: rejected: {reason}: ")
    assert done.stderr.endswith("5 events: 4 counted, 0 kept but not counted, 0 duplicate, 1 rejected\n")
    assert "\x1b" not in done.stderr
    has(done.values[0], value="-13.4000")


def test_a_point_that_may_part_thousands_is_not_guessed(run):
    assert "row 2: rejected: invalid-number" in run(FIVE_COLUMNS.replace(",", ";").replace("1000", "1.000")).stderr


def test_bad_lines_of_json_stop_nothing(run):
    good = trade()
    done = run(lines([b"{", b"", b'{"id":"\xff"}', good, good | {"price": "1"}]), *NOS, name="trades.jsonl")
    assert done.exit_code == 1
    assert [line.split(": ")[1:4:2] for line in done.stderr.splitlines()[:-1]] == [
        ["row 1", "invalid-json"],
        ["row 3", "not-utf-8"],
        ["row 5", "conflicting-trade"],
    ]
    has(done.values[0], value="-13.2500")


def test_a_json_array_is_numbered_by_line(run):
    done = run(json.dumps([trade(), trade(volume=0)], indent=1), name="trades.json")
    assert "trades.json: row 14: rejected: volume-not-positive" in done.stderr


@pytest.mark.parametrize(
    ("content", "mention"),
    [
        ("just some words", "header"),
        (b"PK\x03\x04", "damaged workbook"),
        (FIVE_COLUMNS.replace("Hardisty", "Хардисти").encode("cp1251"), "--encoding"),
        (FIVE_COLUMNS.replace("Location", "Locaton"), "looks like 'location'"),
        (FIVE_COLUMNS.replace("Grade", "Stuff"), "--product"),
        (FIVE_COLUMNS.replace("Location", "Quantity"), "two columns give 'volume'"),
    ],
)
def test_an_unreadable_file_gives_2_and_no_values(run, content, mention):
    done = run(content)
    assert (done.exit_code, done.stdout) == (2, "")
    assert "trades.csv" in done.stderr and mention in done.stderr


def test_a_missing_file_gives_2(run):
    done = run(FIVE_COLUMNS, "absent.csv")
    assert (done.exit_code, done.stderr) == (2, "Error: absent.csv: No such file or directory\n")


def test_files_are_merged_by_time_of_receipt_and_as_of_stops_the_clock(run, tmp_path):
    first = trade("-13")
    (tmp_path / "early.jsonl").write_bytes(lines([nos(), first]))
    late = lines([amend(first, "2024-04-16T16:00:00Z", price="-12")])

    def wcs(*arguments):
        values = run(late, "early.jsonl", *arguments, name="late.jsonl").values
        return [(value["status"], value["value"]) for value in values if value["index"] == "ice-wcs-1a"]

    assert wcs("--as-of", "2024-04-15 15:04") == [("indicative", "-13.0000")]
    assert wcs("--as-of", CLOSE) == [("final", "-13.0000")]
    assert wcs() == wcs("--as-of", "2025-01-01T00:00:00Z") == [("corrected", "-12.0000")]
    assert wcs("--revisions") == [("final", "-13.0000"), ("corrected", "-12.0000")]


def test_a_correction_that_lacks_an_input_is_reported(run):
    done = run(lines([nos(), only := trade(), about("cancel", only, "2024-04-16T16:00:00Z")]))
    assert "revision 1 stands; its correction needs settlement.ice-wcs-1a" in done.stderr


def test_csv_output_keeps_text_as_text_and_numbers_as_numbers(run, gold):
    gold.write_text(GOLD + 'unit = "=1+1"')
    done = run(lines([tick("-2", "1e3", CLOSE)]), "--catalogue", str(gold), style="csv")
    has(next(csv.DictReader(io.StringIO(done.stdout))), unit="'=1+1", value="-2.0", volume="1000")


def test_the_python_function():
    values = calculate([nos(), json.dumps(trade(price="-13.25")), trade(price=Decimal("-13.75"))])
    assert [(value.id, value.value) for value in values][:1] == [("ice-wcs-1a/2024-05/1", Decimal("-13.5"))]
    assert calculate([trade()], as_of=datetime.fromisoformat(CLOSE))[0].status == "indicative"
    with pytest.raises(Rejected, match="invalid-number: event 2"):
        calculate([nos(), trade(price=-13.25)])


def test_gold_settlements_from_real_trades(gold):
    gold.write_text(GOLD + GOLD.replace("gold-minute", "gold-exact").replace("decimals = 1", "decimals = 4"))
    values = calc(real_data("data/gold-futures-trades.csv"), "--catalogue", gold)
    settled = [value["value"] for value in values if value["period"].endswith("T17:29:00Z")]
    assert settled == ["1325.0832", "1324.6420", "1307.1932", "1325.1", "1324.6", "1307.2"]


def test_e_mini_trades_give_the_vendors_bars(gold):
    gold.write_text(GOLD.replace("GCZ13", "ESU4"))
    columns = [f"--column={mapping}" for mapping in ("ts_recv=time", "flags=", "rtype=")]
    values = calc(real_data("data/es-trades.csv"), "--catalogue", gold, *columns)
    bars = {bar["ts_event"][:19] + "Z": bar for bar in real_rows("data/es-minute-bars.csv") if bar["symbol"] == "ESU4"}
    assert len(values) == 4
    for value in values:
        for field in ("high", "low", "volume"):
            assert Decimal(value[field]) == Decimal(bars[value["period"]][field])


@pytest.mark.parametrize("shuffled", [False, True])
def test_events_that_do_not_fit_in_memory_are_applied_in_order_of_receipt(run, monkeypatch, shuffled):
    monkeypatch.setattr(external_sort, "_HELD_EVENTS", 150)
    monkeypatch.setattr(external_sort, "_CHUNK_EVENTS", 7)
    events = []
    for n in range(300):
        first = trade("-99", "1", f"2024-04-02T{9 + n // 60:02}:{n % 60:02}:00-06:00")
        changes = [("-50", "2024-04-03T16:00:00Z"), (f"-{n % 3}", "2024-04-03T10:00:01-06:00")]
        events += [first, *(amend(first, received, price=price) for price, received in changes)]
    # What is received at the close counts in the final, wherever a clock for that instant stands in the file.
    events += [clock(CLOSE), trade("-302", "1", received=CLOSE), bad := trade(product="WXS")]
    if shuffled:
        Random(1).shuffle(events)
    done = run(lines(events), *NOS, "--index", "ice-wcs-1a", "--revisions", name="events.jsonl")
    (final,) = done.values
    has(final, status="final", value="-2.0000", trades=301)
    assert f"row {events.index(bad) + 1}: rejected: unknown-product" in done.stderr


@pytest.mark.parametrize("late", [None, 3, 150, 299])
def test_an_amendment_anywhere_in_a_long_file_is_applied_in_its_turn(run, monkeypatch, late):
    """The rows before it are in order, so by then some have been applied."""
    monkeypatch.setattr(calculation, "_HELD_BACK", 10)
    monkeypatch.setattr(calculation, "_GATHERED", 7)
    events = [trade("-13", "1", f"2024-04-02T{9 + n // 60:02}:{n % 60:02}:00-06:00") for n in range(300)]
    first, events[1] = events[0], events[1] | {"product": "WXS"}
    events[200:200] = [amend(first, "2024-04-02T12:19:30-06:00", price="-312")]
    if late is not None:
        events.insert(late, amend(first, "2024-04-02T09:00:30-06:00", price="-99"))
    done = run(lines(events), *NOS, "--index", "ice-wcs-1a", "--index", "ice-wcs-cus-1a", name="events.jsonl")
    has(done.values[0], status="final", value="-14.0000", trades=299)
    assert done.stderr.count("row 2: rejected: unknown-product") == 1
    # The notice makes up for the rejected row.
    assert f"{len(events)} counted" in done.stderr
    assert f"ice-wcs-cus-1a: no value: all {len(events) - 1} events of its product were left out" in done.stderr


def test_the_later_file_wins_a_tie_though_the_larger_is_read_last(tmp_path):
    first, when = trade("-13", "1"), "2024-04-03T16:00:00Z"
    (large := tmp_path / "large.jsonl").write_bytes(lines([first, amend(first, when, price="-1")]))
    (small := tmp_path / "small.jsonl").write_bytes(lines([amend(first, when, price="-2")]))
    for files, value in (((large, small), "-2.0000"), ((small, large), "-1.0000")):
        assert value in CliRunner().invoke(main, ["calc", *map(str, files), *NOS, "--index", "ice-wcs-1a"]).stdout


def test_many_flagged_rows_do_not_bury_the_value(run):
    events = [trade("-90" if n % 4 == 3 else "-13") for n in range(120)]
    brief, whole = (run(lines(events), *NOS, *more, name="events.jsonl").stderr for more in ([], ["--uncounted"]))
    assert (brief.count("counted: flagged"), whole.count("counted: flagged")) == (20, 30)
    assert "10 more flagged for review" in brief and "more flagged" not in whole
