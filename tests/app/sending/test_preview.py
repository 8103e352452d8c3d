"""A dry run says what a file would do, and does none of it."""

import json
import random
import re

import pytest
from market import GOLD, catalogue, clock, nos, quote, settlement, tick, trade
from running import command, eventually
from sender import as_file, senders, totals
from servers import free_port

from indexfeed import ServiceError
from indexfeed.app.admin.keys import editing, new_key
from indexfeed.schemas.events import CatalogueChange
from indexfeed.schemas.parsing import encode
from indexfeed.schemas.times import utc

DEALS = """Trade Date,Trade Time,Grade,Hub,Px,Qty,Desk
2024-04-02,09:15,WCS,Hardisty,-13.25,1000,<b>east</b>
2024-04-02,06:15,WCS,Hardisty,-13.25,1000,east
2024-04-12,09:15,WCS,Hardisty,-13.25,1000,east
2024-04-02,09:15,Gravel,Hardisty,-13.25,1000,east
"""


@pytest.fixture(scope="module")
def feed(tmp_path_factory):
    """Its NOS date ends May's period on 9 April, which is earlier than one would assume."""
    with senders(tmp_path_factory.mktemp("previewing")) as found:
        found.send([nos(date="2024-04-10"), nos("2024-03", "2024-02-16"), clock("2024-04-01T00:00:00Z")], "ann")
        yield found


def places(preview):
    return {(each.index, each.period, each.reason): each.rows for each in preview.placements}


def offline(tmp_path, text, *options):
    (tmp_path / "deals.csv").write_text(text)
    return command("submit", tmp_path / "deals.csv", "--dry-run", *options, "--url", f"http://127.0.0.1:{free_port()}")


def test_it_shows_columns_events_and_periods_by_the_feeds_own_notices_and_keeps_nothing(feed):
    version = feed.hosted.feed.read_model.version
    preview = feed.hosted.client("calrock").preview_file(as_file(DEALS))
    assert [each.field for each in preview.columns] == ["date", "time", "product", "location", "price", "volume", ""]
    first = preview.first_rows[0]
    assert (first.row, first.event["time"], first.event["contributor"]) == (2, "2024-04-02T15:15:00Z", "calrock")
    assert "ice-wcs-1a/2024-05" in first.counts_in
    assert [row.reason for row in preview.first_rows] == ["", "outside-index-hours", "outside-index-period"]
    assert places(preview)["ice-wcs-1a", "2024-05", ""] == 1
    assert [(row.row, row.reason) for row in preview.rejections] == [(5, "unknown-product")]
    done = feed.submit(DEALS, "--dry-run")
    assert done.exit_code == 1
    assert "4 events: 1 would count, 2 would be kept but not counted, 1 would be rejected. Nothing" in done.stdout
    assert feed.hosted.feed.read_model.version == version


def test_it_foretells_what_the_feed_then_does_with_each_kind_of_row(feed):
    chance, days = random.Random(1), ["02-05", "04-03", "04-06", "04-15"]
    events = [
        trade(
            time=f"2024-{chance.choice(days)}T{chance.choice(['06', '10'])}:00:00-06:00",
            location=chance.choice(["Hardisty", "Hardisty", "Cushing", "Nowhere"]),
            delivery=chance.choice(["2024-05", "2024-03", None]),
            contributor=chance.choice(["calrock", "ngx", "stranger"]),
            flags=chance.choice([None, None, ["strip"]]),
        )
        for _ in range(200)
    ]
    events += [
        quote("2024-05-01T10:00:00-06:00", bid, "62", delivery="2024-06", contributor=bid) for bid in ("61", "63")
    ]
    events += [settlement("nothing", "1", time="2024-03-01T00:00:00Z"), trade(volume="0")]
    preview = feed.operator.preview_file(as_file(events))
    statement = feed.operator.receipt(feed.send(events, "ann").id)
    assert [preview.counted, preview.kept, preview.rejected] == [
        statement.outcomes[kind] for kind in ("counted", "kept", "rejected")
    ]
    assert len(statement.reasons) > 6
    assert {each.reason for each in preview.placements if each.reason} == set(statement.reasons)
    assert places(preview)["ice-wcs-1a", "2024-05", ""] == feed.operator.value("ice-wcs-1a", "2024-05").trades


def test_a_key_learns_of_no_index_beyond_its_own(feed):
    with editing(feed.hosted.keys_file) as keys:
        key, feed.hosted.secrets["narrow"] = new_key(name="calrock", role="contributor", indices=["*-1a"])
        keys.append(key)
    eventually(lambda: feed.hosted.node.keys.find(feed.hosted.secrets["narrow"]))
    preview = feed.hosted.client("narrow").preview_file(as_file(DEALS))
    assert preview.first_rows[0].counts_in == ["ice-wcs-1a/2024-05"]
    assert {each.index for each in preview.placements} <= {"", "ice-wcs-1a"}


def test_a_dry_replacement_gives_its_totals_and_replaces_nothing(feed):
    rows = [trade(product="SW", location="Edmonton", pipeline=None) for _ in range(3)]
    first, client = feed.send(rows), feed.hosted.client("calrock")
    corrected = [rows[0], rows[1] | {"price": "-1"}]
    assert totals(client.preview_file(as_file(corrected), replaces=first.id)) == {
        "unchanged": 1,
        "changed": 1,
        "removed": 1,
    }
    assert (
        "it would be refused" in client.preview_file(as_file([rows[0] | {"price": "x"}]), replaces=first.id).warnings[0]
    )
    assert totals(feed.send(rows, replaces=first.id)) == {"unchanged": 3}
    with pytest.raises(ServiceError, match="no such receipt"):
        feed.hosted.client("ngx").preview_file(as_file(rows), replaces=first.id)


def test_a_catalogue_in_the_file_governs_the_rows_after_it(feed):
    change = CatalogueChange(
        time=utc(0).replace(year=2024), catalogue=catalogue(GOLD + GOLD.replace("gold", "silver").replace("GC", "SI"))
    )
    preview = feed.operator.preview_file(
        as_file([encode(change), tick("1", "1", "2024-04-02T09:15:01Z", product="SIZ13")])
    )
    assert preview.first_rows[1].counts_in == ["silver-minute/2024-04-02T09:15:00Z"]


def test_a_refused_file_still_shows_its_columns(feed, tmp_path):
    text = DEALS.replace("Px", "Level")
    answer = feed.hosted.begin("calrock", "/v1/events?dry_run=true", text).getresponse()
    body = json.load(answer)
    assert (answer.status, body["error"], body["columns"][4]["heading"]) == (400, "unreadable-file", "Level")
    for done in (offline(tmp_path, text), feed.submit(text, "--dry-run")):
        assert (done.exit_code, "--column HEADING=price" in done.stderr) == (2, True)
        assert re.search(r"5 +Level +\(not used\)", done.stdout)


def test_with_no_service_it_says_so_and_judges_as_calc_would(tmp_path):
    done = offline(tmp_path, DEALS)
    assert "judged as calc would" in done.stderr
    assert re.search(r"ice-wcs-1a +2024-05 +2 +waits for the NOS date", done.stdout)
    assert "row 5: rejected: unknown-product" in done.stderr
    assert offline(tmp_path, DEALS, "--replaces", "abc").exit_code == 2
    (tmp_path / "gold.toml").write_text(GOLD)
    gold = offline(
        tmp_path, "time,price,volume,product\n2024-04-02T09:15:01Z,1,1,GCZ13", "--catalogue", tmp_path / "gold.toml"
    )
    assert (gold.exit_code, "gold-minute/2024-04-02T09:15:00Z" in gold.stdout) == (0, True)
