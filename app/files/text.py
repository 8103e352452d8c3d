"""From a file's bytes to its text."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from typing import IO, TextIO

from .options import Notes, Unreadable

LONGEST_LINE = 1_000_000
_RUN_CHARACTERS = 2**16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Bytes that are not UTF-8 are read as U+DC80 to U+DCFF. Western text has them one or two at a time,
# and never has the few that begin Japanese characters.
_FOREIGN = re.compile("[\udc80-\udcff]")
_NOT_WESTERN = re.compile("[\udc81\udc83\udc8d\udc8f\udc90\udc9d]|[\udc80-\udcff][^\0-\x7f]{3}|[\udc80-\udcff]{3}")


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("indexfeed-western", _as_western)


class Text:
    """A seekable file, which can be read as text any number of times, even at once."""

    def __init__(self, file: IO[bytes], encoding: str | None = None) -> None:
        self._file = file
        file.seek(0)
        self._encoding = _marked(file.read(4)) or encoding or "utf-8"
        try:
            self._is_utf8 = codecs.lookup(self._encoding).name.startswith("utf-8")
            io.TextIOWrapper(io.BytesIO(), self._encoding)
        except (LookupError, ValueError):
            raise Unreadable(f"there is no encoding {encoding!r}") from None
        self._errors = "surrogateescape" if self._is_utf8 else "strict"
        if not self._is_utf8:
            try:
                for _ in self.blocks():
                    pass
            except UnicodeError:
                raise Unreadable(f"it is not valid {self._encoding}") from None

    @contextmanager
    def open(self) -> Iterator[TextIO]:
        with io.TextIOWrapper(io.BufferedReader(_View(self._file), 2**18), self._encoding, self._errors, "") as text:
            yield text

    def lines(self) -> Iterator[str]:
        return chain.from_iterable(map(lines_of, self.runs()))

    def runs(self) -> Iterator[str]:
        """Some lines at a time. A line that is too long is cut short, and so cannot fill the memory."""
        with self.open() as text:
            while run := text.read(_RUN_CHARACTERS):
                yield run + (rest := text.readline(LONGEST_LINE))
                while len(rest) == LONGEST_LINE and rest[-1] not in "\r\n":
                    rest = text.readline(LONGEST_LINE)

    def start(self) -> str:
        with self.open() as text:
            return text.read(4096)

    def whole(self) -> str:
        """With plain line ends. Raises Unreadable unless it is all valid."""
        text = re.sub(r"\r\n?", "\n", "".join(self.blocks()))
        if found := _FOREIGN.search(text):
            line = text.count("\n", 0, found.start()) + 1
            raise Unreadable(f"line {line} is not UTF-8; save the file as UTF-8")
        return text

    def settle_code_page(self, notes: Notes, advice: str) -> None:
        """Take stray bytes as Windows-1252, which is what Excel writes in the West, and refuse any other."""
        line, first = 1, None
        for block in self.blocks() if self._is_utf8 and not self._is_ascii() else ():
            if not block.isascii():
                if found := _NOT_WESTERN.search(block):
                    line += block.count("\n", 0, found.start())
                    raise Unreadable(f"line {line} is neither UTF-8 nor Windows-1252; {advice}")
                if first is None and (found := _FOREIGN.search(block)):
                    first = line + block.count("\n", 0, found.start())
            line += block.count("\n")
        if first:
            self._errors = "indexfeed-western"
            notes.add(f"line {first} is not UTF-8, and was read as Windows-1252; if that is wrong, {advice}")

    def _is_ascii(self) -> bool:
        return all(map(bytes.isascii, iter(partial(_View(self._file).read, 2**18), b"")))

    def blocks(self) -> Iterator[str]:
        with self.open() as text:
            while block := text.read(2**20):
                yield block


def lines_of(run: str) -> list[str]:
    return io.StringIO(run, "").readlines()


class _View(io.RawIOBase):
    """A reader with its own place in a shared file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._place = file, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        self._file.seek(self._place)
        data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        self._place += len(data)
        return len(data)


def _marked(start: bytes) -> str | None:
    # Unmarked UTF-16: ASCII at the start has a zero in every other byte.
    unmarked = {(False, True) * 2: "utf-16-le", (True, False) * 2: "utf-16-be"}.get(tuple(not byte for byte in start))
    return next((name for mark, name in _MARKS if start.startswith(mark)), unmarked)
