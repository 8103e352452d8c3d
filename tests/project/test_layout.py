"""The rules of the source tree that no linter holds."""

import ast
import tomllib
from collections import Counter

import pytest
from running import ROOT

import indexfeed
from indexfeed import methods
from indexfeed.app.cli import main

LAYERS = ["speedups", "schemas", "processors", "streams", "app"]
PURE = {
    "abc",
    "struct",
    "bisect",
    "calendar",
    "collections",
    "contextlib",
    "cramjam",
    "dataclasses",
    "datetime",
    "decimal",
    "enum",
    "fractions",
    "functools",
    "graphlib",
    "heapq",
}
PURE |= {"io", "itertools", "msgspec", "operator", "pydantic", "re", "typing", "zoneinfo"}


def nodes(layer):
    files = list((ROOT / layer).rglob("*.py"))
    assert files
    return [(file, node) for file in files for node in ast.walk(ast.parse(file.read_text()))]


def imports(layer):
    for file, node in nodes(layer):
        if isinstance(node, ast.Import):
            yield from ((file, alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = ["indexfeed", *file.relative_to(ROOT).parts][: -node.level] if node.level else []
            yield from ((file, [*package, *filter(None, (node.module or "").split(".")), a.name]) for a in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_before_it(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    assert [(file, path) for file, path in imports(layer) if path[0] == "indexfeed" and path[1] not in allowed] == []


def test_processors_have_no_clock_randomness_io_or_floats():
    assert {path[0] for _, path in imports("processors")} <= {"indexfeed", *PURE}
    for file, node in nodes("processors"):
        assert not (isinstance(node, ast.Constant) and isinstance(node.value, float)), file
        if isinstance(node, ast.Call):
            called = getattr(node.func, "id", getattr(node.func, "attr", ""))
            banned = {"now", "utcnow", "today", "timestamp", "float", "print", "hash", "ZoneInfo"}
            # As in a dict, hashes only lay out that table. test_id_index.py shows that no value depends on them.
            assert called not in banned or (file.name, called) == ("id_index.py", "hash"), (file, node.lineno)
            assert getattr(node.func, "id", "") != "open", (file, node.lineno)


def test_the_public_surface():
    released = ["CatalogueError", "Client", "Rejected", "ServiceError", "Value", "calculate"]
    assert indexfeed.__all__ == ["AsyncClient", *released]


def test_the_engine_imports_no_methodology():
    """The demo simulates the built-in markets, so it may."""
    found = (each for layer in LAYERS for each in imports(layer))
    outside = (
        (file, path) for file, path in found if {"methodologies", "demo"}.isdisjoint(file.relative_to(ROOT).parts)
    )
    assert [file for file, path in outside if path[1:3] == ["processors", "methodologies"] and path[3:]] == []


def test_a_built_in_methodology_imports_only_what_a_plugin_can():
    found = [path[1:] for _, path in imports("processors/methodologies") if path[0] == "indexfeed"]
    public = [["processors", "interface", name] for name in methods.__all__]
    others = (path for path in found if path[0] != "schemas" and path[:2] != ["processors", "methodologies"])
    assert [path for path in others if path not in public] == []


def test_a_commands_module_bears_its_name():
    assert {file.stem for file in (ROOT / "app/commands").glob("[a-z]*.py")} == {
        command.name for command in main.commands.values()
    }


def test_no_class_name_means_two_things():
    classes = (node for layer in LAYERS for _, node in nodes(layer) if isinstance(node, ast.ClassDef))
    counts = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in counts.items() if count > 1] == []


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {file.parent.relative_to(ROOT).parts for layer in LAYERS for file in (ROOT / layer).rglob("*.py")}
    assert set(listed) == {".".join(("indexfeed", *parts)) for parts in {(), *folders}}
