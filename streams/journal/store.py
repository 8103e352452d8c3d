"""An installation at rest, as those who check or copy it see it: a data folder, a cluster or a backup."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from typing import Protocol

import msgspec

from ...processors.engine.earlier_values import earlier_by_index
from ..replay.replay import Cursor
from ..runtime.errors import Halted
from .outputs import OFFICIAL_TOPICS, StoredOutput
from .records import FeedSettings, Head, LogEntry


class Outputs(Protocol):
    def outputs(self, topics: Sequence[str]) -> AsyncGenerator[list[StoredOutput]]: ...


class Store(Outputs, Protocol):
    async def freeze(self) -> None:
        """From now on, show one moment: whole commits, and just the official values that the checkpoints count."""
        ...

    async def feed_settings(self) -> FeedSettings | None: ...

    async def checkpoint(self, partition: int) -> Cursor: ...

    async def head(self, partition: int) -> Head | None:
        """The journal's last record, if that is noted apart from the journal."""
        ...

    def read(self, partition: int, offset: int) -> AsyncGenerator[list[LogEntry]]: ...


async def read_earlier_values(source: Outputs) -> dict[str, list[bytes]]:
    """For a replay of a journal that earlier rules have published from."""
    found: dict[str, list[bytes]] = {}
    async with aclosing(source.outputs(OFFICIAL_TOPICS)) as batches:
        async for outputs in batches:
            try:
                for index, bodies in earlier_by_index(output.body for output in outputs).items():
                    found.setdefault(index, []).extend(bodies)
            except (msgspec.DecodeError, UnicodeDecodeError) as error:
                raise Halted(f"a published value is damaged ({error}); restore a backup") from None
    return found
