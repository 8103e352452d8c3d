"""The Brent Index on a thin expiry day. Sections are those of its guide."""

import pytest
from brent_day import CARGO, TIMES, assessed, cash, efp, in_order, london, marked, quiet_points, spread
from market import Desk, about, amend, determination, has, quote

from indexfeed.app.calculation import Calculation
from indexfeed.schemas.parsing import from_fields

MARKERS = [marked(time) for time in TIMES]


def spread_quote(time, bid, offer, size=None, **fields):
    return quote(
        london(time), bid, offer, size, size, product="brent-spread", delivery="2024-07", location=None, **fields
    )


def points(*events):
    """What the spread is taken to be at each point, with the markers at 80 and the EFP traded at 0.10."""
    desk = Desk(*in_order(*MARKERS, efp("09:10:00", "0.1"), *events)).close()
    return [point["spread_assessed"] for point in desk.latest("ice-brent", "2024-07")["details"]["points"]]


STAND_INS = {
    "3: each point has the latest that ICIS could have seen": (
        [spread("09:10:00", "0.4"), spread("14:10:00", "0.6")],
        ["0.4", "0.4", "0.6", "0.6", "0.6"],
    ),
    "with nothing before a point, the closest after it": ([spread("13:00:00", "0.6")], ["0.6"] * 5),
    "one broker's bid is paired with another's offer": (
        [spread_quote("09:10:00", "0.3", None), spread_quote("09:20:00", None, "0.5", contributor="other")],
        ["0.4"] * 5,
    ),
    "a lone offer is enough": ([spread_quote("09:20:00", None, "0.5", CARGO)], ["0.5"] * 5),
    "only published cargo sizes: a part size is not": ([spread_quote("09:20:00", "0.3", "0.5", 100_000)], [None] * 5),
    "nor is last year's cargo size": ([spread("09:20:00", "0.5", 600_000)], [None] * 5),
    "reported and confirmed: nor is a flagged quote": (
        [spread_quote("09:20:00", "0.3", None, flags=["not-firm"])],
        [None] * 5,
    ),
    "the day begins at 09:00": ([spread("08:59:59", "0.4")], [None] * 5),
    "3: an assessment comes first": (
        [spread("09:10:00", "0.4"), *assessed("12:30", None, "0.9")],
        ["0.4", "0.9", "0.4", "0.4", "0.4"],
    ),
    "5: but only ICIS's": (
        [spread("09:10:00", "0.4"), *assessed("12:30", None, "0.9", contributor="other")],
        ["0.4"] * 5,
    ),
    "a spread on another basis is no evidence": ([spread("09:10:00", "0.4") | {"basis": "WTI"}], [None] * 5),
    "one on its own is": ([spread("09:10:00", "0.4") | {"basis": "Cash BFOE"}], ["0.4"] * 5),
    "a determination comes before evidence that ICIS could not have seen": (
        [spread("11:30:00", "0.4"), determination("icis-brent-spread-1030", "2024-05-31", "0.7", london("19:00:00"))],
        ["0.7", "0.4", "0.4", "0.4", "0.4"],
    ),
    "a determination of ICIS's value counts": (
        [determination("icis-brent-spread-1230", "2024-05-31", "0.7", london("19:00:00"))],
        [None, "0.7", None, None, None],
    ),
}


@pytest.mark.parametrize("rule", STAND_INS)
def test_what_stands_in_for_an_assessment(rule):
    events, expected = STAND_INS[rule]
    assert points(*events) == expected


@pytest.mark.parametrize(("act", "corrected"), [("cancel", "80.50"), ("exclude", "80.50"), ("amend", "80.70")])
def test_a_change_after_the_final_corrects_the_index_and_not_icis(act, corrected):
    wrong, next_day = spread("09:30:00", "4"), london("09:00:00", "2024-06-03")
    change = amend(wrong, next_day, price="0.6") if act == "amend" else about(act, wrong, next_day)
    desk = Desk(*in_order(*MARKERS, efp("09:10:00", "0.1"), spread("09:10:00", "0.4"), wrong), change).close()
    assert desk.prices("ice-brent", "2024-07") == ["84.10", corrected]
    assert desk.prices("icis-brent-spread-1030", "2024-05-31") == ["4.00"]


def test_several_listed_assessors_are_averaged():
    """Calculation, 2: the straight average of the assessments."""
    desk = Desk(toml='[[index]]\nid = "ice-brent"\nreplaces = true\nassessors = ["icis", "other"]')
    desk.send(*in_order(*quiet_points(TIMES), *assessed("10:30", "0.20", "0.70", contributor="other")))
    has(desk.close().latest("ice-brent", "2024-07")["details"]["points"][0], b="80.7")


def test_markers_take_only_the_exchanges_ticks():
    """Section 5."""
    desk = Desk(marked("10:30"), marked("10:30", "99") | {"contributor": "other"}).close()
    assert desk.prices("ice-brent-marker-1030", "2024-05-31") == ["80.00"]


def test_a_cargo_priced_as_a_differential_is_no_outright_price():
    desk = Desk(*in_order(*quiet_points(TIMES), cash("10:26:00", "0.5") | {"basis": "Dated"})).close()
    assert desk.prices("ice-brent", "2024-07") == ["80.50"]


def test_a_pending_index_takes_its_assessments_however_late():
    desk = Desk(*in_order(marked("10:30"), *quiet_points()))
    assert desk.send(*assessed("10:30", received="2024-06-20T12:00:00Z")) == "late"
    assert desk.close().prices("ice-brent", "2024-07") == ["80.50"]


def test_a_determined_marker_counts():
    ruled = determination("ice-brent-marker-1030", "2024-05-31", "85", london("20:00:00"))
    desk = Desk(*in_order(*assessed("10:30"), *quiet_points(), ruled)).close()
    assert desk.prices("ice-brent", "2024-07") == ["81.50"]


@pytest.mark.parametrize(
    ("second", "flagged"),
    [
        ({"contributor": "other"}, True),
        ({}, False),
        ({"contributor": "other", "buyer": "someone else"}, False),
        ({"contributor": "other", "price": "80.6"}, False),
    ],
)
def test_one_cargo_from_two_sources_is_flagged(second, flagged):
    calculation = Calculation(Desk().engine.rulebook.catalogue)
    for place, fields in enumerate(
        [cash("10:26:00", "80.5") | {"buyer": "someone"}, cash("10:27:00", "80.5") | second]
    ):
        calculation.add(from_fields(fields), place)
    calculation.run()
    assert [place for place, _ in calculation.flagged] == [1] * flagged
