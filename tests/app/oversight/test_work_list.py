"""What needs a person, and who did what, as the desk's routes give them. All simulated."""

import json

import pytest
from keyed import STAFF, Keyed
from market import CLOSE, GOLD, LAST_FOR_CORRECTIONS, about, amend, catalogue, clock, has, nos, settlement, trade
from running import eventually
from sequenced import needing_approval

from indexfeed.app.api.routes import desk
from indexfeed.schemas.parsing import parse
from indexfeed.schemas.times import MINUTE

NOON = "2024-04-02T18:00:00Z"


@pytest.fixture
def feed(tmp_path):
    with Keyed(tmp_path, catalogue(GOLD + needing_approval("ice-wcs-1a")), STAFF | {"bob": "operator"}) as found:
        yield found


def send(feed, name, *events):
    client = feed.client(name)
    receipt = client.submit(events)
    eventually(lambda: not client.receipt(receipt.id).outcomes["accepted"], pause=0.02)
    return [row.reason or row.outcome for row in client.rows(receipt.id)]


def work(feed, *kinds):
    return [each for each in feed.client("firm").get("/v1/work", list[dict]) if not kinds or each["kind"] in kinds]


def test_a_missing_nos_date_and_a_silent_contributor_are_listed_until_they_come(feed):
    assert work(feed) == []
    send(feed, "calrock", trade(time="2024-04-02T09:15:00-06:00"))
    send(feed, "ann", clock("2024-04-02T11:14:00-06:00"))
    # The 20th is assumed, so trading would end on Friday the 19th.
    (undated,) = work(feed)
    has(undated, kind="nos", delivery="2024-05", due="2024-04-19T21:05:00Z")
    assert {"ice-wcs-1a", "ice-wcs-1b"} <= set(undated["indices"])
    send(feed, "ann", clock("2024-04-02T11:16:00-06:00"))
    assert work(feed)[1:] == [
        {"kind": "silent", "due": None, "contributor": "calrock", "last_heard": "2024-04-02T15:15:00Z"}
    ]
    # In May the values still wait, and are listed under the date that they wait for.
    send(feed, "ann", clock("2024-05-01T12:00:00Z"))
    assert [(each["kind"], each["delivery"]) for each in work(feed)] == [("nos", "2024-05"), ("nos", "2024-06")]
    send(feed, "ann", nos(), clock("2024-05-01T12:01:00Z"))
    assert [each["kind"] for each in work(feed)] == ["approval", "nos"]


def test_a_flag_is_listed_until_it_is_answered_or_can_move_nothing(feed):
    far = {name: trade("-30", id=name) for name in ("excluded", "kept", "cancelled", "amended", "left")}
    send(feed, "ann", nos())
    send(feed, "calrock", *(each for flagged in far.values() for each in (trade("-13"), trade("-13"), flagged)))
    send(feed, "ann", clock(NOON))

    def flags():
        return sorted((each["entry"]["event"]["id"], each["due"]) for each in work(feed, "flagged"))

    assert flags() == [(name, CLOSE) for name in sorted(far)]
    send(feed, "ann", about("exclude", far["excluded"], NOON, contributor="CalRock"))
    send(feed, "bob", about("reinstate", far["kept"], NOON), about("exclude", far["left"], NOON, contributor="ngx"))
    send(feed, "calrock", about("cancel", far["cancelled"], NOON), amend(far["amended"], NOON, price="-13"))
    assert flags() == [("left", CLOSE)]
    send(feed, "calrock", amend(far["amended"], "2024-04-02T18:00:01Z", price="-31"))
    assert flags() == [("amended", CLOSE), ("left", CLOSE)]

    send(feed, "ann", clock(CLOSE))
    assert [each["kind"] for each in work(feed)] == ["flagged", "flagged", "approval"]
    for name in ("ann", "bob"):
        send(feed, name, {"type": "approve", "index": "ice-wcs-1a", "period": "2024-05", "time": CLOSE}, clock(CLOSE))
    assert flags() == [("amended", LAST_FOR_CORRECTIONS), ("left", LAST_FOR_CORRECTIONS)]
    send(feed, "ann", clock("2024-04-19T00:00:00Z"))
    assert flags() == []


def test_a_fault_comes_first_and_is_listed_when_nothing_else_can_be(feed, monkeypatch):
    send(feed, "ann", trade(), clock("2024-04-02T15:30:00Z"))
    reached = feed.on_loop(lambda: feed.feed.read_model.trail.latest_clock)
    monkeypatch.setattr(feed.feed, "clock", "wall")
    monkeypatch.setattr(desk, "wall_clock", lambda: reached + 4 * MINUTE)
    stalled, undated = work(feed)
    assert (stalled["kind"], "4 minutes behind" in stalled["detail"], undated["kind"]) == ("fault", True, "nos")
    monkeypatch.setattr(feed.feed, "problems", lambda: ["partition 0: halted: a record is damaged"])
    monkeypatch.setattr(feed.feed, "caught_up", False)
    assert work(feed) == [{"kind": "fault", "due": None, "detail": "partition 0: halted: a record is damaged"}]


def test_the_log_has_each_act_once_with_its_proven_author_and_pages_hold_still(feed):
    first = trade(id="T1")
    send(feed, "ann", nos(), first, clock(NOON))
    send(feed, "bob", about("exclude", first, NOON, operator="ann", reason="affiliates"))
    figure = settlement("ice-wcs-1a", "-13", NOON, "2024-04-02", reason="by phone")
    outcomes = send(feed, "ann", figure, figure | {"reason": "by email"})
    assert outcomes == ["counted", "duplicate"]
    send(feed, "bob", {"type": "approve", "index": "ice-wcs-1a", "period": "2024-05", "time": NOON})

    def brief(acts):
        return [
            (a["operator"], a["event"]["type"], a["event"].get("reason"), a["reason"] or a["outcome"]) for a in acts
        ]

    expected = [
        ("bob", "approve", None, "nothing-to-approve"),
        ("ann", "reference", "by email", "duplicate"),
        ("ann", "reference", "by phone", "counted"),
        ("bob", "exclude", "affiliates", "counted"),
        ("ann", "notice", None, "counted"),
    ]
    auditor = feed.client("firm")
    assert brief(auditor.get("/v1/acts", list[dict])) == expected
    assert brief(auditor.get("/v1/acts", list[dict], operator="BOB")) == [expected[0], expected[3]]
    with auditor.open("/v1/acts", {"limit": "3"}) as answer:
        assert brief(json.load(answer)) == expected[:3]
        query = answer.headers["Link"].partition("?")[2].partition(">")[0]
    send(feed, "ann", about("reinstate", first, NOON))
    assert brief(json.loads(feed.fetch("firm", f"/v1/acts?{query}")[1])) == expected[3:]
    assert feed.fetch("calrock", "/v1/acts")[0] == feed.fetch("calrock", "/v1/work")[0] == 403


def test_a_references_own_season_is_not_taken_for_its_reason():
    event, _ = parse(json.dumps(settlement("wti", "70", season="summer")).encode())
    assert (event.value, event.reason) == (70, "")
