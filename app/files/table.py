"""A grid of cells as a table: where its header is, and which rows hold events."""

import re
from collections.abc import Collection, Iterator, Sequence
from decimal import Decimal
from itertools import islice
from typing import Any

from ...schemas.names import fold, quoted
from ...schemas.outcomes import Fault, Rejected
from ...schemas.parsing import NUMBERS
from ..catalogue.places import zone
from .cells import Cells
from .columns import Headings
from .fields import ColumnUse
from .options import Notes, ReadOptions, Unreadable
from .sheets import Sheet

_LINES_ABOVE_HEADER = 50
_TRADES_NEED = ("time", "price", "volume", "product")
_SUMMARY = re.compile(r"(grand |sub-?)?totals?:?|sum:?", re.IGNORECASE)


class Table:
    """Iterates over each row's number and fields, or the reason that it has none.

    `needed` are the fields that the header must give, if they are not a trade's; `given` need no column.
    """

    def __init__(
        self,
        sheets: list[Sheet],
        options: ReadOptions,
        notes: Notes,
        given: Collection[str] = (),
        needed: Sequence[str] = (),
    ) -> None:
        self._names, self._notes = Headings(options.columns), notes
        self._sheet, self._header_line, self._headings = self._choose(sheets, options.sheet, len(needed) or 3)
        self._fields = list(map(self._names.field, self._headings))
        self.ignored = [h for h, field in zip(self._headings, self._fields, strict=True) if h and field is None]
        named = enumerate(zip(self._headings, self._fields, strict=True), 1)
        self.columns = [ColumnUse(number, heading, field or "") for number, (heading, field) in named]
        try:
            self._names.check(self._headings, needed or (("time",) if "type" in self._fields else _TRADES_NEED), given)
        except Unreadable as error:
            error.columns = self.columns
            raise
        try:
            local = zone(self._names.zone(self._headings) or options.timezone)
        except ValueError as error:
            raise Unreadable(str(error)) from None
        self.cells = Cells(options, local, self._survey, notes, self._sheet.separator)

    def __iter__(self) -> Iterator[tuple[int, dict[str, Any] | Rejected]]:
        """Cells as they are written; `cells.typed` reads them."""
        headings, in_workbook = self._headings, not self._sheet.separator
        width = max(n for n, heading in enumerate(headings, 1) if heading)
        places = [(place, field) for place, field in enumerate(self._fields) if field]
        for number, cells in self._sheet.lines():
            if number <= self._header_line:
                continue
            if isinstance(cells, Rejected):
                yield number, cells
                continue
            if in_workbook:
                cells = self._from_workbook(cells)
            # An unquoted 1,000 makes one cell too many, and would be read as a volume of 1.
            whole = len(cells) == width or (len(cells) > width and (in_workbook or not any(cells[width:])))
            fields = {field: cell for place, field in places if (cell := cells[place]) != ""} if whole else {}
            time = fields.get("time", "")
            if not time[:1].isdecimal() and self._is_no_event(number, cells):
                continue
            if whole:
                yield number, fields
            else:
                yield number, Rejected(Fault.MALFORMED_ROW, f"the row has {len(cells)} cells, and the header {width}")

    def _survey(self) -> Iterator[dict[str, Any]]:
        return (fields for _, fields in self if isinstance(fields, dict))

    def _from_workbook(self, cells: list[Any]) -> list[Any]:
        cells = cells + [""] * (len(self._fields) - len(cells))
        for place, field in enumerate(self._fields):
            if field not in NUMBERS and isinstance(cells[place], Decimal):
                cells[place] = f"{cells[place]:f}"
        return cells

    def _is_no_event(self, number: int, cells: list[Any]) -> bool:
        filled = [str(cell) for cell in cells if cell != ""]
        if not filled or filled == list(filter(None, self._headings)) or filled == ["```"]:
            return True
        times = [cell for cell, field in zip(cells, self._fields, strict=False) if field in ("time", "date")]
        if _SUMMARY.fullmatch(filled[0]) and not re.search(r"\d", "".join(times)):
            self._notes.add(f"row {number} was passed over as a total")
        elif number == self._header_line + 1 and not re.search(r"\d", "".join(filled)):
            self._notes.add(f"row {number} was passed over as part of the header")
        else:
            return False
        return True

    def _choose(self, sheets: list[Sheet], wanted: str | None, least: int) -> tuple[Sheet, int, list[str]]:
        names = [sheet.name for sheet in sheets if sheet.name]
        if wanted and names:
            sheets = [sheet for sheet in sheets if fold(sheet.name) == fold(wanted)]
            if not sheets:
                raise Unreadable(f"it has no sheet {quoted(wanted)}; there are {', '.join(map(quoted, names))}")
        found = [(sheet, *header) for sheet in sheets if (header := self._header(sheet, least))]
        if not found:
            raise Unreadable("it is neither JSON nor a table with a header such as time,price,volume,product")
        if names and len(found) > 1:
            listed = ", ".join(quoted(sheet.name) for sheet, _, _ in found)
            raise Unreadable(f"several sheets hold a table ({listed}); choose one with --sheet")
        chosen = min(found, key=lambda each: each[1])
        if len(names) > 1:
            self._notes.add(f"only the sheet {quoted(chosen[0].name)} was read")
        return chosen

    def _header(self, sheet: Sheet, least: int) -> tuple[int, list[str]] | None:
        """The first line with enough of our fields in it, which need not be the file's first."""
        for number, cells in islice(sheet.lines(), _LINES_ABOVE_HEADER):
            headings = [] if isinstance(cells, Rejected) else list(map(str, cells[:500]))
            if len(set(map(self._names.field, headings)) - {None}) >= least:
                return number, headings
        return None
