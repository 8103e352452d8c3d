"""A day's closing assessments, by region."""

from collections.abc import Iterable
from typing import Any

from ...processors.interface.arithmetic import text
from ...schemas.names import printable
from ...schemas.values import Value
from .tables import cell, table

COLUMNS = ("region", "grade", "price", "change", "differential", "evidence", "status", "note")


def closing_rows(indices: list[dict[str, Any]], values: Iterable[Value]) -> list[list[str]]:
    of_index, rows = {value.index: value for value in values}, []
    for index in sorted((index for index in indices if "region" in index), key=lambda index: index["region"]):
        if value := of_index.get(index["id"]):
            details = value.details or {}
            note = f"waiting for {value.waiting_for}" if value.waiting_for else details.get("evidence")
            figures = (text(value.value), details.get("change"), text(value.differential), value.basis)
            rows.append([*map(cell, (index["region"], index["name"] or index["id"], *figures, value.status, note))])
    return rows


def by_region(rows: list[list[str]]) -> str:
    header, *lines = table(COLUMNS[1:], (row[1:] for row in rows), right=COLUMNS[2:5]).splitlines()
    page, region = [header], None
    for row, line in zip(rows, lines, strict=True):
        if row[0] != region:
            region = row[0]
            page += ["", printable(region.upper())]
        page.append(line)
    return "\n".join(page)
