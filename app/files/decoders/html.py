"""The tables of a web page, one after another. Many systems give such a page the name of a workbook."""

import io
import re
from collections.abc import Iterator
from html.parser import HTMLParser
from typing import BinaryIO

from .messages import MOST_COLUMNS, NOTE, Message, in_blocks
from .spreadsheet import STRUCK

DAMAGED = "it is a damaged web page"
_HIDDEN = re.compile(r"display\s*:\s*none|visibility\s*:\s*(hidden|collapse)", re.I)


def decode(file: BinaryIO) -> Iterator[Message]:
    """The file is UTF-8."""
    page, text, count = _Tables(), io.TextIOWrapper(file, "utf-8"), 0
    while True:
        if block := text.read(2**17):
            page.feed(block)
        else:
            page.close()
            if page.open_tables:
                yield NOTE, "the page ends inside a table, so it may have been cut short"
            if page.hides:
                yield NOTE, "the page has hidden rows or cells, read like the rest; delete any that should not count"
            if page.strikes:
                yield NOTE, STRUCK
            page.end_row()
        yield from in_blocks(enumerate(page.rows, count + 1))
        count += len(page.rows)
        page.rows.clear()
        if not block:
            return


class _Tables(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self.open_tables = 0
        self._row: list[str] = []
        self._cell: list[str] | None = None
        self._spans = 1, 1
        # By column: how many more rows a cell above spans, and its text.
        self._from_above: dict[int, tuple[int, str]] = {}
        self._in_code = self.hides = self.strikes = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.strikes |= tag in ("s", "strike", "del")
        for name, value in attrs if self.open_tables or tag == "table" else ():
            self.hides |= name == "hidden"
            if name == "style" and value:
                self._note_style(value)
        if tag in ("td", "th"):
            self._end_cell()
            given = dict(attrs)
            self._cell, self._spans = [], (_span(given.get("rowspan")), _span(given.get("colspan")))
        elif tag in ("tr", "table"):
            self.end_row()
            if tag == "table":
                self.open_tables += 1
                self._from_above.clear()
        elif tag in ("br", "p", "div"):
            self.handle_data(" ")
        self._in_code = tag in ("script", "style")

    def handle_endtag(self, tag: str) -> None:
        self._in_code = False
        if tag in ("td", "th"):
            self._end_cell()
        elif tag in ("tr", "table"):
            self.end_row()
            self.open_tables -= tag == "table" and self.open_tables > 0

    def handle_data(self, data: str) -> None:
        if self._cell is not None and not self._in_code:
            self._cell.append(data)
        elif self._in_code and self.lasttag == "style":
            self._note_style(data)

    def _note_style(self, style: str) -> None:
        self.hides |= bool(_HIDDEN.search(style))
        self.strikes |= "line-through" in style.lower()

    def end_row(self) -> None:
        self._end_cell()
        if self._row:
            self._take_from_above()
            self.rows.append(self._row)
            self._row = []

    def _end_cell(self) -> None:
        if self._cell is not None and len(self._row) < MOST_COLUMNS:
            self._take_from_above()
            rows, columns = self._spans
            for text in (" ".join("".join(self._cell).split()), *[""] * (min(columns, MOST_COLUMNS) - 1)):
                if rows > 1:
                    self._from_above[len(self._row)] = rows - 1, text
                self._row.append(text)
        self._cell = None

    def _take_from_above(self) -> None:
        while span := self._from_above.pop(len(self._row), None):
            if span[0] > 1:
                self._from_above[len(self._row)] = span[0] - 1, span[1]
            self._row.append(span[1])


def _span(given: str | None) -> int:
    return int(given) if given and re.fullmatch(r"[1-9][0-9]{0,5}", given) else 1
