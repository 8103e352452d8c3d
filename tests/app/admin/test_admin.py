"""Backups, restores and the doctor."""

import asyncio
import gzip
import hashlib
import json
import shutil
import time
from datetime import UTC, datetime

import pytest
from aiokafka.admin import NewPartitions
from market import CLOSE, amend, clock, nos, tick, trade
from redis import Redis
from running import ROOT, command, eventually
from topics import Topics

from indexfeed import ServiceError
from indexfeed.app.admin import doctor
from indexfeed.streams.kafka.cluster import Cluster
from indexfeed.streams.kafka.topics import check_config

FIRST = trade("-13")


def succeeds(*arguments):
    done = command(*arguments)
    assert done.exit_code == 0, done.output
    return done.stdout


def history(service):
    return sorted((value.id, str(value.value)) for value in service.client.changes()[0])


@pytest.mark.slow
def test_from_a_cluster_to_a_folder_and_back(topics, launch, tmp_path, gold, kafka, redis):
    service = launch(*topics.serve, "--clock", "replay", "--catalogue", gold)
    receipt = service.post(nos(), FIRST, FIRST, trade("-15"), tick("7", "1", CLOSE), clock(CLOSE))
    service.await_value(status="final")
    position = service.client.changes()[1]
    service.stop()
    # With no calculator, the journal holds a final that has not been announced.
    sequencer = launch(*topics.serve, "--clock", "replay", "--role", "sequencer")
    topics.produce("control", clock("2024-04-16T00:00:00Z"))
    eventually(lambda: sequencer.metric("lag_events", stage="calculator") == 4, "the calculators' lag to show")
    assert "2 official values" in succeeds("backup", tmp_path / "first", *topics.where)
    assert "1 more are yet to be" in succeeds("verify", "--backup", tmp_path / "first")
    assert "is not empty" in command("restore", tmp_path / "first", *topics.where).stderr

    succeeds("restore", tmp_path / "first", "--data", tmp_path / "data")
    folder = launch("serve", "--data", tmp_path / "data", "--clock", "replay")
    later = folder.post(amend(FIRST, None, price="-11"), trade(location="Sarnia"), clock("2024-04-17T00:00:00Z"))
    expected = [(f"gold-minute/{CLOSE}/1", "7.0")]
    expected += [(f"ice-wcs-1{kind}/2024-05/{n}", f"-{15 - n}.0000") for kind in "ab" for n in (1, 2)]
    assert history(folder) == expected
    with pytest.raises(ServiceError, match="restored"):
        folder.client.changes(after=position)
    succeeds("backup", tmp_path / "second", "--data", tmp_path / "data")
    assert "another indexfeed" in command("restore", tmp_path / "second", "--data", tmp_path / "data").stderr

    anew = Topics(kafka, redis)
    succeeds("restore", tmp_path / "second", *anew.where)
    cluster = launch(*anew.serve, "--clock", "replay")
    cluster.post(trade("-16"), FIRST, clock("2024-04-17T01:00:00Z"))
    expected += [(f"ice-wcs-1{kind}/2024-05/3", "-14.0000") for kind in "ab"]
    assert sorted((value["id"], value["value"]) for value in anew.await_count("final", 7)) == sorted(expected)
    assert "Verified: 7 official values" in succeeds("verify", *anew.where)
    assert [cluster.client.explain("ice-wcs-1a", "2024-05", n).reproduced for n in (1, 2, 3)] == [True] * 3
    outcomes = [[row.outcome[0] for row in cluster.client.rows(each["id"])] for each in (receipt, later)]
    assert outcomes == [list("ccdccc"), list("ckc")]


def test_an_embedded_feed_moves_to_kafka(topics, launch, tmp_path):
    shutil.copytree(ROOT / "tests/formats/1", tmp_path / "data")
    succeeds("backup", tmp_path / "backup", "--data", tmp_path / "data")
    succeeds("restore", tmp_path / "backup", *topics.where)
    service = launch(*topics.serve, "--clock", "replay")
    assert len(topics.consume("final")) == 6
    service.post(clock("2024-05-02T00:00:00Z"))
    service.await_value(revision=2, value="-13.0000")
    finals = [value["id"] for value in topics.consume("final")]
    assert len(finals) == len(set(finals)) and "Verified" in succeeds("verify", *topics.where)


def cut_short(folder):
    (folder / "journal-0.gz").write_bytes((folder / "journal-0.gz").read_bytes()[:-9])


def forged(folder):
    """With its hash mended too."""
    (folder / "final.gz").write_bytes(
        gzip.compress(gzip.decompress((folder / "final.gz").read_bytes()).replace(b"-14.0", b"-15.0"))
    )
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["sha256"]["final.gz"] = hashlib.sha256((folder / "final.gz").read_bytes()).hexdigest()
    (folder / "manifest.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (cut_short, "journal-0.gz has been cut short or altered"),
        (forged, "does not verify"),
        (lambda folder: (folder / "receipts.gz").unlink(), "receipts.gz"),
        (lambda folder: (folder / "manifest.json").unlink(), "not whole"),
        (lambda folder: (folder / "manifest.json").write_text('{"format":'), "damaged"),
        (lambda folder: (folder / "manifest.json").write_text('{"format":2}'), "later release"),
    ],
)
def test_a_damaged_backup_is_refused_before_anything_is_written(tmp_path, damage, message):
    succeeds("backup", tmp_path / "backup", "--data", shutil.copytree(ROOT / "tests/formats/1", tmp_path / "old"))
    damage(tmp_path / "backup")
    done = command("restore", tmp_path / "backup", "--data", tmp_path / "new")
    assert (done.exit_code, (tmp_path / "new").exists()) == (2, False) and message in done.stderr


def test_the_doctor_finds_each_fault_and_says_how_to_mend_it(topics, launch, redis, monkeypatch):
    def findings(level):
        done = command("doctor", *topics.serve[1:])
        assert done.exit_code == ("FAILED" in done.stdout)
        return dict(line[8:].split(": ", 1) for line in done.stdout.splitlines() if line.startswith(level))

    assert "creates them" in findings("warning")["topics"]
    service = launch(*topics.serve)
    assert (findings("FAILED"), list(findings("warning"))) == ({}, ["replication"])
    service.client.receipt(service.post(trade(time=datetime.now(UTC).isoformat()))["id"])
    eventually(lambda: len(topics.consume("trail")) > 4)
    service.stop()

    topics.alter("journal", {"retention.ms": "1000000"})
    topics.administer(lambda admin: admin.create_partitions({f"{topics.prefix}.journal": NewPartitions(5)}))
    (store := Redis.from_url(redis.url)).config_set("maxmemory-policy", "allkeys-lru")
    try:
        failed = findings("FAILED")
    finally:
        store.config_set("maxmemory-policy", "noeviction")
    assert list(failed) == ["Redis", "topics", "partitions", "notices"]
    assert "set retention.ms=-1" in failed["topics"] and "indexfeed notice" in failed["notices"]

    monkeypatch.setattr(doctor, "time", type("Slow", (), {"time": staticmethod(lambda: time.time() - 30)}))
    skew = asyncio.run(doctor.clock_skew(Cluster(topics.address, topics.prefix)))
    assert skew.level == "FAILED" and "s ahead of this machine" in skew.text


def test_the_doctor_reads_a_data_folder(tmp_path):
    shutil.copytree(ROOT / "tests/formats/1", tmp_path / "data")
    assert "journal.sqlite is sound" in succeeds("doctor", "--data", tmp_path / "data")


SAFE = {"retention.ms": "-1", "retention.bytes": "-1", "cleanup.policy": "delete", "min.insync.replicas": "2"}
SAFE |= {"unclean.leader.election.enable": "false", "message.timestamp.type": "LogAppendTime"}


@pytest.mark.parametrize(
    ("name", "settings", "replicas", "fatal"),
    [
        ("journal", {}, 3, []),
        ("journal", {}, 1, [True]),
        ("journal", {"min.insync.replicas": "1"}, 3, [True]),
        ("journal", {"retention.bytes": "9"}, 3, [True]),
        ("checkpoints", {"cleanup.policy": "compact"}, 3, [True]),
        ("catalogue", {"unclean.leader.election.enable": "true"}, 3, [True]),
        ("trades.calrock", {"message.timestamp.type": "CreateTime"}, 3, [True]),
        ("ticks", {"cleanup.policy": "compact", "retention.ms": "9"}, 3, [True]),
        ("final", {"retention.ms": "9"}, 3, [False]),
        ("live", {"retention.ms": "9"}, 1, []),
    ],
)
def test_which_settings_stop_the_service_on_three_brokers(name, settings, replicas, fatal):
    assert [issue.fatal for issue in check_config(name, name, SAFE | settings, replicas, 3)] == fatal
