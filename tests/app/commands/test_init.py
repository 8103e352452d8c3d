"""The starter folder, used as its README says."""

import json
import re
import shlex
import tomllib

import jsonschema
from running import command


def test_the_next_steps_work_as_they_are_written(tmp_path, launch, monkeypatch):
    keys = dict(re.findall(r"^(\S+) +\w+ +(ixf_\w+)$", command("init", tmp_path).stdout, re.MULTILINE))
    assert len(keys) == 4
    assert not any(key in file.read_text() for key in keys.values() for file in tmp_path.iterdir())
    assert (tmp_path / "keys.json").stat().st_mode & 0o077 == 0
    monkeypatch.chdir(tmp_path)
    printed, service = {}, None
    for step in re.findall(r"^ {7}indexfeed (.*)", (tmp_path / "README.md").read_text(), re.MULTILINE):
        if step.startswith("serve"):
            service = launch(*shlex.split(step))
            assert service.request("/v1/values")[0] == 401
            monkeypatch.setenv("INDEXFEED_URL", service.url)
            monkeypatch.setenv("INDEXFEED_KEY", keys["operator-1"])
            continue
        done = command(*shlex.split(step))
        assert done.exit_code == 0, done.output
        printed[step.split()[0]] = done.stdout
    # (60 * 10 + 64 * 30) / 40
    assert "63.00" in printed["calc"] and "63.00" in printed["explain"]
    assert printed["compare"].startswith("2 equal") and "Verified: 2" in printed["verify"]
    (tmp_path / "old-values.csv").write_text("Date,power-day\n2024-04-02,63.10\n")
    explanation = re.search(r"differs .* -0\.10 .* indexfeed (.*)", command("compare", "old-values.csv").stdout)
    assert command(*shlex.split(explanation[1])).stdout == printed["explain"]


def test_the_catalogue_fits_the_schema_that_it_names_even_with_its_suggestions_taken(tmp_path):
    command("init", tmp_path / "new")
    text = (tmp_path / "new/catalogue.toml").read_text()
    schema = json.loads((tmp_path / "new" / re.match(r"#:schema (.*)", text)[1]).read_text())
    taken, count = re.subn(r"^# (\w+ = )", r"\1", text, flags=re.MULTILINE)
    assert count == 2
    jsonschema.validate(tomllib.loads(taken), schema)


def test_it_overwrites_nothing(tmp_path):
    (tmp_path / "keys.json").write_text("mine")
    done = command("init", tmp_path)
    assert (done.exit_code, "already has keys.json" in done.stderr) == (2, True)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("keys.json", "mine")]
    assert command("init", tmp_path / "keys.json").exit_code == 2
