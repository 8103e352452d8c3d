"""What is saved while a copy of the state is being made, and must be laid over that copy."""

from collections.abc import Mapping

from ..replay.cursor import Cursor
from .checksum import Write

# Below the first, changes are held back, since a busy field will change again. Above the second, the copy is given up.
_LARGE_BYTES, _MOST_BYTES = 4_000_000, 128_000_000


class CopyOutrun(Exception):
    """The calculator never waits for a copy, and holds only so much for one."""


class Overlay:
    def __init__(self, cursor: Cursor) -> None:
        self.cursor = cursor
        # Of every field that has been saved since the copy began.
        self.names: set[bytes] = set()
        self._held: dict[bytes, bytes | None] = {}
        self._size = 0

    @property
    def is_large(self) -> bool:
        return self._size > _LARGE_BYTES

    def add(self, changes: Mapping[bytes, bytes | None], cursor: Cursor) -> None:
        self.cursor = cursor
        self.names.update(changes)
        if self._size <= _MOST_BYTES:
            held = self._held
            self._size += sum(len(value or b"") - len(held.get(name) or b"") for name, value in changes.items())
            held.update(changes)

    def take(self) -> list[Write]:
        """The changes since the last call. Raises CopyOutrun."""
        if self._size > _MOST_BYTES:
            raise CopyOutrun("the state changed faster than it could be copied")
        taken, self._held, self._size = list(self._held.items()), {}, 0
        return taken
