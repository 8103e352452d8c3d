"""The engine against a calculator that shares no code with it. AUDIT_SEEDS=300 tries more histories."""

import ast
import os
from datetime import date, datetime, timedelta
from fractions import Fraction
from functools import cache
from pathlib import Path

import auditor
import pytest
from audited import engine_values
from auditor import markets
from auditor.calendars import SATURDAY, Calendar, days
from gas_tables import TABLE_1

import indexfeed

SEEDS = range(max(4, int(os.environ.get("AUDIT_SEEDS", "0"))))
LONG_AFTER = datetime.fromisoformat("2025-01-01T00:00:00Z")


@cache
def audited(family, seed):
    return auditor.official_values(*markets.history(family, seed))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("family", markets.FAMILIES)
def test_the_engine_publishes_what_the_auditor_does(family, seed):
    assert engine_values(*markets.history(family, seed)) == audited(family, seed)


@pytest.mark.parametrize("family", markets.FAMILIES)
def test_the_histories_give_finals_and_corrections(family):
    def in_family(index):
        return getattr(auditor.catalogue.INDICES.get(index), "family", family) == family

    ids = [value_id.split("/") for seed in SEEDS for value_id in audited(family, seed)]
    revisions = {int(parts[-1]) for parts in ids if in_family(parts[0])}
    assert revisions == {1} if family == "icis" else revisions >= {1, 2}


def test_a_seed_names_one_history():
    for family in markets.FAMILIES:
        assert markets.history(family, 0) == markets.history(family, 0) != markets.history(family, 1)


def test_the_auditor_imports_nothing_of_the_engine():
    files = list(Path(auditor.__file__).parent.rglob("*.py"))
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text()))]
    modules = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    modules |= {node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level}
    # Listing what it may import also bars the tests' other modules, which import the engine.
    allowed = {"collections.abc", "datetime", "decimal", "fractions", "functools", "graphlib", "holidays", "math"}
    allowed |= {"collections", "copy", "importlib.resources", "pathlib", "random", "re", "tomllib", "types"}
    allowed |= {"itertools", "typing", "zoneinfo"}
    assert modules and modules <= allowed
    assert not any(isinstance(node, ast.Constant) and isinstance(node.value, float) for node in nodes)


def wcs(trade_id, price, received=None, **fields):
    terms = {"contributor": "calrock", "product": "WCS", "location": "Hardisty", "delivery": "2024-05", "volume": "1"}
    time = "2024-04-02T15:15:00Z"
    return (
        {"type": "trade", "id": trade_id, "time": time, "received": received or time, "price": price} | terms | fields
    )


def nos(time="2024-01-02T00:00:00Z"):
    return {"type": "notice", "kind": "nos", "delivery": "2024-05", "date": "2024-04-16", "time": time}


def wcs_1a(values):
    return [values[value_id][0] for value_id in sorted(values) if value_id.startswith("ice-wcs-1a/")]


@pytest.mark.parametrize(
    ("events", "revisions"),
    [
        pytest.param([wcs("A", "1")], [], id="no NOS date"),
        pytest.param(
            [wcs("A", "1"), wcs("B", "3", "2024-04-16T10:00:00Z"), nos("2024-04-25T00:00:00Z")], [2], id="late NOS date"
        ),
        pytest.param(
            [
                nos(),
                wcs("A", "1"),
                wcs("B", "3", "2024-04-16T10:00:00Z"),
                wcs("C", "5", "2024-04-16T10:01:00Z"),
                wcs("D", "7", "2024-04-16T10:01:00.000001Z"),
            ],
            [1, 3, 4],
            id="gathered up to and including the next whole minute",
        ),
        pytest.param([nos(), wcs("A", "1"), wcs("B", "3", type="tick")], [1], id="a tick is no physical trade"),
    ],
)
def test_cases_that_the_histories_leave_out(events, revisions):
    values = auditor.official_values(events, LONG_AFTER)
    assert wcs_1a(values) == revisions
    assert engine_values(events, LONG_AFTER) == values


def seaborne(kind, product, time, **fields):
    return {"type": kind, "contributor": "broker", "product": product, "time": f"2024-05-{time}:00Z"} | fields


def wti(date, received, **fields):
    return {"type": "reference", "series": "settlement.wti", "date": date, "value": "78", "time": received} | fields


CUSHING = [wti(f"2024-05-{day}", f"2024-05-{day}T19:00:00Z", delivery="2024-06") for day in (14, 15)]
LLS = seaborne("trade", "LLS", "14T13:00", id="L", price="0.20", volume="1000")
HLS = seaborne("trade", "HLS", "14T13:00", id="H", price="2", volume="1000")
FULL_EFP = [
    seaborne("trade", "brent-efp", "14T10:00", id="E", delivery="2024-07", price="0.50", volume="700000"),
    seaborne("tick", "brent-futures", "14T15:29", id="F", delivery="2024-07", price="82", volume="1"),
]
PART_BID = seaborne("quote", "brent-efp", "14T11:00", delivery="2024-07", bid="0.1", offer="0.2", bid_volume="100000")
DISPUTES = {
    "one day's settlements are sent late, one contract after another": (
        [wti("2024-07-09", "2024-07-19T20:00:00Z"), wti("2024-07-09", "2024-07-19T20:00:01Z", delivery="2024-10")],
        {"wti-dns/2024-10/2024-07-09/1": "78"},
    ),
    "the settlement that a grade waits for comes after the cut-off": (
        [HLS, CUSHING[0] | {"time": "2024-05-14T22:10:00Z"}],
        {"icis-hls/2024-05-14/1": "80"},
    ),
    "a cancel sent in time does not let a trade in late": (
        [nos(), wcs("B", "5"), wcs("A", "1", type="cancel"), wcs("A", "1", "2024-04-18T12:00:00Z", type="amend")],
        {"ice-wcs-1a/2024-05/1": "5", "ice-wcs-1a/2024-05/2": None},
    ),
    "a part cargo is quoted after a full one has traded": (
        [*FULL_EFP, PART_BID | {"offer_volume": "100000"}],
        {"icis-cash-bfoe/2024-05-14/1": "82.50"},
    ),
    "only the bid is for a part cargo, so the offer stands alone": (
        [*FULL_EFP, PART_BID],
        {"icis-cash-bfoe/2024-05-14/1": "82.20"},
    ),
    "two brokers cross at one instant, so neither quote stands": (
        [
            LLS,
            seaborne("quote", "LLS", "14T14:00", bid="0.90", offer="1.00"),
            seaborne("quote", "LLS", "14T14:00", bid="0.50", offer="0.60", contributor="other"),
            CUSHING[0],
        ],
        {"icis-lls/2024-05-14/1": "78.20"},
    ),
    "the figure that an excluded settlement had replaced stands again": (
        [
            wti("2024-07-09", "2024-07-09T20:00:00Z"),
            wti("2024-07-09", "2024-07-09T21:00:00Z", value="87"),
            {"type": "exclude", "series": "settlement.wti", "date": "2024-07-09", "time": "2024-07-10T15:00:00Z"},
        ],
        {"wti-dns/2024-07-09/1": "87", "wti-dns/2024-07-09/2": "78"},
    ),
    "a bid stands when other loading days are offered": (
        [
            LLS,
            seaborne("quote", "LLS", "14T14:00", delivery="2024-06-01/2024-06-10", bid="0.75"),
            seaborne("quote", "LLS", "14T15:00", delivery="2024-06-20/2024-06-30", offer="2"),
            CUSHING[0],
        ],
        {"icis-lls/2024-05-14/1": "78.75"},
    ),
    "a grade follows a related one that only a bid has moved": (
        [LLS, HLS, CUSHING[0], seaborne("quote", "LLS", "15T14:00", bid="0.70"), CUSHING[1]],
        {"icis-hls/2024-05-15/1": "80.50"},
    ),
}


@pytest.mark.parametrize("case", DISPUTES)
def test_rare_turns_of_the_rules(case):
    events, expected = DISPUTES[case]
    values = engine_values(events, LONG_AFTER)
    assert {id: values.get(id, [None])[0] for id in expected} == {id: v and Fraction(v) for id, v in expected.items()}
    assert values == auditor.official_values(events, LONG_AFTER)


def test_a_tick_without_an_id_counts_each_time():
    own = [{"id": "own", "product": "widget", "interval": "1m", "decimals": 2}]
    tick = {"type": "tick", "contributor": "north", "product": "widget", "time": "2024-04-02T15:15:00Z"}
    events = [tick | {"price": "4", "volume": "1"}] * 2
    expected = {"own/2024-04-02T15:15:00Z/1": (4, 2, 2)}
    assert auditor.official_values(events, LONG_AFTER, own) == engine_values(events, LONG_AFTER, own) == expected


def test_a_conflicting_repeat_changes_nothing():
    accepted, conflicting = [nos(), wcs("A", "1")], wcs("A", "2", "2024-04-03T00:00:00Z")
    with pytest.raises(indexfeed.Rejected):
        engine_values([*accepted, conflicting], LONG_AFTER)
    assert auditor.official_values([*accepted, conflicting], LONG_AFTER) == engine_values(accepted, LONG_AFTER)


def test_the_auditor_reproduces_table_1_of_the_ngx_guide():
    """Appendix A, section 1, with one trade for each row."""
    products = {"SD": (0, 0), "F3": (0, 2), "F4": (0, 3), "SA2": (1, 2), "SA3": (1, 3), "SA4": (1, 4)}
    events = []
    for row in TABLE_1.strip().splitlines():
        day, product, terajoules, _, _, _, average, rate, _ = row.split()
        day = date(2004, 9, int(day))
        delivery = "/".join(str(day + timedelta(days=later)) for later in products[product])
        time = {"time": f"{day}T18:00:00Z"}
        terms = {"contributor": "ngx", "product": "gas", "location": "AECO", "delivery": delivery}
        events.append({"type": "trade", "id": row, "price": average, "volume": terajoules} | terms | time)
        events.append({"type": "reference", "series": "fx.usd-per-cad", "date": str(day), "value": rate} | time)
    values = auditor.official_values(events, LONG_AFTER)
    for index, price, terajoules in [
        ("1", "5.3013", "28863.8"),
        ("1a", "5.2711", "28863.8"),
        ("2", "5.3473", "24853.1"),
        ("2a", "5.3045", "24853.1"),
        ("3", "5.3022", "27188.9"),
        ("3a", "5.2690", "27188.9"),
        ("4", "5.2483", "32270.3"),
        ("4a", "5.2186", "32270.3"),
        ("5", "5.2302", "35032"),
        ("5a", "5.2112", "35032"),
        ("5a-us", "4.2671", "35032"),
    ]:
        assert values[f"ngx-abnit-{index}/2004-09/1"][:2] == (Fraction(price), Fraction(terajoules)), index


def test_the_auditor_knows_when_the_bank_of_canada_is_closed():
    """In 2023, New Year's Day, Canada Day, 30 September and Remembrance Day all fell on weekends."""
    bank, year = Calendar("bank-of-canada"), days(date(2023, 1, 1), date(2023, 12, 31))
    closed = [f"{day:%m-%d}" for day in year if day.weekday() < SATURDAY and not bank.is_business_day(day)]
    assert " ".join(closed) == "01-02 02-20 04-07 05-22 07-03 08-07 09-04 10-02 10-09 11-13 12-25 12-26"


def test_the_auditor_reproduces_the_rro_days_of_the_ngx_guide():
    """Appendix A, 6.4. Day 3 weighs 12.69 MWh with exact hours, and Day 4 has too few minutes to have a price."""
    spreads = [
        (1, "08:45:00", "10:50:00", "67.50", "69.00", 25, 25),
        (2, "10:44:00", "11:44:00", "67.00", "68.50", 5, 10),
        (2, "14:50:00", "16:00:00", "65.50", "67.50", 5, 5),
        (3, "11:35:30", "11:45:45", "66.00", "67.00", 5, 15),
        (3, "11:45:45", "12:56:45", "66.00", "67.00", 10, 15),
        (4, "09:06:30", "09:10:30", "66.10", "66.45", 10, 15),
        (4, "10:15:45", "10:37:00", "66.25", "66.50", 15, 10),
        (4, "11:02:10", "11:21:20", "66.35", "66.65", 15, 5),
        (4, "11:34:10", "11:56:40", "65.00", "67.15", 5, 10),
    ]
    events, terms = [], {"type": "quote", "contributor": "ngx", "product": "power-flat", "delivery": "2006-06"}
    for day, start, end, *sides in spreads:
        figures = dict(zip(("bid", "offer", "bid_volume", "offer_volume"), sides, strict=True))
        events += [terms | figures | {"time": f"2006-05-0{day}T{start}-06:00"}]
        events += [terms | {"time": f"2006-05-0{day}T{end}-06:00"}]
    values = auditor.official_values(events, LONG_AFTER)
    del values["ngx-rro-flat/2006-06/1"]
    assert values == {
        f"ngx-rro-flat/2006-06/2006-05-0{day}/1": (Fraction(price), Fraction(megawatt_hours), 0)
        for day, price, megawatt_hours in [(1, "68.25", "25"), (2, "67.08", "10.83"), (3, "66.50", "12.69")]
    }
