"""A market's trades, kept packed for as long as any period that they bear on can change.

Trades lie on shelves, one for each day on which some may be dropped, so that they are stored by
appending and dropped a shelf at a time.
"""

from collections import Counter
from collections.abc import Iterable, Iterator

import msgspec

from ..schemas.times import DAY, Instant
from .state import Changes, pack
from .statements import Statement

# A method's key and one of its periods.
PeriodKey = tuple[str, str]

# Contributor, ids, and each one's packed history, or None where it has moved to another shelf.
_Chunk = list[tuple[str, list[str], list[bytes | None]]]

_shelf_of = msgspec.msgpack.Decoder(tuple[int, msgspec.Raw]).decode
_unpack = msgspec.msgpack.Decoder(tuple[int, list[Statement]]).decode
_unpack_chunk = msgspec.msgpack.Decoder(_Chunk).decode


class Shelf:
    __slots__ = ("chunks", "ids", "periods", "unsaved")

    def __init__(self) -> None:
        self.ids: dict[str, list[str]] = {}
        self.periods: Counter[PeriodKey] = Counter()
        self.chunks = 0
        self.unsaved: _Chunk = []


class Ledger:
    def __init__(self, market: str, changes: Changes | None) -> None:
        self._market = market
        self._changes = changes
        self._trades: dict[str, dict[str, bytes]] = {}
        self.shelves: dict[int, Shelf] = {}

    def find(self, contributor: str, trade: str) -> tuple[int, list[Statement]] | None:
        """The trade's shelf and history."""
        trades = self._trades.get(contributor)
        packed = trades.get(trade) if trades else None
        return _unpack(packed) if packed else None

    def __iter__(self) -> Iterator[tuple[str, str, int, list[Statement]]]:
        for contributor, trades in self._trades.items():
            for trade, packed in trades.items():
                yield contributor, trade, *_unpack(packed)

    def known(self, contributor: str) -> dict[str, bytes]:
        """A contributor's packed trades by id. Whoever puts one there must `shelve` it."""
        return self._trades.setdefault(contributor, {})

    def write(self, contributor: str, trade: str, history: list[Statement], day: int, was: int | None) -> None:
        """Put a trade on the shelf for `day`, taking it off the one that it `was` on."""
        self.known(contributor)[trade] = packed = pack((day, history))
        if day == was:
            self._note(day, contributor, [trade], [packed])
            return
        self.shelve(contributor, [trade], day)
        if was is not None:
            self._note(was, contributor, [trade], [None])

    def shelve(self, contributor: str, trades: list[str], day: int) -> None:
        self._index(contributor, trades, day)
        self._note(day, contributor, trades, list(map(self._trades[contributor].get, trades)))

    def bears_on(self, day: int, periods: Iterable[PeriodKey], count: int) -> None:
        counts = self.shelves[day].periods
        for period in periods:
            counts[period] += count

    def due(self, now: Instant) -> list[int]:
        return sorted(day for day in self.shelves if day * DAY <= now)

    def drop(self, day: int) -> None:
        shelf = self.shelves.pop(day)
        for contributor, ids in shelf.ids.items():
            trades = self._trades.get(contributor, {})
            for trade in ids:
                if trade in trades and _shelf_of(trades[trade])[0] == day:
                    del trades[trade]
            if not trades:
                self._trades.pop(contributor, None)
        if self._changes is not None:
            for chunk in range(shelf.chunks):
                self._changes["trades", self._market, day, chunk] = None

    def restore(self, day: int, chunks: Iterable[bytes]) -> None:
        shelf = self.shelves[day] = Shelf()
        latest: dict[str, dict[str, bytes | None]] = {}
        for chunk in chunks:
            shelf.chunks += 1
            for contributor, trades, packed in _unpack_chunk(chunk):
                latest.setdefault(contributor, {}).update(zip(trades, packed, strict=True))
        for contributor, found in latest.items():
            present = {trade: packed for trade, packed in found.items() if packed}
            self.known(contributor).update(present)
            self._index(contributor, present, day)

    def _index(self, contributor: str, trades: Iterable[str], day: int) -> None:
        shelf = self.shelves.get(day)
        if shelf is None:
            shelf = self.shelves[day] = Shelf()
        shelf.ids.setdefault(contributor, []).extend(trades)

    def _note(self, day: int, contributor: str, trades: list[str], packed: list[bytes | None]) -> None:
        if self._changes is None:
            return
        shelf = self.shelves[day]
        # A save empties the changes, and so ends the chunk.
        if ("trades", self._market, day, shelf.chunks - 1) not in self._changes:
            shelf.unsaved = self._changes["trades", self._market, day, shelf.chunks] = []
            shelf.chunks += 1
        shelf.unsaved.append((contributor, trades, packed))
