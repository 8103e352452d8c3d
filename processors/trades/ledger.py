"""A market's trades, kept packed for as long as any period that they affect can change.

Trades lie in expiry buckets, one for each day on which some may be dropped. So they are stored by appending, and
dropped a bucket at a time. New trades of one run are packed together, in a block. A trade that is amended, cancelled
or excluded gets a history of its own. A long history is kept unpacked, and stored by appending.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import compress, repeat
from typing import Any

import msgspec
from cramjam import lz4  # pyright: ignore[reportMissingModuleSource]
from msgspec import Struct

from ...schemas.times import DAY, Instant
from ..engine.period import PeriodKey
from ..state import Changes, pack
from .history import History, HistoryEntry, MarketEvent

# Contributor, ids, and their block, one trade's history or one more event of it. Empty if it has moved bucket.
_ChunkItem = tuple[str, tuple[str, ...], bytes, int]
_HISTORY, _BLOCK, _ENTRY = range(3)
_LONG = 8
_Chunk = list[_ChunkItem]

_decoder = msgspec.msgpack.Decoder
_bucket_of = _decoder(tuple[int, msgspec.Raw]).decode
_unpack = _decoder(tuple[int, list[HistoryEntry]]).decode
_unpack_chunk = _decoder(_Chunk).decode
_unpack_block = _decoder(tuple[list[Instant], list[MarketEvent]]).decode
_unpack_raw_block = _decoder(tuple[list[Instant], list[msgspec.Raw]]).decode
_unpack_entry = _decoder(HistoryEntry).decode
_unpack_event = _decoder(MarketEvent).decode


# A file that is sent again asks for one block's trades in turn.
@lru_cache(64)
def _open_block(packed: bytes) -> tuple[list[Instant], list[msgspec.Raw]]:
    return _unpack_raw_block(bytes(lz4.decompress_block(packed)))


class Block(Struct, eq=False, gc=False):
    """Hidden from the garbage collector, which would otherwise stop to walk every trade's entry in `Known`."""

    day: int
    # Lists while a run fills it. Then the ids become a tuple, and the rest is packed.
    ids: Any = []
    received: Any = []
    deals: Any = []
    # Trades of one run differ in little, so they compress to about a quarter.
    packed: bytes = b""

    def close(self) -> None:
        self.packed = bytes(lz4.compress_block(pack((self.received, self.deals))))
        self.ids, self.received, self.deals = tuple(self.ids), (), ()

    def entry(self, trade: str) -> HistoryEntry:
        place = self.ids.index(trade)
        if not self.packed:
            return self.received[place], self.deals[place]
        received, deals = _open_block(self.packed)
        return received[place], _unpack_event(deals[place])


Known = dict[str, bytes | Block | History]


def _history(held: bytes | History) -> tuple[int, History]:
    if isinstance(held, History):
        return held.day or 0, held
    day, entries = _unpack(held)
    return day, History(entries)


class ExpiryBucket:
    __slots__ = ("blocks", "chunks", "ids", "periods", "unsaved")

    def __init__(self) -> None:
        # By contributor. Either may list a trade that has since left it.
        self.blocks: dict[str, list[Block]] = {}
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

    def find(self, contributor: str, trade: str) -> tuple[int, History] | None:
        """The trade's bucket and history. A change to the history must be followed by `write` or `append`."""
        trades = self._trades.get(contributor)
        held = trades.get(trade) if trades else None
        if isinstance(held, Block):
            return held.day, History([held.entry(trade)])
        return _history(held) if held else None

    def has(self, contributor: str, trade: str | None = None) -> bool:
        trades = self._trades.get(contributor, ())
        return bool(trades) if trade is None else trade in trades

    def histories(self) -> Iterator[tuple[str, str, int, History]]:
        """Contributor, id, bucket and history of each trade that is in no block."""
        for day, bucket in self.buckets.items():
            for contributor, trade, packed in self._single(bucket, day):
                yield contributor, trade, *_history(packed)

    def blocks(self) -> Iterator[tuple[str, int, Sequence[str], Sequence[Instant], Sequence[Any]]]:
        """Contributor and bucket of each block, and the ids, times of receipt and events of the trades still in it."""
        for day, bucket in self.buckets.items():
            for contributor, block, present in self._in_blocks(bucket):
                if any(present):
                    received, deals = _unpack_block(lz4.decompress_block(block.packed))
                    ids = list(compress(block.ids, present))
                    yield contributor, day, ids, list(compress(received, present)), list(compress(deals, present))

    def known(self, contributor: str) -> Known:
        """A contributor's trades by id. Whoever puts a block there must `store` it."""
        return self._trades.setdefault(contributor, {})

    def write(self, contributor: str, trade: str, history: History, day: int, was: int | None) -> None:
        """Put a trade in the bucket for `day`, taking it out of the one that it `was` in."""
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

    def store(self, contributor: str, block: Block) -> None:
        block.close()
        self._bucket(block.day).blocks.setdefault(contributor, []).append(block)
        self._note(block.day, (contributor, block.ids, block.packed, _BLOCK))

    def count_towards(self, day: int, periods: Iterable[PeriodKey], count: int) -> None:
        counts = self.buckets[day].periods
        for period in periods:
            counts[period] += count

    def due(self, now: Instant) -> list[int]:
        return sorted(day for day in self.buckets if day * DAY <= now)

    def drop(self, day: int) -> None:
        bucket = self.buckets.pop(day)
        for contributor, block, present in self._in_blocks(bucket):
            for trade in compress(block.ids, present):
                del self._trades[contributor][trade]
        for contributor, trade, _ in self._single(bucket, day):
            del self._trades[contributor][trade]
        for contributor in {*bucket.blocks, *bucket.ids}:
            if not self._trades.get(contributor):
                self._trades.pop(contributor, None)
        if self._changes is not None:
            for chunk in range(bucket.chunks):
                self._changes["trades", self._market, day, chunk] = None

    def restore(self, day: int, chunks: Iterable[bytes]) -> None:
        bucket = self._bucket(day)
        latest: dict[str, Known] = {}
        for chunk in chunks:
            bucket.chunks += 1
            for contributor, ids, packed, kind in _unpack_chunk(chunk):
                trades = latest.setdefault(contributor, {})
                if kind == _ENTRY:
                    held: Any = trades[ids[0]]
                    trades[ids[0]] = history = _history(held)[1]
                    history.day = day
                    history.add(_unpack_entry(packed))
                elif kind == _BLOCK:
                    block = Block(day, ids, (), (), packed)
                    bucket.blocks.setdefault(contributor, []).append(block)
                    trades.update(zip(ids, repeat(block)))
                elif packed:
                    trades[ids[0]] = packed
                    bucket.ids.setdefault(contributor, {})[ids[0]] = None
                else:
                    trades.pop(ids[0], None)
        for contributor, trades in latest.items():
            self.known(contributor).update(trades)

    def _in_blocks(self, bucket: ExpiryBucket) -> Iterator[tuple[str, Block, list[bool]]]:
        for contributor, blocks in bucket.blocks.items():
            held = self._trades.get(contributor, {}).get
            for block in blocks:
                yield contributor, block, [held(trade) is block for trade in block.ids]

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
