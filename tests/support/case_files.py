"""Runs the cases that a folder's `cases.toml` lists. Each gives the arguments of `calc`, and the right answer."""

import json
import re
import shlex
import tomllib
from contextlib import chdir
from fractions import Fraction

from running import ROOT, command


def cases_in(name):
    return tomllib.loads((ROOT / "tests/cases" / name / "cases.toml").read_text())["case"]


def check_case(name, case):
    with chdir(ROOT / "tests/cases" / name):
        done = command("calc", *shlex.split(case["calc"]), "--format", "jsonl")
    last = {f"{value['index']} {value['period']}": value for value in map(json.loads, done.stdout.splitlines())}
    if "gives" not in case:
        assert done.exit_code and not last and re.search(case["refused"], done.stderr)
    for place, answer in case.get("gives", {}).items():
        value, (figure, _, basis) = last[place], answer.partition(" ")
        if figure == "pending":
            assert value["status"] == "pending"
        else:
            assert value["status"] in ("final", "corrected")
            assert (Fraction(value["value"]), value["basis"]) == (Fraction(figure), basis or value["basis"])
    if "says" in case:
        assert re.search(case["says"], done.stderr)
