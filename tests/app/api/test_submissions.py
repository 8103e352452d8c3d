"""A sender finds its own receipts and trades, and never another's."""

import json
from urllib.parse import urlencode

import pytest
from keyed import Keyed
from market import about, amend, nos, trade

from indexfeed.app.api import trade_search


@pytest.fixture(scope="module")
def feed(tmp_path_factory):
    with Keyed(tmp_path_factory.mktemp("feed")) as found:
        for name in ("one-exchange", "pager"):
            found.secrets[name] = found.add_key(name, "contributor")
        found.client("ann").submit([nos()])
        yield found


def ask(feed, name, path, **query):
    status, body = feed.fetch(name, f"{path}?{urlencode(query)}")
    return json.loads(body) if status == 200 else (status, json.loads(body))


def history(feed, event, name="calrock", **query):
    return ask(feed, name, "/v1/trade", id=event["id"], product=event["product"], **query)


def test_receipts_come_latest_first_in_pages_with_their_totals(feed):
    own = {"contributor": "pager", "product": "SW", "location": "Nowhere"}
    sent = [feed.client("pager").submit([trade(**own)] * count + [trade("x", **own)]).id for count in (1, 2, 3)]
    first = ask(feed, "pager", "/v1/receipts", limit=2)
    rest = ask(feed, "pager", "/v1/receipts", limit=2, after=first[-1]["id"])
    assert [each["id"] for each in first + rest] == sent[::-1]
    assert first[0]["outcomes"] == {"counted": 0, "kept": 1, "duplicate": 2, "rejected": 1, "accepted": 0}
    assert ask(feed, "firm", "/v1/receipts", sender="Pager") == first + rest


def test_a_corrected_file_is_marked_and_its_unchanged_rows_keep_their_events(feed, tmp_path):
    client, same, path = feed.client("calrock"), trade("-13.5"), tmp_path / "deals.json"
    path.write_text(json.dumps([same, trade()]))
    first = client.submit_file(path)
    path.write_text(json.dumps([same]))
    second = client.submit_file(path, replaces=first.id)
    listed = ask(feed, "calrock", "/v1/receipts", limit=2)
    assert [(each["id"], each["replaced"]) for each in listed] == [(second.id, False), (first.id, True)]
    assert ask(feed, "calrock", f"/v1/receipts/{second.id}/rows", events="true")[0]["event"] == same
    assert "event" not in ask(feed, "calrock", f"/v1/receipts/{second.id}/rows")[0]


def test_a_contributor_cannot_read_anothers_receipts_or_trades(feed):
    secret = trade("-13.77", id="shared id")
    receipt = feed.client("calrock").submit([secret]).id
    assert ask(feed, "one-exchange", "/v1/receipts") == []
    for sender in ("calrock", ""):
        assert ask(feed, "one-exchange", "/v1/receipts", sender=sender)[0] == 403
    assert ask(feed, "one-exchange", f"/v1/receipts/{receipt}/rows", events="true")[0] == 404
    # The answer is the same as for something that does not exist.
    unknown = ask(feed, "one-exchange", "/v1/receipts", after="none")
    assert ask(feed, "one-exchange", "/v1/receipts", after=receipt) == unknown and unknown[0] == 404
    unknown = history(feed, trade(), "one-exchange")
    for query in ({}, {"contributor": "calrock"}, {"contributor": "Cal Rock"}):
        assert history(feed, secret, "one-exchange", **query) == unknown and unknown[0] == 404

    own = secret | {"contributor": "one-exchange", "price": "-13.11"}
    feed.client("one-exchange").submit([own])
    assert [entry["event"] for entry in history(feed, secret, "one-exchange")["entries"]] == [own]
    assert history(feed, secret, "firm", contributor="calrock")["terms"] == secret


@pytest.mark.parametrize("records_at_a_time", [1, 200])
def test_a_trades_terms_are_those_that_stand(feed, monkeypatch, records_at_a_time):
    monkeypatch.setattr(trade_search, "_RECORDS_AT_A_TIME", records_at_a_time)
    client, first, later = feed.client("calrock"), trade(version=1), "2024-04-03T00:00:00Z"
    for event in (first, first, amend(first, later, price="-12", version=3), amend(first, later, version=2)):
        client.submit([event])
    found = history(feed, first)
    assert (found["terms"]["price"], found["cancelled"], found["excluded"]) == ("-12", False, False)
    assert [entry.get("reason") for entry in found["entries"]] == [None, None, "superseded"]

    feed.client("ann").submit([about("exclude", first, later)])
    assert history(feed, first)["excluded"]
    client.submit([about("cancel", first, later, version=4)])
    found = history(feed, first)
    assert (found["terms"]["price"], found["cancelled"]) == ("-12", True)

    overtaken = trade()
    for event in (about("cancel", overtaken, overtaken["time"]), overtaken):
        client.submit([event])
    assert history(feed, overtaken)["cancelled"]


def test_a_trade_must_be_named_in_full(feed):
    assert ask(feed, "calrock", "/v1/trade", id="T1")[0] == 400
    assert ask(feed, "calrock", "/v1/trade", id="T1", product="Gravel")[0] == 404
