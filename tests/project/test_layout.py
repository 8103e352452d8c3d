"""The rules of the source tree that no linter holds."""

import ast

import pytest
from running import ROOT

import indexfeed

LAYERS = ["schemas", "processors", "streams", "app"]
PURE = {
    "abc",
    "bisect",
    "calendar",
    "collections",
    "contextlib",
    "cramjam",
    "datetime",
    "decimal",
    "enum",
    "fractions",
    "functools",
    "graphlib",
    "heapq",
}
PURE |= {"io", "itertools", "msgspec", "operator", "re", "typing", "zoneinfo"}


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
            assert called not in banned, (file, node.lineno)
            assert getattr(node.func, "id", "") != "open", (file, node.lineno)


def test_the_public_surface():
    assert indexfeed.__all__ == ["CatalogueError", "Client", "Rejected", "ServiceError", "Value", "calculate"]
