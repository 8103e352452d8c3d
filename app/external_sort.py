"""Puts more events in order than memory holds."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any, NamedTuple

import msgspec
from cramjam import lz4  # pyright: ignore[reportMissingModuleSource]

from ..schemas.times import Instant

_HELD_EVENTS, _HELD_BYTES = 100_000, 25_000_000
_CHUNK_EVENTS = 250

# Lists in step. The first two give the order: each event's time of receipt, and a number that no other event has.
Columns = list[list[Any]]


class _Chunk(NamedTuple):
    """Some sorted events on disk, known by the first one's place in the order."""

    first: tuple[Instant, int]
    start: int
    size: int


class ExternalSort:
    """Sorts what memory holds, and writes it out in chunks, as JSON. `types` are those of the later columns' items.

    The merge takes chunks in order of their first events. So it holds only those that overlap in time: one or two
    if the files are in order, and at worst a few for each time that memory was filled.
    """

    def __init__(self, new_scratch: Callable[[], IO[bytes]], *types: Any) -> None:
        self._new_scratch = new_scratch
        self._scratch: IO[bytes] | None = None
        self._decode = msgspec.json.Decoder(tuple[*(list[each] for each in (int, int, *types))]).decode  # pyright: ignore
        self._held: Columns = [[] for _ in range(2 + len(types))]
        self._held_bytes = 0
        self._chunks: list[_Chunk] = []

    def add(self, *columns: Iterable[Any], size: int = 0) -> None:
        """An item may be given as a msgspec.Raw of its JSON. `size` is the bytes of those."""
        for held, more in zip(self._held, columns, strict=True):
            held += more
        self._held_bytes += size
        if len(self._held[0]) >= _HELD_EVENTS or self._held_bytes >= _HELD_BYTES:
            self.spill()

    def in_order(self) -> Iterator[Columns]:
        """Once only. If all fitted in memory, the items come back as they were given."""
        if self._scratch is None:
            held, self._held = sorted_columns(self._held), []
            yield from _pieces(held, 8 * _CHUNK_EVENTS)
            return
        self.spill()
        chunks, taken, waiting = sorted(self._chunks), 0, self._held
        while taken < len(chunks):
            # At least as much as is waiting, so that no event is sorted again and again.
            more = chunks[taken : taken + 8 + len(waiting[0]) // _CHUNK_EVENTS]
            for chunk in more:
                self._scratch.seek(chunk.start)
                read = self._decode(bytes(lz4.decompress_block(self._scratch.read(chunk.size))))
                for column, items in zip(waiting, read, strict=True):
                    column += items
            taken += len(more)
            waiting = sorted_columns(waiting)
            ready = _count_before(waiting, chunks[taken].first) if taken < len(chunks) else len(waiting[0])
            yield from _pieces([column[:ready] for column in waiting], 8 * _CHUNK_EVENTS)
            waiting = [column[ready:] for column in waiting]

    def spill(self) -> None:
        self._scratch = self._scratch or self._new_scratch()
        held, self._held, self._held_bytes = sorted_columns(self._held), [[] for _ in self._held], 0
        for chunk in _pieces(held, _CHUNK_EVENTS):
            packed = lz4.compress_block(msgspec.json.encode(chunk))
            self._chunks.append(_Chunk((chunk[0][0], chunk[1][0]), self._scratch.tell(), self._scratch.write(packed)))


def sorted_columns(columns: Columns) -> Columns:
    times, numbers, *_ = columns
    if times == sorted(times) and numbers == sorted(numbers):
        return columns
    order = sorted(sorted(range(len(times)), key=numbers.__getitem__), key=times.__getitem__)
    return [[column[place] for place in order] for column in columns]


def _count_before(columns: Columns, first: tuple[Instant, int]) -> int:
    return bisect_left(range(len(columns[0])), first, key=lambda place: (columns[0][place], columns[1][place]))


def _pieces(columns: Columns, size: int) -> Iterator[Columns]:
    return ([column[start : start + size] for column in columns] for start in range(0, len(columns[0]), size))
