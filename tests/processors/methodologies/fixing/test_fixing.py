"""`fixing`. Every expected value is worked out beside its test, or in fractions from the contract's words."""

from decimal import Decimal
from fractions import Fraction
from random import Random

import pytest
from market import Desk, about, amend, catalogue, determination, has, quote, tick
from own_indices import fixing, index, ny
from running import calc, real_data

from indexfeed import CatalogueError
from indexfeed.processors.methodologies.fixing import median
from indexfeed.processors.methodologies.fixing.window import capped_weights

DAY = "2024-05-07"


def desk(*events, more="", **fields):
    return Desk(*events, toml=fixing(**fields) + more, only="own")


def final(*events, period=DAY, **fields):
    return desk(*events, **fields).close().latest("fix", period)


def test_the_real_gold_tape_gives_the_three_published_settlements(tmp_path):
    (tmp_path / "gold.toml").write_text(fixing(window=["13:29", "13:30"], decimals=1))
    values = calc(real_data("data/gold-futures-trades.csv"), "--catalogue", tmp_path / "gold.toml")
    settled = {"2013-10-07": "1325.1", "2013-10-08": "1324.6", "2013-10-09": "1307.2"}
    assert {value["period"]: value["value"] for value in values if value["status"] == "final"} == settled


TAPE = [ny(10, 1, "13:10:00"), ny(20, 3, "13:20:00"), ny(14, 4, "13:50:00")]


@pytest.mark.parametrize(
    ("fields", "value"),
    [
        ({}, "15.75"),  # 126 / 8
        ({"average": "time"}, "16.80"),  # (10 x 10 + 20 x 30 + 14 x 10) / 50 minutes
        ({"average": "median"}, "14.00"),
        ({"average": "last"}, "14.00"),
        ({"partitions": 2}, "15.75"),  # (17.5 + 14) / 2
        ({"partitions": 6}, "14.67"),  # three parts are empty: 44 / 3
        ({"partitions": 2, "average": "time"}, "14.50"),  # (15 + 14) / 2, each half from its own first trade
        ({"partitions": 2, "average": "median"}, "17.00"),
        ({"min_volume": 3}, "16.57"),  # 116 / 7
    ],
)
def test_each_average(fields, value):
    has(final(*TAPE, **fields), value=value, status="final", basis="trades", final_at="2024-05-07T18:05:00Z")


def test_a_median_exactly_half_way_is_the_mean_of_two_prices():
    has(final(ny(10, 2), ny(11, 1), ny(15, 1), average="median"), value="10.50")


def test_a_window_includes_its_start_and_not_its_end():
    d = desk()
    outcomes = [
        d.send(ny(n, at=at)) for n, at in enumerate(("12:59:59.999999", "13:00:00", "13:59:59.999999", "14:00:00"))
    ]
    assert outcomes == ["outside-index-hours", "counted", "counted", "outside-index-hours"]
    assert d.send(ny(1, day="2024-05-27")) == "not-a-business-day"


def test_a_time_weighted_value_moves_with_the_clock_until_its_end():
    d = desk(ny(10, at="13:00:00"), ny(20, at="13:10:00"), average="time")
    assert d.until("2024-05-07T17:20:00Z").latest("fix", DAY)["value"] == "15.00"
    assert d.until("2024-05-07T17:40:00Z").latest("fix", DAY)["value"] == "17.50"


EVERY_DAY = '[calendar.always]\nzone = "America/New_York"\nseven_days = true\n'


@pytest.mark.parametrize(
    ("window", "fields", "period", "ends"),
    [
        (["23:00", "04:00"], {}, "2024-03-10", "2024-03-10T04:00:00Z/2024-03-10T08:00:00Z"),  # four hours
        (["23:00", "04:00"], {}, "2024-11-03", "2024-11-03T03:00:00Z/2024-11-03T09:00:00Z"),  # six
        (["23:00", "04:00"], {"dated_by": "start"}, "2024-11-02", "2024-11-03T03:00:00Z/2024-11-03T09:00:00Z"),
        (["01:30", "02:30"], {}, "2024-03-10", "2024-03-10T06:30:00Z/2024-03-10T07:00:00Z"),  # 02:30 never came
        (["01:00", "02:00"], {}, "2024-11-03", "2024-11-03T05:00:00Z/2024-11-03T07:00:00Z"),  # the hour came twice
        (["23:00", "00:00"], {}, "2024-03-09", "2024-03-10T04:00:00Z/2024-03-10T05:00:00Z"),
        (["00:00", "00:00"], {}, "2024-03-10", "2024-03-10T05:00:00Z/2024-03-11T04:00:00Z"),
    ],
)
def test_midnight_and_the_changes_of_clocks(window, fields, period, ends):
    start, end = ends.split("/")
    ticks = tick("5", "1", start), tick("7", "1", end)
    value = final(*ticks, period=period, window=window, calendar="always", more=EVERY_DAY, **fields)
    has(value, value="5.00", details={"window": ends})


def test_a_notice_moves_the_window_for_an_early_close():
    moved = {
        "type": "notice",
        "kind": "sampling-time",
        "calendar": "new-york",
        "date": DAY,
        "usual": "14:00",
        "at": "12:00",
    }
    has(final(moved | {"time": "2024-05-01T00:00:00Z"}, ny(9, at="11:00:00"), ny(20)), value="9.00")


@pytest.mark.parametrize(
    ("fields", "lacking"),
    [
        ({"min_trades": 4}, "4 trades (it has 3)"),
        ({"min_contributors": 2}, "2 contributors (it has 1)"),
        ({"min_total_volume": 9}, "a volume of 9 (it has 8)"),
        ({"max_contributor_percent": 40}, "3 contributors, for the cap (it has 1)"),
    ],
)
def test_too_little_data_is_pending_until_it_is_determined(fields, lacking):
    d = desk(*TAPE, **fields).until("2024-05-20T00:00:00Z")
    has(d.latest("fix", DAY), status="pending", waiting_for=f"{lacking}, or a determination")
    d.send(determination("fix", DAY, "15", "2024-05-20T00:00:00Z"))
    has(d.close().latest("fix", DAY), status="final", value="15.00", basis="determination")


FALLBACKS = [
    {"use": "window", "window": ["12:00", "14:30"]},
    {"use": "quotes", "max_spread": 1},
    {"use": "index", "index": "other"},
    {"use": "previous", "days": 2},
]
OTHER = fixing("other", product="SIZ13", window=["15:00", "16:00"])


def bid_offer(bid, offer, at="13:45:00", **fields):
    return quote(f"{DAY}T{at}-04:00", bid, offer, product="GCZ13", location=None, delivery=None, **fields)


@pytest.mark.parametrize(
    ("events", "value", "basis"),
    [
        ([ny(9, at="12:10:00"), ny(10), ny(12)], "11.00", "trades"),
        ([ny(9, at="12:10:00"), ny(10), bid_offer("20", "21")], "9.50", "wider-window"),
        ([ny(10), bid_offer("20", "22"), bid_offer("19", "21", contributor="b")], "20.50", "quotes"),
        ([ny(10), bid_offer("20", "22"), ny(30, at="15:30:00", product="SIZ13")], "30.00", "other-index"),
        ([bid_offer("20", "21"), bid_offer(None, None, "13:50:00")], "7.00", "previous-value"),
        ([], "7.00", "previous-value"),
    ],
)
def test_fallbacks_are_tried_in_order_and_the_basis_says_which(events, value, basis):
    monday = [ny(7, day="2024-05-06"), ny(7, day="2024-05-06")]
    d = desk(*monday, *events, min_trades=2, fallbacks=FALLBACKS, more=OTHER).until("2024-05-07T21:00:00Z")
    has(d.latest("fix", DAY), status="final", value=value, basis=basis)


def test_a_value_is_carried_only_so_many_days_and_follows_a_correction():
    monday = ny(7, day="2024-05-06")
    d = desk(monday, fallbacks=[{"use": "previous", "days": 2}])
    d.send(amend(monday, "2024-05-07T20:00:00Z", price="8"))
    d.until("2024-05-09T20:00:00Z")
    assert [d.prices("fix", f"2024-05-0{day}") for day in range(6, 10)] == [
        ["7.00", "8.00"],
        ["7.00", "8.00"],
        ["8.00"],
        [],
    ]
    has(d.latest("fix", "2024-05-09"), status="pending")


def test_a_cap_scales_the_largest_contributor_down_to_its_share():
    ticks = ny(10, 80, contributor="a"), ny(20, 10, contributor="b"), ny(30, 10, contributor="c")
    has(final(*ticks, max_contributor_percent=50), value="17.50", volume="100")  # (10 x 20 + 200 + 300) / 40
    has(final(*ticks, max_contributor_percent=50, average="median"), value="15.00")


def test_no_contributor_ever_weighs_more_than_the_cap():
    random = Random(1)
    for _ in range(300):
        volumes = {str(n): Decimal(random.choice((1, 2, 5, 100, 999))) for n in range(random.randint(1, 7))}
        percent = random.choice((20, 25, 34, 50, 99))
        weights = capped_weights(volumes, Decimal(percent))
        assert (weights is None) == (len(volumes) * percent < 100)
        shares = {who: weight * Fraction(volumes[who]) for who, weight in (weights or {}).items()}
        for who, share in shares.items():
            part = 100 * share / sum(shares.values())
            assert part == percent if weights[who] < 1 else part <= percent


@pytest.mark.parametrize(("average", "value"), [("volume", "101.00"), ("last", "102.00"), ("time", "101.50")])
def test_trades_far_from_the_median_are_left_out(average, value):
    ticks = ny(100, 3, "13:00:00"), ny(102, 3, "13:15:00"), ny(150, 1, "13:45:00")
    has(final(*ticks, outlier_percent=5, average=average), value=value, trades=2, high="102")


def test_a_large_median_agrees_with_a_sorted_list_as_trades_come_and_go(monkeypatch):
    monkeypatch.setattr(median, "_BLOCK", 2)
    random, held, d = Random(2), [], desk(average="median", decimals=4)
    for n in range(400):
        if held and random.random() < 0.3:
            d.send(about("cancel", held.pop(random.randrange(len(held))), "2024-05-07T17:30:00Z"))
        else:
            held.append(ny(f"{random.randint(-30, 30) + n // 4}.5", random.randint(1, 3)))
            d.send(held[-1])
        units = sorted(Fraction(each["price"]) for each in held for _ in range(int(each["volume"])))
        if units:
            assert (
                Fraction(d.latest("fix", DAY)["value"]) == (units[(len(units) - 1) // 2] + units[len(units) // 2]) / 2
            )


WTI = {"months_before": 1, "day": 25, "business_days_before": 3}
E_MINI = {"weekday": "friday", "week": 3, "months": [3, 6, 9, 12]}


@pytest.mark.parametrize(
    ("fields", "day", "month"),
    [
        ({"delivery": "2024-12"}, DAY, "2024-12"),
        # June 2024 WTI last traded on 21 May, and the June E-mini on 21 June.
        ({"delivery": "front", "expiry": WTI}, "2024-05-21", "2024-06"),
        ({"delivery": "front", "expiry": WTI}, "2024-05-22", "2024-07"),
        ({"delivery": "M2", "expiry": WTI}, "2024-05-22", "2024-08"),
        ({"delivery": "front", "expiry": E_MINI}, "2024-06-21", "2024-06"),
        ({"delivery": "M2", "expiry": E_MINI}, "2024-06-24", "2024-12"),
        ({"delivery": "front", "expiry": WTI, "expiries": {"2024-06": "2024-05-20"}}, "2024-05-21", "2024-07"),
        ({"delivery": "front", "expiries": {"2024-06": "2024-05-06", "2024-08": "2024-07-08"}}, DAY, "2024-08"),
    ],
)
def test_contracts_roll_by_themselves(fields, day, month):
    ticks = [ny(n, day=day, delivery=f"2024-{n:02d}") for n in range(5, 13)]
    has(final(*ticks, period=day, **fields), value=f"{int(month[5:])}.00", trades=1)


def test_a_table_of_expiries_that_has_run_out_is_pending_and_says_so():
    value = final(ny(1, delivery="2024-07"), delivery="front", expiries={"2024-06": "2024-05-06"})
    has(
        value, status="pending", value=None, waiting_for="the expiry of the front contract on 2024-05-07, in 'expiries'"
    )


def test_an_interval_takes_the_same_selection():
    fields = {"delivery": "2024-06", "location": "Cushing", "min_volume": 2, "min_contributors": 2}
    d = Desk(toml=index("hour", "interval-vwap", product="GCZ13", interval="1h", **fields), only="own")
    right = {"delivery": "2024-06", "location": "cushing"}
    sent = [
        ny(1, 2, **right),
        ny(9, 1, **right),
        ny(9, 2, **right | {"delivery": "2024-07"}),
        ny(9, 2, delivery="2024-06"),
    ]
    assert list(map(d.send, sent)) == ["counted", "below-minimum-volume", "other-delivery", "unlisted-location"]
    period = "2024-05-07T17:00:00Z"
    has(d.until("2024-05-07T18:01:00Z").latest("hour", period), status="pending", value="1.0000")
    d.send(ny(2, 2, contributor="b", received="2024-05-07T18:02:00Z", **right))
    has(d.close().latest("hour", period), status="final", value="1.5000")


@pytest.mark.parametrize(
    ("fields", "mention"),
    [
        ({"average": "medain"}, "'average'.*did you mean 'median'"),
        ({"window": ["13:00"]}, "'window'"),
        ({"window": ["13:00", "13:00"]}, "'window': is empty"),
        ({"window": [13, 14]}, "'window'"),
        ({"delivery": "frnt"}, "'delivery'.*front"),
        ({"delivery": "front"}, "'delivery'.*'expiry'"),
        ({"expiry": WTI}, "'delivery'.*no effect"),
        ({"fallbacks": [{"use": "index"}]}, "'fallbacks': number 1 .index. needs 'index'"),
        ({"fallbacks": [{"use": "index", "index": "ice-wcs-1a"}]}, "'fallbacks'.*each month"),
        ({"fallbacks": [{"use": "index", "index": "fix"}]}, "'fallbacks'.*read each other"),
        ({"fallbacks": [{"use": "window", "window": ["13:30", "14:00"]}]}, "'fallbacks'.*no later"),
        ({"average": "last", "max_contributor_percent": 50}, "'max_contributor_percent'"),
        ({"min_trade": 2}, "'min_trade'.*did you mean 'min_trades'"),
    ],
)
def test_a_mistake_is_refused_with_its_field_and_a_suggestion(fields, mention):
    with pytest.raises(CatalogueError, match=rf"own.toml: index 'fix', field {mention}"):
        catalogue(fixing(**fields))


def test_an_amendment_to_an_earlier_day_that_overtakes_its_trade_is_not_forgotten():
    trade = ny(9, type="trade", id="T", version=1, received="2024-05-09T03:00:00Z")
    moved = amend(trade, "2024-05-08T10:00:00Z", version=2, time="2024-05-06T17:10:00Z")
    d = desk(moved).until("2024-05-09T02:00:00Z")
    assert d.send(trade) == "superseded"
    assert d.close().official == []


def test_nor_is_an_exclusion_that_came_before_both():
    trade = ny(9, type="trade", id="T", received="2024-05-09T03:00:00Z")
    moved = amend(trade, "2024-05-08T02:00:00Z", time="2024-05-06T17:10:00Z")
    d = desk(about("exclude", trade, "2024-05-07T18:00:00Z"), moved).until("2024-05-09T02:00:00Z")
    d.send(trade)
    assert d.close().official == []


def test_a_day_that_a_notice_makes_a_business_day_can_be_determined():
    saturday, sunday = (determination("fix", day, "7", "2024-05-12T19:00:00Z") for day in ("2024-05-11", "2024-05-12"))
    notice = {"type": "notice", "kind": "business-day", "calendar": "new-york", "date": "2024-05-11"}
    d = desk(notice | {"time": "2024-05-01T00:00:00Z"})
    assert (d.send(saturday), d.send(sunday)) == ("counted", "not-a-business-day")
    assert [(value["period"], value["value"]) for value in d.close().official] == [("2024-05-11", "7.00")]


def test_a_fallback_that_can_be_corrected_for_longer_does_not_extend_the_published_deadline():
    other = fixing("other", product="SIZ13", correction_days=3)
    d = desk(ny(5, product="SIZ13"), more=other, fallbacks=[{"use": "index", "index": "other"}])
    d.until("2024-05-09T12:00:00Z").send(ny(7, product="SIZ13", received="2024-05-09T12:00:00Z"))
    assert (d.close().prices("other", DAY), d.prices("fix", DAY)) == (["5.00", "6.00"], ["5.00"])


@pytest.mark.parametrize(
    "fields", [{"max_contributor_percent": 50}, {"min_trades": 2, "fallbacks": [{"use": "index", "index": "other"}]}]
)
def test_a_determination_has_the_days_volume_whatever_the_day_lacked(fields):
    determined = determination("fix", DAY, "8", "2024-05-07T20:00:00Z")
    d = desk(ny(9, 2), more=fixing("other", min_trades=5), **fields).until(determined["time"])
    d.send(determined)
    has(d.close().latest("fix", DAY), value="8.00", volume="2", trades=1)


def test_a_zone_given_as_a_calendar_says_how_to_define_one():
    with pytest.raises(CatalogueError, match=r'\[calendar.NAME\] with zone = "America/Chicago"'):
        catalogue(fixing(calendar="America/Chicago"))
