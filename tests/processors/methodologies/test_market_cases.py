"""Small thin days, each with the answer that the guides give. `cases/markets/cases.toml` says what each one holds."""

import json
import re
import shlex
import tomllib
from fractions import Fraction

import pytest
from click.testing import CliRunner
from running import ROOT

from indexfeed.app.cli import main

FOLDER = ROOT / "tests/cases/markets"
CASES = tomllib.loads((FOLDER / "cases.toml").read_text())["case"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["calc"].split()[0])
def test_a_case_gives_its_answer(case, monkeypatch):
    monkeypatch.chdir(FOLDER)
    done = CliRunner().invoke(main, ["calc", *shlex.split(case["calc"]), "--format", "jsonl"], catch_exceptions=False)
    last = {f"{value['index']} {value['period']}": value for value in map(json.loads, done.stdout.splitlines())}
    for place, answer in case["gives"].items():
        value, (figure, _, basis) = last[place], answer.partition(" ")
        if figure == "pending":
            assert value["status"] == "pending"
        else:
            assert value["status"] in ("final", "corrected")
            assert (Fraction(value["value"]), value["basis"]) == (Fraction(figure), basis or value["basis"])
    if "says" in case:
        assert re.search(case["says"], done.stderr)
