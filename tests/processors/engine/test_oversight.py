"""Approvals, and flags on trades far from the market."""

from decimal import Decimal

import pytest
from market import CLOSE, GOLD, Desk, RestartedDesk, about, amend, clock, has, lines, nos, trade

from indexfeed.processors.engine.admission import stated_receipt
from indexfeed.schemas.parsing import parse

FOUR_EYES = GOLD + '[[index]]\nid = "ice-wcs-1a"\nreplaces = true\nneeds_approval = true'
FIRST, SECOND = trade("-13"), trade("-15")


def approve(operator, time="2024-04-15T22:00:00Z", **fields):
    return {"type": "approve", "index": "ice-wcs-1a", "period": "2024-05", "operator": operator, "time": time} | fields


@pytest.fixture
def desk():
    return Desk(nos(), FIRST, SECOND, toml=FOUR_EYES)


def test_a_value_waits_for_approval_and_so_does_an_index_built_on_it(desk):
    desk.send(trade("0.5", product="CLK", location="Edmonton", pipeline=None, basis="WCS 1a"))
    assert desk.send(approve("ann", "2024-04-15T20:00:00Z")) == "nothing-to-approve"
    has(desk.until(CLOSE).latest(), status="pending", waiting_for="approval", value="-14.0000")
    assert (desk.prices("ice-wcs-1b"), desk.prices("ice-clk-edm-1a")) == (["-14.0000"], [])
    assert desk.send(approve("ann", value="-13")) == "other-value-approved"
    assert desk.send(approve("")) == "second-person-needed"
    assert desk.send(approve("ann", index="ice-wcs-1b")) == "approval-not-required"
    assert desk.send(approve("ann", value="-14")) == "counted"
    has(desk.close().latest(), status="final", value="-14.0000", as_of="2024-04-15T22:00:00Z")
    assert desk.prices("ice-clk-edm-1a") == ["-13.5000"]


@pytest.mark.parametrize("whole_contributor", [False, True])
def test_whoever_altered_a_value_cannot_approve_it_alone(desk, whole_contributor):
    desk.send(other := trade("-20", contributor="one-exchange"))
    desk.send(
        about("exclude", other, "2024-04-10T00:00:00Z", operator="Ann") | ({"id": ""} if whole_contributor else {})
    )
    assert desk.send(approve("ann")) == "second-person-needed"
    assert desk.close().prices() == []
    assert desk.send(approve("bob", "2024-04-15T23:00:00Z")) == "counted"
    assert desk.close().prices() == ["-14.0000"]


def test_two_who_both_acted_approve_together(desk):
    acts = (("exclude", "ann"), ("reinstate", "bob"))
    desk.send(*(about(kind, FIRST, "2024-04-10T00:00:00Z", operator=name) for kind, name in acts))
    assert [desk.send(approve(name)) for name in ("ann", "ann", "bob")] == [*["second-person-needed"] * 2, "counted"]


def test_a_determination_needs_another_persons_approval():
    determination = approve("ann", "2024-04-15T21:30:00Z", type="determination", value="-12")
    desk = Desk(nos(), determination, toml=FOUR_EYES)
    assert [desk.send(approve(name)) for name in ("ann", "bob")] == ["second-person-needed", "counted"]
    assert desk.close().prices() == ["-12.0000"]


def test_an_approval_is_void_if_the_figures_move_before_it_takes_effect(desk):
    desk.send(approve("ann"), amend(FIRST, "2024-04-15T22:00:00Z", price="-11"))
    has(desk.close().latest(), status="pending", value="-13.0000")


@pytest.mark.parametrize("replay", [False, True])
def test_a_correction_in_time_waits_for_approval_past_its_deadline_and_across_restarts(replay):
    desk = RestartedDesk(replay, FOUR_EYES)
    exclusion = about("exclude", FIRST, "2024-04-18T21:00:00Z", operator="bob")
    late = "2024-06-20T00:00:00Z"
    for event in (nos(), FIRST, SECOND, approve("ann"), exclusion, clock(late), approve("bob", late)):
        desk.send(event)
        desk.restart()
    has(desk.live["ice-wcs-1a", "2024-05"], revision=1, waiting_for="approval", value="-15.0000")
    desk.send(approve("ann", late), clock(late))
    assert desk.prices() == ["-14.0000", "-15.0000"]


def flagged(prices, at_a_time, toml=GOLD):
    desk, found = RestartedDesk(False, toml), []
    for number, price in enumerate(prices.split(), 1):
        event, _ = parse(lines([trade(price)]))
        desk.engine.apply(event, stated_receipt(event))
        found += [(price, market) for _, market in desk.engine.take_flagged([event])]
        desk.send()
        if number % at_a_time == 0:
            desk.restart()
    has(desk.latest(), trades=number)
    return found


@pytest.mark.parametrize("at_a_time", [1, 100])
def test_a_trade_far_from_the_market_is_flagged_and_its_neighbours_are_not(at_a_time):
    assert flagged("-13 -13.2 13.1 -13.1 -14.4 -131 -13", at_a_time) == [("13.1", -13), ("-131", Decimal("-13.1"))]
    assert flagged("0.05 0.1 -0.3 0.9", at_a_time) == [("0.9", Decimal("0.05"))]
    assert flagged("-131 -13 -13.1", at_a_time) == []


def test_the_strictest_index_of_a_product_sets_the_distance():
    strict = GOLD + '[[index]]\nid = "ice-wcs-1b"\nreplaces = true\nreview_percent = 1\nreview_distance = 0.1'
    assert flagged("-13 -13 -13.2", 100, strict) == [("-13.2", -13)]
