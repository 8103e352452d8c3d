"""A checksum of a Redis hash that can be kept up to date at the cost of what changes."""

from collections.abc import Iterable
from hashlib import sha256

# A field's name and its new value, or None to delete it.
Write = tuple[bytes, bytes | None]
# Each digest has its field's size above these bits, where no sum of digests carries to. So sizes take no table.
_SIZE_SHIFT = 160


class Checksum:
    """Adds up a digest of each field. `scope` says whose hash it is, so that no other's can pass for it."""

    def __init__(self, scope: str, writes: Iterable[Write] = ()) -> None:
        self._digests: dict[bytes, int] = {}
        self._sum = _digest(b"", scope.encode())
        self.update(writes)

    def __len__(self) -> int:
        return len(self._digests)

    def __bytes__(self) -> bytes:
        return b"%032x" % (self._sum % 2**128)

    @property
    def size(self) -> int:
        """The bytes of all the names and values, and of the scope."""
        return self._sum >> _SIZE_SHIFT

    def names(self) -> list[bytes]:
        return list(self._digests)

    def size_of(self, name: bytes) -> int:
        return self._digests.get(name, 0) >> _SIZE_SHIFT

    def update(self, writes: Iterable[Write]) -> None:
        for name, value in writes:
            self._sum -= self._digests.pop(name, 0)
            if value is not None:
                digest = self._digests[name] = _digest(name, value)
                self._sum += digest

    def covers(self, name: bytes, value: bytes) -> bool:
        return self._digests.get(name) == _digest(name, value)


def apply_writes(writes: Iterable[Write], fields: dict[bytes, bytes]) -> None:
    for name, value in writes:
        if value is None:
            fields.pop(name, None)
        else:
            fields[name] = value


def _digest(name: bytes, value: bytes) -> int:
    digest = int.from_bytes(sha256(b"%d %b%b" % (len(name), name, value)).digest()[:16])
    return digest | (len(name) + len(value)) << _SIZE_SHIFT
