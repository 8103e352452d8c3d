"""Values and definitions, written for a terminal or a spreadsheet."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec

from ...processors.interface import Valuation
from ...schemas.names import printable
from ...schemas.values import Value

VALUE_COLUMNS = [name for name in Value.__struct_fields__ if name != "details"]
_NUMBER = re.compile(r"-?\d+(\.\d+)?")


def table(header: Sequence[str], rows: Iterable[Sequence[str]], right: Iterable[str] = ()) -> str:
    lines = [[printable(text) for text in row] for row in (header, *rows)]
    widths = [max(len(line[n]) for line in lines) for n in range(len(header))]
    aligns = [str.rjust if heading in right else str.ljust for heading in header]
    return "\n".join(
        "  ".join(align(text, width) for text, width, align in zip(line, widths, aligns, strict=True)).rstrip()
        for line in lines
    )


def values_table(values: Iterable[Value]) -> str:
    header = ("index", "period", "status", "value", "unit", "volume", "trades", "note")
    rows = ((v.index, v.period, v.status, _price(v), v.unit, f"{v.volume:f}", str(v.trades), _note(v)) for v in values)
    return table(header, rows, right=("value", "volume", "trades"))


def value_line(value: Value) -> str:
    when = value.as_of.strftime("%Y-%m-%d %H:%M:%SZ")
    figures = f"{_price(value):>10} {value.unit}  {value.trades} trade{'' if value.trades == 1 else 's'}"
    return printable(f"{when}  {value.index:<18} {value.period}  {value.status:<10} {figures}  {_note(value)}").rstrip()


def outcome_summary(kinds: Mapping[str, int], kept: Mapping[str, int]) -> str:
    reasons = ", ".join(f"{count} {reason}" for reason, count in sorted(kept.items()))
    count = Counter(kinds)
    return (
        f"{count.total()} events: {count['counted']} counted, {count['kept']} kept but not counted"
        + (f" ({reasons})" if kept else "")
        + f", {count['duplicate']} duplicate, {count['rejected']} rejected"
        + (f", {count['accepted']} not yet applied" if count["accepted"] else "")
    )


def values_csv(values: Iterable[Value]) -> str:
    return as_csv(VALUE_COLUMNS, (value_cells(value.to_json()) for value in values))


def value_cells(body: bytes) -> list[str]:
    fields = msgspec.json.decode(body)
    return [cell(fields.get(name)) for name in VALUE_COLUMNS]


def as_csv(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return csv_lines((header, *rows)).removesuffix("\n")


def csv_lines(rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def cell(field: Any) -> str:
    return "" if field is None else "true" if field is True else str(field)


def _inert(text: str) -> str:
    """A spreadsheet would run text that begins like a formula, and a bare carriage return would end the row."""
    text = text.replace("\r", "\n")
    formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith("\t")
    return f"'{text}" if formula and not _NUMBER.fullmatch(text) else text


def _price(value: Value) -> str:
    return "-" if value.value is None else f"{value.value:f}"


def _note(value: Value) -> str:
    notes = (
        value.waiting_for and f"waiting for {value.waiting_for}",
        value.reason and f"revision {value.revision}, was {value.previous_value:f}: {value.reason}",
        value.basis not in (None, "trades") and f"basis: {value.basis}",
        value.partial and f"partial: {value.partial_reason}",
        value.backfilled and "backfilled",
        value.indicator and "indicator only",
    )
    return "; ".join(note for note in notes if note)


def figures(value: Value | Valuation | None) -> str:
    return f"{value.value:f} (volume {value.volume:f}, trades {value.trades})" if value else "none"
