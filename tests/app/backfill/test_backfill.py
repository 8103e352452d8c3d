"""History goes in as `calc` reads it, whatever interrupts it, and a service carries on from there."""

import asyncio
import gzip
import json
import random
import runpy
import sqlite3
import subprocess
from contextlib import AsyncExitStack, closing
from datetime import UTC, datetime

import pytest
from market import at, lines
from running import INDEXFEED, ROOT, calc, command, eventually, indexfeed

from indexfeed.app import external_sort
from indexfeed.app.backfill import destination, loader
from indexfeed.streams.embedded.log import SqliteLog, open_exclusively
from indexfeed.streams.journal.records import read_record
from indexfeed.streams.replay.cursor import Cursor
from indexfeed.streams.replay.readers import replayed
from indexfeed.streams.replay.replay import Replay
from indexfeed.streams.sequencer.sequencer import Sequencer, Source

CATALOGUE = '[[index]]\nid = "p"\nmethod = "interval-vwap"\nproduct = "P"\ninterval = "1h"\ndecimals = 2\n'
EXAMPLES = [ROOT / "examples" / name for name in ("power.csv", "gas.csv", "brent.csv", "seaborne.csv", "events.jsonl")]


def deal(id, time, price, **more):
    time = f"2024-04-02T{time}:00Z" if len(time) == 5 else time
    fields = {"type": "trade", "id": id, "contributor": "a", "product": "P", "time": time, "price": str(price)}
    return fields | {"volume": "1"} | more


def stored(data, topics=("final", "indicators")):
    with closing(sqlite3.connect(data / "journal.sqlite")) as db:
        rows = db.execute("SELECT topic, body FROM output ORDER BY offset").fetchall()
    return [json.loads(body) for topic, body in rows if topic in topics]


def by_id(values):
    return sorted(values, key=lambda value: value["id"])


def marked(values):
    return by_id(value | {"backfilled": True} for value in values if "id" in value)


@pytest.fixture
def site(tmp_path, monkeypatch):
    class Site:
        data, catalogue = tmp_path / "data", tmp_path / "own.toml"

        def file(self, *events, name="history.jsonl"):
            (tmp_path / name).write_bytes(lines(events))
            return tmp_path / name

        def backfill(self, *arguments, now=None):
            if now:
                monkeypatch.setattr(destination, "wall_clock", lambda: at(f"2024-04-02T{now}:00Z"))
            return command("backfill", *arguments, "--catalogue", self.catalogue, "--data", self.data)

        def serve(self, *rounds):
            """Each round is a time and what is received then. Returns what the whole journal gives."""

            async def run():
                async with AsyncExitStack() as stack:
                    log = open_exclusively(self.data, stack)
                    for time, *events in rounds:
                        now, source = at(f"2024-04-02T{time}:00Z"), Source.of("control", 0)
                        sequencer = Sequencer(await log.feed_settings(), [await log.last_record(0)], "indexfeed")
                        inputs = [(now, source, 0, json.dumps(event).encode()) for event in events]
                        await log.append(sequencer.sequence(inputs, now, {}, {}))
                    return [value async for _, each in replayed(log, Replay(0, Cursor())) for value in each.official]

            return {
                value.id.removeprefix("p/2024-04-02T").replace(":00:00Z", ""): value for value in asyncio.run(run())
            }

    Site.catalogue.write_text(CATALOGUE)
    return Site()


def test_every_family_gives_the_values_of_calc_with_nothing_changed_but_the_mark(site, monkeypatch):
    files = [*EXAMPLES, ROOT / "examples/amendment.jsonl", "--nos", "2024-06=2024-05-16"]
    monkeypatch.setattr(destination, "wall_clock", lambda: at("2024-09-01T00:00:00Z"))
    done = site.backfill(*files)
    assert done.exit_code == 0, done.stderr
    expected = marked(calc(*files, "--revisions", "--as-of", "2024-09-01T00:00:00Z"))
    assert by_id(stored(site.data)) == expected
    assert len({value["rules"] for value in expected}) >= 5
    assert "corrected" in {value["status"] for value in expected}
    assert f"Verified: {len(expected)} official values" in command("verify", "--data", site.data).stdout


@pytest.fixture
def shuffled(site, monkeypatch):
    """Three files that overlap in time, too large for the memory and the commits that are allowed here."""
    monkeypatch.setattr(external_sort, "_HELD_EVENTS", 50)
    monkeypatch.setattr(external_sort, "_CHUNK_EVENTS", 3)
    monkeypatch.setattr(loader, "CYCLE_BYTES", 20_000)
    monkeypatch.setattr(loader, "_RECORDS_A_COMMIT", 2)
    draw = random.Random(1)
    deals = [deal(str(n), f"{draw.randrange(8):02}:{draw.randrange(6)}0", draw.randrange(50, 54)) for n in range(240)]
    # At one instant, the amendment in the later file stands.
    ties = [deals[0] | {"type": "amend", "price": str(50 + n)} for n in range(3)]
    return [site.file(*deals[n::3], ties[n], name=f"{n}.jsonl") for n in range(3)]


def test_it_can_be_cut_short_after_any_commit_and_run_again_with_the_files_in_another_order(
    site, shuffled, monkeypatch, tmp_path
):
    expected, commit, left = marked(calc(*shuffled, "--catalogue", site.catalogue)), SqliteLog._commit, [0]
    assert expected != marked(calc(*shuffled[::-1], "--catalogue", site.catalogue))

    async def dying(*arguments):
        await commit(*arguments)
        left[0] -= 1
        if not left[0]:
            raise KeyboardInterrupt

    monkeypatch.setattr(SqliteLog, "_commit", dying)
    runs = 0
    while True:
        left[0], runs = 1, runs + 1
        if (done := site.backfill(*(shuffled[::-1] if runs > 1 else shuffled))).exit_code == 0:
            break
    assert runs > 8
    assert "already" in done.stdout
    assert by_id(stored(site.data)) == expected
    assert "Verified: 8 official values" in command("verify", "--data", site.data).stdout
    numbers = [trail["number"] for trail in stored(site.data, ["trail"])]
    assert numbers == list(range(1, len(numbers) + 1))

    async def received():
        log = SqliteLog(site.data / "journal.sqlite", read_only=True)
        times = [time async for batch in log.read(0, 0) for each in batch for time in read_record(each.record).received]
        log.shut()
        return times

    times = asyncio.run(received())
    assert (len(times), times) == (243, sorted(times))


def test_an_unfinished_backfill_takes_no_other_files_and_nothing_else_uses_it(site, shuffled, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setattr(loader.Loader, "publish", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        assert site.backfill(*shuffled).exit_code == 1
    for arguments, why in (
        (shuffled[:2], "other files"),
        ([*shuffled[:2], site.file(deal("x", "01:00", 1))], "1 new or changed"),
        ([*shuffled, "--timezone", "UTC"], "other options"),
        ([*shuffled, "--catalogue", ROOT / "examples/gold.toml"], "another catalogue"),
    ):
        done = site.backfill(*arguments)
        assert (done.exit_code, why in done.stderr) == (2, True), done.stderr
    served = indexfeed("serve", "--port", 0, "--data", site.data)
    assert (served.returncode, "has not finished" in served.stderr) == (2, True), served.stderr
    for other in (["verify"], ["backup", tmp_path / "copy"]):
        done = command(*other, "--data", site.data)
        assert (done.exit_code, "has not finished" in done.stderr) == (2, True), done.stderr
    done = site.backfill(*shuffled)
    assert (done.exit_code, "243 events: 243 counted" in done.stdout) == (0, True)


def test_rejected_rows_stop_it_before_anything_is_loaded_unless_they_are_to_be_skipped(site):
    good = [deal("1", "09:10", 10), deal("2", "09:20", 20)]
    bad = [deal("3", "09:30", "ten"), deal("4", "09:30", 1, product="Q"), deal("5", "23:00", 1)]
    done = site.backfill(site.file(*good, *bad), now="12:00")
    assert (done.exit_code, "nothing was loaded, because 3 rows" in done.stderr) == (1, True)
    for said in ("row 3: rejected: invalid-number", "row 4: rejected: unknown-product", "row 5: rejected: time-in-f"):
        assert f"history.jsonl: {said}" in done.stderr
    assert stored(site.data) == []
    done = site.backfill(site.file(*good, bad[0], deal("1", "09:40", 99)), "--skip-rejected")
    assert (done.exit_code, "history.jsonl: row 4: rejected: conflicting-trade" in done.stderr) == (1, True)
    assert "4 events: 2 counted, 0 kept but not counted, 0 duplicate, 2 rejected" in done.stdout
    assert [value["value"] for value in stored(site.data)] == ["15.00"]


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        (["nowhere.csv"], "nowhere.csv: No such file"),
        (["-"], "takes no pipe"),
        (["empty.csv"], "hold no events"),
        (["history.jsonl", "--complete-until", "2024-04-01T00:00:00Z"], "before the files' last event"),
        (["history.jsonl", "--complete-until", "Friday"], "--complete-until"),
    ],
)
def test_a_mistake_is_named_and_can_be_put_right(site, arguments, why, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    site.file(name="empty.csv")
    file = site.file(deal("1", "09:10", 10))
    done = site.backfill(*arguments)
    assert (done.exit_code, why in done.stderr) == (2, True), done.stderr
    assert site.backfill(file).exit_code == 0


def marks(values):
    return {id: (str(value.value), value.backfilled, value.partial) for id, value in values.items()}


def test_periods_that_could_take_events_between_the_files_and_the_service_are_partial(site):
    assert site.backfill(site.file(deal("1", "09:10", 10), deal("2", "10:10", 20)), now="10:20").exit_code == 0
    values = site.serve(("10:30", deal("3", "10:30", 30)), ("11:10", deal("4", "11:10", 40)), ("13:00",))
    assert marks(values) == {
        "09/1": ("10.00", True, False),
        "10/1": ("25.00", False, True),
        "11/1": ("40.00", False, False),
    }
    assert values["10/1"].partial_reason == (
        "the backfilled files end at 2024-04-02T10:10:00Z, and the service began at 2024-04-02T10:30:00Z"
    )


@pytest.mark.parametrize(("until", "partial"), [("10:30", False), ("10:29", True)])
def test_none_is_partial_if_the_files_are_complete_until_the_service_begins(site, until, partial):
    site.backfill(site.file(deal("2", "10:10", 20)), "--complete-until", f"2024-04-02T{until}:00Z", now="10:20")
    assert marks(site.serve(("10:30", deal("3", "10:30", 30)), ("13:00",))) == {"10/1": ("25.00", False, partial)}


def test_what_falls_due_before_the_first_service_is_history_too(site):
    site.backfill(site.file(deal("2", "10:10", 20)), now="10:20")
    assert marks(site.serve(("15:00",))) == {"10/1": ("20.00", True, True)}


def test_a_live_correction_of_history_is_not_marked_and_settlement_pays_only_its_difference(site, capsys):
    site.backfill(site.file(deal("1", "09:10", 10)), "--complete-until", "2024-04-02T11:00:00Z", now="10:20")
    values = site.serve(("10:30", deal("1", "09:10", 12, type="amend")), ("11:00",))
    assert marks(values) == {"09/1": ("10.00", True, False), "09/2": ("12.00", False, False)}
    settle = runpy.run_path(str(ROOT / "examples/settle.py"))
    with closing(sqlite3.connect(":memory:")) as books:
        books.executescript(settle["SCHEMA"])
        for value in values.values():
            settle["book"](books, json.loads(value.to_json()))
        assert books.execute("SELECT change FROM booking ORDER BY revision").fetchall() == [("0",), ("2.00",)]
    assert capsys.readouterr().out == "p/2024-04-02T09:00:00Z/2 2.00\n"


@pytest.mark.parametrize("waived", [False, True])
def test_history_waits_for_approval_unless_that_is_waived_and_live_values_always_wait(site, waived):
    site.catalogue.write_text(CATALOGUE + "needs_approval = true\n")
    file = site.file(deal("1", "09:10", 10), deal("2", "10:10", 20))
    done = site.backfill(file, *["--waive-approval"] * waived, now="10:20")
    assert ("wait for `indexfeed approve`: 1 (p)" in done.stdout, len(stored(site.data))) == (not waived, waived)
    approval = {"type": "approve", "index": "p", "period": "2024-04-02T09:00:00Z", "operator": "ann"}
    values = site.serve(("10:30",), ("12:00", approval | {"time": "2024-04-02T12:00:00Z"}), ("13:00",))
    assert {id: value.backfilled for id, value in values.items()} == {"09/1": True}


def test_verify_finds_a_mark_that_was_taken_off(site):
    site.backfill(site.file(deal("1", "09:10", 10)))
    with closing(sqlite3.connect(site.data / "journal.sqlite")) as db, db:
        db.execute("""UPDATE output SET body = CAST(replace(CAST(body AS TEXT), ',"backfilled":true', '') AS BLOB)""")
    done = command("verify", "--data", site.data)
    assert (done.exit_code, "backfilled False, not True" in done.output) == (1, True)


def test_a_stored_backfill_of_format_1_goes_on(site):
    """Trades at 09:10 and 10:10, of 10 and 20, backfilled at 10:20 and not yet served. Never regenerate it."""
    site.data.mkdir()
    sample = ROOT / "tests/formats/backfill-1/journal.sqlite.gz"
    (site.data / sample.stem).write_bytes(gzip.decompress(sample.read_bytes()))
    assert "Verified: 1 official value" in command("verify", "--data", site.data).stdout
    values = site.serve(("10:30", deal("3", "10:30", 30)), ("13:00",))
    assert marks(values) == {"09/1": ("10.00", True, False), "10/1": ("25.00", False, True)}


def today(site):
    """A file with a period long closed, a trade that conflicts, and a period that is open."""
    site.catalogue.write_text(CATALOGUE.replace("1h", "1d"))
    now = datetime.now(UTC)
    old = [deal("1", "09:10", 10), deal("2", "09:20", 20), deal("2", "09:20", 99)]
    return site.file(*old, deal("3", now.isoformat(), 30)), now


def carries_on(service, file, now):
    period = f"{now:%Y-%m-%d}T00:00:00Z"
    service.await_value("p", "2024-04-02T00:00:00Z", value="15.00", backfilled=True)
    service.client.submit_file(file)
    service.post(deal("4", now.isoformat(), 50))
    live = service.await_value("p", period, trades=2, value="40.00", partial=True)
    assert "backfilled" not in live
    found = service.client.explain("p", "2024-04-02T00:00:00Z")
    assert (found.reproduced, [entry.event.id for entry in found.counted]) == (True, ["1", "2"])
    assert [value.revision for value in service.client.values("p", period="2024-04-02T00:00:00Z")] == [1]


def test_a_restored_backfill_is_served_and_its_file_counts_nothing_twice(site, launch, tmp_path):
    file, now = today(site)
    assert site.backfill(file).exit_code == 1
    assert command("backup", tmp_path / "copy", "--data", site.data).exit_code == 0
    assert command("restore", tmp_path / "copy", "--data", tmp_path / "restored").exit_code == 0
    service = launch("serve", "--data", tmp_path / "restored")
    carries_on(service, file, now)
    service.stop()
    assert "Verified: 1 official value" in command("verify", "--data", tmp_path / "restored").stdout
    done = command("backfill", site.file(deal("9", "01:00", 1)), "--data", tmp_path / "restored")
    assert (done.exit_code, "backfilled already" in done.stderr) == (2, True)


def test_a_feed_that_has_been_served_takes_no_history(site, embedded):
    file = site.file(deal("1", "09:10", 10))
    assert site.backfill(file).exit_code == 2
    embedded.stop()
    done = site.backfill(file)
    assert (done.exit_code, "already holds a feed" in done.stderr) == (2, True)


def test_on_kafka_it_goes_on_after_a_kill_and_workers_carry_on(site, topics, launch):
    file, now = today(site)
    files = [file, ROOT / "examples/events.jsonl", "--catalogue", site.catalogue]
    with subprocess.Popen([*INDEXFEED, "backfill", *map(str, files), *topics.where, "--partitions", "2"]) as first:
        eventually(lambda: topics.partitions("catalogue") and topics.consume("catalogue"), "the backfill to begin")
        first.kill()

    def again():
        """Killed in its last transaction, it says to try again once Kafka has ended that."""
        done = command("backfill", *files, *topics.where)
        return "try again then" not in done.stderr and done

    done = eventually(again, seconds=150)
    assert "Official values published" in done.stdout or "backfilled here already" in done.stdout, done.stderr
    given = [json.loads(line) for line in command("calc", *files, "--format=jsonl", "--as-of", now).stdout.splitlines()]
    assert by_id(topics.consume("final")) == marked(given)
    carries_on(launch(*topics.serve), file, now)
    assert command("verify", *topics.where).exit_code == 0
