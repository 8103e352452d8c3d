"""Indicative, pending, final and corrected, and every deadline between them."""

import pytest
from market import (
    CLOSE,
    LAST_FOR_CORRECTIONS,
    LAST_FOR_TRADES,
    Desk,
    about,
    amend,
    clock,
    has,
    nos,
    settlement,
    tick,
    trade,
)

NEXT_DAY = "2024-04-16T16:00:20Z"


def just_after(time):
    return time.replace("Z", ".001Z")


@pytest.fixture
def first():
    return trade("-13")


@pytest.fixture
def second():
    return trade("-15", time="2024-04-03T10:00:00-06:00", contributor="one-exchange")


@pytest.fixture
def desk(first, second):
    return Desk(nos(), first, second)


def test_every_trade_moves_the_live_value_until_the_final(first, second):
    desk = Desk(nos(), first)
    has(desk.latest(), status="indicative", value="-13.0000", revision=0, id=None, as_of="2024-04-02T15:15:00Z")
    desk.send(second)
    has(desk.until("2024-04-15T21:04:59.999Z").latest(), status="indicative", value="-14.0000")
    has(desk.until(CLOSE).latest(), status="final", value="-14.0000")
    assert desk.until("2025-01-01T00:00:00Z").prices() == ["-14.0000"]


def test_a_trade_received_on_the_stroke_of_the_close_is_in_the_final(desk):
    assert desk.send(trade("-17", received=CLOSE)) == "counted"
    assert desk.close().prices() == ["-15.0000"]


def test_one_late_file_makes_one_revision_at_the_next_whole_minute(desk):
    assert desk.send(trade("-16", received=NEXT_DAY), trade("-20", received="2024-04-16T16:00:59Z")) == "late"
    assert desk.until("2024-04-16T16:00:59.999Z").prices() == ["-14.0000"]
    corrected = desk.until("2024-04-16T16:01:00Z").latest()
    has(corrected, status="corrected", id="ice-wcs-1a/2024-05/2", value="-16.0000", previous_value="-14.0000")
    has(corrected, reason="late trade", as_of="2024-04-16T16:01:00Z", trades=4)


@pytest.mark.parametrize(
    ("received", "outcome", "prices"),
    [
        (LAST_FOR_TRADES, "late", ["-14.0000", "-15.0000"]),
        (just_after(LAST_FOR_TRADES), "after-submission-deadline", ["-14.0000"]),
        ("2025-01-01T00:00:00Z", "after-submission-deadline", ["-14.0000"]),
    ],
)
@pytest.mark.parametrize("kind", ["trade", "amend"])
def test_new_trades_have_two_business_days_after_the_period(desk, kind, received, outcome, prices):
    assert desk.send(trade("-17", received=received, type=kind)) == outcome
    assert desk.close().prices() == prices


@pytest.mark.parametrize("in_time", [True, False])
@pytest.mark.parametrize("reason", ["amendment", "cancellation", "exclusion"])
def test_corrections_have_two_business_days_after_nos(desk, first, reason, in_time):
    received = LAST_FOR_CORRECTIONS if in_time else just_after(LAST_FOR_CORRECTIONS)
    events = {
        "amendment": amend(first, received, price="-15"),
        "cancellation": about("cancel", first, received),
        "exclusion": about("exclude", first, received),
    }
    outcome = desk.send(events[reason])
    if in_time:
        has(desk.close().latest(), value="-15.0000", revision=2, reason=reason, high="-15")
    else:
        assert (outcome, desk.close().prices()) == ("after-correction-deadline", ["-14.0000"])


def test_only_a_change_of_price_volume_or_count_is_a_revision(desk, first):
    desk.send(amend(first, NEXT_DAY, pipeline="Enbridge Transfer"))
    assert desk.close().prices() == ["-14.0000"]
    desk.send(trade("-14", received="2024-04-17T16:00:00Z"))
    assert desk.close().prices() == ["-14.0000", "-14.0000"]


def test_an_amendment_moves_a_trade_between_indices(desk, first):
    desk.send(amend(first, NEXT_DAY, product="SW", location="Edmonton", pipeline="Peace"))
    assert desk.close().prices() == ["-14.0000", "-15.0000"]
    has(desk.latest("ice-sw-1a"), status="final", value="-13.0000", as_of="2024-04-16T16:01:00Z")


def test_a_trade_sent_again(desk, first):
    assert (
        desk.send(first | {"price": "-13.00", "contributor": "CalRock", "time": "2024-04-02T15:15:00Z"}) == "duplicate"
    )
    assert desk.send(first | {"price": "-1"}) == "conflicting-trade"
    assert desk.send(first | {"contributor": "one-exchange", "price": "-17"}) == "counted"
    has(desk.close().latest(), value="-15.0000", trades=3)


def test_a_change_that_overtakes_its_trade_still_applies(desk):
    amended, busted = trade("-99"), trade("-99")
    assert desk.send(amend(amended, None, price="-17")) == "counted"
    assert desk.send(about("cancel", busted, "2024-04-04T00:00:00Z")) == "trade-not-known"
    assert [desk.send(amended), desk.send(busted)] == ["superseded", "trade-cancelled"]
    assert desk.close().prices() == ["-15.0000"]


def test_the_highest_version_wins_and_then_the_last_received(desk, first, second):
    desk.send(amend(first, None, price="-11", version=3))
    assert desk.send(amend(first, None, price="-99", version=2)) == "superseded"
    assert desk.send(about("cancel", first, "2024-04-04T00:00:00Z", version=1)) == "superseded"
    outcomes = [desk.send(amend(second, None, price=price)) for price in ("-21", "-22", "-21", "-21")]
    assert outcomes == ["counted", "counted", "counted", "duplicate"]
    assert desk.close().prices() == ["-16.0000"]


def test_a_cancel_without_a_version_busts_a_trade_that_has_one(desk):
    desk.send(versioned := trade("-99", version=1), about("cancel", versioned, "2024-04-04T00:00:00Z"))
    assert desk.close().prices() == ["-14.0000"]


@pytest.mark.parametrize("scope", [{}, {"id": None}, {"id": None, "product": None}], ids=["trade", "product", "all"])
def test_exclusion_and_reinstatement(desk, first, scope):
    desk.send(about("exclude", first, "2024-04-04T00:00:00Z", **scope))
    has(desk.latest(), value="-15.0000")
    assert desk.send(amend(first, None, price="-11")) == ("contributor-excluded" if scope else "trade-excluded")
    desk.send(about("reinstate", first, NEXT_DAY, **scope))
    assert desk.close().prices() == ["-15.0000", "-13.0000"]
    has(desk.latest(), reason="reinstatement")


def test_a_contributor_excluded_too_late_stays_in_even_a_pending_value(first, second):
    desk = Desk(first, second, about("exclude", first, "2024-04-19T00:00:00Z", id=None, product=None))
    desk.send(nos(time="2024-05-01T00:00:00Z"))
    assert desk.close().prices() == ["-14.0000"]


def test_without_an_nos_date_the_value_stays_pending(first):
    desk = Desk(first, trade("-15", time="2024-04-18T10:00:00-06:00"))
    has(desk.until("2024-04-19T21:04:00Z").latest(), status="indicative")
    pending = desk.until("2024-09-01T00:00:00Z").latest()
    has(pending, status="pending", value="-14.0000", as_of="2024-04-19T21:05:00Z")
    assert "NOS" in pending["waiting_for"]
    desk.send(nos(time="2024-09-02T12:00:00Z"))
    has(desk.close().latest(), status="final", value="-13.0000", as_of="2024-09-02T12:00:00Z")


def test_an_nos_date_after_the_20th_reopens_a_pending_period(first):
    desk = Desk(first, trade("-15", time="2024-04-22T10:00:00-06:00"))
    has(desk.latest(), status="pending", value="-13.0000")
    desk.send(nos(date="2024-04-24", time="2024-04-22T17:00:00Z"))
    has(desk.latest(), status="indicative", value="-14.0000")
    has(desk.close().latest(), status="final", as_of="2024-04-23T21:05:00Z")


def test_a_restated_nos_date_corrects_only_until_the_deadline(desk):
    desk.send(trade("-17", time="2024-04-16T10:00:00-06:00"), nos(date="2024-04-17", time="2024-04-16T17:00:00Z"))
    has(desk.close().latest(), value="-15.0000", reason="notice", correctable_until="2024-04-19T21:05:00Z")
    desk.send(nos(date="2024-04-30", time="2024-04-20T00:00:00Z"))
    assert desk.send(trade("-99", time="2024-04-22T10:00:00-06:00")) == "after-correction-deadline"
    assert desk.close().prices() == ["-14.0000", "-15.0000"]


def test_with_no_volume_the_value_is_the_last_days_settlement():
    desk = Desk(nos(), settlement("ice-sw-1a", "-9", time="2024-04-12T22:00:00Z", date="2024-04-12"))
    has(desk.until(CLOSE).latest("ice-sw-1a"), status="pending", value=None)
    assert "settlement.ice-sw-1a" in desk.latest("ice-sw-1a")["waiting_for"]
    desk.send(settlement("ice-sw-1a", "-3.1", time="2024-04-15T22:00:30Z"))
    final = desk.close().latest("ice-sw-1a")
    has(final, value="-3.1000", basis="settlement", volume="0", trades=0, high=None, as_of="2024-04-15T22:00:30Z")
    assert desk.send(settlement("ice-sw-1a", "-3.1", time=NEXT_DAY)) == "duplicate"
    desk.send(settlement("ice-sw-1a", "-3.2", time=NEXT_DAY))
    assert desk.send(settlement("ice-sw-1a", "-9", time="2024-04-19T00:00:00Z")) == "after-correction-deadline"
    assert desk.close().prices("ice-sw-1a") == ["-3.1000", "-3.2000"]


@pytest.mark.parametrize("cancel_first", [False, True])
def test_a_busted_trade_touches_its_month_whichever_came_first(first, cancel_first):
    events = [first, about("cancel", first, "2024-04-03T00:00:00Z")]
    desk = Desk(nos(), *events[:: -1 if cancel_first else 1], settlement("ice-wcs-1a", "-12", "2024-05-01T00:00:00Z"))
    assert desk.close().prices() == ["-12.0000"]


def test_an_exclusion_outlives_the_period_that_its_trade_was_first_in(desk, first):
    desk.send(about("exclude", first, "2024-04-04T00:00:00Z"))
    assert desk.send(amend(first, "2024-04-24T00:00:00Z", location="Cushing", pipeline="Keystone")) == "trade-excluded"


def test_a_determination_stands_in_only_for_what_is_missing(desk):
    fixed = {"type": "determination", "period": "2024-05", "value": "-7", "time": NEXT_DAY, "operator": "ops"}
    assert desk.send(fixed | {"index": "ice-wcs-1a"}) == "determination-not-needed"
    assert desk.send(fixed | {"index": "ice-sw-1a"}) == "counted"
    assert desk.close().prices() == ["-14.0000"]
    has(desk.latest("ice-sw-1a"), value="-7.0000", basis="determination")


def test_a_final_stands_while_its_correction_lacks_an_input(first):
    desk = Desk(nos(), first, about("cancel", first, NEXT_DAY)).close()
    assert desk.prices() == ["-13.0000"]
    has(desk.live["ice-wcs-1a", "2024-05"], status="pending", revision=1, value=None)
    desk.send(settlement("ice-wcs-1a", "-12", time="2024-04-17T00:00:00Z"))
    has(desk.close().latest(), value="-12.0000", basis="settlement", reason="cancellation, reference")


def test_only_an_index_that_has_published_accounts_for_untouched_months(desk):
    desk.send(nos("2024-06", "2024-05-16"), nos("2024-07", "2024-06-17"))
    desk.until("2024-07-01T00:00:00Z")
    pending = {place for place, value in desk.live.items() if value["status"] == "pending"}
    assert pending == {(index, month) for index in ("ice-wcs-1a", "ice-wcs-1b") for month in ("2024-06", "2024-07")}
    desk.send(settlement("ice-wcs-1a", "-12", "2024-07-01T00:00:01Z", "2024-05-15", "2024-06"))
    assert desk.close().prices(period="2024-06") == ["-12.0000"]


def test_an_interval_includes_its_start_and_is_final_five_seconds_after_its_end():
    ticks = [("100", "17:28:59.999"), ("10", "17:29:00"), ("20.1", "17:29:59.999"), ("100", "17:30:00")]
    desk = Desk(*(tick(price, "1", f"2013-10-11T{time}Z", id=None) for price, time in ticks)).close()
    # Friday; Monday is Thanksgiving in Alberta, so the next business day ends at midnight on Tuesday.
    value = desk.latest("gold-minute", "2013-10-11T17:29:00Z")
    has(value, value="15.1", as_of="2013-10-11T17:30:05Z", correctable_until="2013-10-16T06:00:00Z")
    assert len(desk.until("2013-10-12T00:00:00Z").official) == 3


def test_under_the_replay_clock_a_late_event_waits_to_be_the_correction_it_would_have_been(first, second):
    late = [about("cancel", first, "2024-04-17T16:00:00Z"), trade("-17", received=NEXT_DAY)]
    desk = Desk(*late, first, second, nos(), replay=True)
    has(desk.latest(), status="indicative", value="-14.0000")
    desk.send(clock(CLOSE))
    assert desk.prices() == ["-14.0000"]
    desk.send(clock("2024-05-01T00:00:00Z"))
    assert desk.prices() == ["-14.0000", "-15.0000", "-16.0000"]
    assert desk.send(clock(CLOSE)) == "clock-already-past"
