"""What a released commit wrote, wrong finals included, opens under this one with no manual step.

The released code is taken from the repository's history and really run.
"""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from importlib import import_module

import msgspec
import pytest
from brent_day import TIMES, efp, london, marked, spread
from gas_tables import gas, rate
from jose import verified
from market import GOLD, about, clock, deal, has, quote, tick
from release import unpack_release
from running import Service, command, eventually, indexfeed

from indexfeed.app.admin.keys import Keyring
from indexfeed.schemas import definitions
from indexfeed.schemas.catalogue import Catalogue


def wti(day, month, value):
    return {
        "type": "reference",
        "series": "settlement.wti",
        "date": day,
        "delivery": month,
        "value": value,
        "time": f"{day}T19:00:00Z",
    }


BUSTED = spread("10:10:00", "4")
WILD = quote("2024-05-21T08:00:00-06:00", "600", "601", "10", "10", delivery="2024-07", id="Q1")
HISTORY = [
    tick("7", "1", "2024-05-14T16:00:00Z"),
    # Version 1 took no evidence after the close.
    wti("2024-05-14", "2024-06", "78"),
    deal("LLS", "2024-06", "2024-05-14T08:00:00-05:00", "2", 1000),
    deal("LLS", "2024-06", "2024-05-14T14:15:00-05:00", "2.6", 1000),
    deal("Mars", "2024-06", "2024-05-14T14:15:00-05:00", "-0.5", 1000),
    # It could not exclude a quote.
    WILD,
    deal("power-flat", "2024-07", "2024-05-21T11:00:00-06:00", "65", 25),
    about("exclude", WILD, "2024-05-21T12:00:00-06:00"),
    # It took an inverted rate.
    rate("2024-05-31", "1.3572"),
    gas("2024-05-31", "2024-05-31/2024-06-02", "2"),
    # A busted spread still moved the Brent Index.
    *map(marked, TIMES),
    efp("09:10:00", "0.1"),
    spread("09:10:00", "0.4"),
    BUSTED,
    about("cancel", BUSTED, london("19:32:00")),
    clock("2024-05-31T18:40:00Z"),
]
WRONG = {
    "icis-lls/2024-05-14/1": "80.00",
    "ngx-rro-flat/2024-07/2024-05-21/1": "332.75",
    "ice-brent/2024-07/1": "84.10",
}


def official(service):
    return {value.id: value for value in service.client.changes()[0]}


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The environment in which `python -m indexfeed` is the released code."""
    folder = tmp_path_factory.mktemp("released")
    (folder / "gold.toml").write_text(GOLD)
    return unpack_release(folder)


def run_the_release(released, folder, *serve):
    gold = f"{released['PYTHONPATH']}/gold.toml"
    program = [sys.executable, "-m", "indexfeed", *serve, "--clock", "replay", "--catalogue", gold]
    service = Service(folder / "released.log", program, released).start()
    try:
        service.post(*HISTORY)
        service.await_value("ice-brent", "2024-07", status="final")
        service.await_value("ngx-rro-flat", "2024-07/2024-05-21", status="final")
        service.await_value("gold-minute", "2024-05-14T16:00:00Z", status="final")
        service.await_value("icis-mars", "2024-05-14", status="pending")
        published = official(service)
    finally:
        service.stop()
    assert {id: str(published[id].value) for id in WRONG} == WRONG
    assert {value.rules for value in published.values()} == {None}
    return published


@pytest.fixture(scope="module")
def written(released, tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    published = run_the_release(released, folder, "serve", "--data", folder / "data")
    assert (
        indexfeed(
            "backup", folder / "backup", "--data", folder / "data", env=os.environ | released, cwd=folder
        ).returncode
        == 0
    )
    return folder, published


@pytest.fixture
def data(written, tmp_path):
    return shutil.copytree(written[0] / "data", tmp_path / "data")


PUBLIC_NAMES = """
import inspect, json, pkgutil, importlib, msgspec, indexfeed.schemas
from indexfeed.app.catalogue import load_catalogue
modules = [f"indexfeed.schemas.{each.name}" for each in pkgutil.iter_modules(indexfeed.schemas.__path__)]
names = [("indexfeed.app.client", "Update"), ("indexfeed.processors.timetable", "Due"), ("indexfeed.app.cli", "main")]
for module in map(importlib.import_module, modules):
    source = inspect.getsource(module)
    starts = lambda name: (f"\\nclass {name}(", f"\\ndef {name}(", f"\\n{name} = ", f"\\n{name}: ")
    names += [(module.__name__, n) for n in vars(module) if n[0] != "_" and any(s in source for s in starts(n))]
print(json.dumps([names, msgspec.to_builtins(load_catalogue())]))
"""


def test_a_program_finds_the_releases_types_where_they_were_and_reads_its_catalogue_with_them(released, tmp_path):
    run = [sys.executable, "-c", PUBLIC_NAMES]
    names, stored = json.loads(subprocess.check_output(run, env=os.environ | released, cwd=tmp_path))
    assert ["indexfeed.schemas.definitions", "CrudeDefinition"] in names
    assert [(module, name) for module, name in names if not hasattr(import_module(module), name)] == []
    read = msgspec.json.decode(json.dumps(stored), type=Catalogue)
    assert isinstance(next(each for each in read.indices if each.id == "ice-wcs-1a"), definitions.CrudeDefinition)
    for was, now in zip(stored["indices"], json.loads(msgspec.json.encode(read))["indices"], strict=True):
        assert was.items() <= now.items()


def says_which_are_earlier(output):
    listed = {line.split()[0]: line.split()[1] for line in output.partition("would not give")[2].splitlines()[2:]}
    assert {id: listed.get(id) for id in WRONG} == dict(zip(WRONG, ("icis/1", "rro/1", "brent/1"), strict=True))
    assert "ice-brent-marker-1030/2024-05-31/1" not in listed
    assert "6 by brent/1" in output and "interval" not in output


def goes_on(service, published):
    service.post(clock("2024-05-31T18:41:00Z"))
    # Pending under the old rules and complete under the new.
    has(service.await_value("icis-mars", "2024-05-14", status="final"), value="77.50", rules="icis/2")
    now = official(service)
    assert {id: now[id] for id in published} == published
    assert "ice-brent/2024-07/2" not in now
    for value in published.values():
        assert service.client.signed(value.index, value.period, value.revision).value == value

    # Any event that touches a period which can still be corrected has it worked out anew.
    service.post(efp("09:20:00", "0.1") | {"received": "2024-05-31T19:00:00Z"}, wti("2024-06-03", "2024-07", "70"))
    service.post(clock("2024-07-01T00:00:00Z"))
    has(service.await_value("ice-brent", "2024-07", revision=2), value="80.50", previous_value="84.10", rules="brent/2")
    # The open month leaves the quote out, though its day stands. LLS carries the differential that was published.
    has(service.await_value("ngx-rro-flat", "2024-07", status="final"), value="65.00")
    has(service.await_value("icis-lls", "2024-06-03", status="final"), value="72.00", basis="f")
    assert service.client.explain("icis-lls", "2024-06-03").reproduced
    explained = command("explain", "icis-lls", "2024-05-14", service=service).stdout
    assert "earlier rules, icis/1" in explained


@pytest.mark.parametrize("way", ["as it is", "restored"])
def test_a_data_folder_or_its_backup(written, data, launch, tmp_path, way):
    folder, published = written
    if way == "restored":
        shutil.rmtree(data)
        restored = command("restore", folder / "backup", "--data", data).stdout
        assert f"Restored {len(published)} official values" in restored
        says_which_are_earlier(restored)
    says_which_are_earlier(command("verify", "--data", data).stdout)
    service = launch("serve", "--data", data, "--clock", "replay")
    goes_on(service, published)
    everything = official(service)
    service.stop()

    # The upgrade is replayed alike from the journal alone, and from a backup of it.
    command("backup", tmp_path / "again", "--data", data)
    says_which_are_earlier(command("restore", tmp_path / "again", "--data", tmp_path / "second").stdout)
    assert official(launch("serve", "--data", tmp_path / "second", "--clock", "replay")) == everything
    assert "nothing to reconcile" in command("reconcile", "--data", data).stdout


def test_a_cluster(released, topics, launch, tmp_path):
    published = run_the_release(released, tmp_path, *topics.serve, "--data", tmp_path / "api")
    says_which_are_earlier(command("verify", *topics.where).stdout)
    goes_on(launch(*topics.serve, "--data", tmp_path / "api", "--clock", "replay"), published)
    says_which_are_earlier(command("verify", *topics.where).stdout)
    ids = [value["id"] for value in topics.consume("final")]
    assert len(ids) == len(set(ids))
    keys = {"keys": topics.consume("jwks")}
    eventually(lambda: {verified(each, keys)["value"]["id"] for each in topics.consume_bytes("signatures")} >= set(ids))


def test_evidence_says_which_values_of_earlier_rules_this_release_gives(data, launch, tmp_path):
    service = launch("serve", "--data", data, "--clock", "replay")
    found = []
    for place in (
        ("gold-minute", "2024-05-14T16:00:00Z"),
        ("ice-brent-marker-1030", "2024-05-31"),
        ("ice-brent", "2024-07"),
    ):
        command("evidence", *place, tmp_path / place[0], service=service)
        done = command("verify", "--evidence", tmp_path / place[0])
        found.append((done.exit_code, "Earlier rules (brent/1) produced it" in done.stdout))
    assert found == [(0, False), (0, True), (1, True)]


def test_the_releases_keys_work_and_it_refuses_a_file_with_a_limit_that_it_would_ignore(released, tmp_path):
    def as_released(*arguments):
        return indexfeed("keys", *arguments, "--data", tmp_path, env=os.environ | released, cwd=tmp_path)

    secret = as_released("add", "calrock", "--role", "contributor").stdout.strip()
    command("keys", "add", "bank", "--role", "subscriber", "--index", "*", "--data", tmp_path)
    assert "bank" in as_released("list").stdout
    command("keys", "add", "ngx", "--role", "contributor", "--product", "gas", "--data", tmp_path)
    assert "has format 2" in as_released("list").stderr
    assert Keyring(tmp_path / "keys.json").find(secret).name == "calrock"


def test_doctor_and_the_log_name_what_the_catalogue_lacks(released, data, launch):
    service = launch("serve", "--data", data, "--clock", "replay")
    service.post(clock("2024-05-31T18:41:00Z"))
    for said in (command("doctor", "--data", data).stdout, service.log.read_text()):
        assert all(
            what in said for what in ("assessors of ice-brent", "the aliases", "fx.usd-per-cad", "`indexfeed catalogue")
        )
    command("catalogue", f"{released['PYTHONPATH']}/gold.toml", "--reason", "upgrade", service=service)
    assert "lacks" not in command("doctor", "--data", data).stdout
    # The inverted rate that the journal holds is now out of range.
    service.post(clock("2024-06-02T00:00:00Z"))
    has(
        service.get("/v1/values/ngx-abnit-5a-us/2024-05"), status="pending", waiting_for="fx.usd-per-cad for 2024-05-31"
    )


@pytest.mark.parametrize(
    ("was", "now"), [('"84.10"', '"80.50"'), ('"7.0"', '"8.0"')], ids=["earlier rules", "the same rules"]
)
def test_a_published_value_that_was_changed_is_found(data, was, now):
    with closing(sqlite3.connect(data / "journal.sqlite")) as db, db:
        changed = db.execute(
            "UPDATE output SET body = CAST(replace(body, ?1, ?2) AS BLOB) WHERE instr(body, ?1)", (was, now)
        )
        assert changed.rowcount
    assert command("verify", "--data", data).exit_code == 1


def test_a_replay_that_differs_under_the_same_version_halts(data):
    """The interval family's rules are still those of the release."""
    faulty = (
        "from indexfeed.processors.interface import method as m, rounded; m.rounded = lambda x, n: rounded(x + 1, n)"
    )
    program = f"{faulty}\nfrom indexfeed.app.cli import main; main()"
    serve = ["serve", "--data", data, "--clock", "replay", "--port", "0"]
    done = subprocess.run([sys.executable, "-c", program, *serve], capture_output=True, text=True, timeout=120)
    assert done.returncode == 2 and "other official values than were published" in done.stderr


def test_the_release_refuses_what_this_one_has_added_to(released, data, launch):
    service = launch("serve", "--data", data, "--clock", "replay")
    service.post(clock("2024-05-31T18:41:00Z"))
    service.stop()
    done = indexfeed("serve", "--data", data, "--clock", "replay", "--port", "0", env=os.environ | released, cwd=data)
    assert done.returncode == 2 and "upgrade it" in done.stderr
