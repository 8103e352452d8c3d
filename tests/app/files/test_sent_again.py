"""A file that the released commit read gives the same events and ids now, so sending it again counts nothing twice."""

import json
import os
import subprocess
import sys
from datetime import date, datetime, time, timedelta
from random import Random

import pytest
from reading import rows, workbook
from release import unpack_release
from running import ROOT
from test_files import FORMS

READ_WITH_THE_RELEASE = """
import json, sys, indexfeed
from indexfeed.app.files.options import ReadOptions
from indexfeed.app.files.rows import Rows
assert indexfeed.__file__.startswith(sys.argv[1])
for line in sys.stdin:
    path, options = json.loads(line)
    print(json.dumps([[row.number, row.raw.decode()] for row in Rows(open(path, "rb"), ReadOptions(**options))]))
"""
TRADE = "Time,Grade,Price,Volume,%s\n" + "2024-04-02 09:00,WCS,-13.00,1000,%s\n" * 2
CLOCKS = ("%m/%d/%Y %H:%M:%S", "%d.%m.%Y %H:%M", "%Y-%m-%d %H:%M:%S.%f", "%d-%b-%y %I:%M:%S %p", "%Y-%m-%dT%H:%M:%SZ")


def blotter(seed):
    """Simulated: long enough for several blocks, across a change of the clocks, with some rows repeated or bad."""
    draw, start, lines = Random(seed), datetime(2024, 3, 8), []  # noqa: DTZ001
    for n in range(1500):
        when = (start + timedelta(minutes=9 * n, microseconds=draw.randrange(10**8))).strftime(CLOCKS[seed])
        price = draw.choice(["-13.25", "-13.250", " -12 ", "($11.5)", "0", "x", str(draw.randrange(9999) / 100)])
        terms = [
            draw.choice(each) for each in (["WCS", "sw "], ["May-24", "2024-06", ""], ["", "phone"], ["", "A Ltd"])
        ]
        lines += [",".join([when, price, draw.choice(["1000", "2.5", "500 bbl/d"]), *terms, "memo"])] * draw.randint(
            1, 2
        )
    return "\n".join(["Trade Time,Price,Qty,Grade,Delivery,Flags,Buyer,Memo", *lines])


CELLS = [
    ["id", "time", "received", "product", "delivery", "price", "volume"],
    [7, datetime(2024, 4, 2, 9, 15, 1, 123456), None, "gas", date(2024, 5, 1), 0.1 + 0.2, 10**6],  # noqa: DTZ001
    [700100200301, datetime(2024, 4, 3), datetime(2024, 4, 3, 1), "gas", date(2024, 5, 2), -1e-7, 2.5],  # noqa: DTZ001
    ["0012", "2024-04-02T09:15:00Z", None, "gas", "May-24", "1.5", "1,000"],
]
# A table of notices, and a file that it could not read.
NOT_AS_RELEASED = ("nos-2024", "blotter", "old-values")
SAME = {name: (content, {}) for name, content in FORMS.items()}
SAME |= {
    path.name: (path.read_bytes(), {}) for path in (ROOT / "examples").glob("*.csv") if path.stem not in NOT_AS_RELEASED
}
SAME |= {f"a blotter in {form}": (blotter(seed), {"contributor": "calrock"}) for seed, form in enumerate(CLOCKS)}
SAME |= {
    "a workbook's cells": (workbook(CELLS), {}),
    "a workbook's months": (workbook(CELLS, formats=[("E", "mmm-yy")]), {}),
    "a workbook's clock": (
        workbook([["date", "time", "product", "price", "volume"], [date(2024, 4, 2), time(0), "CL", 1, 1]]),
        {},
    ),
    "an id under a heading that it did not know": (TRADE % ("Exec ID", "A", "B"), {}),
    "the same, above a row of units": ((TRADE % ("Exec ID", "A", "B")).replace("D\n", "D\nhh:mm,,$/bbl,bbl/d,\n"), {}),
    "a place under such a heading": (TRADE % ("Terminal", "A", "B"), {}),
    "a status and units that agree": (TRADE % ("Status,Currency,UOM", *["Confirmed,USD,bbl"] * 2), {}),
    "a term that the sender named": (TRADE % ("Term", "May-24", "Jun-24"), {"columns": {"Term": "delivery"}}),
    "a term beside a delivery": (TRADE % ("Term,Delivery", *["Prompt,May-24"] * 2), {}),
    "a zone that the sender gave": (
        (TRADE % ("x", "", "")).replace("Time", "Time (CT)"),
        {"columns": {"Time (CT)": "time"}, "timezone": "America/Chicago"},
    ),
}
# It took these without a delivery, or with a day for one. They now have their month, under the ids that they had.
SAME_IDS = {
    "a term": (TRADE % ("Term", "May-24", "May-24"), {}),
    "a term in JSON": (
        json.dumps({"time": "2024-04-02T15:00Z", "grade": "WCS", "px": 1, "qty": 1, "strip": "K24"}),
        {},
    ),
    "a contract's first day": ((TRADE % ("Contract Month", *["2024-05-01"] * 2)).replace("WCS", "CL"), {}),
}


@pytest.fixture(scope="module")
def as_released(tmp_path_factory):
    folder, files = tmp_path_factory.mktemp("released"), SAME | SAME_IDS
    asked = ""
    for number, (content, options) in enumerate(files.values()):
        (path := folder / f"{number}.dat").write_bytes(content.encode() if isinstance(content, str) else content)
        asked += json.dumps([str(path), options]) + "\n"
    program, environment = [sys.executable, "-c", READ_WITH_THE_RELEASE, folder], os.environ | unpack_release(folder)
    done = subprocess.run(program, input=asked, env=environment, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return dict(zip(files, map(json.loads, done.stdout.splitlines()), strict=True))


@pytest.mark.parametrize("name", SAME)
def test_the_events_are_the_same_byte_for_byte(name, as_released):
    content, options = SAME[name]
    assert any(raw for _, raw in as_released[name])
    assert [[row.number, row.raw.decode()] for row in rows(content, **options)] == as_released[name]


@pytest.mark.parametrize("name", SAME_IDS)
def test_a_delivery_that_is_now_read_does_not_change_the_id(name, as_released):
    content, options = SAME_IDS[name]
    now = [(row.event.id, row.event.delivery) for row in rows(content, **options)]
    assert now == [(json.loads(raw)["id"], "2024-05") for _, raw in as_released[name]]
