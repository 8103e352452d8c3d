"""Writes docs/indices.md from the built-in catalogue: `make generate`."""

from itertools import groupby
from pathlib import Path

from indexfeed.app.catalogue.loader import load_catalogue
from indexfeed.app.reports.index_list import listing
from indexfeed.processors.catalogue.rulebook import Rulebook

PAGE = Path(__file__).resolve().parent.parent / "docs/indices.md"


def page() -> str:
    entries = listing(Rulebook(load_catalogue()))
    lines = ["# Built-in indices", "", f"All {len(entries)}, as `make generate` lists them from the catalogue."]
    for family, its in groupby(sorted(entries, key=lambda entry: entry["family"]), lambda entry: entry["family"]):
        lines += ["", f"## {family}", "", "| Id | Name | Unit | Method |", "|---|---|---|---|"]
        lines += (f"| `{each['id']}` | {each['name']} | {each['unit']} | {each['method']} |" for each in its)
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
