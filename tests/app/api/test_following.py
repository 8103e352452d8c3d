"""What a settlement system relies on: a stream that resumes, changes since a position, and true descriptions."""

import csv
import http.client
import io
import json
import socket
from datetime import UTC, date, datetime, timedelta
from itertools import islice

import jsonschema
import openapi_spec_validator
import pytest
from market import CLOSE, about, amend, clock, lines, nos, quote, settlement, tick, trade
from running import command

from indexfeed import ServiceError

START = datetime(2024, 4, 2, 10, tzinfo=UTC)


def minutes(first, last):
    """A trade in each, and the clock that closes them."""
    times = [(START + timedelta(minutes=n)).isoformat() for n in range(first, last + 1)]
    return [*(tick(n, 1, time) for n, time in enumerate(times[:-1], first)), clock(times[-1].replace(":00+", ":05+"))]


def test_a_follower_gets_each_official_value_once_across_restarts(embedded, tmp_path):
    updates = (update for update in embedded.client.follow(after="0") if update.value.official)
    embedded.post(*minutes(0, 2))
    seen = [next(updates)]
    embedded.kill()
    (tmp_path / "data/values.sqlite").unlink()
    embedded.start().post(*minutes(2, 1200))
    seen += islice(updates, 1199)
    assert [update.value.value for update in seen] == list(range(1200))
    with embedded.open("/v1/stream", **{"Last-Event-ID": seen[1197].position}) as stream:
        assert json.loads(next(line for line in stream if line.startswith(b"data"))[6:])["value"] == "1198.0"
    with pytest.raises(ServiceError, match="not from this feed"):
        next(embedded.client.follow(after="other_o.1"))

    values, position = embedded.client.changes(after=seen[99].position)
    assert values == [update.value for update in seen[100:]]
    assert embedded.client.changes(after=position) == ([], position)
    embedded.post(tick(3, 1, START.isoformat()), clock("2024-04-03T12:00:00Z"))
    assert [(value.revision, str(value.value)) for value in embedded.client.changes(after=position)[0]] == [(2, "1.5")]
    exported = list(csv.DictReader(io.StringIO(embedded.request("/v1/values?format=csv&limit=100")[1].decode())))
    assert len(exported) == len({row["id"] for row in exported}) == 1201


def test_a_reader_that_stops_reading_holds_nobody_up_and_misses_no_official_value(embedded):
    stalled = http.client.HTTPConnection("127.0.0.1", embedded.port, timeout=60)
    stalled.sock = socket.socket()
    stalled.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    stalled.sock.connect(("127.0.0.1", embedded.port))
    stalled.request("GET", "/v1/stream")
    stream, prompt = stalled.getresponse(), embedded.client.follow("ice-wcs-1a", after="0")
    # More than the buffers between them can hold.
    embedded.post(*minutes(0, 12_000))
    for count in range(1, 21):
        embedded.post(trade(time="2024-04-11T16:00:00Z"))
        assert next(prompt).value.trades == count
    official, live = 0, []
    for value in (json.loads(line[6:]) for line in stream if line.startswith(b"data")):
        official += "id" in value
        live += [value["trades"]] * (value["index"] == "ice-wcs-1a")
        if 20 in live:
            break
    stalled.close()
    assert (official, live) == (12_000, [20])


def test_a_lapsed_period_leaves_the_listing(embedded):
    embedded.post(only := tick("1", "1", CLOSE), about("cancel", only, CLOSE), clock("2024-04-16T00:00:00Z"))
    assert [value.status for value in embedded.client.values()] == ["pending"]
    embedded.post(clock("2024-04-18T00:00:00Z"))
    assert list(embedded.client.values()) == []


def test_the_calendar_pages_through_every_family(embedded):
    day = {"start": date(2024, 5, 31), "end": date(2024, 6, 1)}
    due = {(each.index, each.period): f"{each.final_at:%H:%M:%S}" for each in embedded.client.calendar(**day)}
    assert sum(index == "gold-minute" for index, _ in due) == 1440
    # London is an hour ahead of UTC, and Alberta six behind.
    assert due["ice-brent", "2024-07"] == "18:35:00"
    assert due["ice-brent-marker-1030", "2024-05-31"] == "09:30:05"
    assert due["icis-dated-bfoe", "2024-05-31"] == "18:30:00"
    assert due["ngx-rro-flat", "2024-07/2024-05-31"] == "22:05:00"
    assert due["ngx-abnit-same-day", "2024-05-30"] == "06:05:00"


def test_the_descriptions_are_valid_and_real_messages_fit_them(embedded):
    openapi, asyncapi = (embedded.get(f"/v1/schemas/{name}") for name in ("openapi", "asyncapi"))
    openapi_spec_validator.validate(openapi)
    assert json.loads(command("schema", "openapi").stdout) == openapi

    def fits(document, schema, instance):
        jsonschema.validate(instance, schema | {"components": document["components"]})

    first = trade(price=-13.25, own_field=1)
    events = [nos(), first, quote(CLOSE, "1", None), settlement("ice-sw-1a", "1"), amend(first, None), clock(CLOSE)]
    for event in events:
        jsonschema.validate(event, embedded.get("/v1/schemas/event.json"))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(trade(price=None), embedded.get("/v1/schemas/event.json"))
    fits(asyncapi, asyncapi["channels"]["trades"]["messages"]["Trade"]["payload"], first)
    receipt = embedded.post(*events, b"{")
    for path, operations in openapi["paths"].items():
        ((kind, content),) = next(iter(operations.values()))["responses"]["200"]["content"].items()
        # These need a catalogue change, a trade, a pending value or a body of their own.
        needs_more = path.endswith(("table", "changes/{id}", "/trade", "approval"))
        needs_more = needs_more or not ("get" in operations or path == "/v1/events")
        if kind == "application/json" and not needs_more:
            url = path.format(index="ice-wcs-1a", period="2024-05", id=receipt["id"], name="value")
            fits(openapi, content["schema"], receipt if "post" in operations else embedded.get(url))
    fits(asyncapi, asyncapi["channels"]["final"]["messages"]["Value"]["payload"], embedded.get("/v1/changes")[0])


def test_what_is_beyond_a_limit_is_refused_unread(embedded):
    connection = http.client.HTTPConnection("127.0.0.1", embedded.port, timeout=60)
    connection.request("POST", "/v1/events", headers={"Content-Length": str(2**31)})
    assert connection.getresponse().status == 413
    connection.close()
    nested = lines([trade(extra=0)]).replace(b": 0}", b": " + b"[" * 40 + b"]" * 40 + b"}")
    assert "nested 32 deep" in embedded.post(nested)["rejections"][0]["detail"]
    assert embedded.request("/v1/events", b"not gzip", **{"Content-Encoding": "gzip"})[0] == 400
