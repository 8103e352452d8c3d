"""A market's trades, kept packed for as long as any period that they affect can change.

Trades lie in expiry buckets, one for each day on which some may be dropped. So they are stored by appending, and
dropped a bucket at a time. New trades that join runs are packed together, in blocks. A trade that is amended, cancelled
or excluded gets a history of its own. A long history is kept unpacked, and stored by appending.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from io import BytesIO
from itertools import count
from typing import Any

import msgspec
from cramjam import lz4  # pyright: ignore[reportMissingModuleSource]
from msgspec import Struct

from ...schemas.times import DAY, Instant
from ..engine.period import PeriodKey
from ..state import Changes, pack
from .history import History, HistoryEntry, MarketEvent
from .id_index import IdIndex

# A contributor and id, with that trade's history or one more event of it, which is empty if the trade has moved bucket.
# Or else two empty names, and a block.
_ChunkItem = tuple[str, str, bytes, int]
_HISTORY, _BLOCK, _ENTRY = range(3)
_LONG = 8
# A larger block compresses a little better, but all of it must be opened to amend one trade.
IN_A_BLOCK = 64
_Chunk = list[_ChunkItem]
# Its contributor, id, time of receipt and event.
NewTrade = tuple[str, str, Instant, MarketEvent]

_decoder = msgspec.msgpack.Decoder
_bucket_of = _decoder(tuple[int, msgspec.Raw]).decode
_unpack = _decoder(tuple[int, list[HistoryEntry]]).decode
_unpack_chunk = _decoder(_Chunk).decode
_unpack_entry = _decoder(HistoryEntry).decode
# A block's trades are lines of JSON, which is written in half the time of MessagePack and is quick to split.
_to_lines = msgspec.json.Encoder().encode_lines
_new_trades = msgspec.json.Decoder(NewTrade)


class _TradeName(Struct, array_like=True, gc=False):
    """The start of a NewTrade. Not a tuple ending in Raw: freeing a Raw that points into a cramjam buffer crashes."""

    contributor: str
    id: str


_names_in = msgspec.json.Decoder(_TradeName).decode_lines


# A file that is sent again asks for one block's trades in turn.
@lru_cache(64)
def _lines(packed: bytes) -> list[bytes]:
    # Several times quicker than `split`.
    return BytesIO(lz4.decompress_block(packed)).readlines()


class Block(Struct, eq=False, gc=False):
    day: int
    # The number that the index has for its first trade.
    first: int
    # Until it is closed. One market's trades differ in little, so they then compress to about a third.
    trades: Any = []
    packed: bytes = b""
    # A bit for each trade that has since got a history.
    left: int = 0

    def close(self) -> None:
        self.packed, self.trades = bytes(lz4.compress_block(_to_lines(self.trades))), ()

    def trade(self, place: int) -> NewTrade:
        return _new_trades.decode(_lines(self.packed)[place]) if self.packed else self.trades[place]


Histories = dict[str, bytes | History]


def _history(held: bytes | History) -> tuple[int, History]:
    if isinstance(held, History):
        return held.day or 0, held
    day, entries = _unpack(held)
    return day, History(entries)


class ExpiryBucket:
    __slots__ = ("blocks", "chunks", "contributors", "ids", "periods", "unsaved")

    def __init__(self) -> None:
        # Either may list a trade that has since left it. The ids are by contributor.
        self.blocks: list[Block] = []
        self.ids: dict[str, dict[str, None]] = {}
        # Those of the blocks.
        self.contributors: set[str] = set()
        self.periods: Counter[PeriodKey] = Counter()
        self.chunks = 0
        self.unsaved: _Chunk = []


class Ledger:
    # The speed-ups read these two for each trade, and are quicker with slots.
    __slots__ = ("__dict__", "__weakref__", "_index", "_open")

    def __init__(self, market: str, changes: Changes | None) -> None:
        self._market = market
        self._changes = changes
        self._histories: dict[str, Histories] = {}
        self.buckets: dict[int, ExpiryBucket] = {}
        # The blocks by number, and those that are being filled by bucket.
        self._blocks: dict[int, Block] = {}
        self._open: dict[int, Block] = {}
        self._numbers, self._index = count(), IdIndex()
        # The trade that `find` last took from a block, and its place there.
        self._found: tuple[str, str, Block, int] | None = None

    def find(self, contributor: str, trade: str) -> tuple[int, History] | None:
        """The trade's bucket and history. A change to the history must be followed by `write` or `append`."""
        histories = self._histories.get(contributor)
        if histories and (held := histories.get(trade)):
            return _history(held)
        for block, place, entry in self._in_blocks(contributor, trade):
            self._found = contributor, trade, block, place
            return block.day, History([entry])
        return None

    def has(self, contributor: str, trade: str | None = None) -> bool:
        """Without a `trade`, whether it may have any of the contributor's. The blocks must then be closed."""
        if trade is not None:
            return trade in self._histories.get(contributor, ()) or self.find(contributor, trade) is not None
        buckets = self.buckets.values()
        return bool(self._histories.get(contributor)) or any(contributor in each.contributors for each in buckets)

    def histories(self) -> Iterator[tuple[str, str, int, History]]:
        """Contributor, id, bucket and history of each trade that is in no block."""
        for day, bucket in self.buckets.items():
            for contributor, trade, packed in self._single(bucket, day):
                yield contributor, trade, *_history(packed)

    def in_blocks(self) -> Iterator[tuple[int, list[NewTrade]]]:
        """Each closed block's bucket, and the trades that are still in it."""
        for day, bucket in self.buckets.items():
            for block in bucket.blocks:
                trades = _new_trades.decode_lines(lz4.decompress_block(block.packed))
                yield day, [each for n, each in enumerate(trades) if not block.left >> n & 1] if block.left else trades

    def histories_of(self, contributor: str) -> Histories:
        """By id. It stays the same object until a bucket is dropped."""
        return self._histories.setdefault(contributor, {})

    def add_if_new(self, contributor: str, trade: str, received: Instant, event: MarketEvent, day: int) -> bool:
        """Put a trade that has no history in a block. False, and nothing is added, if it may be in one already."""
        block = self._open.get(day)
        if block is None:
            block = self._open[day] = self._new_block(day)
        trades = block.trades
        if not self._index.add_if_new((contributor, trade), block.first + len(trades)):
            return False
        trades.append((contributor, trade, received, event))
        if len(trades) == IN_A_BLOCK:
            self._close(day)
        return True

    def write(self, contributor: str, trade: str, history: History, day: int, was: int | None) -> None:
        """Put a trade in the bucket for `day`, taking it out of the one that it `was` in, as `find` has just said."""
        if self._found and self._found[:2] == (contributor, trade):
            (_, _, block, place), self._found = self._found, None
            block.left |= 1 << place
            # What is stored later stands, so the block must be stored first.
            if not block.packed:
                self._close(block.day)
        packed = pack((day, list(history)))
        history.day = day if len(history) >= _LONG else None
        self.histories_of(contributor)[trade] = packed if history.day is None else history
        self._bucket(day).ids.setdefault(contributor, {})[trade] = None
        self._note(day, (contributor, trade, packed, _HISTORY))
        if was not in (None, day):
            self._note(was, (contributor, trade, b"", _HISTORY))

    def append(self, contributor: str, trade: str, day: int, entry: HistoryEntry) -> None:
        """Store an event that has been added to a long history."""
        self._note(day, (contributor, trade, pack(entry), _ENTRY))

    def close_blocks(self) -> None:
        """Before the state is saved, or the trades are read in bulk."""
        for day in list(self._open):
            self._close(day)

    def count_towards(self, day: int, periods: Iterable[PeriodKey], count: int) -> None:
        counts = self.buckets[day].periods
        for period in periods:
            counts[period] += count

    def due(self, now: Instant) -> list[int]:
        return sorted(day for day in self.buckets if day * DAY <= now)

    def drop(self, day: int) -> None:
        bucket, self._found = self.buckets.pop(day), None
        for block in bucket.blocks:
            del self._blocks[block.first // IN_A_BLOCK]
        if not self._blocks:
            self._index = IdIndex()
        elif bucket.blocks:
            self._index.keep(self._blocks, IN_A_BLOCK)
        for contributor, trade, _ in self._single(bucket, day):
            del self._histories[contributor][trade]
        self._histories = {contributor: trades for contributor, trades in self._histories.items() if trades}
        if self._changes is not None:
            for chunk in range(bucket.chunks):
                self._changes["trades", self._market, day, chunk] = None

    def restore(self, day: int, chunks: Iterable[bytes]) -> None:
        bucket, latest = self._bucket(day), dict[tuple[str, str], Any]()
        for chunk in chunks:
            bucket.chunks += 1
            for contributor, trade, packed, kind in _unpack_chunk(chunk):
                if kind == _BLOCK:
                    self._restore_block(day, packed)
                elif kind == _ENTRY:
                    latest[contributor, trade] = history = _history(latest[contributor, trade])[1]
                    history.day = day
                    history.add(_unpack_entry(packed))
                else:
                    for block, place, _ in self._in_blocks(contributor, trade):
                        block.left |= (block.day == day) << place
                    latest[contributor, trade] = packed
        for (contributor, trade), held in latest.items():
            if held:
                self.histories_of(contributor)[trade] = held
                bucket.ids.setdefault(contributor, {})[trade] = None

    def _restore_block(self, day: int, packed: bytes) -> None:
        block = self._new_block(day)
        trades = [(each.contributor, each.id) for each in _names_in(lz4.decompress_block(packed))]
        block.packed, block.trades = packed, ()
        for place, trade in enumerate(trades, block.first):
            self._index.add(trade, place)
        self._file(block, trades)

    def _in_blocks(self, contributor: str, trade: str) -> Iterator[tuple[Block, int, HistoryEntry]]:
        """The block that still holds the trade, if any does, with its place there and its event."""
        for found in self._index.places((contributor, trade)):
            block, place = self._blocks[found // IN_A_BLOCK], found % IN_A_BLOCK
            if not block.left >> place & 1 and (held := block.trade(place))[:2] == (contributor, trade):
                yield block, place, held[2:]

    def _new_block(self, day: int) -> Block:
        number = next(self._numbers)
        block = self._blocks[number] = Block(day, number * IN_A_BLOCK)
        return block

    def _close(self, day: int) -> None:
        block = self._open.pop(day)
        if not block.trades:
            del self._blocks[block.first // IN_A_BLOCK]
            return
        self._file(block, block.trades)
        block.close()
        self._note(day, ("", "", block.packed, _BLOCK))

    def _file(self, block: Block, trades: list[Any]) -> None:
        bucket = self._bucket(block.day)
        bucket.blocks.append(block)
        bucket.contributors.update([trade[0] for trade in trades])
        self._index.grow(len(trades))

    def _single(self, bucket: ExpiryBucket, day: int) -> Iterator[tuple[str, str, bytes | History]]:
        for contributor, ids in bucket.ids.items():
            held = self._histories.get(contributor, {}).get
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
