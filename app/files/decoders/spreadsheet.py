"""What every kind of workbook has: number formats, merged cells, and things that are hidden."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple

from .messages import MOST_COLUMNS, NOTE, Message

_LITERAL = re.compile(r'\[.*?]|".*?"|\\.')
# A bare dollar sign says nothing: it is any dollar.
_CURRENCY = re.compile(r"\b(?:US|CA|C)\$|\b(?:USD|CAD|EUR|GBP)\b|[€£]")
_UNIT = re.compile(
    r"¢|m[3³]|\b([km]{0,2}(b|bbls?|bp?d)|barrels?|[gt]j|mmbtu|[mk]wh?|[km]?t|tonnes?|gal\w*|mm?cf|cents?|000s?"
    r"|thousands?|millions?|mm)\b",
    re.I,
)
_BUILT_IN = {17: "mmm-yy", 22: "m/d/yy h:mm"}


class NumberFormat(NamedTuple):
    """What a cell's format says that its number does not."""

    is_month: bool
    has_clock: bool
    # A currency, a unit or both.
    unit: str

    @classmethod
    def of(cls, number: int, code: str) -> "NumberFormat":
        code = code or _BUILT_IN.get(number, "")
        shown = _LITERAL.sub("", code.lower())
        currency = _CURRENCY.search(re.sub(r'["\\]|\[\$', "", code))
        is_month = "y" in shown and "d" not in shown and "h" not in shown
        unit = currency[0] if currency else ""
        words = "".join(re.findall(r'"(.*?)"', re.sub(r"\\(.)", r'"\1"', code.partition(";")[0]))).strip()
        # After a last comma, as in `0,"k"`, the spreadsheet scales what it shows, and the number is whole.
        if (_UNIT.search(words) or words.lower() == "k") and not re.search(r"[ydh]|[0#],(?![0#])", shown):
            unit = re.sub("[<&>]", " ", words if unit in words else f"{unit} {words}")
        return cls(is_month, "h" in shown and ("d" in shown or "y" in shown), unit)

    def show_day(self, day: date) -> str:
        """A whole day, as a month or a midnight if that is what the spreadsheet shows."""
        return f"{day} 00:00:00" if self.has_clock else day.isoformat()[: 7 if self.is_month and day.day == 1 else 10]

    def show_money(self, number: float) -> str:
        # With an exponent, no decimal mark can be mistaken.
        digits, _, exponent = f"{number:.15g}".partition("e")
        return f"{digits}{'e' + exponent if exponent else 'e0' * ('.' in digits)} {self.unit}"


def plain_cells(row: Sequence[Any]) -> list[str | float]:
    return [cell if type(cell) is str or type(cell) is float else _plain(cell) for cell in row[:MOST_COLUMNS]]


def _plain(cell: Any) -> str | float:
    if isinstance(cell, datetime):
        return cell.isoformat(" ")
    if isinstance(cell, timedelta) and timedelta() <= cell < timedelta(days=1):
        return (datetime.min + cell).time().isoformat()  # noqa: DTZ901
    return cell.isoformat() if isinstance(cell, date | time) else float(cell) if type(cell) is int else str(cell)


def fill_merged(
    rows: Iterable[tuple[int, list[Any]]], ranges: Iterable[tuple[int, int, int]]
) -> Iterator[tuple[int, list[Any]]]:
    """A merged cell belongs to every row that it spans. A range is its first and last rows, and its column from 0."""
    starting: dict[int, list[tuple[int, int]]] = {}
    for first, last, column in ranges:
        if last > first and column < MOST_COLUMNS:
            starting.setdefault(first, []).append((last, column))
    spanning: dict[int, tuple[int, Any]] = {}
    for number, cells in rows:
        if spanning:
            spanning = {column: span for column, span in spanning.items() if span[0] >= number}
            # A row that holds nothing else is only the lower part of a tall row.
            for column, (_, cell) in spanning.items() if any(cell != "" for cell in cells) else ():
                cells += [""] * (column + 1 - len(cells))
                cells[column] = cell
        for last, column in starting.get(number, ()):
            spanning[column] = last, cells[column] if column < len(cells) else ""
        yield number, cells


STRUCK = "some cells are struck through, and were read like the rest; delete a row that should not count"


def comments_note(comments: Sequence[tuple[str, str]]) -> Iterator[Message]:
    """Each is a cell's name and its comment."""
    if comments:
        listed = ", ".join(f"{cell[:10]!r} says {text[:60]!r}" for cell, text in comments[:5])
        more = f", and {len(comments) - 5} more" * (len(comments) > 5)
        yield NOTE, f"cells' comments were not read, and their rows count like the rest: {listed}{more}"


def hidden_notes(rows: int, columns: int) -> Iterator[Message]:
    for count, what in ((rows, "row"), (columns, "column")):
        if count:
            advice = "; delete any that should not count, or choose rows with --where" * (what == "row")
            yield NOTE, f"the sheet has {count} hidden {what}{'s' * (count > 1)}, read like the rest{advice}"


def hidden_sheets_note(names: Sequence[str]) -> Iterator[Message]:
    if names:
        yield NOTE, f"hidden sheets were not read: {', '.join(repr(name[:40]) for name in names[:10])}"
