"""Minute markers and the ICE Brent Index. July 2024 expired on Friday 31 May."""

from datetime import date, timedelta

import pytest
from brent_day import CARGO, TIMES, assessed, cash, efp, futures, in_order, london, marked, quiet_points, spread
from market import Desk, RestartedDesk, amend, deal, has, quote
from running import real_rows


def brent_alone():
    """The ICIS assessments take many of the same events."""
    return Desk(toml='[[index]]\nid = "ice-brent"\nreplaces = true\nstand_ins = []', only="brent")


@pytest.mark.parametrize("time", TIMES)
def test_a_marker_averages_its_window_and_is_final_five_seconds_later(time):
    hour, start = time[:2], "28" if time == "19:30" else "29"
    ticks = [
        ("99", 9, f"{int(start) - 1}:59.999"),
        ("81.62", 3, f"{start}:00"),
        ("81.64", 1, "29:59.999"),
        ("99", 9, "30:00"),
    ]
    desk = brent_alone()
    outcomes = [desk.send(futures(price, lots, london(f"{hour}:{rest}", "2024-05-14"))) for price, lots, rest in ticks]
    assert outcomes == ["outside-index-hours", "counted", "counted", "outside-index-hours"]
    (marker,) = desk.close().official
    # 81.625 rounds up.
    has(marker, index=f"ice-brent-marker-{hour}30", value="81.63", as_of=f"2024-05-14T{int(hour) - 1:02}:30:05Z")


@pytest.mark.parametrize(
    ("day", "second"),
    [
        ("2024-05-30", "2024-08"),
        ("2024-05-31", "2024-08"),
        ("2024-06-03", "2024-09"),
        ("2024-12-30", "2025-03"),
        ("2024-12-31", "2025-04"),
    ],
)
def test_only_the_second_month_counts(day, second):
    hour = "10" if "-12-" in day else "09"
    months = ["2024-07", "2024-08", "2024-09", "2025-02", "2025-03", "2025-04"]
    outcomes = [brent_alone().send(futures("80", 1, f"{day}T{hour}:29:30Z", month)) for month in months]
    assert outcomes == ["counted" if month == second else "other-delivery" for month in months]


@pytest.mark.parametrize(
    ("day", "second", "utc_hour"),
    [
        ("2024-03-28", "2024-06", 16),
        ("2024-04-02", "2024-07", 15),
        ("2024-10-25", "2025-01", 15),
        ("2024-10-28", "2025-01", 16),
    ],
)
def test_the_window_on_each_side_of_londons_clock_changes(day, second, utc_hour):
    desk = Desk(*(futures(hour, 1, f"{day}T{hour}:29:30Z", second) for hour in (15, 16)))
    assert desk.close().prices("ice-brent-marker-1630", day) == [f"{utc_hour}.00"]


def test_every_published_expiry():
    rows, desk = real_rows("data/brent-expiries.csv"), Desk()
    for row in rows:
        day, month = date.fromisoformat(row["last_trade"]), row["contract_month_derived"]
        for when, expected in ((day - timedelta(1), "not-expiry-day"), (day, "counted")):
            outcomes = {
                desk.send(deal("brent-cash", month, f"{when}T{hour}:27:00Z", "80", 4_200_000)) for hour in (15, 16)
            }
            assert expected in outcomes, row
    assert len(rows) == 181


@pytest.mark.parametrize(
    ("events", "a", "b", "c", "value"),
    [
        # The marker is 80, and the assessments are 0.10 and 0.40.
        ([], None, "80.5", None, "80.5"),
        (
            [efp("10:00:00", "0.2"), efp("10:29:59", "0.5", 2 * CARGO), spread("10:10:00", "0.6")],
            "81",
            "80.5",
            None,
            "80.75",
        ),
        ([efp("10:10:00", "0.3")], "80.7", "80.5", None, "80.6"),
        ([spread("10:10:00", "0.8")], "80.9", "80.5", None, "80.7"),
        ([cash("10:25:00", "81"), cash("10:29:59", "82", 3 * CARGO)], None, "80.5", "81.75", "81.125"),
        ([efp("10:10:00", "0.3"), cash("10:26:00", "81")], "80.7", "80.5", "81", "80.733333"),
        (assessed("10:30", "0.20", "0.70", contributor="other"), None, "80.5", None, "80.5"),
    ],
)
def test_a_point_is_the_mean_of_whichever_parts_exist(events, a, b, c, value):
    desk = Desk(*in_order(*events, *quiet_points(TIMES))).close()
    has(
        desk.latest("ice-brent", "2024-07")["details"]["points"][0],
        time="10:30",
        marker="80",
        a=a,
        b=b,
        c=c,
        value=value,
    )


def test_the_index_is_the_mean_of_five_unrounded_points_and_carries_the_table():
    # Three points of 80.504 and two of 80.509 average 80.506. Rounded first, they would give 80.504.
    events = [
        event
        for time, efp in zip(TIMES, ["0.104"] * 3 + ["0.109"] * 2, strict=True)
        for event in (marked(time), *assessed(time, efp))
    ]
    final = Desk(*in_order(*events, spread("19:00:00", "0.40"))).close().latest("ice-brent", "2024-07")
    has(final, status="final", value="80.51", as_of="2024-05-31T18:35:00Z", correctable_until="2024-06-03T23:00:00Z")
    has(
        final["details"]["points"][4],
        a_efp_from="assessments",
        a_spread_from="trades",
        spread_traded="0.4",
        efp_traded=None,
    )


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (cash("10:26:00", "99", 600_000), "part-cargo"),
        (efp("10:26:00", "9", 1_050_000), "part-cargo"),
        (cash("10:30:00", "99"), "outside-index-hours"),
        (cash("10:24:59", "99"), "outside-index-hours"),
        (efp("09:59:59", "9"), "outside-index-hours"),
        (spread("10:30:01", "9"), "outside-index-hours"),
        (cash("10:26:00", "99") | {"delivery": "2024-08"}, "other-delivery"),
        (efp("10:26:00", "9") | {"delivery": "2024-07"}, "other-delivery"),
    ],
)
def test_what_is_kept_but_not_counted(event, reason):
    desk = brent_alone()
    assert [desk.send(event), desk.send(event | {"id": "again"})] == [reason] * 2
    desk.send(*quiet_points(TIMES))
    has(desk.close().latest("ice-brent", "2024-07"), value="80.50", trades=0)


@pytest.mark.parametrize(
    ("product", "month", "full"), [("brent-cash", "2023-05", 600_000), ("brent-efp", "2023-06", 700_000)]
)
def test_the_cargo_size_goes_by_delivery_month(product, month, full):
    for size in (600_000, 700_000):
        outcome = brent_alone().send(deal(product, month, london("10:26:00", "2023-03-31"), "1", size))
        assert outcome == ("counted" if size == full else "part-cargo")


def test_the_live_value_shows_the_points_fixed_and_the_one_forming():
    desk = Desk(*quiet_points(["10:30"]), efp("12:05:00", "0.2"), spread("12:06:00", "0.3"))
    live = desk.latest("ice-brent", "2024-07")
    has(live, status="indicative", value="80.50")
    assert [point["state"] for point in live["details"]["points"]] == [
        "fixed",
        "forming",
        "to come",
        "to come",
        "to come",
    ]
    has(live["details"]["points"][1], efp_traded="0.2", value=None)
    desk.send(marked("12:30", "82"))
    has(desk.latest("ice-brent", "2024-07"), value="81.50")
    assert desk.until(london("12:30:00")).latest("ice-brent", "2024-07")["details"]["points"][1]["state"] == "fixed"


def test_a_missing_marker_leaves_the_index_pending_until_it_comes():
    desk = Desk(*in_order(cash("10:26:00", "81"), *assessed("10:30"), *quiet_points())).until(london("20:00:00"))
    has(desk.latest("ice-brent", "2024-07"), status="pending", waiting_for="ice-brent-marker-1030 for 2024-05-31")
    desk.send(marked("10:30") | {"received": london("20:00:10")})
    has(desk.close().latest("ice-brent", "2024-07"), status="final", value="80.55", as_of="2024-05-31T19:01:00Z")


def test_a_point_with_nothing_but_its_marker_waits_even_after_the_markers_retire():
    desk = RestartedDesk(replay=False)
    desk.send(*in_order(marked("10:30"), efp("10:10:00", "0.3"), *quiet_points()))
    for day in range(3, 8):
        desk.send(*(futures("70", 1, london(f"{time[:3]}29:30", f"2024-06-0{day}"), "2024-09") for time in TIMES))
    desk.until("2024-06-20T00:00:00Z").restart()
    has(
        desk.until("2024-06-21T00:00:00Z").latest("ice-brent", "2024-07"),
        value="80.50",
        waiting_for="an assessment of the spread at 10:30",
    )


def test_a_corrected_marker_corrects_the_index():
    first = marked("10:30")
    desk = Desk(first, *assessed("10:30"), *quiet_points(), amend(first, london("09:00:00", "2024-06-03"), price="81"))
    assert desk.close().prices("ice-brent", "2024-07") == ["80.50", "80.70"]
    has(desk.latest("ice-brent", "2024-07"), reason="ice-brent-marker-1030 corrected")


def test_a_notice_moves_a_sampling_time():
    moved = {
        "type": "notice",
        "kind": "sampling-time",
        "calendar": "london",
        "date": "2024-05-31",
        "usual": "19:30",
        "at": "17:30",
    }
    desk = Desk(moved | {"time": london("08:00:00")}, *quiet_points([*TIMES[:4], "17:30"])).close()
    has(desk.latest("ice-brent", "2024-07"), value="80.50", as_of="2024-05-31T16:35:00Z")


def test_ticks_outside_every_window_hold_no_memory():
    sizes = []
    for count in (1, 3000):
        desk = RestartedDesk(replay=False)
        desk.send(*(futures("80", 1, london(f"11:{n % 60:02}:{n // 60:02}")) for n in range(count)))
        desk.save()
        sizes.append(sum(map(len, desk.stored.values())))
    assert sizes[1] - sizes[0] < 10


def test_without_a_submitted_assessment_the_feeds_own_stands_in():
    quotes = [
        quote(london("10:20:00"), bid, offer, CARGO, CARGO, product=product, delivery=month, location=None)
        for product, month, bid, offer in (
            ("brent-efp", "2024-08", "0.2", "0.4"),
            ("brent-spread", "2024-07", "0.6", "0.8"),
        )
    ]
    desk = Desk(*in_order(*quotes, marked("10:30"), *assessed("10:30", spread=None), *quiet_points())).close()
    has(
        desk.latest("ice-brent", "2024-07")["details"]["points"][0],
        efp_assessed="0.1",
        spread_assessed="0.7",
        value="80.8",
    )
    has(desk.latest("ice-brent", "2024-07"), status="final", value="80.56", as_of="2024-05-31T18:35:00Z")
