"""Files for tests, and what the reader makes of them."""

import io
import zipfile

import openpyxl
import pytest

from indexfeed.app.files.options import ReadOptions, Unreadable
from indexfeed.app.files.rows import Rows
from indexfeed.schemas.outcomes import Rejected


def rows(content, **options):
    return Rows(io.BytesIO(content.encode() if isinstance(content, str) else content), ReadOptions(**options))


def read(content, **options):
    return [row.event for row in rows(content, **options)]


def column(field, content, **options):
    """That field of each event, as text; or why its row was rejected."""
    return [e.reason if isinstance(e, Rejected) else str(getattr(e, field)) for e in read(content, **options)]


def notes_on(content, **options):
    found = rows(content, **options)
    list(found)
    return " | ".join(found.notes)


def refusal(content, **options):
    with pytest.raises(Unreadable) as raised:
        rows(content, **options)
    return str(raised.value)


def workbook(*sheets, formats=(), edit=lambda sheet: None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, lines in enumerate(sheets, 1):
        sheet = book.create_sheet(f"Sheet {number}")
        for line in lines:
            sheet.append(line)
        for letter, form in formats:
            for cell in sheet[letter]:
                cell.number_format = form
        edit(sheet)
    book.save(file := io.BytesIO())
    return file.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def rewritten(book, change):
    """A workbook, with `change` applied to each part's text."""
    with zipfile.ZipFile(io.BytesIO(book)) as source:
        return zipped({name: change(source.read(name).decode()) for name in source.namelist()})
