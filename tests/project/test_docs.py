"""The manual's examples run, and its lists are whole."""

import ast
import json
import re
import shlex
import tomllib

import index_list
import jsonschema
import lifecycle_diagram
import pytest
from running import ROOT, command

from indexfeed import methods
from indexfeed.app.catalogue.loader import load_catalogue
from indexfeed.app.cli import main
from indexfeed.processors.interface.capabilities import Capability
from indexfeed.schemas.outcomes import Fault, Reason

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.DOTALL | re.MULTILINE)
    return [pytest.param(block, id=page.name) for page in PAGES for block in pattern.findall(page.read_text())]


@pytest.mark.parametrize("block", blocks("console"))
def test_a_console_example_prints_what_it_shows(block, request, monkeypatch):
    monkeypatch.chdir(ROOT)
    service = request.getfixturevalue("embedded") if "indexfeed submit" in block else None
    for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
        line, _, shown = step.partition("\n")
        program, *arguments = shlex.split(line)
        if program == "cat":
            printed = (ROOT / arguments[0]).read_text()
        elif program == "curl":
            printed = service.request(arguments[0].removeprefix("http://127.0.0.1:8400"))[1].decode()
        else:
            done = command(*arguments, service=service)
            printed = done.stdout + done.stderr
        assert re.sub(r"\b[0-9a-f]{24}\b|\b[0-9a-f]{64}\b", "…", printed) == shown


@pytest.mark.parametrize("block", blocks("python"))
def test_a_python_example_passes_its_own_assertion(block, request, monkeypatch):
    assert "assert " in block
    monkeypatch.chdir(ROOT)
    if "Client(" in block:
        block = block.replace("http://127.0.0.1:8400", request.getfixturevalue("embedded").url)
    exec(block, {})


@pytest.mark.parametrize("block", blocks("toml"))
def test_a_toml_example_loads(block, tmp_path):
    (tmp_path / "own.toml").write_text(block)
    assert load_catalogue([tmp_path / "own.toml"]) != load_catalogue()


def test_every_reason_command_and_page_is_listed():
    events, interfaces = ((ROOT / "docs" / name).read_text() for name in ("events.md", "interfaces.md"))
    assert [reason for reason in (*Reason, *Fault) if f"`{reason.removeprefix('flagged-')}`" not in events] == []
    assert [name for name in main.commands if not re.search(rf"^\| [^|]*`{name}\b", interfaces, re.M)] == []
    assert {ROOT / link for link in re.findall(r"\((docs/[^)]*?md)\)", PAGES[0].read_text())} == set(PAGES[1:])


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def is_defined(path, name):
    """`name` is a function or a class in the file, or a member of one: `Engine.apply`."""
    node = ast.parse(path.read_text())
    for part in name.split("."):
        node = next((each for each in node.body if getattr(each, "name", None) == part), None)
        if node is None:
            return False
    return True


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_names_only_pages_headings_files_and_functions_that_exist(page):
    missing = []
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            missing.append(f"{file}#{anchor}")
    folders = "app|bench|deploy|docs|examples|processors|schemas|streams|tests"
    for file, name in re.findall(rf"`((?:{folders})/[\w./-]*|[\w./-]+\.py)(?:::([\w.]+))?`", prose(page)):
        if not (ROOT / file).exists() or (name and not is_defined(ROOT / file, name)):
            missing.append(f"{file}::{name}")
    assert missing == []


def test_the_plugin_guide_has_every_capability_with_its_members():
    guide = (ROOT / "docs/plugins.md").read_text()
    for capability in Capability.__subclasses__():
        assert capability.__name__ in methods.__all__
        (row,) = re.findall(rf"^\| `{capability.__name__}` .*", guide, re.MULTILINE)
        assert [name for name in vars(capability) if name[0] != "_" and f"`{name}" not in row] == []


def test_the_manual_says_where_each_rule_of_the_guides_lives():
    tables = "".join(page.read_text().partition("## Where each rule lives")[2] for page in PAGES)
    guides = tomllib.loads((ROOT / "tests/guide_rules.toml").read_text())
    sections = [rule["section"] for rules in guides.values() for rule in rules]
    assert [each for each in sections if not re.search(rf"^\| {re.escape(each)} \|.*\.py::", tables, re.M)] == []


def test_the_list_of_indices_is_the_catalogue():
    assert index_list.PAGE.read_text() == index_list.page(), "run make generate"


def test_the_lifecycles_diagram_is_the_engines_table():
    assert lifecycle_diagram.diagram() in lifecycle_diagram.PAGE.read_text(), "run make generate"


def test_the_published_schema_is_current_and_takes_every_catalogue_file_and_no_slip():
    schema = json.loads((ROOT / "docs/catalogue.schema.json").read_text())
    assert schema == json.loads(command("schema", "catalogue").stdout), "run make generate"
    jsonschema.Draft7Validator.check_schema(schema)
    validator = jsonschema.Draft7Validator(schema)

    def mistakes(toml):
        return [
            error.message for error in validator.iter_errors(json.loads(json.dumps(tomllib.loads(toml), default=str)))
        ]

    files = [*(ROOT / "processors").rglob("*.toml"), ROOT / "examples/gold.toml"]
    assert [mistake for file in files for mistake in mistakes(file.read_text())] == []
    for right, wrong in (("decimals", "decimal"), ('"1m"', '"soon"'), ("interval-vwap", "vwap"), ("= 1", "= 13")):
        assert mistakes(files[-1].read_text().replace(right, wrong))


def test_each_rule_of_the_guides_names_tests_that_exist():
    guides = tomllib.loads((ROOT / "tests/guide_rules.toml").read_text())
    assert len(guides) == 5
    named = [test.split("::") for rules in guides.values() for rule in rules for test in rule["tests"]]
    sources = {path.stem.removeprefix("test_"): path.read_text() for path in ROOT.glob("tests/**/test_*.py")}
    assert [name for file, name in named if f"def test_{name}(" not in sources[file]] == []
