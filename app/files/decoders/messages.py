"""What a decoder tells its parent. Each message is a pickled pair of built-in values: a kind, and its content."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

MAX_UNPACKED_BYTES = 2**30
MOST_COLUMNS = 500
# A cell whose formula has no result. It is no number, time or name, so a row that needs it is rejected.
UNCOMPUTED = "#UNCOMPUTED!"
_ROWS_AT_A_TIME = 1000

# SHEETS holds the visible sheets' names, and ROWS some rows' numbers and cells. The others hold a sentence.
SHEETS, ROWS, NOTE, REFUSED, END = range(5)
Message = tuple[int, Any]


class CannotDecode(Exception):
    """Why the file, or the rest of it, cannot be read."""


def too_large() -> CannotDecode:
    return CannotDecode(f"unpacked, a file may have {MAX_UNPACKED_BYTES >> 20} MB; split it")


def in_blocks(rows: Iterable[tuple[int, Sequence[Any]]]) -> Iterator[Message]:
    rows = iter(rows)
    while some := list(islice(rows, _ROWS_AT_A_TIME)):
        yield ROWS, tuple(map(list, zip(*some, strict=True)))
