"""A snapshot as it is stored: some pieces, and then a header that vouches for them.

The pieces, joined, are a series of blocks. Each is a length and then a compressed list of writes to the engine's
fields. Applied in order, they give the state at the header's cursor. The fields' contents mean nothing here.
"""

import asyncio
import struct
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager, aclosing
from hashlib import sha256
from typing import Protocol

import msgspec
from cramjam import zstd  # pyright: ignore[reportMissingModuleSource]
from msgspec import Struct

from ...processors.state import STATE_FORMAT
from ...schemas.times import Instant
from ..calculator.checksum import Write, apply_writes
from ..replay.cursor import Cursor

SNAPSHOT_FORMAT = 1
# A partition's owner writes to two slots in turn, so that a snapshot which is cut short leaves the last one whole.
OWNERS_SLOTS = ("a", "b")
# `indexfeed snapshot` has its own, so that the workers of an earlier release leave it alone.
PREPARED_SLOT = "prepared"
SLOTS = (*OWNERS_SLOTS, PREPARED_SLOT)

# Under the size of message that the service asks of every Kafka topic.
_PIECE_BYTES = 250_000
_LENGTH = struct.Struct(">I")
_read_writes = msgspec.msgpack.Decoder(list[Write]).decode


class UnusableSnapshot(Exception):
    """Trying again would not help. The message follows the snapshot's name."""


class _Formats(Struct, frozen=True):
    format: int
    state_format: int = STATE_FORMAT


class SnapshotHeader(Struct, frozen=True):
    format: int
    state_format: int
    partition: int
    slot: str
    # The id of the feed or, after a restore, of its installation.
    feed: str
    cursor: Cursor
    taken: Instant
    # Where its store put the first piece, how many there are, their bytes, and their SHA-256.
    start: int
    pieces: int
    size: int
    digest: str

    def sealed(self) -> bytes:
        body = msgspec.json.encode(self)
        return b"%b\n%b" % (sha256(body).hexdigest().encode(), body)


def read_snapshot_header(sealed: bytes) -> SnapshotHeader:
    """Raises UnusableSnapshot."""
    digest, _, body = sealed.partition(b"\n")
    if digest != sha256(body).hexdigest().encode():
        raise UnusableSnapshot("has a damaged header")
    try:
        formats = msgspec.json.decode(body, type=_Formats)
        if formats.format != SNAPSHOT_FORMAT:
            raise UnusableSnapshot(f"has format {formats.format}, which is not known to this release")
        if formats.state_format != STATE_FORMAT:
            raise UnusableSnapshot(
                f"holds state of format {formats.state_format}, and this release's is {STATE_FORMAT}"
            )
        return msgspec.json.decode(body, type=SnapshotHeader)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise UnusableSnapshot(f"has a header that cannot be read: {error}") from None


class SlotWriter(Protocol):
    async def begin(self, slot: str) -> int:
        """Gives up what the slot holds. Returns where the first piece will be."""
        ...

    async def append(self, piece: bytes) -> None: ...

    async def finish(self, header: bytes) -> None:
        """Makes the pieces durable, and then the header."""
        ...


class SnapshotStore(Protocol):
    """One partition's snapshots."""

    partition: int

    async def headers(self) -> dict[str, bytes]:
        """By slot."""
        ...

    def pieces(self, header: SnapshotHeader) -> AsyncGenerator[bytes]: ...

    def writing(self, as_owner: bool) -> AbstractAsyncContextManager[SlotWriter]:
        """From here on, no earlier writer of the same slots can write."""
        ...


class SnapshotWriter:
    """Call `begin`, `add` any number of times, and `finish`."""

    def __init__(self, writer: SlotWriter, partition: int, slot: str) -> None:
        self._writer, self._partition, self._slot = writer, partition, slot
        self._unsent, self._digest = b"", sha256()
        self._start = self._pieces = self._size = 0

    async def begin(self) -> None:
        self._start = await self._writer.begin(self._slot)

    async def add(self, writes: Sequence[Write]) -> None:
        data = self._unsent + await asyncio.to_thread(self._block, writes)
        whole = len(data) - len(data) % _PIECE_BYTES
        for start in range(0, whole, _PIECE_BYTES):
            await self._send(data[start : start + _PIECE_BYTES])
        self._unsent = data[whole:]

    async def finish(self, feed: str, cursor: Cursor, taken: Instant) -> SnapshotHeader:
        if self._unsent:
            await self._send(self._unsent)
        contents = self._start, self._pieces, self._size, self._digest.hexdigest()
        header = SnapshotHeader(
            SNAPSHOT_FORMAT, STATE_FORMAT, self._partition, self._slot, feed, cursor, taken, *contents
        )
        await self._writer.finish(header.sealed())
        return header

    def _block(self, writes: Sequence[Write]) -> bytes:
        packed = bytes(zstd.compress(msgspec.msgpack.encode(writes), level=1))
        self._digest.update(block := _LENGTH.pack(len(packed)) + packed)
        return block

    async def _send(self, piece: bytes) -> None:
        await self._writer.append(piece)
        self._pieces, self._size = self._pieces + 1, self._size + len(piece)


async def read_fields(store: SnapshotStore, header: SnapshotHeader) -> dict[bytes, bytes]:
    """Raises UnusableSnapshot unless every byte is as it was written."""
    fields: dict[bytes, bytes] = {}
    async with aclosing(store.pieces(header)) as pieces:
        async for block in _blocks(pieces, header):
            try:
                apply_writes(_read_writes(zstd.decompress(block)), fields)
            except Exception as error:
                raise UnusableSnapshot(f"is damaged: {error}") from None
    return fields


async def _blocks(pieces: AsyncIterator[bytes], header: SnapshotHeader) -> AsyncIterator[bytearray]:
    held, digest, size = bytearray(), sha256(), 0
    async for piece in pieces:
        digest.update(piece)
        held += piece
        size += len(piece)
        while len(held) >= _LENGTH.size and len(held) >= (end := _LENGTH.size + _LENGTH.unpack_from(held)[0]):
            yield held[_LENGTH.size : end]
            del held[:end]
    if size != header.size:
        raise UnusableSnapshot(f"is not whole: it has {size:,} bytes, and should have {header.size:,}")
    if digest.hexdigest() != header.digest:
        raise UnusableSnapshot("is damaged: its checksum is wrong")
