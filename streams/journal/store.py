"""Read access to a feed's stored data, for commands that check or copy it: a data folder, a cluster or a backup."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from typing import Protocol

import msgspec

from ...schemas.rules import is_current
from ...schemas.values import Value, decode_value
from ..replay.cursor import Cursor
from ..runtime.errors import Halted
from .outputs import OFFICIAL_TOPICS, StoredOutput
from .records import FeedSettings, Head, LogEntry


class Outputs(Protocol):
    def outputs(self, topics: Sequence[str]) -> AsyncGenerator[list[StoredOutput]]: ...


class Store(Outputs, Protocol):
    async def freeze(self) -> None:
        """From now on, read one snapshot: whole commits, and just the official values that the checkpoints count."""
        ...

    async def feed_settings(self) -> FeedSettings | None: ...

    async def checkpoint(self, partition: int) -> Cursor: ...

    async def head(self, partition: int) -> Head | None:
        """The journal's last record, if that is noted apart from the journal."""
        ...

    def read(self, partition: int, offset: int) -> AsyncGenerator[list[LogEntry]]: ...


async def official_values(source: Outputs, skip_damaged: bool = False) -> AsyncGenerator[tuple[Value, bytes]]:
    """Each that was published, with its bytes. Those of one index are in order."""
    async with aclosing(source.outputs(OFFICIAL_TOPICS)) as batches:
        async for outputs in batches:
            for output in outputs:
                try:
                    value = decode_value(output.body)
                except (msgspec.DecodeError, UnicodeDecodeError) as error:
                    if skip_damaged:
                        continue
                    raise Halted(f"a published value is damaged ({error}); restore a backup") from None
                if value.official:
                    yield value, output.body


async def read_earlier_values(source: Outputs) -> dict[str, list[bytes]]:
    """By index, the values that earlier rules may have made. A replay takes them as data."""
    found: dict[str, list[bytes]] = {}
    async for value, body in official_values(source):
        if not is_current(value):
            found.setdefault(value.index, []).append(body)
    return found
