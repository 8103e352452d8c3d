"""No route tells a subscriber when a trade was made, or by whom.

Two feeds get the same trades on the same days, at other times of day and between other parties. Whatever a subscriber
can ask, both must answer alike.
"""

import json
from base64 import urlsafe_b64decode
from contextlib import ExitStack

import pytest
from keyed import Keyed
from market import CLOSE, clock, nos, trade

from indexfeed.app.api.routes.schemas import every_route
from indexfeed.streams.runtime import feed as runtime

VALUE = "/v1/values/{index}/{period}"
CLOSED = "closed to a subscriber"
# A new route must be added here: as closed, or with each form of query that changes what it gives.
QUERIES = {
    **dict.fromkeys(("/v1/events", "/v1/receipts/{id}", "/v1/receipts/{id}/rows", "/v1/flagged", "/metrics"), CLOSED),
    **dict.fromkeys(("/v1/receipts", "/v1/trade"), CLOSED),
    **dict.fromkeys(("/v1/work", "/v1/acts"), CLOSED),
    **dict.fromkeys(("/v1/journal", "/v1/journal/{partition}", "/v1/outputs"), CLOSED),
    **dict.fromkeys(("/v1/reading-options", "/v1/profile", "/v1/profile/options"), CLOSED),
    **dict.fromkeys(("/v1/catalogue", "/v1/catalogue/changes", "/v1/catalogue/changes/{id}"), CLOSED),
    **dict.fromkeys(("/v1/dry-run", "/v1/unknown-names", f"{VALUE}/approval"), CLOSED),
    **{path: [""] for path in ("/", "/{file}", "/healthz", "/readyz", "/v1/schemas/{name}", "/v1/status")},
    **{path: [""] for path in ("/v1/indices", "/v1/changes", "/.well-known/jwks.json")},
    **{path: ["", "revision=1"] for path in (VALUE, f"{VALUE}/chart", f"{VALUE}/signed")},
    "/v1/indices/{index}/methodology": ["", "format=text"],
    f"{VALUE}/explain": ["", "revision=1", "format=csv", "limit=1"],
    f"{VALUE}/table": ["", "format=csv", "format=text"],
    "/v1/values": ["", "format=csv", "latest=true", "since=2024-04-17T15:30Z", "since=2024-04-17T16:30Z"],
    "/v1/calendar": ["index=ice-wcs-1a&start=2024-04-01&end=2024-06-01"],
    "/v1/stream": ["snapshot=true"],
}
PERIODS = [("ice-wcs-1a", "2024-05"), ("ice-wcs-1b", "2024-05"), ("ngx-abnit-2a", "2024-04"), ("ice-wcs-1a", "2030-01")]
# The day of April, price and volume of each WCS trade.
TRADES = [(2, -13, 1000), (2, -14, 2000), (2, -15, 1000), (3, -12, 700), (4, -14, 300), (4, -16, 1000), (9, -14, 4000)]
SIDES = [
    {"at": "09:1{}:07-06:00", "contributor": "calrock", "buyer": "Buyer One", "seller": "Seller One"},
    {"at": "10:4{}:33-06:00", "contributor": "one-exchange", "buyer": "Buyer Two", "seller": "Seller Two"},
]


def traded(day, n, price, volume, at, **fields):
    return trade(str(price), str(volume), f"2024-04-{day:02}T{at.format(n)}", **fields)


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    with ExitStack() as stack:
        feeds = [stack.enter_context(Keyed(tmp_path_factory.mktemp("twin"))) for _ in SIDES]
        for feed, side in zip(feeds, SIDES, strict=True):
            crude = [traded(day, n, price, volume, **side) for n, (day, price, volume) in enumerate(TRADES)]
            gas = {"product": "gas", "location": "AB-NIT", "delivery": "2024-04-17", "pipeline": None}
            live = traded(17, 0, 2, 500, **side | gas | {"contributor": "ngx"})
            sent = feed.client("ann").submit([nos(), *crude, live, clock(CLOSE), clock("2024-04-17T20:00:00Z")])
            assert sent.rejected == 0
        yield feeds


def seen(feed, name, path):
    if "/stream" in path:
        with feed.client(name).open(path, {}) as stream:
            return 200, b"".join(iter(stream.readline, b"retry: 1000\n"))
    status, body = feed.fetch(name, path)
    if status == 200 and "/signed" in path:
        payload = json.loads(urlsafe_b64decode(body.split(b".")[1] + b"=="))
        # A feed's hashes and keys are its own, whatever it is sent.
        return status, payload | {"journal": payload["journal"] | {"hash": None}}
    if "jwks" in path:
        return status, [key | {"x": None, "kid": None} for key in json.loads(body)["keys"]]
    return status, body


def requests_of(route):
    names = {"file": "board.js", "name": "openapi"}
    paths = {route.format(index=index, period=period, **names) for index, period in PERIODS}
    return [f"{path}?{query}" for path in sorted(paths) for query in QUERIES[route]]


def test_every_route_is_classified():
    assert {route.path for route in every_route()} == QUERIES.keys()
    closed = {route.path for route in every_route() if route.roles and "subscriber" not in route.roles}
    assert closed == {path for path, queries in QUERIES.items() if queries == CLOSED}


@pytest.mark.parametrize("route", [route for route, queries in QUERIES.items() if queries != CLOSED])
def test_a_subscriber_cannot_tell_the_feeds_apart(twins, route):
    answers = [[seen(feed, "bank", path) for path in requests_of(route)] for feed in twins]
    assert answers[0] == answers[1] and 200 in (status for status, _ in answers[0])


@pytest.mark.parametrize(
    "route", [VALUE, f"{VALUE}/chart", f"{VALUE}/explain", f"{VALUE}/table", "/v1/values", "/v1/stream"]
)
def test_an_auditor_can(twins, route):
    first, second = ([seen(feed, "firm", path) for path in requests_of(route)] for feed in twins)
    assert first != second


@pytest.mark.parametrize("name", ["bank", "calrock"])
def test_a_step_of_the_chart_is_whole_days_and_at_least_three_trades(twins, name):
    # 2 April: -56,000 / 4,000. The trade of the 9th is alone, and joins the 3rd and 4th: -140,600 / 10,000 in all.
    assert json.loads(twins[0].fetch(name, "/v1/values/ice-wcs-1a/2024-05/chart")[1]) == [
        {"time": "2024-04-03T00:00:00Z", "value": "-14.0000", "volume": "4000"},
        {"time": CLOSE, "value": "-14.0600", "volume": "6000"},
    ]
    (only,) = json.loads(twins[0].fetch(name, "/v1/values/ngx-abnit-2a/2024-04/chart")[1])
    assert only["time"] == json.loads(twins[0].fetch(name, "/v1/values/ngx-abnit-2a/2024-04")[1])["final_at"]


def test_a_live_value_that_is_streamed_is_as_of_the_feeds_clock(twins):
    for feed in twins:
        with feed.client("bank").open("/v1/stream", {"after": "0", "index": "ngx-abnit-2a"}) as stream:
            value = json.loads(next(line for line in stream if line.startswith(b"data: "))[6:])
        assert (value["status"], value["as_of"], value["position"]) == ("indicative", "2024-04-17T20:00:00Z", 0)


def test_a_key_for_official_values_sees_no_sign_of_a_live_one(twins):
    feed = twins[0]
    feed.secrets["fund"] = feed.add_key("fund", "subscriber", "--index", "*", "--official-only")
    routes = [route for route in QUERIES if route.startswith(("/v1/values", "/v1/stream")) and QUERIES[route] != CLOSED]
    paths = [path for route in routes for path in requests_of(route)]
    paths.append("/v1/calendar?index=ngx-abnit-2a&start=2024-04-01&end=2024-06-01")
    for name, shows_live in (("bank", True), ("fund", False)):
        text = str([seen(feed, name, path) for path in paths])
        assert ("indicative" in text, "-14.0600" in text) == (shows_live, True)
    assert feed.fetch("fund", "/v1/values/ngx-abnit-2a/2024-04/chart")[0] == 404


def test_on_the_wall_clock_the_status_does_not_show_when_an_event_came(twins, monkeypatch):
    async def last_event():
        return runtime.wall_clock() // 10**9 * 10**9 + 1_234_567

    feed = twins[0]
    monkeypatch.setattr(feed.feed, "clock", "wall")
    monkeypatch.setattr(feed.feed, "now", last_event)
    times = {name: feed.client(name).get("/v1/status", dict)["calculated_to"] for name in ("bank", "firm")}
    assert times["bank"].endswith(":00Z") and times["firm"].endswith(".234567Z")


def test_a_faults_own_words_are_for_those_who_run_the_feed(twins, monkeypatch):
    feed = twins[0]
    monkeypatch.setattr(feed.feed, "problems", lambda: ["halted: KeyError: ('calrock', 'T1')"])
    monkeypatch.setattr(feed.feed, "caught_up", False)
    for path in ("/readyz", "/v1/values"):
        answers = {name: feed.fetch(name, path) for name in ("bank", "firm")}
        assert [(status, b"calrock" in body) for status, body in answers.values()] == [(503, False), (503, True)]


def test_the_catalogue_names_no_contributor_or_assessor(twins):
    for name, named in (("bank", False), ("firm", True)):
        listed = twins[0].fetch(name, "/v1/indices")[1]
        assert [b'"calrock"' in listed, b'"assessors":["icis"]' in listed] == [named, named]
        assert (b"by icis" in twins[0].fetch(name, "/v1/indices/ice-brent/methodology")[1]) == named
