"""A corrected file takes the place of an earlier one."""

import random
import re
from datetime import UTC, datetime, timedelta

import msgspec
import pytest
from hosted import Hosted
from market import CLOSE, LAST_FOR_CORRECTIONS, assessment, at, catalogue, clock, nos, quote, settlement, tick
from market import trade as wcs
from running import ROOT, command, eventually
from sender import Minute, as_file, senders, totals

from indexfeed import ServiceError
from indexfeed.app.api import replacements
from indexfeed.streams.runtime.feed import NotDurable

A, B, C, D = (1, "100", "1"), (2, "110", "2"), (3, "130", "4"), (4, "170", "8")
B2, B3 = (2, "210", "2"), (2, "310", "2")


@pytest.fixture(scope="module")
def feed(tmp_path_factory):
    """Its clock never moves."""
    with senders(tmp_path_factory.mktemp("replacing")) as found:
        yield found


@pytest.fixture
def own_feed(tmp_path):
    with senders(tmp_path) as found:
        yield found


@pytest.fixture
def minute(feed):
    return Minute(feed.operator)


def named(*rows):
    return [(*row, f"T{row[0]}") for row in rows]


def journalled(feed):
    return feed.hosted.on_loop(lambda: feed.hosted.feed._sequencer.ends[0][1])


def revisions(feed, index="ice-wcs-1a"):
    return [(str(value.value), value.trades) for value in feed.operator.changes(index)[0]]


def counted(feed, index, period):
    return [entry.event for entry in feed.operator.explain(index, period).counted]


@pytest.mark.parametrize("form", [lambda *rows: rows, named], ids=["without ids", "with ids"])
def test_gone_rows_are_cancelled_changed_ones_count_once_and_twice_changes_nothing(feed, minute, form):
    first, corrected = feed.send(minute.file(*form(A, B, C))), minute.file(*form(A, B2, D))
    second = feed.send(corrected, replaces=first.id)
    minute.holds(A, B2, D)
    assert totals(second) == {"unchanged": 1, "changed": 1, "added": 1, "removed": 1}
    rows = list(feed.operator.rows(second.id))
    assert [(row.row, row.outcome) for row in rows] == [(2, "duplicate"), (3, "counted"), (4, "counted")]
    assert rows[0].id == next(feed.operator.rows(first.id)).id
    *_, last = feed.operator.rows(second.id, withdrawals=True)
    assert (last.row, last.outcome) == (4, "counted")

    before = journalled(feed)
    for receipt in (first, second):
        assert totals(feed.send(corrected, replaces=receipt.id)) == {"unchanged": 3}
    assert journalled(feed) == before
    # Neither version, sent plainly, moves anything.
    for file in (corrected, minute.file(*form(A, B, C))):
        assert feed.operator.receipt(feed.send(file).id).outcomes["counted"] == 0


def test_identical_rows_are_taken_back_and_restored_one_at_a_time(feed, minute):
    first = feed.send(minute.file(A, A, A, B))
    for rows in ((A, B), (A, A, B), (B, A, A, A, A), ()):
        feed.send(minute.file(*rows), replaces=first.id)
        minute.holds(*rows)


@pytest.mark.parametrize("seed", range(2))
def test_after_any_chain_of_versions_the_feed_holds_just_the_last(feed, minute, seed):
    """Rows change and change back, go and return, and each version names any earlier receipt."""
    chance = random.Random(seed)

    def version():
        plain = [chance.choice([A, B, B2, B3, C]) for _ in range(chance.randrange(5))]
        with_ids = [(*chance.choice([A, B, B2]), id) for id in "XYZ" if chance.random() < 0.6]
        return chance.sample(plain + with_ids, len(plain + with_ids))

    receipts = [feed.send(minute.file(A, B, (*C, "X")))]
    for rows in (version() for _ in range(12)):
        receipts.append(feed.send(minute.file(*rows), replaces=chance.choice(receipts).id))
        assert (receipts[-1].accepted, feed.operator.receipt(receipts[-1].id).outcomes["rejected"]) == (len(rows), 0)
        minute.holds(*rows)


def test_a_file_saved_by_a_spreadsheet_is_unchanged(feed, minute):
    first = feed.send(minute.file((1, "100.50", "1.0", "X"), (2, "110.00", "2")))
    again = minute.file((2, "110", "2"), (1, "100.5", "1", "X"))
    assert totals(feed.send(again.replace("GCZ13", "gcz13"), replaces=first.id)) == {"unchanged": 2}


def test_a_rejected_row_leaves_the_earlier_version_whole_and_says_so(feed, minute):
    first, before = feed.send(minute.file(A, B, C)), journalled(feed)
    done = feed.submit(minute.file(A, (2, "2l0", "2"), D), "--replaces", first.id)
    assert (done.exit_code, journalled(feed)) == (1, before)
    assert f"every row of receipt {first.id} still stands: row 3: invalid-number" in done.stderr
    with pytest.raises(ServiceError) as refusal:
        feed.send(minute.file((1, "100", "0")), replaces=first.id)
    assert (refusal.value.status, refusal.value.passing) == (422, False)


def test_a_row_that_was_rejected_before_does_not_stop_a_correction(feed, minute):
    bad = (9, "n/a", "1")
    first = feed.send(minute.file(A, bad, B))
    second = feed.send(minute.file(A, bad, B2), replaces=first.id)
    assert (second.rejected, totals(second)) == (1, {"unchanged": 1, "changed": 1})
    with pytest.raises(ServiceError, match="row 2: invalid-number"):
        feed.send(minute.file((1, "n/a", "1"), (9, "1", "1"), B2), replaces=first.id)
    feed.send(minute.file(A, (9, "1", "1"), B2), replaces=first.id)
    minute.holds(A, (9, "1", "1"), B2)


def test_an_empty_file_takes_nothing_back(feed, minute):
    first = feed.send(minute.file(A))
    with pytest.raises(ServiceError, match="the file is empty"):
        feed.send("", replaces=first.id)


def test_a_file_whose_rows_are_all_passed_over_takes_nothing_back(feed, minute):
    first = feed.send(minute.file(A))
    done = feed.submit(minute.file(A), "--replaces", first.id, "--where", "price=7")
    assert done.exit_code == 2 and "every row was passed over" in done.stderr
    minute.holds(A)


def test_a_superseded_version_sent_plainly_draws_a_warning(feed, minute):
    first = feed.send(minute.file(A, B, C))
    last = feed.send(minute.file(A), replaces=first.id)
    (warning,) = feed.send(minute.file(A, B, C)).warnings
    assert "changed 2 of its rows" in warning and f"--replaces {last.id}" in warning


def test_only_the_sender_or_an_operator_may_replace(feed, minute):
    first = feed.send(minute.file(A, B))
    for name, receipt in (("one-exchange", first.id), ("calrock", "nonesuch"), ("calrock", f"{first.id}/sent")):
        done = feed.submit(minute.file(A), "--replaces", receipt, name=name)
        assert (done.exit_code, "no such receipt" in done.stderr) == (2, True)
        with pytest.raises(ServiceError, match="no such receipt"):
            feed.send(minute.file(A), name, replaces=receipt)
    minute.holds(A, B)
    feed.send(minute.file(A, B2), "ann", replaces=first.id, contributor="calrock")
    minute.holds(A, B2)
    # What an operator put in under another name is not the contributor's to take out.
    feed.send(minute.file(C), "ann", replaces=first.id, contributor="one-exchange")
    last = feed.send(minute.file(A), replaces=first.id)
    assert last.warnings == [
        "row 2 of the earlier file: gone from the file, but still in force: this key may not send such a row"
    ]
    minute.holds(A, C)


def test_a_trade_that_another_file_holds_stays_until_that_is_replaced_too(feed, minute):
    morning, afternoon = feed.send(minute.file(A, B)), feed.send(minute.file(B, C, D))
    corrected = feed.send(minute.file(C, D), replaces=afternoon.id)
    assert totals(corrected) == {"unchanged": 2, "left_standing": 1}
    assert f"receipt {morning.id} holds it too" in corrected.warnings[0]
    minute.holds(A, B, C, D)
    feed.send(minute.file(A), replaces=morning.id)
    minute.holds(A, C, D)


def test_a_copy_or_an_earlier_part_of_the_same_file_holds_nothing_back(feed, minute):
    feed.send(minute.file(A, B))
    whole, _ = feed.send(minute.file(A, B, C, D)), feed.send(minute.file(A, B, C, D))
    feed.send(minute.file(A, B2, C, D), replaces=whole.id)
    minute.holds(A, B2, C, D)


def test_a_row_that_was_rejected_as_another_files_trade_cancels_nothing(feed, minute):
    feed.send(minute.file((*A, "X")))
    clashing = feed.send(minute.file((*B, "X"), (*C, "Y")))
    feed.send(minute.file((*B, "Z"), (*C, "Y")), replaces=clashing.id)
    minute.holds(A, B, C)


def test_what_was_said_of_a_trade_since_stands_unless_its_row_changes(feed, minute):
    first = feed.send(minute.file(*named(A, B, C)))
    feed.send([{"type": "cancel", "id": minute.id("T1"), "product": "GCZ13", "time": minute.time(30)}])
    second = feed.send(minute.file(*named(A, B2, C)), replaces=first.id)
    assert second.warnings[0].startswith("row 2: as before, but since amended or cancelled")
    minute.holds(B2, C)
    feed.send(minute.file(*named((1, "101", "1"), B2, C)), replaces=first.id)
    minute.holds((1, "101", "1"), B2, C)


def test_a_gone_amendment_or_cancel_is_undone_and_versions_do_not_outrank_a_correction(feed, minute):
    def event(kind, id, price, **fields):
        figures = {"price": price, "volume": "1", "product": "GCZ13"}
        return {"type": kind, "id": minute.id(id), "time": minute.time(1)} | figures | fields

    trades = feed.send([event("trade", "X", "100"), event("trade", "Y", "200"), event("trade", "Z", "400", version=5)])
    changes = feed.send([event("amend", "X", "150"), event("cancel", "Y", "200"), event("trade", "W", "800")])
    feed.send([event("trade", "W", "800")], replaces=changes.id)
    minute.holds(*((1, price, "1") for price in ("100", "200", "400", "800")))
    rows = [event("trade", "X", "100"), event("amend", "X", "120"), event("trade", "Z", "440", version=1)]
    last = feed.send(rows, replaces=trades.id)
    assert totals(last) == {"unchanged": 1, "changed": 2, "removed": 1}
    minute.holds(*((1, price, "1") for price in ("120", "440", "800")))


def test_a_replacement_that_was_cut_short_is_put_right_by_any_version(feed, minute, monkeypatch):
    first, record = feed.send(minute.file(A, B, C)), feed.hosted.feed.record

    async def failing(outputs):
        if b"/sent" not in outputs[-1].body:
            raise NotDurable("the disk is full")
        await record(outputs)

    with monkeypatch.context() as patch:
        patch.setattr(feed.hosted.feed, "record", failing)
        with pytest.raises(ServiceError, match="Send it all again"):
            feed.send(minute.file(A, B2, D), replaces=first.id)
    minute.holds(A, B2, D)
    feed.send(minute.file(A, B, C), replaces=first.id)
    minute.holds(A, B, C)


def test_the_changes_to_a_long_file_reach_the_feed_together(feed, minute, monkeypatch):
    rows = [(n % 60, str(100 + n), "1") for n in range(4500)]
    first, send, sent = feed.send(minute.file(*rows)), feed.hosted.feed.send, []
    monkeypatch.setattr(feed.hosted.feed, "send", lambda events, by: sent.append(len(events)) or send(events, by))
    rows[0], rows[-1] = (0, "90000", "1"), (59, "70000", "3")
    second = feed.send(minute.file(*rows[:2000], *rows[2001:]), replaces=first.id)
    assert (sent, totals(second)) == ([5], {"unchanged": 4497, "changed": 2, "removed": 1})
    minute.holds(*rows[:2000], *rows[2001:])
    statement = feed.operator.receipt(second.id)
    assert (statement.outcomes["duplicate"], statement.withdrawals) == (4497, {"counted": 3})
    assert [row.row for row in feed.operator.rows(second.id) if row.id] == list(range(2, 4501))
    # 1 + 2 x 1,100 events need two batches, and the first does not end between a cancel and its trade.
    rows = [(second, price, "2") for second, price, _ in rows[:1100]] + rows[1100:2000] + rows[2002:]
    feed.send(minute.file(*rows), replaces=first.id)
    assert sent[1:] == [2001, 200]
    minute.holds(*rows)


def test_a_receipt_that_is_not_applied_yet_is_waited_for(feed, minute, monkeypatch):
    read_model, held = feed.hosted.feed.read_model, []
    add = read_model.add

    def all_but_the_trail(outputs):
        held.extend(each for each in outputs if each.topic == "trail")
        add([each for each in outputs if each.topic != "trail"])

    def once_waiting(rows):
        """The second count of rows comes half a second after the first."""
        counts.append(rows)
        if len(counts) == 2:
            monkeypatch.undo()
            feed.hosted.on_loop(lambda: add(held))

    monkeypatch.setattr(read_model, "add", all_but_the_trail)
    first, counts = feed.send(minute.file(A, B)), []
    assert feed.operator.receipt(first.id).outcomes["accepted"] == 2
    feed.send(minute.file(A, B2), replaces=first.id, progress=once_waiting)
    minute.holds(A, B2)


def test_quotes_and_assessments_go_and_return_but_an_operators_exclusion_stays(feed):
    def posted(hour, bid="60"):
        return quote(f"2006-05-01T{hour}:00:00-06:00", bid, "62")

    def standing():
        return [(each.time.hour, str(each.bid)) for each in counted(feed, "ngx-rro-flat", "2006-06/2006-05-01")]

    first = feed.send([posted(10), posted(11), posted(12)], "ngx")
    second = feed.send([posted(10, "61"), posted(12)], "ngx", replaces=first.id)
    assert totals(second) == {"unchanged": 1, "changed": 1, "removed": 1}
    assert standing() == [(10, "61"), (12, "60")]
    feed.send([posted(10), posted(11, "61.5")], "ngx", replaces=first.id)
    assert standing() == [(10, "60"), (11, "61.5")]
    place = {name: posted(12)[name] for name in ("contributor", "product", "location", "delivery", "time")}
    feed.send([{"type": "exclude", "quoted_at": posted(12)["time"]} | place], "ann")
    feed.send([posted(10), posted(11), posted(12)], "ngx", replaces=first.id)
    assert standing() == [(10, "60"), (11, "60")]

    assessed = feed.send([assessment("brent-efp", "2024-08", "2024-05-31T18:30:00Z", "0.1")], "icis")
    assert len(counted(feed, "ice-brent", "2024-07")) == 1
    feed.send("type,time,product,price\n", "icis", replaces=assessed.id)
    assert counted(feed, "ice-brent", "2024-07") == []


def test_references_change_go_and_return_and_anothers_figure_is_never_taken_back(own_feed):
    def figure(value):
        return settlement("ice-wcs-1a", value)

    own_feed.send([nos(), figure("-9"), clock(CLOSE)], "ann")
    first = own_feed.send([figure("-10")], "icis")
    versions = [[figure("-11")], [settlement("ice-sw-1a", "-3")], [settlement("ice-sw-1a", "-3")], [figure("-10")]]
    for hour, version in enumerate([None, *versions]):
        if version:
            own_feed.send(version, "icis", replaces=first.id)
        own_feed.send([clock(f"2024-04-16T0{hour}:00:00Z")], "ann")
    assert [value for value, _ in revisions(own_feed)] == ["-9.0000", "-10.0000", "-11.0000", "-9.0000", "-10.0000"]


def test_a_downloaded_series_is_corrected_even_if_it_is_a_reciprocal(feed):
    options = {"name": "icis", "series": "fx.cad-per-usd"}
    first = feed.send("date,value\n2024-03-04,1.35\n2024-03-05,1.63\n2024-03-06,1.37\n", **options)
    second = feed.send("date,value\n2024-03-04,1.350\n2024-03-05,1.36\n", replaces=first.id, **options)
    assert totals(second) == {"unchanged": 1, "changed": 1, "removed": 1}
    assert totals(feed.send("date,value\n2024-03-05,1.36\n", replaces=first.id, **options)) == {
        "unchanged": 1,
        "removed": 1,
    }


def test_a_status_column_cancels_and_restores_a_deal(feed, minute):
    def file(status):
        return f"time,product,price,volume,id,status\n{minute.time(1)},GCZ13,100,1,{minute.id('X')},{status}\n"

    first = feed.send(file("Confirmed"))
    for status, rows in (("Cancelled", []), ("Confirmed", [A]), ("Cancelled", [])):
        assert totals(feed.send(file(status), replaces=first.id)) == {"changed": 1}
        minute.holds(*rows)


def test_an_operators_event_is_not_sent_twice_and_one_that_is_gone_is_said_to_stand(feed):
    first = feed.send([nos("2031-05", "2031-04-16"), nos("2031-06", "2031-05-16")], "ann")
    second = feed.send([nos("2031-05", "2031-04-16")], "ann", replaces=first.id)
    assert totals(second) == {"unchanged": 1, "left_standing": 1}
    assert second.warnings[0].startswith("row 2 of the earlier file: gone from the file, but still in force")


def test_each_replacement_is_one_correction_until_the_deadlines_pass(own_feed):
    def file(*prices):
        rows = [f"2024-04-02 09:1{n},WCS,Hardisty,{price},1000" for n, price in enumerate(prices)]
        return "\n".join(["time,grade,hub,price,qty", *rows])

    def replace(text, then):
        done = own_feed.submit(text, "--replaces", first.id)
        own_feed.send([clock(then)], "ann")
        return done

    own_feed.send([nos()], "ann")
    first = own_feed.send(file(-10, -20, -60))
    own_feed.send([clock(CLOSE)], "ann")
    own_feed.send([clock("2024-04-16T00:00:00Z")], "ann")
    done = replace(file(-10, -14), then="2024-04-18T00:00:00Z")
    assert f"Replaces {first.id}: 1 unchanged, 1 changed, 0 added, 1 removed" in done.stdout
    # New trades are no longer taken, and amendments still are.
    assert "row 3: too late to cancel and report anew" in replace(file(-10, -16), then="2024-04-18T01:00:00Z").stderr
    assert "2 unchanged, 0 changed" in replace(file(-10, -16), then="2024-04-18T02:00:00Z").stdout
    own_feed.send(file(-10, -16))
    replace(file(-10, -18), then="2024-04-18T03:00:00Z")
    replace(file(-10, -20), then=LAST_FOR_CORRECTIONS)
    own_feed.send([clock("2024-04-18T22:00:00Z")], "ann")
    late = replace(file(-10), then="2024-04-19T00:00:00Z")
    assert "row 3 of the earlier file: its withdrawal was kept: after-correction-deadline" in late.stderr
    assert revisions(own_feed) == [("-30.0000", 3), ("-12.0000", 2), ("-13.0000", 2), ("-14.0000", 2), ("-15.0000", 2)]

    # Long after, the id of a forgotten trade is used again.
    april = own_feed.send([wcs("-1", id="T1"), wcs("-2", id="T2")])
    own_feed.send([clock("2024-07-01T00:00:00Z")], "ann")
    own_feed.send([wcs("-5", id="T1", time="2024-07-02T09:15:00-06:00", delivery="2024-08")])
    assert "a later trade now has the same id" in own_feed.send([wcs("-2", id="T2")], replaces=april.id).warnings[0]
    assert len(counted(own_feed, "ice-wcs-1a", "2024-08")) == 1


def test_a_mended_row_that_can_no_longer_be_busted_counts_once(own_feed):
    """The older NGX guide's 7.1 limits the bust of a bilateral trade."""
    head = "time,grade,hub,price,qty,flags\n2024-04-02 09:15,WCS,Hardisty,"
    first = own_feed.send(f"{head}-10,1000,bilateral", "ngx")
    own_feed.send([clock("2024-04-05T00:00:00Z")], "ann")
    own_feed.send(f"{head}-11,1000,bilateral", "ngx", replaces=first.id)
    assert [str(each.price) for each in counted(own_feed, "ngx-wcs-wti", "2024-05")] == ["-11"]


def test_a_receipt_of_an_earlier_release_is_replaced(tmp_path):
    """Its rows were a notice, ten WCS trades, T0 to T9, at -10 to -19, and the clock."""
    command("restore", ROOT / "tests/formats/2/backup", "--data", tmp_path / "data")
    with Hosted(tmp_path / "data", catalogue(), {"ann": "operator"}) as hosted:
        client = hosted.client("ann")
        kept = [entry.event for entry in client.explain("ice-wcs-1a", "2024-05").counted if entry.event.id < "T5"]
        receipt = client.submit_file(as_file(map(msgspec.json.encode, kept)), replaces="7f2b125a9fcd8427257dbd9d")
        assert totals(receipt) == {"unchanged": 5, "removed": 5, "left_standing": 2}
        client.submit([clock("2024-05-02T00:00:00Z")])
        assert str(client.value("ice-wcs-1a", "2024-05").value) == "-12.0000"


@pytest.mark.parametrize(
    ("now", "events", "seconds"),
    [("30", 100, 0), ("59.9", 1, 0), ("59.9", 2, 0.6), ("50", 100_000, 10.5), ("30", 100_000, 0), ("00.5", 10**6, 0)],
)
def test_events_that_would_straddle_a_whole_minute_wait_for_it(now, events, seconds):
    assert replacements.delay(at(f"2024-04-02T09:15:{now}Z"), events) == seconds * 1_000_000


def test_on_kafka_and_the_wall_clock(topics, launch, gold):
    gold.write_text(gold.read_text().replace('"1m"', '"1h"'))
    service = launch(*topics.serve, "--catalogue", gold, "--partitions", 3)
    client, time = service.client, datetime.now(UTC).replace(microsecond=0) - timedelta(seconds=1)

    def file(*prices):
        ticks = [tick(price, 1, time.isoformat(), id=None) for price in prices]
        quotes = [quote(time.isoformat(), "60", "62")] if len(prices) > 2 else []
        return as_file([*ticks, *quotes, settlement("ice-wcs-1a", "-9")])

    def holds(value, trades):
        service.await_value("gold-minute", f"{time:%Y-%m-%dT%H}:00:00Z", value=value, trades=trades)

    first = client.submit_file(file(100, 110, 180), contributor="cme")
    second = client.submit_file(file(100, 120), contributor="cme", replaces=first.id)
    assert totals(second) == {"unchanged": 2, "changed": 1, "removed": 2}
    holds("110.0", 2)
    assert totals(client.submit_file(file(100, 120), contributor="cme", replaces=first.id)) == {"unchanged": 3}
    eventually(lambda: "accepted" not in client.receipt(second.id).withdrawals, "the withdrawals")
    assert sum(client.receipt(second.id).withdrawals.values()) == 3
    client.submit_file(file(100, 110, 180), contributor="cme", replaces=second.id)
    holds("130.0", 3)
    assert "--replaces" in client.submit_file(file(100, 110, 181), contributor="cme").warnings[0]
    assert client.preview_file(file(1), contributor="cme").placements[0].index == "gold-minute"


def test_a_corrected_file_sent_plainly_draws_a_warning_whose_advice_mends_the_value(feed, minute):
    first = feed.send(minute.file((1, "100.0", "1"), (2, "110.00", "2"), (3, "130.50", "4")))
    corrected = minute.file(A, B2, (3, "130.5", "4"))
    assert f"--replaces {first.id}" in feed.submit(corrected, "--dry-run").stderr
    done = feed.submit(corrected)
    assert f"it repeats 2 of the 3 rows of receipt {first.id}, and lacks 1" in done.stderr
    assert feed.submit(corrected, *re.search(r"--replaces \w+", done.stderr)[0].split()).exit_code == 0
    minute.holds(A, B2, (3, "130.5", "4"))
    assert feed.send(corrected).warnings == []


def test_other_files_draw_no_warning(feed, minute):
    feed.send(minute.file(A, B, C))
    for rows in ((C, B, A), (A, B, C, D), (A,), (A, (7, "1", "1"), (8, "1", "1"), (9, "1", "1"))):
        assert feed.send(minute.file(*rows)).warnings == []
    assert feed.send(minute.file(A, B, C), "ann", contributor="calrock").warnings == []


def test_one_row_lacking_from_a_long_file_is_noticed(feed, minute):
    rows = [(n % 60, str(100 + n), "1", str(n)) for n in range(4500)]
    first = feed.send(minute.file(*rows))
    (warning,) = feed.send(minute.file(*rows[:2500], *rows[2501:])).warnings
    assert f"4,499 of the 4,500 rows of receipt {first.id}, and lacks 1," in warning
