"""Delimited text and workbooks, as numbered rows of cells."""

import csv
import re
import warnings
import zipfile
from collections import deque
from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import islice
from typing import Any, BinaryIO, NamedTuple

from ...schemas.outcomes import Fault, Rejected
from .options import Unreadable
from .text import Text

MAX_UNPACKED_BYTES = 2**30
# A workbook's rows are streamed, but its other parts are read whole.
_MAX_HELD_BYTES = 64 * 2**20
_MOST_COLUMNS = 500
_SEPARATORS = ",;\t|"

# A row's number as an editor shows it, and its cells: text, or in a workbook also numbers.
Line = tuple[int, list[Any] | Rejected]
# After a broken row the reader goes back to its second line, so without a limit open quotes would cost their square.
_MOST_LINES_IN_A_ROW = 100


class Sheet(NamedTuple):
    """One way of reading a file as a grid."""

    name: str
    separator: str
    lines: Callable[[], Iterator[Line]]


def delimited(text: Text) -> list[Sheet]:
    return [Sheet("", separator, lambda by=separator: _split(text, by)) for separator in _SEPARATORS]


def _split(text: Text, separator: str) -> Iterator[Line]:
    source, again, taken, number = text.lines(), deque[str](), list[str](), 1

    def lines() -> Iterator[str]:
        while (line := again.popleft() if again else next(source, None)) is not None:
            taken.append(line)
            if len(taken) > _MOST_LINES_IN_A_ROW:
                raise csv.Error(f"a quote is open for over {_MOST_LINES_IN_A_ROW} lines")
            yield line

    while True:
        try:
            for cells in csv.reader(lines(), delimiter=separator, strict=True, skipinitialspace=True):
                yield number, list(map(str.strip, cells))
                number += len(taken)
                taken.clear()
            return
        except csv.Error as error:
            # An unclosed quote must not swallow the rows below it: go on from the next line.
            yield number, Rejected(Fault.MALFORMED_ROW, f"the row's quotes are broken, or it is too long ({error})")
            again.extendleft(reversed(taken[1:]))
            taken.clear()
            number += 1


def workbook(file: BinaryIO) -> list[Sheet]:
    """Its visible sheets."""
    import openpyxl  # slow to import, and seldom needed

    try:
        parts = zipfile.ZipFile(file).infolist()
        held = sum(part.file_size for part in parts if not re.match(r"xl/(worksheets/[^/]+$|media/)", part.filename))
        if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES or held > _MAX_HELD_BYTES:
            raise Unreadable(
                f"unpacked, a workbook may have {MAX_UNPACKED_BYTES >> 20} MB, and {_MAX_HELD_BYTES >> 20} MB "
                "of shared text and styles; save it as CSV"
            )
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    except Unreadable:
        raise
    except Exception:
        raise Unreadable("it is an archive, or a damaged workbook; save it as XLSX or CSV") from None
    return [Sheet(sheet.title, "", lambda sheet=sheet: _rows(sheet)) for sheet in sheets]


def _rows(sheet: Any) -> Iterator[Line]:
    # Some programs state a smaller range than they fill.
    sheet.reset_dimensions()
    number = 0
    try:
        for number, row in enumerate(islice(sheet.iter_rows(), 2**20), 1):
            yield number, list(map(_cell, row[:_MOST_COLUMNS]))
    except Exception:
        yield number + 1, Rejected(Fault.MALFORMED_ROW, "the workbook is damaged from this row on")


def _cell(cell: Any) -> str | Decimal:
    """What the spreadsheet shows of it, before any rounding for display."""
    value = cell.value
    if value is None or isinstance(value, str | bool):
        return "" if value is None else str(value).strip()
    if isinstance(value, int | float):
        # A workbook stores binary fractions, of which 15 digits are what was typed.
        return Decimal(value if isinstance(value, int) else f"{value:.15g}")
    if isinstance(value, datetime):
        shown = re.sub(r'\[.*?]|".*?"', "", cell.number_format.lower())
        if value.time() != time() or "h" in shown:
            return value.isoformat(" ")
        return value.isoformat()[: 10 if "d" in shown or value.day != 1 else 7]
    return value.isoformat() if isinstance(value, date | time) else str(value if isinstance(value, timedelta) else "")
