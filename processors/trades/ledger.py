"""A market's trades, kept packed for as long as any period that they affect can change.

Trades lie in expiry buckets, one for each day on which some may be dropped. So they are stored by appending, and
dropped a bucket at a time. New trades that join runs are packed together, in blocks. A trade that is amended, cancelled
or excluded gets a history of its own. A long history is kept unpacked, and stored by appending.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import compress
from sys import intern
from typing import Any

import msgspec
from cramjam import lz4  # pyright: ignore[reportMissingModuleSource]
from msgspec import Struct

from ...schemas.times import DAY, Instant
from ..engine.period import PeriodKey
from ..state import Changes, pack
from .history import History, HistoryEntry, MarketEvent

# Contributor, ids, and their block, one trade's history or one more event of it. Empty if it has moved bucket.
# A block has a contributor for each id, with spaces between, which no folded name holds.
_ChunkItem = tuple[str, tuple[str, ...], bytes, int]
_HISTORY, _BLOCK, _ENTRY = range(3)
_LONG = 8
# A larger block compresses a little better, but all of it must be opened to amend one trade.
_IN_A_BLOCK = 64
_Chunk = list[_ChunkItem]

_decoder = msgspec.msgpack.Decoder
_bucket_of = _decoder(tuple[int, msgspec.Raw]).decode
_unpack = _decoder(tuple[int, list[HistoryEntry]]).decode
_unpack_chunk = _decoder(_Chunk).decode
_unpack_block = _decoder(tuple[list[Instant], bytes]).decode
_unpack_entry = _decoder(HistoryEntry).decode
# A block's events are lines of JSON, which is written in half the time of MessagePack and is quick to split.
_to_lines = msgspec.json.Encoder().encode_lines
_from_json = msgspec.json.Decoder(MarketEvent)


# A file that is sent again asks for one block's trades in turn.
@lru_cache(256)
def _open_block(packed: bytes) -> tuple[list[Instant], list[bytes]]:
    received, lines = _unpack_block(lz4.decompress_block(packed))
    return received, lines.split(b"\n")


class Block(Struct, eq=False, gc=False):
    """Hidden from the garbage collector, which would otherwise stop to walk every trade's entry in `Known`."""

    day: int
    # Lists while runs fill it. Then the contributors and ids become tuples, and the rest is packed.
    contributors: Any = []
    ids: Any = []
    received: Any = []
    deals: Any = []
    # One market's trades differ in little, so they compress to about a third.
    packed: bytes = b""
    room: int = 0

    def close(self) -> None:
        self.packed, self.room = bytes(lz4.compress_block(pack((self.received, _to_lines(self.deals))))), 0
        self.contributors, self.ids, self.received, self.deals = tuple(self.contributors), tuple(self.ids), (), ()

    def entry(self, contributor: str, trade: str) -> HistoryEntry:
        place = self.ids.index(trade)
        while self.contributors[place] != contributor:
            place = self.ids.index(trade, place + 1)
        if not self.packed:
            return self.received[place], self.deals[place]
        received, deals = _open_block(self.packed)
        return received[place], _from_json.decode(deals[place])


Known = dict[str, bytes | Block | History]


def _history(held: bytes | History) -> tuple[int, History]:
    if isinstance(held, History):
        return held.day or 0, held
    day, entries = _unpack(held)
    return day, History(entries)


class ExpiryBucket:
    __slots__ = ("blocks", "chunks", "ids", "periods", "unsaved")

    def __init__(self) -> None:
        # Either may list a trade that has since left it. The ids are by contributor.
        self.blocks: list[Block] = []
        self.ids: dict[str, dict[str, None]] = {}
        self.periods: Counter[PeriodKey] = Counter()
        self.chunks = 0
        self.unsaved: _Chunk = []


class Ledger:
    def __init__(self, market: str, changes: Changes | None) -> None:
        self._market = market
        self._changes = changes
        self._trades: dict[str, Known] = {}
        self.buckets: dict[int, ExpiryBucket] = {}
        self._open: dict[int, Block] = {}

    def find(self, contributor: str, trade: str) -> tuple[int, History] | None:
        """The trade's bucket and history. A change to the history must be followed by `write` or `append`."""
        trades = self._trades.get(contributor)
        held = trades.get(trade) if trades else None
        if isinstance(held, Block):
            return held.day, History([held.entry(contributor, trade)])
        return _history(held) if held else None

    def has(self, contributor: str, trade: str | None = None) -> bool:
        trades = self._trades.get(contributor, ())
        return bool(trades) if trade is None else trade in trades

    def histories(self) -> Iterator[tuple[str, str, int, History]]:
        """Contributor, id, bucket and history of each trade that is in no block."""
        for day, bucket in self.buckets.items():
            for contributor, trade, packed in self._single(bucket, day):
                yield contributor, trade, *_history(packed)

    def in_blocks(self) -> Iterator[tuple[int, list[tuple[str, str, Instant, Any]]]]:
        """Each block's bucket, and the contributor, id, time of receipt and event of each trade that is still in it."""
        for day, bucket in self.buckets.items():
            for block in bucket.blocks:
                if any(present := self._present(block)):
                    received, lines = _unpack_block(lz4.decompress_block(block.packed))
                    trades = zip(block.contributors, block.ids, received, _from_json.decode_lines(lines), strict=True)
                    yield day, list(compress(trades, present))

    def known(self, contributor: str) -> Known:
        """A contributor's trades by id. It stays the same object until a bucket is dropped."""
        return self._trades.setdefault(contributor, {})

    def write(self, contributor: str, trade: str, history: History, day: int, was: int | None) -> None:
        """Put a trade in the bucket for `day`, taking it out of the one that it `was` in."""
        # What is stored later stands, so the trade's block must be stored first.
        if was in self._open and self.known(contributor).get(trade) is self._open[was]:
            self._close(self._open.pop(was))
        packed = pack((day, list(history)))
        history.day = day if len(history) >= _LONG else None
        self.known(contributor)[trade] = packed if history.day is None else history
        self._bucket(day).ids.setdefault(contributor, {})[trade] = None
        self._note(day, (contributor, (trade,), packed, _HISTORY))
        if was not in (None, day):
            self._note(was, (contributor, (trade,), b"", _HISTORY))

    def append(self, contributor: str, trade: str, day: int, entry: HistoryEntry) -> None:
        """Store an event that has been added to a long history."""
        self._note(day, (contributor, (trade,), pack(entry), _ENTRY))

    def open_block(self, day: int) -> Block:
        """One with room. The caller must put a trade in it, and note that in `known`."""
        block = self._open.get(day)
        if block is None or not block.room:
            if block:
                self._close(block)
            block = self._open[day] = Block(day, room=_IN_A_BLOCK)
        return block

    def close_blocks(self) -> None:
        """Before the state is saved, or the trades are read in bulk."""
        while self._open:
            self._close(self._open.popitem()[1])

    def count_towards(self, day: int, periods: Iterable[PeriodKey], count: int) -> None:
        counts = self.buckets[day].periods
        for period in periods:
            counts[period] += count

    def due(self, now: Instant) -> list[int]:
        return sorted(day for day in self.buckets if day * DAY <= now)

    def drop(self, day: int) -> None:
        bucket = self.buckets.pop(day)
        for block in bucket.blocks:
            for contributor, trade in compress(zip(block.contributors, block.ids, strict=True), self._present(block)):
                del self._trades[contributor][trade]
        for contributor, trade, _ in self._single(bucket, day):
            del self._trades[contributor][trade]
        self._trades = {contributor: trades for contributor, trades in self._trades.items() if trades}
        if self._changes is not None:
            for chunk in range(bucket.chunks):
                self._changes["trades", self._market, day, chunk] = None

    def restore(self, day: int, chunks: Iterable[bytes]) -> None:
        bucket = self._bucket(day)
        latest = defaultdict[str, Known](dict)
        for chunk in chunks:
            bucket.chunks += 1
            for contributor, ids, packed, kind in _unpack_chunk(chunk):
                if kind == _BLOCK:
                    block = Block(day, tuple(map(intern, contributor.split(" "))), ids, (), (), packed)
                    bucket.blocks.append(block)
                    for whose, trade in zip(block.contributors, ids, strict=True):
                        latest[whose][trade] = block
                    continue
                trades = latest[contributor]
                if kind == _ENTRY:
                    held: Any = trades[ids[0]]
                    trades[ids[0]] = history = _history(held)[1]
                    history.day = day
                    history.add(_unpack_entry(packed))
                elif packed:
                    trades[ids[0]] = packed
                    bucket.ids.setdefault(contributor, {})[ids[0]] = None
                else:
                    trades.pop(ids[0], None)
        for contributor, trades in latest.items():
            self.known(contributor).update(trades)

    def _close(self, block: Block) -> None:
        block.close()
        self._bucket(block.day).blocks.append(block)
        if self._changes is not None:
            self._note(block.day, (" ".join(block.contributors), block.ids, block.packed, _BLOCK))

    def _present(self, block: Block) -> list[bool]:
        trades, none = self._trades, {}
        return [trades.get(who, none).get(id) is block for who, id in zip(block.contributors, block.ids, strict=True)]

    def _single(self, bucket: ExpiryBucket, day: int) -> Iterator[tuple[str, str, bytes | History]]:
        for contributor, ids in bucket.ids.items():
            held = self._trades.get(contributor, {}).get
            for trade in ids:
                kept = held(trade)
                if (isinstance(kept, bytes) and _bucket_of(kept)[0] == day) or (
                    isinstance(kept, History) and kept.day == day
                ):
                    yield contributor, trade, kept

    def _bucket(self, day: int) -> ExpiryBucket:
        return self.buckets.get(day) or self.buckets.setdefault(day, ExpiryBucket())

    def _note(self, day: int, entry: _ChunkItem) -> None:
        if self._changes is None:
            return
        bucket = self.buckets[day]
        # A save empties the changes, and so ends the chunk.
        if ("trades", self._market, day, bucket.chunks - 1) not in self._changes:
            bucket.unsaved = self._changes["trades", self._market, day, bucket.chunks] = []
            bucket.chunks += 1
        bucket.unsaved.append(entry)
