"""The embedded service, killed, starved of disk, and given damaged or unknown files."""

import json
import os
import resource
import shutil
import sqlite3
import threading
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from itertools import count
from random import Random

import cramjam
import pytest
from market import clock, lines, tick
from running import ROOT, command, eventually, indexfeed

from indexfeed import ServiceError

START = datetime(2024, 4, 2, 10, tzinfo=UTC)


def minute(n):
    """Two ticks that average n, and the clock that closes them."""
    time, end = (START + timedelta(seconds=60 * n + more) for more in (0, 65))
    return [*(tick(n + side, 1, time.isoformat(), id=f"{n}{side}") for side in (-1, 1)), clock(end.isoformat())]


def each_once(service, tmp_path, minutes):
    assert [(v.revision, v.value, v.trades) for v in service.client.changes()[0]] == [(1, n, 2) for n in range(minutes)]
    assert f"Verified: {minutes} official" in command("verify", "--data", tmp_path / "data").stdout


def test_killed_at_random_moments_it_keeps_all_that_it_acknowledged(embedded, tmp_path):
    random, done = Random(1), 0
    for _ in range(int(os.environ.get("KILLS", 4))):
        (killer := threading.Timer(random.uniform(0.05, 0.6), embedded.kill)).start()
        # Only what was not acknowledged is sent again.
        with suppress(ServiceError):
            while embedded.client.submit(minute(done)).accepted == 3:
                done += 1
        killer.join()
        embedded.start()
    embedded.post(*minute(done))
    each_once(embedded, tmp_path, done + 1)


def test_on_a_full_disk_it_acknowledges_nothing_that_it_has_not_stored(embedded, tmp_path):
    """A limit on the size of its files makes writes fail as a full disk does, and needs no privilege."""
    room = (tmp_path / "data/journal.sqlite-wal").stat().st_size + 200_000
    resource.prlimit(embedded.process.pid, resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    refused = next(n for n in count() if embedded.request("/v1/events", lines(minute(n)))[0] != 200 or n > 500)
    assert 0 < refused <= 500
    with suppress(ProcessLookupError):
        resource.prlimit(embedded.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)

    def sent_again():
        if embedded.process.poll() is not None:
            assert "start again" in embedded.log.read_text()
            embedded.start()
        with suppress(ServiceError):
            embedded.client.submit([*minute(refused), *minute(refused + 1)])
            return len(embedded.client.changes()[0]) == refused + 2

    eventually(sent_again)
    each_once(embedded, tmp_path, refused + 2)


@pytest.mark.parametrize("file", ["values.sqlite", "state/dump.rdb"])
def test_damage_in_the_middle_of_a_derived_file_changes_no_value(embedded, tmp_path, file):
    embedded.post(*(event for n in range(300) for event in minute(n)), *minute(300)[:1])
    embedded.stop()
    with (tmp_path / "data" / file).open("r+b") as damaged:
        size = damaged.seek(0, 2)
        damaged.seek(size // 2)
        damaged.write(b"\xa5" * (size // 3))
    embedded.start(wait=False)

    def whole_again():
        if embedded.process.poll() is not None:
            assert "start again" in embedded.log.read_text()
            embedded.start()
        with suppress(ServiceError):
            return len(list(embedded.client.values(status="final"))) == len(embedded.client.changes()[0]) == 300

    eventually(whole_again)
    embedded.wait_until_ready().post(*minute(300)[1:])
    each_once(embedded, tmp_path, 301)


def later_record(db):
    offset, packed = db.execute("SELECT max(offset), record FROM journal").fetchone()
    record = json.dumps(json.loads(bytes(cramjam.zstd.decompress(packed))) | {"format": 99}).encode()
    db.execute("UPDATE journal SET record = ? WHERE offset = ?", (bytes(cramjam.zstd.compress(record)), offset))


def later(name):
    changed = """CAST(replace(replace(body, '"format":1', '"format":99'), '"format":2', '"format":99') AS BLOB)"""
    return lambda db: db.execute(f"UPDATE latest SET body = {changed} WHERE name LIKE '{name}%'")


@pytest.mark.parametrize(
    "change", [lambda db: db.execute("PRAGMA user_version = 99"), later_record, later("checkpoint"), later("charter")]
)
def test_a_later_format_is_refused_by_name(tmp_path, change):
    data = shutil.copytree(ROOT / "tests/formats/1", tmp_path / "data")
    with closing(sqlite3.connect(data / "journal.sqlite")) as db, db:
        change(db)
    done = indexfeed("serve", "--data", data, "--clock", "replay", "--port", 0)
    assert done.returncode == 2 and "format 99" in done.stderr.splitlines()[-1] and "Traceback" not in done.stderr
