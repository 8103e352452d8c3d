"""Alberta RRO. Sections and examples are those of the NGX guide's Appendix A."""

import random
from datetime import datetime, timedelta
from fractions import Fraction

import pytest
from market import Desk, RestartedDesk, about, at, deal, determination, has, quote
from running import real_rows

from indexfeed import Rejected
from indexfeed.processors.methodologies.rro import posts

FLAT, DAY = "ngx-rro-flat", "2006-06/2006-05-01"


def may(day, time):
    return f"2006-05-{day:02}T{time}-06:00"


def posted(day, *spreads):
    """The guide's rows: start, end, bid volume, offer volume, bid, offer."""
    events = {may(day, end): quote(may(day, end), None, None) for _, end, *_ in spreads}
    for start, _, bid_volume, offer_volume, bid, offer in spreads:
        events[may(day, start)] = quote(may(day, start), bid, offer, bid_volume, offer_volume)
    return [events[time] for time in sorted(events)]


def power(time, price, volume, **fields):
    return deal("power-flat", fields.pop("delivery", "2006-06"), time, price, volume, **fields)


GUIDE_DAYS = [
    *posted(1, ("08:45:00", "10:50:00", 25, 25, "67.50", "69.00")),
    *posted(2, ("10:44:00", "11:44:00", 5, 10, "67.00", "68.50"), ("14:50:00", "16:00:00", 5, 5, "65.50", "67.50")),
    *posted(3, ("11:35:30", "11:45:45", 5, 15, "66.00", "67.00"), ("11:45:45", "12:56:45", 10, 15, "66.00", "67.00")),
    *posted(
        4,
        ("09:06:30", "09:10:30", 10, 15, "66.10", "66.45"),
        ("10:15:45", "10:37:00", 15, 10, "66.25", "66.50"),
        ("11:02:10", "11:21:20", 15, 5, "66.35", "66.65"),
        ("11:34:10", "11:56:40", 5, 10, "65.00", "67.15"),
    ),
]


def test_days_1_to_4_and_their_month():
    desk = Desk(*GUIDE_DAYS).close()
    days = [desk.latest(FLAT, f"2006-06/2006-05-0{day}") for day in (1, 2, 3, 4)]
    # Day 3 is 12.65 in the guide only because it rounds the hours first.
    assert [(day["value"], day["volume"]) for day in days] == [
        ("68.25", "25"),
        ("67.08", "10.83"),
        ("66.50", "12.69"),
        (None, "0"),
    ]
    has(days[0], status="final", as_of="2006-05-01T22:05:00Z", correctable_until="2006-05-03T06:00:00Z", basis="posts")
    has(days[3]["details"], qualifying_minutes="44.42", post_volume="0")
    # (25 x 68.25 + 5 x 67.75 + 5.8333 x 66.50 + 12.6875 x 66.50) / 48.5208 = 67.5305
    has(desk.latest(FLAT, "2006-06"), status="final", value="67.53", volume="48.52")


def test_the_combined_example():
    # 6.7: 13.83 MWh posted at 68.25, which is 5 MW for 2.766 hours; 150 MWh traded, capped at 100.
    events = posted(1, ("08:00:00", "10:45:57.6", 5, 5, "67.50", "69.00"))
    desk = Desk(*events, power(may(1, "11:00:00"), "67.50", 100), power(may(1, "12:00:00"), "68.25", 50)).close()
    has(desk.latest(FLAT, DAY), value="67.81", volume="113.83", trades=2, basis="posts-and-trades")
    has(
        desk.latest(FLAT, DAY)["details"],
        post_price="68.25",
        post_volume="13.83",
        traded_price="67.75",
        traded_volume="100",
    )


def test_the_month_uses_unrounded_days():
    # Rounded first, the days would be 10.00, 10.00 and 10.01, and the month 10.00.
    trades = [power(may(day, "10:00:00"), price, 10) for day, price in ((1, "10.004"), (2, "10.004"), (3, "10.014"))]
    assert Desk(*trades).close().prices(FLAT, "2006-06") == ["10.01"]


@pytest.mark.parametrize(
    ("day", "outcome"),
    [
        ("06-16", "outside-index-period"),
        ("06-17", "not-a-business-day"),
        ("06-19", "counted"),
        ("07-04", "not-a-business-day"),  # NERC
        ("07-21", "counted"),
        ("07-24", "outside-index-period"),
    ],
)
def test_the_august_2006_interval(day, outcome):
    desk = Desk()
    assert desk.send(power(f"2006-{day}T10:00:00-06:00", "70", 5, delivery="2006-08")) == outcome
    assert [value["as_of"] for value in desk.close().revisions(FLAT, "2006-08")] == ["2006-07-21T22:05:00Z"] * (
        outcome == "counted"
    )


@pytest.mark.parametrize(
    ("day", "delivery", "trading"),
    [
        ("2021-07-05", "2021-08", False),  # 4 July was a Sunday
        ("2020-07-03", "2020-08", True),  # and here a Saturday, which is not moved
        ("2024-11-28", "2025-01", False),
        ("2024-05-27", "2024-07", False),
        ("2024-02-19", "2024-04", False),  # Family Day
    ],
)
def test_nerc_and_alberta_holidays(day, delivery, trading):
    assert (Desk().send(power(f"{day}T17:00:00Z", "70", 5, delivery=delivery)) == "counted") == trading


def test_an_alberta_holiday_notice_applies_to_power():
    notice = {
        "type": "notice",
        "kind": "holiday",
        "calendar": "alberta",
        "date": "2006-05-01",
        "time": may(1, "11:00:00"),
    }
    desk = Desk(power(may(1, "10:00:00"), "70", 5), notice, power(may(2, "10:00:00"), "60", 5))
    assert desk.close().prices(FLAT, "2006-06") == ["60.00"]


def test_two_months_are_open_at_once():
    desk = Desk(
        *(
            power(may(18, "10:00:00"), price, 5, delivery=month)
            for price, month in (("60", "2006-06"), ("70", "2006-07"))
        )
    )
    assert [desk.latest(FLAT, month)["status"] for month in ("2006-06", "2006-07")] == ["indicative"] * 2
    assert [desk.close().prices(FLAT, month) for month in ("2006-06", "2006-07")] == [["60.00"], ["70.00"]]


@pytest.mark.parametrize(
    ("product", "sides", "fields", "outcome"),
    [
        ("flat", ("60", "62", 5, 5), {}, "counted"),
        ("flat", ("61", "61", 5, 5), {"flags": ["implied"]}, "counted"),
        ("flat", ("60", "62.01", 5, 5), {}, "spread-too-wide"),
        ("extended-peak", ("58.5", "63.5", 5, 5), {}, "counted"),
        ("extended-peak", ("60", "65.01", 5, 5), {}, "spread-too-wide"),
        ("super-peak", ("56", "66", 5, 5), {}, "counted"),
        ("super-peak", ("60", "70.01", 5, 5), {}, "spread-too-wide"),
        ("flat", ("60", "62", "4.9", 50), {}, "below-minimum-volume"),
        ("flat", ("62", "60", 5, 5), {}, "crossed-quote"),
        ("flat", ("60", None, 5, 5), {}, "one-sided-quote"),
    ],
)
def test_a_quote_that_does_not_qualify_still_ends_the_one_before(product, sides, fields, outcome):
    desk = Desk(quote(may(1, "14:00:00"), "60", "62", 5, 5, product=f"power-{product}"))
    assert desk.send(quote(may(1, "15:00:00"), *sides, product=f"power-{product}", **fields)) == outcome
    has(desk.close().latest(f"ngx-rro-{product}", DAY), value="61.00", volume="10" if outcome == "counted" else "5")


@pytest.mark.parametrize(
    ("fields", "outcome"),
    [
        ({"flags": ["implied"]}, "counted"),
        ({"flags": ["phone"]}, "counted"),
        ({"flags": ["spread-leg"]}, "flagged-spread-leg"),
        ({"flags": ["off-screen"]}, "flagged-off-screen"),
        ({"delivery": "2006-06-01/2006-08-31"}, "other-delivery"),
        ({"time": may(1, "07:00:00")}, "counted"),
        ({"time": may(1, "06:59:59")}, "outside-index-hours"),
        ({"time": may(1, "16:00:00")}, "outside-index-hours"),
    ],
)
def test_which_trades_count(fields, outcome):
    assert Desk().send(power(may(1, "10:00:00"), "70", 5) | fields) == outcome


def test_the_live_value_moves_while_a_spread_stands():
    desk = Desk(power(may(1, "08:00:00"), "70", 10), quote(may(1, "08:00:00"), "59", "61", 10, 20))
    for time, value, minutes, volume in [
        ("08:59", "70.00", "59", "0"),
        ("09:00", "65.00", "60", "10"),
        ("09:30", "64.00", "90", "15"),
    ]:
        live = desk.until(may(1, f"{time}:00")).latest(FLAT, DAY)
        has(live, status="indicative", value=value)
        has(live["details"], post_price="60.00", post_volume=volume, qualifying_minutes=minutes, traded_volume="10")
        assert at(live["as_of"]) == at(may(1, f"{time}:00"))
        assert desk.latest(FLAT, "2006-06")["value"] == value


def test_a_quote_is_restated_by_version_and_a_late_one_corrects_the_day():
    first = quote(may(1, "14:00:00"), "59", "61", 5, 5, version=2)
    desk = RestartedDesk(replay=False)
    assert [desk.send(event) for event in (first, first, first | {"bid": "60", "version": 1})] == [
        "counted",
        "duplicate",
        "superseded",
    ]
    desk.send(quote(may(1, "15:00:00"), "69", "71", 5, 5, received=may(2, "09:00:00")))
    desk.restart()
    desk.send(first | {"bid": "61", "version": 3, "received": may(2, "10:00:00")})
    assert desk.close().prices(FLAT, DAY) == ["60.00", "65.00", "65.50"]


def test_a_day_with_no_volume_lapses_and_holds_no_memory():
    desk = RestartedDesk(replay=False)
    desk.send(busted := power(may(1, "10:00:00"), "70", 5), about("cancel", busted, may(1, "11:00:00")))
    desk.until(may(4, "00:00:00")).save()
    assert desk.official == []
    assert not any(DAY.encode() in field for field in desk.stored)


@pytest.mark.parametrize(
    ("day", "delivery", "offset"),
    [
        ("2024-03-08", "2024-04", 7),
        ("2024-03-11", "2024-04", 6),
        ("2024-11-01", "2024-12", 6),
        ("2024-11-04", "2024-12", 7),
        ("2026-11-02", "2026-12", 6),
    ],
)
def test_the_session_on_each_side_of_albertas_clock_changes(day, delivery, offset):
    # Quoted before the open, so it stands for the whole session: nine hours.
    value = Desk(quote(f"{day}T12:00:00Z", "60", "61", delivery=delivery)).close().latest(FLAT, f"{delivery}/{day}")
    assert (value["details"]["qualifying_minutes"], value["as_of"]) == ("540", f"{day}T{16 + offset}:05:00Z")


UNCAPPED = """
[[index]]
id = "es-post"
like = "ngx-rro-flat"
max_spread = 0.25
post_cap = 1000000
decimals = 8
"""


@pytest.mark.parametrize("order", ["in order", "shuffled", "shuffled, one by one"])
def test_a_real_quote_tape_gives_the_brute_force_post(order):
    """The tape's four minutes are stretched 100 times, to fill most of a session."""
    rows = real_rows("data/es-top-of-book.csv")
    start, opens, quotes = datetime.fromisoformat(rows[0]["ts_recv"]), datetime.fromisoformat(may(1, "08:00:00")), []
    for version, row in enumerate(rows):
        time = opens + (datetime.fromisoformat(row["ts_recv"]) - start) * 100
        sides = [row[name] for name in ("bid_px_00", "ask_px_00", "bid_sz_00", "ask_sz_00")]
        quotes.append(quote(time.isoformat(), *sides, version=version, received=may(1, "16:00:00")))

    volume = notional = Fraction(0)
    for this, end in zip(quotes, [*(each["time"] for each in quotes[1:]), may(1, "16:00:00")], strict=True):
        bid, offer, lesser = (
            Fraction(this["bid"]),
            Fraction(this["offer"]),
            min(int(this["bid_volume"]), int(this["offer_volume"])),
        )
        if 0 <= offer - bid <= Fraction(1, 4) and lesser >= 5:
            stood = datetime.fromisoformat(end) - datetime.fromisoformat(this["time"])
            hours = Fraction(stood // timedelta(microseconds=1), 3_600_000_000)
            volume, notional = volume + hours * lesser, notional + hours * lesser * (bid + offer) / 2

    if order != "in order":
        random.Random(1).shuffle(quotes)
    desk = Desk(toml=UNCAPPED)
    for batch in [[each] for each in quotes] if "one by one" in order else [quotes]:
        desk.send(*batch)
    value = desk.close().latest("es-post", DAY)
    assert (Fraction(value["value"]), Fraction(value["volume"])) == (round(notional / volume, 8), round(volume, 2))
    assert volume > 25


@pytest.mark.parametrize("seed", range(5))
def test_restated_and_shuffled_quotes_leave_what_the_last_statements_alone_would(seed, monkeypatch):
    monkeypatch.setattr(posts, "_BLOCK", 2)
    draw, quotes = random.Random(seed), []
    for version in range(120):
        time = may(1, f"{draw.choice(['06', '07', '12', '15'])}:{draw.randrange(0, 60, 6):02}:00")
        sides = draw.randint(60, 61), draw.choice([61, 62, 64, None]), draw.randint(4, 7), 6
        quotes.append(quote(time, *sides, version=version, received=may(1, "16:00:00")))
    last_statements = {each["time"]: each for each in quotes}
    expected = Desk(*(last_statements[time] for time in sorted(last_statements)), toml=UNCAPPED).close()
    draw.shuffle(quotes)
    desk = Desk(*quotes, toml=UNCAPPED).close()
    for index in (FLAT, "es-post"):
        assert desk.latest(index, DAY) | {"position": 0} == expected.latest(index, DAY) | {"position": 0}


@pytest.mark.parametrize(("traded", "price"), [(False, "55.00"), (True, "70.00")])
def test_determined_days_have_no_volume_and_so_price_only_a_month_without_any(traded, price):
    """6.10 weights the days by their volumes."""
    ruled = [
        determination("ngx-rro-flat", f"2024-06/2024-05-0{n}", f"{n + 4}0", f"2024-05-0{n}T23:00:00Z") for n in (1, 2)
    ]
    desk = Desk(*ruled, *[deal("power-flat", "2024-06", "2024-05-03T16:00:00Z", "70", 5)] * traded).close()
    month = desk.latest("ngx-rro-flat", "2024-06")
    with pytest.raises(Rejected, match="is not a period"):
        desk.send(ruled[0] | {"period": "2024-06/2024-05-30"})
    has(month, status="final", value=price)
    assert [day for day in month["details"]["absent_days"] if "04-30" <= day[5:] <= "05-03"] == ["2024-04-30"] + [
        "2024-05-03"
    ] * (not traded)
