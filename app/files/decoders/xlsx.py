"""An XLSX workbook, transitional or strict, read by calamine a slice of rows at a time.

Calamine holds a whole sheet in memory, and tells nothing of formats, errors, formulas or what is hidden. So the sheet's
XML is cut at rows' ends, cells that it would misreport are respelled as text, and each slice is given to it as a
workbook of its own.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from datetime import date, timedelta
from functools import cached_property
from typing import Any, BinaryIO

from defusedxml.ElementTree import fromstring
from python_calamine import CalamineWorkbook

from .messages import MAX_UNPACKED_BYTES, NOTE, SHEETS, UNCOMPUTED, CannotDecode, Message, in_blocks
from .spreadsheet import STRUCK, NumberFormat, comments_note, fill_merged, hidden_notes, hidden_sheets_note, plain_cells

DAMAGED = "it is a damaged workbook; save it again, or as CSV"
# All but the sheets is read whole.
_MAX_HELD_BYTES = 64 * 2**20
_FIRST_SLICE_BYTES, _SLICE_BYTES = 2**19, 2**22

_SHEET_DATA = re.compile(rb"<(\w+:)?sheetData\b[^>]*>")
_PREFIX = re.compile(rb"<(/?)\w+:")
_HIDDEN = rb"""\b[^<>]*\bhidden=["'](?:1|true)"""
_MERGED = re.compile(rb"""mergeCell\s[^<>]*ref=["']([A-Z]{1,3})(\d+):[A-Z]+(\d+)""")
_FAR_RIGHT = re.compile(rb'<c r="[A-Z]{3}\d+"[^<>]*?(?:/>|>.*?</c>)', re.S)
_FORMULA_ALONE = re.compile(rb"<c\b([^<>]*)>\s*<f\b[^<>]*?(?:/>|>[^<]*</f>)\s*(<v\s*/>|<v></v>)?\s*</c>")
_LONG_EXACT = re.compile(rb"<v>\d{15}0*[1-9]\d*</v>")
_CELL = rb"<c\b([^<>]*%s[^<>]*)>\s*(?:<f\b[^<>]*?(?:/>|>[^<]*</f>)\s*)?<v>(%s)</v>"
_LONG = re.compile(_CELL % (b"", rb"\d{16,}"))
_FALSE = ("0", "false")
_TYPE = re.compile(rb"""\st=["'](\w+)["']""")


def decode(file: BinaryIO, sheet: str = "") -> Iterator[Message]:
    book = _Workbook(file)
    if sheet:
        yield from book.read(int(sheet))
    else:
        yield from hidden_sheets_note(book.hidden)
        yield SHEETS, [name for name, _ in book.sheets]


class _Workbook:
    def __init__(self, file: BinaryIO) -> None:
        self._zip = zipfile.ZipFile(file)
        parts = self._zip.infolist()
        held = sum(part.file_size for part in parts if not re.match(r"xl/(worksheets/[^/]+$|media/)", part.filename))
        if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES or held > _MAX_HELD_BYTES:
            raise CannotDecode(
                f"unpacked, a workbook may have {MAX_UNPACKED_BYTES >> 20} MB, and {_MAX_HELD_BYTES >> 20} MB "
                "of shared text and styles; save it as CSV"
            )
        self._names = {part.filename.lower(): part.filename for part in parts}
        targets = {each.get("Id"): each.get("Target") for each in self._xml("xl/_rels/workbook.xml.rels")}
        root = self._xml("xl/workbook.xml")
        self._from_1904 = any(each.get("date1904") in ("1", "true") for each in root.findall("{*}workbookPr"))
        self.sheets: list[tuple[str, str]] = []
        self.hidden: list[str] = []
        for sheet in root.findall("{*}sheets/{*}sheet"):
            target = targets[next(value for name, value in sheet.attrib.items() if name.endswith("}id"))]
            if sheet.get("state", "visible") != "visible":
                self.hidden.append(sheet.get("name"))
            elif "chartsheets/" not in target:
                self.sheets.append((sheet.get("name"), posixpath.normpath(posixpath.join("/xl", target))[1:]))

    def read(self, place: int) -> Iterator[Message]:
        name, path = self.sheets[place]
        # Merged cells are listed after the rows, so the sheet is unpacked twice.
        merged, rows, columns = list[tuple[int, int, int]](), 0, 0
        struck, is_struck = self._struck_through(), False
        for xml in self._pieces(path, _SLICE_BYTES, b">"):
            is_struck = is_struck or any(b' s="%d"' % style in xml for style in struck)
            if b"hidden=" in xml:
                rows += len(re.findall(rb"[<:]row" + _HIDDEN, xml))
                columns += len(re.findall(rb"[<:]col" + _HIDDEN, xml))
            if b"mergeCell" in xml:
                merged += [(int(first), int(last), _column(letters)) for letters, first, last in _MERGED.findall(xml)]
        yield from hidden_notes(rows, columns)
        if is_struck:
            yield NOTE, STRUCK
        yield from comments_note(list(self._comments(path)))
        yield from in_blocks(fill_merged(self._rows(name, path), merged))

    def _comments(self, path: str) -> Iterator[tuple[str, str]]:
        folder, name = posixpath.split(path)
        links = f"{folder}/_rels/{name}.rels".lower()
        for link in self._xml(links) if links in self._names else ():
            part = posixpath.normpath(posixpath.join("/", folder, link.get("Target", "")))[1:].lower()
            if link.get("Type", "").endswith("/comments") and part in self._names:
                for comment in self._xml(part).findall("{*}commentList/{*}comment"):
                    yield comment.get("ref", ""), "".join(comment.itertext()).strip()

    def _rows(self, name: str, path: str) -> Iterator[tuple[int, list[Any]]]:
        shared = ("xl/workbook.xml", "xl/_rels/workbook.xml.rels", "_rels/.rels", "xl/styles.xml")
        parts = {part: self._zip.read(self._names[part.lower()]) for part in shared if part.lower() in self._names}
        if strings := self._names.get("xl/sharedstrings.xml"):
            parts["xl/sharedStrings.xml"] = self._zip.read(strings)
        with self._zip.open(self._names[path.lower()]) as sheet:
            opening = _SHEET_DATA.search(sheet.read(_SLICE_BYTES))
        if opening is None:
            raise CannotDecode(DAMAGED)
        formats, prefix, counted = self._formats(), opening[1] or b"", 0
        # Each slice pays for reading the shared parts again, so slices grow with them.
        size = max(_SLICE_BYTES, sum(map(len, parts.values())) // 2)
        for number, xml in enumerate(self._pieces(path, size, b"</%srow>" % prefix)):
            xml = xml[0 if number else opening.end() :].partition(b"</%ssheetData>" % prefix)[0]
            xml = _PREFIX.sub(rb"<\1", xml) if prefix else xml
            if not (first_row := re.search(rb"<row\b([^<>]*)>", xml)):
                continue
            before = 0 if re.search(rb"\br=", first_row[1]) else counted
            counted += xml.count(b"<row")
            whole = b"<worksheet><sheetData>%s</sheetData></worksheet>" % self._respelled(xml, formats)
            with zipfile.ZipFile(small := io.BytesIO(), "w") as archive:
                for part, content in (*parts.items(), (path, whole)):
                    archive.writestr(part, content)
            del xml, whole
            small.seek(0)
            cells = CalamineWorkbook.from_filelike(small).get_sheet_by_name(name)
            top, left = cells.start or (0, 0)
            for place, row in enumerate(cells.to_python(), before + top + 1):
                yield place, plain_cells([""] * left + row if left else row)
            del cells, small

    def _pieces(self, path: str, size: int, end: bytes) -> Iterator[bytes]:
        """The first is small, so that a look at the header is quick."""
        with self._zip.open(self._names[path.lower()]) as sheet:
            held = sheet.read(_FIRST_SLICE_BYTES)
            while True:
                piece, found, held = held.rpartition(end)
                if found:
                    yield piece + found
                if not (more := sheet.read(size)):
                    break
                held += more
                if len(held) > size + _MAX_HELD_BYTES:
                    raise CannotDecode(DAMAGED)
            yield held

    @cached_property
    def _styles(self) -> Any:
        return self._xml("xl/styles.xml") if "xl/styles.xml" in self._names else fromstring("<styleSheet/>")

    def _struck_through(self) -> list[int]:
        """Such styles."""
        fonts = enumerate(self._styles.findall("{*}fonts/{*}font"))
        struck = {str(n) for n, font in fonts for mark in font.findall("{*}strike") if mark.get("val") not in _FALSE}
        return [n for n, style in enumerate(self._styles.findall("{*}cellXfs/{*}xf")) if style.get("fontId") in struck]

    def _formats(self) -> dict[bytes, NumberFormat]:
        """By style, those that say something."""
        root = self._styles
        codes = {each.get("numFmtId"): each.get("formatCode") for each in root.findall("{*}numFmts/{*}numFmt")}
        numbers = [style.get("numFmtId", "0") for style in root.findall("{*}cellXfs/{*}xf")]
        formats = (NumberFormat.of(int(number), codes.get(number, "")) for number in numbers)
        return {b"%d" % style: each for style, each in enumerate(formats) if any(each)}

    def _respelled(self, xml: bytes, formats: dict[bytes, NumberFormat]) -> bytes:
        xml = _FAR_RIGHT.sub(b"", xml).replace(b' t="e"', b' t="str"')
        if b"<f" in xml:
            xml = _FORMULA_ALONE.sub(_uncomputed, xml)
        # A spreadsheet keeps 15 digits. More were written by a program, and are exact.
        if _LONG_EXACT.search(xml):
            xml = _LONG.sub(lambda cell: _as_text(cell, cell[2].decode()), xml)
        for style, form in formats.items():
            figure = rb"[-+.\dEe]+" if form.unit else rb"\d{2,6}(?:\.0*)?|\d{4}-\d\d-\d\d(?:T00:00:00[.0]*Z?)?"
            # Looking for the rare ending is much quicker than trying every cell.
            if re.search(rb' s="%s"[^<>]*>\s*(?:<f|<v>(?:%s)<)' % (style, figure), xml):
                cells = re.compile(_CELL % (b' s="%s"' % style, figure))
                xml = cells.sub(lambda cell, form=form: self._formatted(cell, form), xml)
        return xml

    def _formatted(self, cell: re.Match[bytes], form: NumberFormat) -> bytes:
        kind = _TYPE.search(cell[1])
        if kind and kind[1] not in (b"n", b"d"):
            return cell[0]
        if form.unit:
            return _as_text(cell, form.show_money(float(cell[2])))
        if b"-" in cell[2]:
            return _as_text(cell, form.show_day(date.fromisoformat(cell[2][:10].decode())))
        zero = date(1904, 1, 1) if self._from_1904 else date(1899, 12, 30)
        return _as_text(cell, form.show_day(zero + timedelta(float(cell[2]))))

    def _xml(self, part: str) -> Any:
        return fromstring(self._zip.read(self._names[part]))


def _as_text(cell: re.Match[bytes], text: str) -> bytes:
    return b'<c%s t="str"><v>%s</v>' % (_TYPE.sub(b"", cell[1]), text.encode())


def _uncomputed(cell: re.Match[bytes]) -> bytes:
    """A formula whose result is empty text has been computed."""
    return cell[0] if b't="str"' in cell[1] and cell[2] else _as_text(cell, UNCOMPUTED) + b"</c>"


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1
