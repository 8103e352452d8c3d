"""An explanation, worked out in a child process and packed so that any page of it costs only that page."""

import asyncio
import sqlite3
import time
from collections import Counter
from collections.abc import AsyncGenerator, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple, cast

import msgspec
from cramjam import zstd  # pyright: ignore[reportMissingModuleSource]
from msgspec.structs import replace

from ...schemas.explanations import Explanation, Point
from ...schemas.values import Value
from ...streams.journal import records as journal
from ...streams.runtime.feed import Feed
from ...streams.views.database import is_damage
from ...streams.views.read_model import ReadOnlyModel
from ..api.subprocesses import ChildLost, Parent, unpacked
from ..api.turns import batched
from .daily_path import daily_path
from .explain import explain

# An explanation's lists of entries.
LISTS = ("counted", "left_out", "acts")
_ENTRIES_IN_A_BLOCK = 100
_read_block = msgspec.json.Decoder(tuple[list[str], list[msgspec.Raw]]).decode


class RecordsWanted(NamedTuple):
    """The service answers with each journal record, and then None."""

    partition: int
    offsets: Sequence[int]


class EntryBlock(NamedTuple):
    """Consecutive entries of one list. An entry's owner is its contributor's canonical name."""

    list_name: str
    owners: dict[str, int]
    compressed: bytes

    def count(self, owner: str | None) -> int:
        """With no owner, of all."""
        return sum(self.owners.values()) if owner is None else self.owners.get(owner, 0)

    def entries(self, owner: str | None) -> list[msgspec.Raw]:
        # A Raw points into what was decoded, and one that points into cramjam's own buffer can crash the process.
        owners, entries = _read_block(bytes(zstd.decompress(self.compressed)))
        return [entry for its, entry in zip(owners, entries, strict=True) if owner in (None, its)]


class Summary(NamedTuple):
    # Without its entries.
    explanation: Explanation
    path: list[Point]
    daily_path: list[Point]
    processor_seconds: float


def entries_between(
    blocks: Sequence[EntryBlock], owner: str | None, first: int = 0, last: int = 2**62
) -> Iterator[list[msgspec.Raw]]:
    """Of an owner's entries, those from `first` to before `last`, a block at a time. Other blocks stay packed."""
    passed = 0
    for block in blocks:
        if passed >= last:
            return
        count = block.count(owner)
        yield block.entries(owner)[max(0, first - passed) : last - passed] if count and passed + count > first else []
        passed += count


def explain_packed(parent: Parent, folder: Path, partitions: int, value: Value, catalogue: bytes) -> None:
    """In a child process. Asks for records, and then sends each Block and last the Summary. Raises NotIndexed."""
    began, canonical = time.process_time(), unpacked(catalogue).names.canonical
    try:
        with closing(ReadOnlyModel(folder, partitions)) as read_model:
            whole, path = asyncio.run(explain(cast(Feed, _Journal(parent)), read_model, value))
    except sqlite3.Error as error:
        # The service stops for a fault in its files, which a fault of this process's own must not be taken for.
        raise error if is_damage(error) else ChildLost(str(error)) from None
    for name in LISTS:
        for entries in batched(getattr(whole, name), _ENTRIES_IN_A_BLOCK):
            owners = [canonical("contributor", getattr(entry.event, "contributor", "")) for entry in entries]
            compressed = bytes(zstd.compress(msgspec.json.encode((owners, entries)), level=1))
            parent.send(EntryBlock(name, dict(Counter(owners)), compressed))
    totals = replace(whole, counted=[], left_out=[], acts=[])
    parent.send(Summary(totals, path, daily_path(whole, path), time.process_time() - began))


class _Journal(NamedTuple):
    """As much of a feed as `explain` uses."""

    parent: Parent

    async def journal_at(self, partition: int, offsets: Sequence[int]) -> AsyncGenerator[journal.LogEntry]:
        self.parent.send(RecordsWanted(partition, offsets))
        while entry := self.parent.receive():
            yield entry
