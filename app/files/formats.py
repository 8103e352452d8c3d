"""Which format a file is in, going by its bytes and never by its name."""

import re
import zipfile
from contextlib import ExitStack
from typing import IO

from .decoding import Decoding, on_disk, temporary_file
from .fix import trade_captures
from .options import Notes, ReadOptions, Unreadable
from .sheets import Sheet, delimited
from .text import Text

_PACKED = {b"\x1f\x8b": "gzip", b"BZh91AY": "bzip2", b"\xfd7zXZ": "xz", b"PK\x03\x04": "zip", b"PK\x05\x06": "zip"}
_NOT_READ = {
    b"%PDF": "it is a PDF; export the table as XLSX or CSV",
    b"\x28\xb5\x2f\xfd": "it is compressed with Zstandard; unpack it first",
    b"7z\xbc\xaf": "it is a 7-Zip archive; unpack it first",
    b"Rar!\x1a": "it is a RAR archive; unpack it first",
    b"ARROW1": "it is an Arrow (Feather) file; save it as Parquet or CSV",
}
_OTHER_WORKBOOKS = {"xl/workbook.bin": "a binary (.xlsb)", "content.xml": "an OpenDocument (.ods)"}
_MOST_WRAPPINGS = 2
_FIX = re.compile(r"^[^,;\r\n]{0,200}?\b8=FIXT?\.\d\.\d(\x01|\||\^A)9=", re.M)
_PAGE = re.compile(r"<(!doctype html|html|table)[\s>]", re.I)


def sheets_of(
    file: IO[bytes], options: ReadOptions, notes: Notes, stack: ExitStack, is_json: bool = False
) -> list[Sheet] | Text:
    """The grids that a file could be read as, or else its text, which is JSON. Raises Unreadable."""
    for _ in range(_MOST_WRAPPINGS + 1):
        file.seek(0)
        start = file.read(512)
        for mark, problem in _NOT_READ.items():
            if start.startswith(mark):
                raise Unreadable(problem)
        if start[257:263] in (b"ustar\0", b"ustar "):
            raise Unreadable("it is a tar archive; unpack it first")
        if start.startswith(b"PAR1"):
            return [Sheet("", "", Decoding("parquet", file, notes, stack).blocks)]
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            return _workbook("xls", file, notes, stack)
        start = re.sub(rb"^BZh\d", b"BZh9", start)
        packing = next((kind for mark, kind in _PACKED.items() if start.startswith(mark)), None)
        if packing is None:
            return _written(Text(file, options.encoding), notes, stack, is_json, options)
        if packing == "zip" and _is_workbook(file):
            return _workbook("xlsx", file, notes, stack)
        packed, file = file, temporary_file(stack)
        target = file.fileno()
        Decoding("archive", packed, notes, stack, packing, str(target), options.sheet or "", also=[target]).finish()
    raise Unreadable("it is an archive within an archive within another; unpack it first")


def _is_workbook(file: IO[bytes]) -> bool:
    # A real workbook's list of parts is short, and a long one is not to be read outside the child's cap.
    size = file.seek(0, 2)
    file.seek(max(0, size - 2**16 - 22))
    _, found, record = file.read().rpartition(b"PK\x05\x06")
    if found and 2**22 < int.from_bytes(record[8:12], "little") < 2**32 - 1:
        return False
    try:
        names = {name.lower() for name in zipfile.ZipFile(file).namelist()}
    except (zipfile.BadZipFile, ValueError, OSError, NotImplementedError):
        raise Unreadable("it is a damaged archive, or a damaged workbook; save it again, or as CSV") from None
    for part in names & _OTHER_WORKBOOKS.keys():
        raise Unreadable(f"it is {_OTHER_WORKBOOKS[part]} workbook; save it as XLSX or CSV")
    return "xl/workbook.xml" in names


def _workbook(decoder: str, file: IO[bytes], notes: Notes, stack: ExitStack) -> list[Sheet]:
    file = on_disk(file, stack)
    names = Decoding(decoder, file, notes, stack).finish()
    decodings = (Decoding(decoder, file, notes, stack, str(place)) for place in range(len(names)))
    return [Sheet(name, "", each.blocks, True, each.pause) for name, each in zip(names, decodings, strict=True)]


def _written(text: Text, notes: Notes, stack: ExitStack, is_json: bool, options: ReadOptions) -> list[Sheet] | Text:
    opening = text.start().strip()
    if not opening:
        notes.add("the file is empty")
    fix = _FIX.search(opening)
    if is_json or not opening or (opening.startswith(("{", "[", "```json")) and not (fix and '"' not in fix[0])):
        return text
    text.settle_code_page(notes, "name its encoding with --encoding (cp1251 or gbk, say)")
    if fix:
        return [trade_captures(text, fix[1], notes, [name for name, field in options.columns.items() if not field])]
    if opening.startswith("<?xml") and "urn:schemas-microsoft-com:office:spreadsheet" in opening:
        raise Unreadable("it is an XML Spreadsheet 2003; save it as XLSX or CSV")
    if (page := _PAGE.search(opening)) and (opening.startswith("<") or "," not in opening[: page.start()]):
        copy = temporary_file(stack)
        copy.writelines(block.encode() for block in text.blocks())
        copy.flush()
        return [Sheet("", "", Decoding("html", copy, notes, stack).blocks)]
    return delimited(text)
