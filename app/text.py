"""From a file's bytes to its text."""

import codecs
from pathlib import Path


class Unreadable(ValueError):
    """A file of which nothing can be used."""


_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise Unreadable(error.strerror or str(error)) from None


def as_utf8(data: bytes, encoding: str | None = None) -> bytes:
    """Recode what is marked or declared as another encoding. The rest is taken as UTF-8, unchecked."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise Unreadable("it is a workbook or an archive; save it as CSV")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if encoding is None and len(data) > 3:
        # Unmarked UTF-16: ASCII at the start has a zero in every other byte.
        zeros = [byte == 0 for byte in data[:4]]
        encoding = {(False, True) * 2: "utf-16-le", (True, False) * 2: "utf-16-be"}.get(tuple(zeros))
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except LookupError:
            raise Unreadable(f"there is no encoding {encoding!r}") from None
        except UnicodeError:
            raise Unreadable(f"it is not valid {encoding}") from None
    return data.removeprefix(codecs.BOM_UTF8)


def decode(data: bytes, advice: str) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise Unreadable(f"line {line} is not UTF-8; {advice}") from None
