"""Puts more events in order than memory holds."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple

import msgspec
from cramjam import snappy  # pyright: ignore[reportMissingModuleSource]

from ...schemas.times import Instant
from ...streams.sequencer.backfill import PastEvent

_HELD_EVENTS, _HELD_BYTES = 100_000, 25_000_000
_CHUNK_EVENTS = 250
_decode = msgspec.msgpack.Decoder(list[PastEvent]).decode


class _Chunk(NamedTuple):
    """Some sorted events on disk, known by the first one's place in the order."""

    first: tuple[Instant, int]
    start: int
    size: int


class ExternalSort:
    """Sorts what memory holds, and writes it out in chunks.

    The merge takes chunks in order of their first events. So it holds only those that overlap in time: one or two
    if the files are in order, and at worst a few for each time that memory was filled.
    """

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        self._held: list[PastEvent] = []
        self._held_bytes = 0
        self._chunks: list[_Chunk] = []

    def add(self, events: Iterable[PastEvent], size: int) -> None:
        self._held += events
        self._held_bytes += size
        if len(self._held) >= _HELD_EVENTS or self._held_bytes >= _HELD_BYTES:
            self._spill()

    def in_order(self) -> Iterator[list[PastEvent]]:
        self._spill()
        chunks, taken, waiting = sorted(self._chunks), 0, list[PastEvent]()
        while taken < len(chunks):
            # At least as much as is waiting, so that no event is sorted again and again.
            more = chunks[taken : taken + 8 + len(waiting) // _CHUNK_EVENTS]
            for chunk in more:
                self._scratch.seek(chunk.start)
                waiting += _decode(snappy.decompress_raw(self._scratch.read(chunk.size)))
            taken += len(more)
            waiting.sort()
            ready = bisect_left(waiting, chunks[taken].first) if taken < len(chunks) else len(waiting)
            yield waiting[:ready]
            del waiting[:ready]

    def _spill(self) -> None:
        held, self._held, self._held_bytes = self._held, [], 0
        held.sort()
        for start in range(0, len(held), _CHUNK_EVENTS):
            packed = snappy.compress_raw(msgspec.msgpack.encode(held[start : start + _CHUNK_EVENTS]))
            self._chunks.append(_Chunk(held[start][:2], self._scratch.tell(), self._scratch.write(packed)))
