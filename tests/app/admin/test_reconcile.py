"""`reconcile`, on what a release with faults had published."""

import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from decimal import Decimal

import pytest
from data_folder import data as data
from market import CLOSE, GOLD, Desk, amend, clock, has, nos, tick, trade
from redis import Redis
from running import Service, command, eventually
from sequenced import needing_approval

from indexfeed.streams.replay.reconciliation import RevisionOffset

CATALOGUE = GOLD + GOLD.replace("gold", "silver").replace("GCZ13", "SIZ13") + "needs_approval = true\n"
# It adds one to every price, never publishes ice-wcs-1b, and waits for no approval.
FAULTS = """
from indexfeed.app.cli import main
from indexfeed.processors.engine.lifecycle import Lifecycle
from indexfeed.processors.engine.official import OfficialValuer
from indexfeed.processors.interface import Method

publishable, settle = Method.publishable, Lifecycle.settle
Method.publishable = lambda self, value: publishable(self, value + 1)
Lifecycle.settle = lambda self, key, *more: None if key[0] == "ice-wcs-1b" else settle(self, key, *more)
OfficialValuer.value = OfficialValuer.before_approval
main()
"""
FAULTY = [sys.executable, "-c", FAULTS]
FIRST, LONG_AGO, MINUTE = trade("-13"), "2024-04-01T12:00:00Z", "2024-04-15T21:00:00Z"
EVENTS = [nos(), tick("7", "1", LONG_AGO), FIRST, trade("-15"), tick("30", "1", MINUTE, product="SIZ13"), clock(CLOSE)]
AS_PUBLISHED = {
    f"gold-minute/{LONG_AGO}/1": "8.0",
    f"silver-minute/{MINUTE}/1": "31.0",
    "ice-wcs-1a/2024-05/1": "-13.0000",
}
RECONCILED = AS_PUBLISHED | {"ice-wcs-1a/2024-05/2": "-14.0000", "ice-wcs-1b/2024-05/1": "-14.0000"}
APPROVAL = {"type": "approve", "index": "silver-minute", "period": MINUTE, "operator": "bo", "time": CLOSE}
LATER = [APPROVAL, amend(FIRST, "2024-04-16T00:00:00Z", price="-11"), clock("2024-04-16T01:00:00Z")]
IN_THE_END = RECONCILED | {
    "ice-wcs-1a/2024-05/3": "-13.0000",
    "ice-wcs-1b/2024-05/2": "-13.0000",
    f"silver-minute/{MINUTE}/2": "30.0",
}
ACCEPT = ("--accept", "--operator", "ann", "--reason", "prices were a dollar high")


def official(service):
    return {value.id: str(value.value) for value in service.client.changes()[0]}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reconcile")
    (folder / "own.toml").write_text(CATALOGUE)
    settings = ("--data", folder / "data", "--clock", "replay", "--catalogue", folder / "own.toml")
    service = Service(folder / "log", [*FAULTY, "serve", *settings]).start()
    try:
        service.post(*EVENTS)
        assert official(service) == AS_PUBLISHED
        assert "another indexfeed is running" in command("reconcile", "--data", folder / "data", *ACCEPT).stderr
    finally:
        service.stop()
    return folder / "data"


def faultily(*arguments):
    return subprocess.run([*FAULTY, *arguments], capture_output=True, text=True, check=True).stdout


def test_the_differences_are_listed_and_nothing_changes_unasked(data):
    done = command("reconcile", "--data", data)
    assert done.exit_code == 1
    assert [" ".join(line.split()) for line in done.stdout.splitlines()[1:-1]] == [
        f"gold-minute {LONG_AGO} 8.0 (volume 1, trades 1) 7.0 (volume 1, trades 1) stands",
        "ice-wcs-1a 2024-05 -13.0000 (volume 2000, trades 2) -14.0000 (volume 2000, trades 2) corrected, as revision 2",
        "ice-wcs-1b 2024-05 none -14.0000 (volume 2000, trades 2) final, as revision 1",
        f"silver-minute {MINUTE} 31.0 (volume 1, trades 1) none stands",
    ]
    assert "needs a --reason" in command("reconcile", "--data", data, "--accept").stderr
    assert command("verify", "--data", data).exit_code == 1


def test_a_reconciled_feed_goes_on_and_survives_a_rebuild_and_a_restore(data, launch, tmp_path):
    assert "with 2 published" in command("reconcile", "--data", data, *ACCEPT).stdout
    assert "nothing to reconcile" in command("reconcile", "--data", data, *ACCEPT).stdout
    service = launch("serve", "--data", data, "--clock", "replay")
    assert official(service) == RECONCILED
    correction = service.get("/v1/values/ice-wcs-1a/2024-05")
    has(correction, status="corrected", previous_value="-13.0000", reason="recalculation")
    has(service.get("/v1/values/ice-wcs-1b/2024-05"), status="final", previous_value=None, reason=None)
    service.post(*LATER)
    assert official(service) == IN_THE_END
    has(service.get("/v1/values/ice-wcs-1a/2024-05"), previous_value="-14.0000", reason="amendment")
    has(service.get(f"/v1/values/silver-minute/{MINUTE}"), status="corrected", previous_value="31.0")
    assert [service.client.explain("ice-wcs-1a", "2024-05", n).reproduced for n in (1, 2, 3)] == [False, True, True]
    service.stop()
    verified = command("verify", "--data", data).stdout
    assert "Verified: 4 official values" in verified
    assert "4 others do not" in verified
    assert "by ann: prices were a dollar high" in verified

    command("backup", tmp_path / "backup", "--data", data)
    assert "Restored 8 official values" in command("restore", tmp_path / "backup", "--data", tmp_path / "anew").stdout
    restored = launch("serve", "--data", tmp_path / "anew", "--clock", "replay")
    restored.post(amend(FIRST, "2024-04-17T00:00:00Z", price="-9"), clock("2024-04-17T01:00:00Z"))
    assert official(restored) == IN_THE_END | {"ice-wcs-1a/2024-05/4": "-12.0000", "ice-wcs-1b/2024-05/3": "-12.0000"}
    assert restored.client.explain("ice-wcs-1a", "2024-05", 2).reproduced


def test_going_back_a_release_can_be_reconciled_too(data, launch):
    command("reconcile", "--data", data, *ACCEPT)
    back = ("reconcile", "--data", data, "--accept", "--operator", "bo", "--reason", "back again")
    assert "with 1 published" in faultily(*back)
    assert "with 1 published" in command("reconcile", "--data", data, *ACCEPT).stdout
    service = launch("serve", "--data", data, "--clock", "replay")
    assert official(service) == RECONCILED | {"ice-wcs-1a/2024-05/3": "-13.0000", "ice-wcs-1a/2024-05/4": "-14.0000"}
    assert re.findall(r"by (\w+):", command("verify", "--data", data).stdout) == ["ann", "bo", "ann"]


@pytest.mark.slow
def test_a_reconciliation_is_renewed_when_the_difference_has_gone(launch, tmp_path, gold):
    data = ("--data", tmp_path / "data")
    service = launch("serve", *data, "--clock", "replay", "--catalogue", gold, program=FAULTY)
    service.post(tick("7", "1", LONG_AGO), clock(CLOSE))
    service.stop()
    assert "with 0 published" in command("reconcile", *data, *ACCEPT).stdout
    assert "No value differs" in faultily("reconcile", *data, *ACCEPT)
    assert "Verified: 1 official values" in faultily("verify", *data)


@pytest.mark.parametrize("reconciled", [False, True])
@pytest.mark.parametrize(
    ("damage", "refusal"),
    [
        ("UPDATE output SET body = CAST(replace(body, '\"8.0\"', '\"9.0\"') AS BLOB)", "changed or lost"),
        ("DELETE FROM output WHERE CAST(body AS TEXT) LIKE '%silver-minute/%'", "changed or lost"),
        ("UPDATE output SET body = x'7b' WHERE topic = 'final'", "damaged"),
        ("DELETE FROM journal WHERE offset = 2", "not the one that was published from"),
    ],
)
def test_damage_is_never_reconciled_nor_hidden_by_it(data, reconciled, damage, refusal):
    if reconciled:
        command("reconcile", "--data", data, *ACCEPT)
    with closing(sqlite3.connect(data / "journal.sqlite")) as db:
        db.executescript(damage)
    done = command("reconcile", "--data", data, *ACCEPT)
    assert (done.exit_code, refusal in done.stderr) == (2, True)
    assert command("verify", "--data", data).exit_code == 1


@pytest.mark.slow
def test_on_kafka_a_halted_partition_goes_on(topics, launch, tmp_path, redis):
    (tmp_path / "own.toml").write_text(CATALOGUE)
    serve = (*topics.serve, "--clock", "replay", "--catalogue", tmp_path / "own.toml")
    faulty = launch(*serve, program=FAULTY)
    faulty.post(*EVENTS)
    topics.await_count("final", len(AS_PUBLISHED))
    faulty.stop()
    with Redis.from_url(redis.url) as client:
        client.delete(*client.keys(f"{topics.prefix}:*"))
    halted = launch(*serve, wait=False)
    eventually(lambda: "indexfeed reconcile" in halted.log.read_text(), "a partition to halt")
    halted.stop()
    accepted = command("reconcile", *topics.where, *ACCEPT)
    assert "with 2 published" in accepted.stdout, accepted.stderr
    launch(*serve).post(*LATER)
    finals = topics.await_count("final", len(IN_THE_END))
    assert sorted((value["id"], value["value"]) for value in finals) == sorted(IN_THE_END.items())
    assert "4 others do not" in command("verify", *topics.where).stdout


def test_a_revision_that_was_never_published_leaves_no_gap():
    desk = Desk(nos(), FIRST, clock(CLOSE))
    for day, price in ((16, "-12"), (17, "-11")):
        desk.apply(amend(FIRST, f"2024-04-{day}T00:00:00Z", price=price))
    desk.engine.close_all()
    third = [value for value in desk.engine.take_official() if value.id == "ice-wcs-1a/2024-05/3"]
    (value,) = map(RevisionOffset(given=2, published=1, price=Decimal("-13.0000")).renumber, third)
    assert (value.id, value.status, value.value, value.previous_value) == (
        "ice-wcs-1a/2024-05/2",
        "corrected",
        -11,
        -13,
    )


def test_it_takes_two_keys_to_correct_what_a_guarded_index_reads(launch, tmp_path, gold):
    gold.write_text(GOLD + needing_approval("ice-clk-edm-1a"))
    data = ("--data", tmp_path / "data")
    service = launch("serve", *data, "--clock", "replay", "--catalogue", gold, program=FAULTY)
    service.post(nos(), FIRST, clock(CLOSE))
    service.stop()
    keys = {name: command("keys", "add", name, "--role", "operator", *data).stdout.split()[0] for name in ("ann", "bo")}
    assert "give your operator's key" in command("reconcile", *data, *ACCEPT).stderr
    for claimed in ("ann", "bo"):
        alone = command("reconcile", *data, *ACCEPT, "--key", keys["ann"], "--operator", claimed)
        assert (alone.exit_code, "Nothing was published" in alone.stdout) == (1, True)
    assert "with 2 published" in command("reconcile", *data, *ACCEPT, "--key", keys["bo"]).stdout
    assert re.findall(r"by (\w+):", command("verify", *data).stdout) == ["ann", "bo"]
