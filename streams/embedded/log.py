"""The embedded journal and outputs: one SQLite file, synced to disk at every commit."""

import asyncio
import sqlite3
from collections.abc import AsyncGenerator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import cramjam
import msgspec

from ...schemas.outcomes import Rejection
from ...schemas.values import Value, output_of
from ..errors import CannotRun, Halted
from ..journal import Charter, Entry
from ..replay import Cursor
from ..sequencer import Cycle

FOLDER_FORMAT = 1

_SCHEMA = f"""
BEGIN;
CREATE TABLE journal (offset INTEGER PRIMARY KEY, record BLOB NOT NULL);
CREATE TABLE output (offset INTEGER PRIMARY KEY, topic TEXT NOT NULL, body BLOB NOT NULL);
CREATE TABLE latest (name TEXT PRIMARY KEY, body BLOB NOT NULL);
PRAGMA user_version = {FOLDER_FORMAT};
COMMIT;
"""
_BATCH_BYTES = 4_000_000
_zstd: Any = getattr(cramjam, "zstd")  # noqa: B009 (its stubs leave the submodules out)

T = TypeVar("T")


class SqliteLog:
    """`on_published` gets each commit's values, live ones included, and the next output offset."""

    def __init__(self, path: Path) -> None:
        self.on_published: Callable[[list[bytes], int], None] = lambda bodies, offset: None
        # One thread, so that no sync to disk stalls the event loop and no two transactions interleave.
        self._thread = ThreadPoolExecutor(1, "journal")
        try:
            self._db = sqlite3.connect(path, check_same_thread=False)
            self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;")
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version == 0:
                self._db.executescript(_SCHEMA)
        except sqlite3.Error as error:
            raise CannotRun(f"cannot open the journal {path}: {error}") from None
        if version > FOLDER_FORMAT:
            raise CannotRun(f"{path} has format {version}, which needs a later release")

    def shut(self) -> None:
        self._thread.shutdown()
        self._db.close()

    async def charter(self) -> Charter | None:
        return await self._latest("charter", Charter)

    async def last_record(self) -> bytes | None:
        rows = await self._query("SELECT record FROM journal ORDER BY offset DESC LIMIT 1")
        return _expand(rows[0][0]) if rows else None

    async def official(self, offset: int) -> list[tuple[int, bytes]]:
        sql = "SELECT offset, body FROM output WHERE offset >= ? AND topic != 'rejected' ORDER BY offset LIMIT 10000"
        return await self._query(sql, offset)

    async def append(self, cycle: Cycle) -> int:
        """Commit a sequencer's cycle, and return the offset of its last record."""

        def commit() -> int:
            with self._db:
                records = [(bytes(_zstd.compress(record, level=3)),) for _, record in cycle.records]
                self._db.executemany("INSERT INTO journal (record) VALUES (?)", records)
                self._write((), cycle.rejections, "charter", cycle.charter)
                return self._db.execute("SELECT max(offset) FROM journal").fetchone()[0]

        return await self._call(commit)

    async def fence(self) -> Cursor:
        """The data folder's lock has already shut out any other owner."""
        return await self._latest("checkpoint", Cursor) or Cursor()

    async def read(self, offset: int) -> AsyncGenerator[list[Entry]]:
        def batch(start: int) -> list[Entry]:
            entries, size = [], 0
            sql = "SELECT offset, record FROM journal WHERE offset BETWEEN ? AND ? ORDER BY offset LIMIT 2000"
            for at, record in self._db.execute(sql, (start, end)):
                entries.append(Entry(at, _expand(record)))
                size += len(entries[-1].record)
                if size > _BATCH_BYTES:
                    break
            return entries

        ((end,),) = await self._query("SELECT max(offset) FROM journal")
        while entries := await self._call(batch, offset):
            yield entries
            offset = entries[-1].offset + 1

    async def publish(
        self, values: Sequence[Value], rejections: Sequence[Rejection], checkpoint: Cursor | None
    ) -> None:
        bodies = [value.to_json() for value in values]
        official = [(output_of(value), body) for value, body in zip(values, bodies, strict=True) if value.official]

        def commit() -> int:
            with self._db:
                self._write(official, rejections, "checkpoint", checkpoint)
                return self._db.execute("SELECT coalesce(max(offset), 0) + 1 FROM output").fetchone()[0]

        self.on_published(bodies, await self._call(commit))

    async def close(self) -> None:
        """A calculator starting over has no connection of its own to give up."""

    def _write(
        self, outputs: Sequence[tuple[str, bytes]], rejections: Sequence[Rejection], name: str, latest: object
    ) -> None:
        rows = [*outputs, *(("rejected", msgspec.json.encode(rejection)) for rejection in rejections)]
        if rows:
            self._db.executemany("INSERT INTO output (topic, body) VALUES (?, ?)", rows)
        if latest is not None:
            self._db.execute("INSERT OR REPLACE INTO latest VALUES (?, ?)", (name, msgspec.json.encode(latest)))

    async def _latest(self, name: str, kind: type[T]) -> T | None:
        rows = await self._query("SELECT body FROM latest WHERE name = ?", name)
        return msgspec.json.decode(rows[0][0], type=kind) if rows else None

    async def _query(self, sql: str, *arguments: object) -> list[Any]:
        return await self._call(lambda: self._db.execute(sql, arguments).fetchall())

    async def _call(self, work: Callable[..., T], *arguments: object) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)


def _expand(record: bytes) -> bytes:
    try:
        return bytes(_zstd.decompress(record))
    except Exception as error:
        raise Halted(f"a journal record is damaged: {error}") from None
