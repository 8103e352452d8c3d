"""An installation at rest, as those who check or copy it see it: a data folder, a cluster or a backup."""

from collections.abc import AsyncGenerator, Sequence
from typing import Protocol

from .journal import Charter, Entry, Head
from .outputs import Placed
from .replay import Cursor


class Store(Protocol):
    async def freeze(self) -> None:
        """From now on, show one moment: whole commits, and just the official values that the checkpoints count."""
        ...

    async def charter(self) -> Charter | None: ...

    async def checkpoint(self, partition: int) -> Cursor: ...

    async def head(self, partition: int) -> Head | None:
        """The journal's last record, if that is noted apart from the journal."""
        ...

    def outputs(self, topics: Sequence[str]) -> AsyncGenerator[list[Placed]]: ...

    def read(self, partition: int, offset: int) -> AsyncGenerator[list[Entry]]: ...
