"""Keys that are limited to some products, that expire, and that are rotated."""

import io
import json
from datetime import UTC, datetime, timedelta

import pytest
from keyed import Keyed
from market import CLOSE, about, amend, assessment, catalogue, clock, determination, nos, settlement, tick, trade
from openpyxl import Workbook
from running import command, eventually

from indexfeed import Client, ServiceError
from indexfeed.app.admin.keys import read_keys
from indexfeed.app.admin.product_limits import ProductLimits
from indexfeed.processors.catalogue.rulebook import Rulebook
from indexfeed.schemas.outcomes import Rejected
from indexfeed.schemas.parsing import parse

NO = "not-permitted"
OURS = """
[aliases.product]
"gas-lookalike" = "WCS"
"Heavy" = "WCS"
"""


@pytest.fixture(scope="module")
def feed(tmp_path_factory):
    with Keyed(tmp_path_factory.mktemp("limits")) as hosted:
        hosted.client("ann").submit([nos()])
        yield hosted


def limited(feed, name, role, *patterns):
    return Client(feed.url, feed.add_key(name, role, *(word for each in patterns for word in ("--product", each))))


def outcomes(client, *events):
    return [row.reason if row.outcome == "rejected" else "taken" for row in client.rows(client.submit(events).id)]


@pytest.fixture(scope="module")
def rulebook():
    return Rulebook(catalogue(OURS))


@pytest.mark.parametrize(
    ("pattern", "event", "allowed"),
    [
        ("WCS", trade(product="w c s"), True),
        ("WCS", trade(product="Heavy"), True),
        ("heavy", trade(), True),
        ("w*s", trade(product="Heavy"), True),
        ("WCS", trade(product="SW"), False),
        ("WC", trade(), False),
        ("W.S*", trade(), False),
        ("gas*", trade(product="gas-lookalike"), False),
        ("gas", assessment("brent-efp", "2024-08", CLOSE, "0.1"), False),
        ("brent-*", assessment("brent-efp", "2024-08", CLOSE, "0.1"), True),
        ("WCS", settlement("ice-wcs-1a", "1"), False),
        ("settlement.ice-wcs-*", settlement("ice-wcs-1a", "1"), True),
        ("settlement.ice-wcs-*", settlement("ice-sw-1a", "1"), False),
        ("posting.ltsw.*", settlement("", "1") | {"series": "posting.Light Sweet.IOL"}, True),
        ("WCS", about("exclude", trade(), CLOSE), True),
        ("SW", about("exclude", trade(), CLOSE), False),
        ("WCS", {"type": "exclude", "contributor": "calrock", "time": CLOSE}, False),
        ("WCS", {"type": "exclude", "product": "WCS", "series": "fx.usd-per-cad", "id": "1", "time": CLOSE}, False),
        ("WCS", determination("ice-wcs-1a", "2024-05", "1", CLOSE), True),
        ("WCS", determination("ice-sw-1a", "2024-05", "1", CLOSE), False),
        ("WCS", determination("no-such-index", "2024-05", "1", CLOSE), False),
        ("WCS", nos(), False),
        ("WCS", clock(CLOSE), False),
    ],
)
def test_what_a_pattern_covers(rulebook, pattern, event, allowed):
    try:
        ProductLimits([pattern], rulebook).check(parse(json.dumps(event).encode())[0])
    except Rejected as fault:
        assert (allowed, fault.reason) == (False, NO)
    else:
        assert allowed


def test_a_grade_covers_its_short_names_and_a_short_name_only_itself(rulebook):
    short = next(each for definition in rulebook.catalogue.indices for each in definition.short_names())
    by_short_name, by_grade = (
        parse(json.dumps(trade(product=name, location=None, pipeline=None)).encode())[0]
        for name in (short.name, short.product)
    )
    covered = [
        ProductLimits([pattern], rulebook).covers_product_of(event)
        for pattern in (short.product, short.name)
        for event in (by_short_name, by_grade)
    ]
    assert covered == [True, True, True, False]


def test_every_form_of_upload_is_limited(feed):
    client = limited(feed, "calrock", "contributor", "WCS")
    header = ["time", "product", "price", "volume", "location", "pipeline", "delivery"]
    rows = [["2024-04-02T09:15:00-06:00", name, "-13", "5", "Hardisty", "Husky", "2024-05"] for name in ("WCS", "SW")]
    book, workbook = Workbook(), io.BytesIO()
    for row in (header, *rows):
        book.active.append(row)
    book.save(workbook)
    table = "\n".join(",".join(row) for row in (header, *rows)).encode()
    many = b"\n".join(json.dumps(trade(product=name, note="x" * 3000)).encode() for name in ("WCS", "SW"))
    for file in (io.BytesIO(table), workbook, io.BytesIO(many)):
        receipt = client.submit_file(file)
        assert (receipt.accepted, [row.reason for row in receipt.rejections]) == (1, [NO])
    unnamed = b"time,price,volume,delivery\n2024-04-02T09:15:00-06:00,-3,5,2024-05"
    assert [row.reason for row in client.submit_file(io.BytesIO(unnamed), product="SW").rejections] == [NO]


def test_a_trade_in_another_product_cannot_be_reached_by_its_id(feed):
    sweet, heavy = trade("-3", product="SW", location="Edmonton", pipeline="Peace"), trade()
    feed.client("ann").submit([sweet, heavy])
    client, later = limited(feed, "calrock", "contributor", "WCS"), "2024-04-03T00:00:00Z"
    disguised = trade(id=sweet["id"])
    assert outcomes(client, disguised) == ["conflicting-trade"]
    attempts = [about("cancel", disguised, later), amend(disguised, later), disguised | {"version": 2}]
    assert outcomes(client, about("cancel", sweet, later), *attempts, amend(heavy, later, price="-9")) == [NO] * 4 + [
        "taken"
    ]
    assert outcomes(client, about("cancel", heavy, later)) == ["taken"]
    operator = limited(feed, "bob", "operator", "WCS")
    assert outcomes(operator, about("exclude", disguised, later), nos(), about("exclude", heavy, later)) == [
        NO,
        NO,
        "taken",
    ]
    feed.client("ann").submit([clock(CLOSE)])
    assert str(feed.client("ann").value("ice-sw-1a", "2024-05").value) == "-3.0000"


def test_nor_by_a_file_that_replaces_another(feed, tmp_path):
    sweet, heavy, path = trade("-3", product="SW", location="Edmonton", pipeline="Peace"), trade(), tmp_path / "a.jsonl"
    feed.client("ann").submit([sweet])
    client = limited(feed, "calrock", "contributor", "WCS")
    path.write_text(json.dumps(heavy))
    first = client.submit_file(path)
    path.write_text(json.dumps(about("cancel", trade(id=sweet["id"]), "2024-04-03T00:00:00Z")))
    with pytest.raises(ServiceError, match=r"nothing was changed.*in another product"):
        client.submit_file(path, replaces=first.id)


def test_a_key_that_expires_loses_its_stream_and_is_told_why(feed, monkeypatch):
    class Tomorrow(datetime):
        @classmethod
        def now(cls, zone=None):
            return datetime.now(zone) + timedelta(days=1)

    secret = feed.add_key("temp", "subscriber", "--index", "*", "--expires", "1h")
    with Client(feed.url, secret).open("/v1/stream", {}) as stream:
        monkeypatch.setattr("indexfeed.app.admin.keys.datetime", Tomorrow)
        # A value wakes the stream, which would otherwise look at its key within five seconds.
        feed.client("ann").submit([tick("7", "1", "2024-04-15T22:00:00Z"), clock("2024-04-15T22:00:01Z")])
        stream.read()
    with pytest.raises(ServiceError, match="that key expired at 20"):
        Client(feed.url, secret).indices()


def test_a_rotated_key_works_beside_its_successor_which_has_the_same_limits(feed):
    old = feed.add_key("ngx", "contributor", "--product", "gas", "--expires", "90d")
    new = command("keys", "rotate", "ngx", "--data", feed.folder).stdout.strip()
    eventually(lambda: feed.admits(new))
    assert feed.admits(old) and outcomes(Client(feed.url, new), trade(contributor="ngx")) == [NO]
    left = [key.expires - datetime.now(UTC) for key in read_keys(feed.keys_file) if key.name == "ngx"]
    assert [round(span / timedelta(hours=1)) for span in left] == [24, 90 * 24]
    assert "several keys" in command("keys", "rotate", "ngx", "--data", feed.folder).stderr
    command("keys", "rotate", new.split("_")[1], "--overlap", "0s", "--data", feed.folder)
    eventually(lambda: not feed.admits(new))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--role", "auditor", "--product", "WCS"), "writes nothing"),
        (("--role", "operator", "--official-only"), "only to a subscriber"),
        (("--role", "operator", "--product", " "), "cannot be made"),
        (("--role", "operator", "--expires", "2020-01-01"), "has passed"),
        (("--role", "operator", "--expires", "2999-01-01T00:00"), "no time with a zone"),
        (("--role", "operator", "--expires", "999999999d"), "no span"),
    ],
)
def test_a_key_that_cannot_be_made(tmp_path, options, message):
    done = command("keys", "add", "ann", "--data", tmp_path, *options)
    assert done.exit_code == 2 and message in done.stderr and not (tmp_path / "keys.json").exists()
