"""`verify`, on a data folder that is whole and on copies that are not."""

import json
import sqlite3
from contextlib import closing
from hashlib import sha256

import cramjam
import pytest
from data_folder import data as data
from market import CLOSE, amend, clock, nos, trade
from running import INDEXFEED, Service, command


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("verify")
    service = Service(folder / "log", [*INDEXFEED, "serve", "--data", folder / "data", "--clock", "replay"]).start()
    try:
        first, other = trade("-13"), trade("-16", "2000", contributor="one-exchange", time="2024-04-02T07:30:00-06:00")
        for events in ([nos()], [first], [other], [clock(CLOSE)], [amend(first, None, price="-10")]):
            service.post(*events)
        service.post(clock("2024-04-16T00:00:00Z"))
        service.post(trade("-77", location="Sarnia"))
        assert "Verified: 4 official values" in command("verify", "--data", folder / "data").stdout
    finally:
        service.stop()
    return folder / "data"


def rewrite(db, old, new, mend_chain=False):
    previous = None
    for offset, packed in db.execute("SELECT offset, record FROM journal").fetchall():
        record = bytes(cramjam.zstd.decompress(packed)).replace(old, new)
        if mend_chain and previous:
            record = record.replace(json.loads(record)["previous"].encode(), previous.encode())
        previous = sha256(record).hexdigest()
        db.execute("UPDATE journal SET record = ? WHERE offset = ?", (bytes(cramjam.zstd.compress(record)), offset))


FINAL = "(SELECT min(offset) FROM output WHERE topic = 'final')"
DAMAGE = {
    "a changed record": (lambda db: rewrite(db, b"one-exchange", b"One-Exchange"), "does not follow on"),
    "a changed last record": (lambda db: rewrite(db, b'"-77"', b'"-78"'), "has been changed"),
    "a chain mended after a change": (lambda db: rewrite(db, b'"ops"', b'"bob"', True), "has been changed"),
    "a missing record": ("DELETE FROM journal WHERE offset = 3", "does not follow on"),
    "a missing first record": ("DELETE FROM journal WHERE offset = 1", "does not follow on"),
    "a missing last record": ("DELETE FROM journal WHERE offset = 8", "once reached record 8"),
    "two records swapped": (
        "UPDATE journal SET offset = -offset WHERE offset IN (3, 4);"
        "UPDATE journal SET offset = 7 + offset WHERE offset < 0",
        "does not follow on",
    ),
    "a garbled record": ("UPDATE journal SET record = x'00' WHERE offset = 4", "damaged"),
    "a changed value": (
        f"UPDATE output SET body = CAST(replace(body, '-15.0000', '-15.0001') AS BLOB) WHERE offset = {FINAL}",
        "published with value -15.0001, not -15.0000",
    ),
    "a missing value": (f"DELETE FROM output WHERE offset = {FINAL}", "not among the published"),
    "a repeated value": (f"INSERT INTO output SELECT NULL, topic, body FROM output WHERE offset = {FINAL}", "twice"),
    "a value out of order": (f"UPDATE output SET offset = 9999 WHERE offset = {FINAL}", "out of order"),
    "an invented value": (
        "INSERT INTO output SELECT NULL, topic, CAST(replace(body, '2024-05', '2024-06') AS BLOB) "
        f"FROM output WHERE offset = {FINAL}",
        "the journal does not give it",
    ),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_it_fails_on(data, damage):
    change, message = DAMAGE[damage]
    with closing(sqlite3.connect(data / "journal.sqlite")) as db, db:
        db.executescript(change) if isinstance(change, str) else change(db)
    done = command("verify", "--data", data)
    assert done.exit_code == 1 and message in done.stdout and "Verified" not in done.stdout


def test_it_shows_what_would_have_differed(data, tmp_path):
    def differences(*arguments):
        done = command("verify", "--data", data, *arguments)
        assert done.exit_code == 0, done.output
        return [line.split()[:5] for line in done.stdout.splitlines() if line.startswith("ice-")]

    # (-10 x 1000 - 16 x 2000) / 3000 = -14
    without_the_other = ["ice-wcs-1a", "2024-05", "-14.0000", "-10.0000", "+4.0000"]
    assert differences("--without", "One Exchange") == [without_the_other, ["ice-wcs-1b", *without_the_other[1:]]]
    (tmp_path / "later.toml").write_text('[[index]]\nid = "ice-wcs-1a"\nreplaces = true\nopens = "08:00"')
    assert differences("--catalogue", tmp_path / "later.toml") == [without_the_other]
    assert "nothing from 'nobody'" in command("verify", "--data", data, "--without", "nobody").stderr
    assert "did you mean 'calrock'?" in command("verify", "--data", data, "--without", "calrok").stderr


def test_where_there_is_no_journal_it_makes_none(tmp_path):
    done = command("verify", "--data", tmp_path)
    assert (done.exit_code, list(tmp_path.iterdir())) == (2, []) and "no journal" in done.stderr
