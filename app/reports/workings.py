"""A value's workings, laid out as its guide's table."""

from collections.abc import Iterable
from decimal import Decimal
from typing import Any, NamedTuple

from ...processors.catalogue.rulebook import Rulebook
from ...processors.interface import Explains
from ...schemas.values import Value
from .tables import as_csv, cell, table, value_line

_LEFT = ("trade_date", "product", "delivery", "series", "name", "for", "time", "state")


class Workings(NamedTuple):
    value: Value
    columns: list[str]
    rows: list[dict[str, Any]]

    def cells(self) -> list[list[str]]:
        return [[cell(row.get(column)) for column in self.columns] for row in self.rows]

    def as_text(self) -> str:
        right = [column for column in self.columns if column not in _LEFT]
        return f"{value_line(self.value)}\n\n{table(self.columns, self.cells(), right)}"

    def as_csv(self) -> str:
        return as_csv(self.columns, self.cells())


def totalled_with(index: str, rulebook: Rulebook) -> list[str]:
    """The indices whose totals stand under this one's rows."""
    method = rulebook.methods.get(index)
    return (method.totalled_with() if isinstance(method, Explains) else []) or [index]


def workings(value: Value, totalled: Iterable[Value]) -> Workings | None:
    """None for a value that has no table."""
    details = value.details or {}
    rows: list[dict[str, Any]] = list(details.get("rows") or details.get("points") or ())
    for other in totalled:
        totals = (other.details or {}).get("totals", {})
        whole = {"quantity": f"{other.volume:f}", "trades": other.trades}
        # A converted index's own high and low are in US dollars, but the column is not.
        for end, pick in (("high", max), ("low", min)):
            whole[end] = pick((row[end] for row in (other.details or {})["rows"]), key=Decimal) if totals else None
        for name in ("weighted", "arithmetic"):
            if name in totals:
                figures = {"average": totals[name], "average_us": totals[f"{name}_us"]}
                rows.append({"trade_date": "total", "product": other.index, "delivery": name} | whole | figures)
    named = dict.fromkeys(column for row in rows for column in row)
    columns = [column for column in named if any(row.get(column) is not None for row in rows)]
    return Workings(value, columns, rows) if rows else None
