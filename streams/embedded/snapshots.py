"""An embedded feed's snapshots: for each partition and slot, a file of pieces and a file with the header."""

import asyncio
import os
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..snapshots.stored import SLOTS, SlotWriter, SnapshotHeader, UnusableSnapshot

SNAPSHOTS_FOLDER = "snapshots"
_READ_BYTES = 1_000_000


class SnapshotFiles:
    def __init__(self, data_folder: Path, partition: int) -> None:
        self.partition, self._folder = partition, data_folder / SNAPSHOTS_FOLDER

    async def headers(self) -> dict[str, bytes]:
        found = {}
        for slot in SLOTS:
            with suppress(FileNotFoundError):
                found[slot] = _paths(self._folder, self.partition, slot)[0].read_bytes()
        return found

    async def pieces(self, header: SnapshotHeader) -> AsyncGenerator[bytes]:
        try:
            file = _paths(self._folder, self.partition, header.slot)[1].open("rb")
        except FileNotFoundError:
            raise UnusableSnapshot("has lost its file of pieces") from None
        with file:
            while piece := await asyncio.to_thread(file.read, _READ_BYTES):
                yield piece

    @asynccontextmanager
    async def writing(self, as_owner: bool) -> AsyncIterator[SlotWriter]:
        """The data folder's lock has already shut out any other owner."""
        self._folder.mkdir(mode=0o700, exist_ok=True)
        writer = _FileWriter(self._folder, self.partition)
        try:
            yield writer
        finally:
            writer.abandon()


class _FileWriter:
    def __init__(self, folder: Path, partition: int) -> None:
        self._folder, self._partition = folder, partition
        self._unfinished: BinaryIO | None = None

    async def begin(self, slot: str) -> int:
        self._header, self._pieces = _paths(self._folder, self._partition, slot)
        # Unlinked, and not overwritten, so that whoever is reading them can finish.
        for path in (self._header, self._pieces):
            await asyncio.to_thread(path.unlink, missing_ok=True)
        self._unfinished = self._pieces.open("xb")
        return 0

    async def append(self, piece: bytes) -> None:
        assert self._unfinished
        await asyncio.to_thread(self._unfinished.write, piece)

    async def finish(self, header: bytes) -> None:
        assert self._unfinished
        await asyncio.to_thread(_sync_and_close, self._unfinished)
        self._unfinished = None
        await asyncio.to_thread(_write_durably, self._header, header)

    def abandon(self) -> None:
        """If the disk is full, the journal needs the room."""
        if self._unfinished:
            with suppress(OSError):
                self._unfinished.close()
            self._pieces.unlink(missing_ok=True)


def _paths(folder: Path, partition: int, slot: str) -> tuple[Path, Path]:
    return folder / f"{partition}-{slot}.header", folder / f"{partition}-{slot}.pieces"


def _write_durably(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        _sync_and_close(file)


def _sync_and_close(file: BinaryIO) -> None:
    with file:
        file.flush()
        os.fsync(file.fileno())
