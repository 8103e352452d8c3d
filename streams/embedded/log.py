"""The embedded journal and outputs: one SQLite file, synced to disk at every commit."""

import asyncio
import os
import sqlite3
from collections.abc import AsyncGenerator, Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from cramjam import zstd  # pyright: ignore[reportMissingModuleSource]

from ..journal.outputs import PUBLIC_KEYS, Output, StoredOutput
from ..journal.records import FeedSettings, Head, LogEntry, digest, number_of, read_feed_settings
from ..journal.store import Store
from ..replay.cursor import Cursor, read_cursor
from ..runtime.errors import CannotRun, Halted
from ..runtime.feed import hold_folder
from ..sequencer.sequencer import Cycle

JOURNAL_FILE = "journal.sqlite"
FOLDER_FORMAT = 2
# Each takes the file from the format of its place in the list to the next.
_MIGRATIONS = [
    """
    CREATE TABLE journal (offset INTEGER PRIMARY KEY, record BLOB NOT NULL);
    CREATE TABLE output (offset INTEGER PRIMARY KEY, topic TEXT NOT NULL, body BLOB NOT NULL);
    CREATE TABLE latest (name TEXT PRIMARY KEY, body BLOB NOT NULL);
    """,
    """
    ALTER TABLE journal ADD COLUMN partition INTEGER NOT NULL DEFAULT 0;
    UPDATE latest SET name = 'checkpoint 0' WHERE name = 'checkpoint';
    """,
]
_FORMAT_1_AS_2 = """
CREATE TEMP VIEW journal AS SELECT *, 0 AS partition FROM main.journal;
CREATE TEMP VIEW latest AS SELECT replace(name, 'checkpoint', 'checkpoint 0') AS name, body FROM main.latest;
"""
_BATCH_BYTES = 4_000_000
_SOURCE = "o"

T = TypeVar("T")


class SqliteLog:
    """`on_published` gets each commit's outputs, live values included, in the order of the commits."""

    def __init__(self, path: Path, read_only: bool = False) -> None:
        self.on_published: Callable[[list[StoredOutput]], None] = lambda outputs: None
        # One thread, so that no sync to disk stalls the event loop and no two transactions interleave.
        self._thread = ThreadPoolExecutor(1, "journal")
        self._publishing = asyncio.Lock()
        try:
            self._db, version = _open_to_read(path) if read_only else _open_to_write(path)
        except sqlite3.Error as error:
            raise CannotRun(f"cannot open the journal {path}: {error}") from None
        if version > FOLDER_FORMAT:
            raise CannotRun(f"{path} has format {version}, which needs a later release")

    def shut(self) -> None:
        self._thread.shutdown()
        self._db.close()

    async def freeze(self) -> None:
        """Opened for reading, it is one snapshot already."""

    async def feed_settings(self) -> FeedSettings | None:
        stored = await self._latest("charter")
        return read_feed_settings(stored) if stored else None

    async def checkpoint(self, partition: int) -> Cursor:
        return read_cursor(await self._latest(f"checkpoint {partition}"))

    async def head(self, partition: int) -> Head | None:
        """The last record, as the sequencer noted it. No later hash would show that it was altered."""
        stored = await self._latest(f"head {partition}")
        return msgspec.json.decode(stored, type=Head) if stored else None

    async def last_record(self, partition: int) -> bytes | None:
        rows = await self._query(
            "SELECT record FROM journal WHERE partition = ? ORDER BY offset DESC LIMIT 1", partition
        )
        return _expand(rows[0][0]) if rows else None

    async def outputs(self, topics: Sequence[str], offset: int = 0) -> AsyncGenerator[list[StoredOutput]]:
        sql = f"SELECT topic, offset, body FROM output WHERE offset >= ? AND topic IN ({', '.join('?' * len(topics))})"
        while rows := await self._query(f"{sql} ORDER BY offset LIMIT 2000", offset, *topics):
            yield [StoredOutput(topic, _SOURCE, at, body) for topic, at, body in rows]
            offset = rows[-1][1] + 1

    async def public_keys(self) -> list[bytes]:
        rows = await self._query(f"SELECT body FROM output WHERE topic = '{PUBLIC_KEYS}' ORDER BY offset")
        return [body for (body,) in rows]

    async def append(self, cycle: Cycle) -> dict[int, int]:
        """Commit a sequencer's cycle, and return the offset of each partition's last record."""
        ends: dict[int, int] = {}

        def write() -> None:
            for partition, record in cycle.records:
                row = partition, bytes(zstd.compress(record, level=3))
                ends[partition] = self._insert("INSERT INTO journal (partition, record) VALUES (?, ?)", row)
            for partition, record in dict(cycle.records).items():
                self._set(f"head {partition}", Head(number_of(record), digest(record)))
            if cycle.feed_settings:
                self._set("charter", cycle.feed_settings)

        await self._commit(map(Output.of_rejection, cycle.rejections), write)
        return ends

    async def read(self, partition: int, offset: int) -> AsyncGenerator[list[LogEntry]]:
        def batch(start: int) -> list[LogEntry]:
            entries, size = [], 0
            sql = "SELECT offset, record FROM journal WHERE offset BETWEEN ? AND ? AND partition = ? ORDER BY offset"
            for at, record in self._db.execute(f"{sql} LIMIT 2000", (start, end, partition)):
                entries.append(LogEntry(at, _expand(record)))
                size += len(entries[-1].record)
                if size > _BATCH_BYTES:
                    break
            return entries

        ((end,),) = await self._query("SELECT max(offset) FROM journal")
        while entries := await self._call(batch, offset):
            yield entries
            offset = entries[-1].offset + 1

    async def read_at(self, offsets: Iterable[int]) -> AsyncGenerator[LogEntry]:
        for offset in offsets:
            try:
                rows = await self._query("SELECT record FROM journal WHERE offset = ?", offset)
            except sqlite3.Error as error:
                raise Halted(f"the journal cannot be read: {error}") from None
            for (record,) in rows:
                yield LogEntry(offset, _expand(record))

    async def publish(self, outputs: Sequence[Output], checkpoint: tuple[int, Cursor] | None = None) -> None:
        await self._commit(outputs, lambda: checkpoint and self._set(f"checkpoint {checkpoint[0]}", checkpoint[1]))

    async def _commit(self, outputs: Iterable[Output], write: Callable[[], object]) -> None:
        def commit() -> list[StoredOutput]:
            with self._db:
                write()
                sql = "INSERT INTO output (topic, body) VALUES (?, ?)"
                return [
                    StoredOutput(topic, _SOURCE, self._insert(sql, (topic, body)), body)
                    if lasting
                    else StoredOutput(topic, "", 0, body)
                    for topic, _, body, lasting in outputs
                ]

        async def commit_and_notify() -> None:
            async with self._publishing:
                self.on_published(await self._call(commit))

        # Even if the caller is cancelled, `on_published` must get what was committed.
        await asyncio.shield(commit_and_notify())

    def _insert(self, sql: str, row: Sequence[object]) -> int:
        return self._db.execute(sql, row).lastrowid or 0

    def _set(self, name: str, latest: object) -> None:
        self._db.execute("INSERT OR REPLACE INTO latest VALUES (?, ?)", (name, msgspec.json.encode(latest)))

    async def _latest(self, name: str) -> bytes | None:
        rows = await self._query("SELECT body FROM latest WHERE name = ?", name)
        return rows[0][0] if rows else None

    async def _query(self, sql: str, *arguments: object) -> list[Any]:
        return await self._call(lambda: self._db.execute(sql, arguments).fetchall())

    async def _call(self, work: Callable[..., T], *arguments: object) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)


class SqlitePartition:
    """The log as one calculator sees it."""

    def __init__(self, log: SqliteLog, number: int) -> None:
        self._log, self._number = log, number
        self.store: Store = log

    async def fence(self) -> Cursor:
        """The data folder's lock has already shut out any other owner."""
        return await self._log.checkpoint(self._number)

    def read(self, offset: int) -> AsyncGenerator[list[LogEntry]]:
        return self._log.read(self._number, offset)

    def outputs(self, topics: Sequence[str]) -> AsyncGenerator[list[StoredOutput]]:
        return self._log.outputs(topics)

    async def publish(self, outputs: Sequence[Output], checkpoint: Cursor | None) -> None:
        await self._log.publish(outputs, checkpoint and (self._number, checkpoint))

    async def close(self) -> None:
        """A calculator starting over has no connection of its own to give up."""


def open_exclusively(folder: Path, stack: AsyncExitStack) -> SqliteLog:
    """Lock a data folder and open its journal for writing, until the stack closes. Raises CannotRun."""
    hold_folder(folder, stack)
    log = SqliteLog(folder / JOURNAL_FILE)
    stack.callback(log.shut)
    return log


def _open_to_write(path: Path) -> tuple[sqlite3.Connection, int]:
    db = sqlite3.connect(path, check_same_thread=False)
    db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;")
    (version,) = db.execute("PRAGMA user_version").fetchone()
    if version < FOLDER_FORMAT:
        db.executescript(f"BEGIN; {''.join(_MIGRATIONS[version:])} PRAGMA user_version = {FOLDER_FORMAT}; COMMIT;")
    if version <= FOLDER_FORMAT:
        # So that a start need not read every output. An earlier release keeps it up without knowing of it.
        db.execute(f"CREATE INDEX IF NOT EXISTS public_keys ON output (offset) WHERE topic = '{PUBLIC_KEYS}'")
    return db, version


def _open_to_read(path: Path) -> tuple[sqlite3.Connection, int]:
    """One snapshot, however long the reading takes. An older format is seen through views, and left as it is."""
    at_rest = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
    uri = f"{path.resolve().as_uri()}?mode=ro&immutable={at_rest:d}"
    db = sqlite3.connect(uri, uri=True, check_same_thread=False)
    (version,) = db.execute("PRAGMA user_version").fetchone()
    if version == 1:
        db.executescript(_FORMAT_1_AS_2)
    db.execute("BEGIN")
    return db, version


def _expand(record: bytes) -> bytes:
    try:
        return bytes(zstd.decompress(record))
    except Exception as error:
        raise Halted(f"a journal record is damaged: {error}") from None
