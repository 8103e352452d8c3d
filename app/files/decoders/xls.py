"""An Excel 97 to 2003 workbook. xlrd reads it, because calamine would show an error, such as #N/A, as an empty cell."""

import io
from collections.abc import Iterator
from datetime import time
from typing import Any, BinaryIO

import xlrd

from .messages import SHEETS, Message, in_blocks
from .spreadsheet import NumberFormat, fill_merged, hidden_notes, hidden_sheets_note, plain_cells

DAMAGED = "it is a damaged or password-protected workbook, or no workbook; save it as XLSX or CSV"


def decode(file: BinaryIO, place: str = "") -> Iterator[Message]:
    book: Any = xlrd.open_workbook(file_contents=file.read(), formatting_info=True, logfile=io.StringIO())
    visible = [sheet for sheet in book.sheets() if not sheet.visibility]
    if not place:
        yield from hidden_sheets_note([sheet.name for sheet in book.sheets() if sheet.visibility])
        yield SHEETS, [sheet.name for sheet in visible]
        return
    sheet = visible[int(place)]
    keys = [style.format_key for style in book.xf_list]
    formats = [NumberFormat.of(key, getattr(book.format_map.get(key), "format_str", "")) for key in keys]

    def shown(cell: Any) -> Any:
        form = formats[cell.xf_index]
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 10**6:
            when = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return when.time() if cell.value < 1 else form.show_day(when.date()) if when.time() == time() else when
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_NUMBER and form.unit:
            return form.show_money(cell.value)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    yield from hidden_notes(
        *(sum(each.hidden for each in of.values()) for of in (sheet.rowinfo_map, sheet.colinfo_map))
    )
    rows = enumerate((plain_cells(list(map(shown, row))) for row in sheet.get_rows()), 1)
    yield from in_blocks(fill_merged(rows, ((first + 1, last, left) for first, last, left, _ in sheet.merged_cells)))
