"""Gas in months with missing products. Sections are those of the NGX guide's Appendix A."""

import pytest
from gas_tables import gas, rate
from market import Desk, RestartedDesk, at, determination, has

from indexfeed import Rejected

THURSDAY, FRIDAY, SATURDAY, SUNDAY = (f"2024-04-{day}" for day in (11, 12, 13, 14))
SAME_DAYS = [gas(THURSDAY, THURSDAY, "2"), gas(FRIDAY, FRIDAY, "2")]
SA2 = gas(FRIDAY, f"{SATURDAY}/{SUNDAY}", "5")


def closed(*events):
    return Desk(*sorted(events, key=lambda event: at(event["time"]))).close()


def month(desk, name, period="2024-04"):
    value = desk.latest(f"ngx-{name}", period)
    return value and (value["value"] if value["status"] == "final" else "pending")


def same_day(desk, period="2024-04"):
    return [month(desk, f"abnit-{n}a", period) for n in range(1, 6)]


def substitute(term, traded, delivery, time="2025-05-01T12:00:00Z"):
    return {
        "type": "notice",
        "kind": "weekend-product",
        "term": term,
        "date": traded,
        "delivery": delivery,
        "time": time,
    }


# Indices 1A to 5A. Friday's Same Day row is itself no row of 5A, which wants the Weekend# for that day.
WEEKENDS = {
    "a weekend on which nothing traded is absent": ([], ["2.0000"] * 4 + ["pending"]),
    "1.4, 4A: without a Weekend#, SA2 stands for both days": (
        [SA2],
        ["pending", "2.0000", "pending", "3.5000", "pending"],
    ),
    "and only then": (
        [SA2, gas(FRIDAY, f"{FRIDAY}/{SUNDAY}", "8")],
        ["4.0000", "2.0000", "4.0000", "5.0000", "6.5000"],
    ),
    "1.4: Saturday's Same Day is no Weekend#": (
        [gas(SATURDAY, SATURDAY, "5")],
        ["3.0000", "3.0000", "pending", "pending", "pending"],
    ),
    "nor is SA3": (
        [gas(FRIDAY, f"{SATURDAY}/2024-04-15", "5")],
        ["pending", "2.0000", "pending", "pending", "pending"],
    ),
    "nor does a differential to another index": ([SA2 | {"basis": "7A"}], ["2.0000"] * 4 + ["pending"]),
    "4.4: a trade that could never count leaves no doubt": (
        [SA2 | {"flags": ["bilateral"]}],
        ["2.0000"] * 4 + ["pending"],
    ),
}


@pytest.mark.parametrize("rule", WEEKENDS)
def test_a_weekend_without_its_product(rule):
    events, expected = WEEKENDS[rule]
    assert same_day(closed(*SAME_DAYS, *events)) == expected


def test_the_value_lists_its_absent_days_and_a_pending_one_names_the_missing():
    desk = closed(*SAME_DAYS, SA2)
    assert desk.latest("ngx-abnit-4a", "2024-04")["details"]["absent_days"] == [
        f"2024-04-{day:02}" for day in range(1, 31) if day not in range(11, 15)
    ]
    assert f"{FRIDAY}, {SATURDAY}, {SUNDAY} traded only" in desk.latest("ngx-abnit-5a", "2024-04")["waiting_for"]


def test_a_feed_of_day_ahead_alone_hears_nothing_of_same_day():
    desk = Desk(gas(FRIDAY, f"{SATURDAY}/2024-04-15", "5")).until("2024-06-01T00:00:00Z")
    assert same_day(desk) == [None] * 5
    assert [index for index, _ in desk.engine.open_periods() if index[-1] in "12345"] == []


@pytest.mark.parametrize("traded", ["2025-05-29", "2025-05-30"], ids=["on two days", "on one day"])
def test_two_substitutes_share_a_weekend_at_the_months_end(traded):
    """3.5. The notices come after May has closed, and after a restart."""
    products = [(traded, "2025-05-31", "3"), ("2025-05-30", "2025-06-01/2025-06-02", "4")]
    desk = RestartedDesk(replay=False)
    desk.send(*(gas(*product, location="Dawn") for product in products))
    assert month(desk.until("2025-06-05T00:00:00Z"), "dawn-day-ahead", "2025-05") == "pending"
    for day, delivery, _ in products:
        desk.restart()
        desk.send(substitute("day-ahead", day, delivery, "2025-06-05T12:00:00Z"))
    assert [month(desk.close(), "dawn-day-ahead", period) for period in ("2025-05", "2025-06")] == ["3.0000", "4.0000"]


def test_a_substitute_replaces_one_that_it_overlaps_and_can_be_changed_back():
    long, short = (
        substitute("same-day", FRIDAY, f"{FRIDAY}/{last}", "2024-04-01T12:00:00Z") for last in ("2024-04-15", SATURDAY)
    )
    desk = Desk()
    assert [desk.send(notice) for notice in (long, short, long, long)] == ["counted"] * 3 + ["duplicate"]
    desk.send(gas(FRIDAY, f"{FRIDAY}/2024-04-15", "5", 10), gas(FRIDAY, f"{FRIDAY}/{SATURDAY}", "9", 10))
    has(desk.close().latest("ngx-abnit-5", "2024-04"), value="5.0000", volume="40")


def test_days_determined_after_their_own_deadline_complete_a_pending_month():
    odd = gas(FRIDAY, f"{SATURDAY}/{SUNDAY}", "9", location="Dawn")
    ruled = [determination("ngx-dawn-day-ahead", day, "5", "2024-05-20T12:00:00Z") for day in (SATURDAY, SUNDAY)]
    desk = closed(gas(THURSDAY, FRIDAY, "2", location="Dawn"), odd)
    assert [desk.send(ruled[0]), month(desk.close(), "dawn-day-ahead")] == ["counted", "pending"]
    assert [desk.send(ruled[1]), month(desk.close(), "dawn-day-ahead")] == ["counted", "4.0000"]


def test_a_determined_same_day_is_a_row_with_no_volume():
    desk = closed(*SAME_DAYS[:1], determination("ngx-abnit-same-day", "2024-04-10", "4", "2024-04-11T12:00:00Z"))
    assert [month(desk, f"abnit-{name}") for name in ("same-day", "2a", "5a", "2")] == ["3.0000"] * 3 + ["2.0000"]


def test_a_determination_of_a_day_that_traded_is_not_needed():
    desk = Desk(SAME_DAYS[0])
    assert (
        desk.send(determination("ngx-abnit-same-day", THURSDAY, "4", f"{FRIDAY}T12:00:00Z"))
        == "determination-not-needed"
    )
    assert month(desk.close(), "abnit-same-day") == "2.0000"


def test_a_determined_day_is_converted_at_its_trade_dates_rate():
    """3.1, Day Ahead US: 4 x 1.055056 x 0.75."""
    desk = closed(rate(THURSDAY, "0.75"), determination("ngx-abnit-day-ahead", FRIDAY, "4", f"{FRIDAY}T12:00:00Z"))
    assert [month(desk, "abnit-day-ahead-us", period) for period in (FRIDAY, "2024-04")] == ["3.1652"] * 2


def test_a_us_day_determined_for_want_of_a_rate_counts_in_its_month():
    ruled = determination("ngx-abnit-day-ahead-us", FRIDAY, "1.5", f"{FRIDAY}T12:00:00Z")
    has(
        closed(gas(THURSDAY, FRIDAY, "2", 10), ruled).latest("ngx-abnit-day-ahead-us", "2024-04"),
        value="1.5000",
        volume="10",
    )


def test_a_determined_5a_is_converted_at_the_mean_rate():
    """1.4, 5A US. The weekend of 30 and 31 March is not April's."""
    rates = [rate(f"2024-04-{day:02}", "0.75") for day in range(1, 31)]
    desk = closed(*rates, SA2, determination("ngx-abnit-5a", "2024-04", "4", "2024-05-02T12:00:00Z"))
    assert month(desk, "abnit-5a-us") == "3.1652"


@pytest.mark.parametrize(("holiday", "before"), [("2024-08-05", "2024-08-02"), ("2024-12-26", "2024-12-24")])
def test_when_the_bank_is_closed_and_alberta_is_not_the_last_rate_stands(holiday, before):
    assert month(closed(gas(holiday, holiday, "4"), rate(before, "0.75")), "abnit-5a-us", holiday[:7]) == "3.1652"


def test_the_day_after_a_bank_holiday_needs_its_own_rate():
    desk = closed(gas("2024-08-06", "2024-08-06", "4"), rate("2024-08-02", "0.75"))
    has(desk.latest("ngx-abnit-5a-us", "2024-08"), waiting_for="fx.usd-per-cad for 2024-08-06")


@pytest.mark.parametrize(("figure", "hint"), [("1.3572", True), ("73", False), ("0", False), ("-0.73", False)])
def test_an_implausible_rate_is_rejected(figure, hint):
    with pytest.raises(Rejected, match=r"runs from 0\.5 up to 1\.15") as refusal:
        Desk(rate(FRIDAY, figure))
    assert ("the other way round" in str(refusal.value)) == hint


def test_a_notice_sets_bid_week():
    """4.1 of the guide itself: a suitable representation, to account for holidays."""
    notice = {"type": "notice", "kind": "bid-week", "delivery": "2024-12", "time": "2024-10-01T12:00:00Z"}
    trades = [gas(f"2024-11-{day}", "2024-12", day) for day in (19, 20, 26, 27)]
    desk = closed(notice | {"date": "2024-11-20", "last_date": "2024-11-26"}, *trades)
    has(desk.latest("ngx-abnit-bidweek", "2024-12"), value="23.0000", as_of="2024-11-27T07:05:00Z")
    with pytest.raises(Rejected, match="'last_date' is missing"):
        Desk(notice | {"date": "2024-11-20"})
