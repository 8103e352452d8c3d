"""Plug-ins: how one is found, what the journal records of it, and what a process does that lacks it."""

import json
import os
import sqlite3
import sys
from contextlib import closing, suppress

import msgspec
import pytest
from cramjam import zstd
from market import Desk, amend, clock, has
from plugins import CATALOGUE, EVENTS, FINAL, SOURCE, installed
from running import command, indexfeed

from indexfeed import CatalogueError
from indexfeed.app.catalogue import plugins
from indexfeed.app.catalogue.loader import load_catalogue
from indexfeed.processors.catalogue.missing import MissingPlugin
from indexfeed.processors.catalogue.rulebook import Rulebook
from indexfeed.processors.engine.engine import Engine
from indexfeed.schemas.catalogue import Catalogue
from indexfeed.schemas.methodologies import Installed, register, unregister


@pytest.fixture
def install(tmp_path, monkeypatch):
    """In this process. `install(None)` takes it away again."""

    def forget():
        plugins._entry_points.cache_clear()
        sys.modules.pop("trimmed_mean", None)
        with suppress(KeyError):
            unregister("trimmed-mean")

    def change(source, name="first", **more):
        forget()
        if source is None:
            monkeypatch.undo()
        else:
            monkeypatch.syspath_prepend(installed(tmp_path / name, source, **more)["PYTHONPATH"])

    yield change
    forget()


def test_a_process_without_the_plugin_keeps_the_catalogue_whole_and_routes_its_events(install):
    install(SOURCE)
    stored = msgspec.json.encode(load_catalogue([CATALOGUE]))
    inputs = {"propane-edmonton": {"products": ["propane"]}}
    plugin = {"package": "indexfeed-trimmed-mean", "release": "1.0.0", "version": 1, "inputs": inputs}
    has(json.loads(stored), plugins={"trimmed-mean": plugin})
    install(None)
    catalogue = msgspec.json.decode(stored, type=Catalogue)
    assert msgspec.json.encode(catalogue) == stored
    market = Rulebook(catalogue).market_of_product["propane"]
    Engine(catalogue, owns=lambda name: name != market)
    with pytest.raises(MissingPlugin, match=r"'propane-edmonton' needs the plug-in trimmed-mean/1.*not installed"):
        Engine(catalogue)


def test_a_catalogue_without_plugins_records_none():
    assert "plugins" not in msgspec.to_builtins(load_catalogue())


@pytest.mark.parametrize(
    ("source", "mention"),
    [
        (None, "or that of a plug-in which you install"),
        ("import nothing_of_this_name", "cannot be loaded: ModuleNotFoundError"),
        ("METHODOLOGY = 7", "must name a Methodology"),
        (SOURCE.replace('"trimmed-mean"', '"trimmed"'), "as its entry point is named"),
        (SOURCE.replace("version=1", "version='1.0'"), "whole number"),
        (SOURCE.replace("def window(", "def windows("), "abstract method"),
        (SOURCE.replace("    def window(", "    def span(self, at): ...\n\n    def window("), "from TakesBatches"),
    ],
    ids=["absent", "import", "object", "name", "version", "abstract", "capability"],
)
def test_a_faulty_plugin_is_named_and_harms_no_catalogue_that_does_not_use_it(install, source, mention):
    install(source)
    assert load_catalogue().indices
    with pytest.raises(CatalogueError, match=rf"catalogue.toml: index 'propane-edmonton', field 'method'.*{mention}"):
        load_catalogue([CATALOGUE])


def test_calc_names_a_plugins_mistake_and_prints_no_value(install):
    install(SOURCE.replace("methods.mean(", "float(methods.mean(").replace("- trim]))", "- trim])))"))
    done = command("calc", CATALOGUE.with_name("events.jsonl"), "--catalogue", CATALOGUE)
    assert (done.exit_code, done.stdout) == (2, "")
    assert "'propane-edmonton'" in done.stderr and "trimmed_mean.py, line" in done.stderr


def test_two_packages_cannot_add_one_method(install):
    install(SOURCE)
    install(SOURCE, "second", package="rival")
    with pytest.raises(CatalogueError, match="rival and indexfeed-trimmed-mean each add"):
        load_catalogue([CATALOGUE])


def test_a_feed_stops_without_its_plugin_and_lets_an_earlier_versions_values_stand(launch, tmp_path):
    serve = ("serve", "--data", tmp_path / "data", "--clock", "replay")
    first = installed(tmp_path / "first")
    # Version 2 trims nothing.
    source = SOURCE.replace("version=1", "version=2").replace("self.definition.trim", "0")
    second = installed(tmp_path / "second", source, "2.0.0")

    service = launch(*serve, "--catalogue", CATALOGUE, environment=first)
    service.client.submit(map(json.loads, EVENTS))
    explained = service.client.explain("propane-edmonton", "2024-04-02")
    assert (explained.value.id, str(explained.value.value), explained.value.rules) == (FINAL, "61.83", "trimmed-mean/1")
    assert (explained.reproduced, explained.left_out_total) == (True, {"outside-index-hours": 1})
    service.stop()
    with closing(sqlite3.connect(tmp_path / "data/journal.sqlite")) as db:
        record = zstd.decompress(db.execute("SELECT record FROM journal ORDER BY offset").fetchone()[0]).read()
    assert json.loads(record)["rules"]["trimmed-mean"] == 1

    lacking = indexfeed(*serve, "--port", 0)
    assert lacking.returncode == 2 and "needs the plug-in trimmed-mean/1" in lacking.stderr, lacking.stderr
    assert "Traceback" not in lacking.stderr

    service = launch(*serve, environment=second)
    service.client.submit(
        [amend(json.loads(EVENTS[0]), "2024-04-03T01:00:00Z", price="62"), clock("2024-04-03T02:00:00Z")]
    )
    # (62 + 62.25 + 66 + 61.75 + 58) / 5
    found = [(value.revision, str(value.value), value.rules) for value in service.client.values("propane-edmonton")]
    assert found == [(1, "61.83", "trimmed-mean/1"), (2, "62.00", "trimmed-mean/2")]
    service.stop()
    verified = indexfeed("verify", "--data", tmp_path / "data", env=os.environ | second)
    assert verified.returncode == 0 and "1 by trimmed-mean/1" in verified.stdout, verified.stdout
    back = indexfeed(*serve, "--port", 0, env=os.environ | first)
    assert back.returncode == 2 and "trimmed-mean/2" in back.stderr, back.stderr


READER = """
class NetDefinition(methods.Definition):
    method: str = "net"


class Net(TrimmedMean, methods.ReadsIndices):
    reads = ("propane-edmonton",)

    def window(self, period):
        return self.context.methods(self.reads[0])[0].window(period)

    def value(self, period, accumulator, inputs):
        base = inputs.valuation(self.reads[0], period)
        return Valuation(base.value - 1) if base and base.value else Valuation(waiting_for="its base")


NET = methods.Methodology(NetDefinition, Net)
"""


def test_an_index_whose_rules_are_unchanged_replays_its_corrections_from_an_earlier_versions_values(tmp_path):
    (tmp_path / "net.toml").write_text('[[index]]\nid = "net"\nmethod = "net"\ndecimals = 2')
    events = [*map(json.loads, EVENTS), amend(json.loads(EVENTS[0]), "2024-04-03T01:00:00Z", price="62")]

    def official(source, withheld):
        exec(source + READER, names := {"__name__": __name__})
        for each in (names["METHODOLOGY"], names["NET"]):
            register(Installed(each, "a-package"))
        desk = Desk(
            toml=CATALOGUE.read_text() + (tmp_path / "net.toml").read_text() + f"\n# {len(withheld)}", only="own"
        )
        desk.engine.withhold(["trimmed-mean"] * bool(withheld), {"propane-edmonton": withheld})
        desk.send(*events)
        return desk.until("2024-04-05T00:00:00Z").official

    try:
        first = official(SOURCE, [])
        published = [json.dumps(each).encode() for each in first if each["index"] != "net"]
        again = official(SOURCE.replace("version=1", "version=2").replace("self.definition.trim", "0"), published)
    finally:
        unregister("trimmed-mean")
        unregister("net")
    assert [each["value"] for each in again] == ["60.83", "61.00"]
    assert again == [each for each in first if each["index"] == "net"]
