"""A file as numbered rows of cells, and delimited text as such a grid."""

import csv
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from ...schemas.outcomes import Fault, Rejected
from ...speedups import compiled
from .text import Text, lines_of

_SEPARATORS = ",;\t|"
# After a broken row the reader goes back to its second line, so without a limit open quotes would cost their square.
_MOST_LINES_IN_A_ROW = 100
_ROWS_AT_A_TIME = 1000

# Text may have spaces around it. Only a workbook or Parquet has numbers.
Cell = str | float | Decimal


class CellBlock(NamedTuple):
    """Some rows: each one's number as an editor shows it, and its list of cells or else a Rejected."""

    numbers: Sequence[int]
    rows: Sequence[Any]


class EvenRows(Sequence[Any]):
    """Rows of one width, held as their columns."""

    def __init__(self, columns: list[list[str]]) -> None:
        self._columns = columns

    def __len__(self) -> int:
        return len(self._columns[0])

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return [self[row] for row in range(len(self))[place]]
        return [column[place] for column in self._columns]

    def columns(self) -> list[Sequence[Any]]:
        return [*self._columns]


@compiled
class Splitter:
    """For delimited text in which no cell is quoted."""

    def __init__(self, separator: str) -> None:
        self._separator = separator

    def columns(self, lines: str) -> list[list[str]] | None:
        """None if a cell may be quoted, a line lacks its line feed, or the lines differ in their count of cells."""
        lines = lines.replace("\r\n", "\n") if "\r" in lines else lines
        if '"' in lines or "\r" in lines or not lines.endswith("\n"):
            return None
        separator, count = self._separator, lines.count("\n")
        cells = lines.replace("\n", f"{separator}\n{separator}").split(separator)
        width = cells.index("\n")
        cells.pop()
        if len(cells) == count * (width + 1) and cells[width :: width + 1].count("\n") == count:
            return [cells[place :: width + 1] for place in range(width)]
        return None


class Sheet(NamedTuple):
    """One way of reading a file as a grid. `separator` is empty unless the file is delimited text."""

    name: str
    separator: str
    blocks: Callable[[], Iterator[CellBlock]]
    # Whether a row may stop at its last filled cell, as in a workbook.
    is_ragged: bool = False
    # Frees what reading it holds, until it is read again.
    pause: Callable[[], None] = lambda: None
    # Its last rows, where they can be had without reading the rest.
    ending: Callable[[], list[list[str]]] = list


def as_number(cell: float | Decimal) -> Decimal:
    """A workbook stores binary fractions, of which 15 digits are what was typed."""
    return Decimal(f"{cell:.15g}") if isinstance(cell, float) else Decimal(cell)


def as_text(cell: Cell) -> str:
    """A number too long to have been kept whole is written with an exponent, which shows that it is rounded."""
    if isinstance(cell, str):
        return cell.strip()
    return f"{cell:.14E}" if isinstance(cell, float) and abs(cell) >= 1e15 else f"{as_number(cell):f}"


def delimited(text: Text) -> list[Sheet]:
    return [
        Sheet("", separator, partial(_split, text, separator), ending=partial(_ending, text, separator))
        for separator in _SEPARATORS
    ]


def _ending(text: Text, separator: str) -> list[list[str]]:
    lines = "".join(deque(text.blocks(), 2))[-8000:].splitlines()[1:]
    return [[cell.strip(' "') for cell in line.split(separator)] for line in lines[-20:]]


def _split(text: Text, separator: str) -> Iterator[CellBlock]:
    runs, number, splitter = text.runs(), 1, Splitter(separator)
    for run in runs:
        if rows := _one_to_a_line(run, separator, splitter):
            yield CellBlock(range(number, number + len(rows)), rows)
            number += len(rows)
            continue
        numbers, found = list[int](), list[Any]()
        for lines, row in _row_by_row(deque(lines_of(run)), map(lines_of, runs), separator):
            numbers.append(number)
            found.append(row)
            number += lines
            if len(numbers) == _ROWS_AT_A_TIME:
                yield CellBlock(numbers, found)
                numbers, found = [], []
        if numbers:
            yield CellBlock(numbers, found)


def _reader(lines: Any, separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, strict=True, skipinitialspace=True)


def _one_to_a_line(run: str, separator: str, splitter: Splitter) -> Sequence[list[str]] | None:
    if len(run) < csv.field_size_limit() and (columns := splitter.columns(run)):
        return EvenRows(columns)
    lines = lines_of(run)
    try:
        rows = list(_reader(lines, separator))
    except csv.Error:
        return None
    return rows if len(rows) == len(lines) else None


def _row_by_row(
    waiting: deque[str], runs: Iterator[list[str]], separator: str
) -> Iterator[tuple[int, list[str] | Rejected]]:
    """Each row with its count of lines, until one ends where a run of lines does."""
    taken: list[str] = []

    def lines() -> Iterator[str]:
        while True:
            waiting.extend(() if waiting else next(runs, ()))
            if not waiting:
                return
            taken.append(waiting.popleft())
            if len(taken) > _MOST_LINES_IN_A_ROW:
                raise csv.Error(f"a quote is open for over {_MOST_LINES_IN_A_ROW} lines")
            yield taken[-1]

    while waiting:
        try:
            row = next(_reader(lines(), separator))
            yield len(taken), row
        except csv.Error as error:
            # An unclosed quote must not swallow the rows below it: go on from the next line.
            yield 1, Rejected(Fault.MALFORMED_ROW, f"the row's quotes are broken, or it is too long ({error})")
            waiting.extendleft(reversed(taken[1:]))
        taken.clear()
