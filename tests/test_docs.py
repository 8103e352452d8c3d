"""The manual's examples run, and its lists are whole."""

import re
import shlex

import pytest
import yaml
from running import ROOT, indexfeed

from indexfeed.app.catalogue import load_catalogue
from indexfeed.app.cli import main
from indexfeed.schemas.outcomes import Fault, Reason

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.DOTALL | re.MULTILINE)
    return [pytest.param(block, id=page.name) for page in PAGES for block in pattern.findall(page.read_text())]


@pytest.mark.parametrize("block", blocks("console"))
def test_a_console_example_prints_what_it_shows(block, request):
    service = request.getfixturevalue("embedded") if "indexfeed submit" in block else None
    for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
        command, _, shown = step.partition("\n")
        program, *arguments = shlex.split(command)
        if program == "cat":
            printed = (ROOT / arguments[0]).read_text()
        elif program == "curl":
            printed = service.request(arguments[0].removeprefix("http://127.0.0.1:8400"))[1].decode()
        else:
            done = indexfeed(*arguments, *(["--url", service.url] if service else []), cwd=ROOT)
            printed = done.stdout + done.stderr
        assert printed == shown


@pytest.mark.parametrize("block", blocks("python"))
def test_a_python_example_passes_its_own_assertion(block):
    assert "assert " in block
    exec(block, {})


@pytest.mark.parametrize("block", blocks("toml"))
def test_a_toml_example_loads(block, tmp_path):
    (tmp_path / "own.toml").write_text(block)
    assert load_catalogue([tmp_path / "own.toml"]) != load_catalogue()


def test_every_reason_command_and_page_is_listed():
    events, interfaces = ((ROOT / "docs" / name).read_text() for name in ("events.md", "interfaces.md"))
    assert [reason for reason in (*Reason, *Fault) if f"`{reason.removeprefix('flagged-')}`" not in events] == []
    assert [command for command in main.commands if f"| `{command}" not in interfaces] == []
    assert {ROOT / link for link in re.findall(r"\((docs/.*?)\)", PAGES[0].read_text())} == set(PAGES[1:])


def test_compose_describes_the_local_stack():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert f"<version>{services['kafka']['image'].split(':')[1]}<" in (ROOT / "deploy/kafka.pom.xml").read_text()
    name, *arguments = services["indexfeed"]["command"]
    options = main.commands[name].make_context(name, arguments).params
    assert services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"] == f"PLAINTEXT://{options['kafka']}"
    assert options["redis"] == "redis://{2}:{4}".format(*services["redis"]["command"])
