"""Users' own indices: mistakes are named, and a change never touches a published value."""

import json

import msgspec
import pytest
from market import GOLD, Desk, RestartedDesk, catalogue, has, nos, tick, trade
from running import indexfeed

from indexfeed import CatalogueError, Rejected
from indexfeed.app.catalogue.loader import load_catalogue

OWN = '[[index]]\nid = "mine"\nlike = "ice-wcs-1a"\n'


@pytest.mark.parametrize(
    ("toml", "mentions"),
    [
        (GOLD.replace("decimals", "decimal"), ["'gold-minute'", "'decimal'", "did you mean 'decimals'"]),
        (GOLD.replace("= 1\n", "= -1\n"), ["'gold-minute'", "'decimals'"]),
        (GOLD.replace('"1m"', '"7m"'), ["'gold-minute'", "'interval'", "divide a day"]),
        (GOLD.replace('"1m"', '"0s"'), ["'gold-minute'", "'interval'"]),
        (GOLD.replace('"1m"', '"soon"'), ["'gold-minute'", "'interval'", "5s, 1m"]),
        (GOLD.replace('product = "GCZ13"', ""), ["'gold-minute'", "'product'", "missing"]),
        (GOLD.replace("interval-vwap", "twap"), ["'gold-minute'", "'method'", "interval-vwap"]),
        (GOLD.replace("gold-minute", "a/b"), ["'a/b'", "'id'"]),
        (GOLD.replace('id = "gold-minute"', ""), ["number 1", "'id'"]),
        (GOLD.replace("gold-minute", "ice-wcs-1a"), ["'ice-wcs-1a'", "'id'", "already taken"]),
        (GOLD + 'calendar = "albrta"', ["'gold-minute'", "'calendar'", "'alberta'"]),
        (GOLD.replace("GCZ13", "WCS") + 'market = "gold"', ["'gold-minute'", "'market'"]),
        (GOLD.replace("[[index]]", "[index]"), ["[[index]]"]),
        (GOLD.replace("[[index]]", "[[indices]]"), ["'indices'"]),
        (GOLD + "oops", ["Expected '='"]),
        (OWN + 'added_to = "nothing"', ["'mine'", "'added_to'", "'nothing'"]),
        (OWN + 'added_to = "mine"', ["'mine'", "read each other"]),
        (OWN + 'closes = "06:00"', ["'mine'", "'closes'"]),
        (OWN + 'points = [{ locaton = "x" }]', ["'mine'", "'points'", "locaton"]),
        ('[calendar.x]\nzone = "Europe/Londn"', ["'x'", "'zone'", "Europe/London"]),
        ('[calendar.x]\nzone = "UTC"\nholidays = "ZZ"', ["'x'", "'holidays'"]),
        ("format = 2", ["later release"]),
    ],
)
def test_a_mistake_is_refused_with_file_index_and_field(tmp_path, toml, mentions):
    (tmp_path / "own.toml").write_text(toml)
    with pytest.raises(CatalogueError) as caught:
        load_catalogue([tmp_path / "own.toml"])
    assert [mention for mention in ["own.toml", *mentions] if mention not in str(caught.value)] == []


@pytest.mark.parametrize("command", ["serve", "indices"])
def test_commands_refuse_a_bad_catalogue_in_one_line(tmp_path, gold, command):
    gold.write_text(GOLD + "decimal = 2")
    done = indexfeed(command, "--catalogue", gold, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert not (tmp_path / "indexfeed-data").exists()


def test_indices_lists_own_and_built_in(gold):
    listed = [
        json.loads(line) for line in indexfeed("indices", "--format", "jsonl", "--catalogue", gold).stdout.splitlines()
    ]
    has(listed[-1], id="gold-minute", method="interval-vwap", interval="1m")
    has(next(entry for entry in listed if entry["id"] == "ice-wcs-1a"), market="crude", products=["WCS"])


def test_a_ruling_can_be_read_the_other_way():
    # 3.4.2 to the letter: 1 to 15 April 2024 has 11 business days.
    desk = Desk(
        nos(), trade("-11"), toml='[[index]]\nid = "ice-wcs-1b"\nreplaces = true\ndaily_divisor = "period-days"'
    )
    assert desk.close().prices("ice-wcs-1b") == ["-1.0000"]


def test_an_own_index_like_a_built_in_one_does_not_claim_its_methodology():
    desk = Desk(nos(), trade("-13.256"), toml=OWN + "decimals = 2").close()
    has(desk.latest("mine"), value="-13.26", methodology="crude-vwap/1")


def change(toml, time):
    return b'{"type":"catalogue","time":"%s","catalogue":%s}' % (time.encode(), msgspec.json.encode(catalogue(toml)))


@pytest.mark.parametrize("restart", [False, True])
def test_a_published_period_keeps_its_definition_and_an_open_one_takes_the_new(restart):
    desk = RestartedDesk(replay=False)
    desk.send(tick("1.26", "1", "2013-10-07T17:29:10Z"), tick("2.26", "1", "2013-10-07T17:30:10Z"))
    added = GOLD.replace("gold-minute", "gold-30s").replace("1m", "30s")
    desk.send(change(GOLD.replace("decimals = 1", "decimals = 2") + added, "2013-10-07T17:30:20Z"))
    if restart:
        desk.restart()
    desk.send(tick("1.46", "1", "2013-10-07T17:29:20Z", received="2013-10-07T17:31:00Z"))
    assert [(value["id"], value["value"]) for value in desk.close().official] == [
        ("gold-minute/2013-10-07T17:29:00Z/1", "1.3"),
        ("gold-30s/2013-10-07T17:30:00Z/1", "2.3"),
        ("gold-minute/2013-10-07T17:30:00Z/1", "2.26"),
        ("gold-minute/2013-10-07T17:29:00Z/2", "1.4"),
    ]


def test_a_withdrawn_index_publishes_nothing_more():
    desk = RestartedDesk(replay=False)
    desk.send(tick("1", "1", "2013-10-07T17:29:10Z"), tick("2", "1", "2013-10-07T17:30:10Z"))
    desk.send(change("", "2013-10-07T17:30:20Z"))
    desk.restart()
    assert [value["period"] for value in desk.until("2014-01-01T00:00:00Z").official] == ["2013-10-07T17:29:00Z"]


@pytest.mark.parametrize("edit", [("1m", "5m"), ("GCZ13", "SIZ13")])
def test_a_change_that_would_redefine_periods_is_rejected(edit):
    with pytest.raises(Rejected, match=r"invalid-catalogue.*new id"):
        Desk(change(GOLD.replace(*edit), "2013-10-07T17:30:20Z"))
