"""The API's SQLite files. Each can be built again from the outputs, so one that may be damaged is deleted."""

import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..journal.outputs import StoredOutput

_COMMON = "CREATE TABLE cursor (source TEXT PRIMARY KEY, next INTEGER); CREATE TABLE feed (id TEXT);"


class Database:
    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self._path, self._db = path, connection

    def close(self) -> None:
        self._db.close()

    def throw_away(self) -> None:
        discard(self._path)

    def cursors(self) -> dict[str, int]:
        """Where to go on reading each source."""
        return dict(self._db.execute("SELECT source, next FROM cursor"))

    def _move_past(self, outputs: Iterable[StoredOutput]) -> None:
        ends = {output.source: output.offset + 1 for output in outputs if output.source}
        self._db.executemany("INSERT OR REPLACE INTO cursor VALUES (?, ?)", ends.items())

    def _put(self, table: str, *row: Any) -> None:
        self._db.execute(f"INSERT OR REPLACE INTO {table} VALUES ({', '.join('?' * len(row))})", row)

    def _all(self, sql: str, *arguments: Any) -> list[Any]:
        return self._db.execute(sql, arguments).fetchall()


def open_to_write(path: Path, installation: str, version: int, schema: str) -> sqlite3.Connection:
    """A file that is missing, damaged, of another format or of another installation is created afresh."""
    return _open_existing(path, installation, version) or _create(path, installation, version, schema)


def open_to_read(path: Path) -> sqlite3.Connection:
    """Unlike `open_to_write`, this never deletes a file that it cannot use."""
    return sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)


def is_damage(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def _connect(path: Path) -> sqlite3.Connection:
    db = sqlite3.connect(path)
    db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
    return db


def _open_existing(path: Path, installation: str, version: int) -> sqlite3.Connection | None:
    """None if the file is missing, damaged, of another format or of another feed."""
    try:
        db = _connect(path)
    except sqlite3.DatabaseError:
        return None
    try:
        db.execute("SELECT * FROM cursor").fetchall()
        if db.execute("SELECT user_version, id FROM pragma_user_version, feed").fetchone() == (version, installation):
            return db
    except sqlite3.DatabaseError:
        pass
    db.close()
    return None


def _create(path: Path, installation: str, version: int, schema: str) -> sqlite3.Connection:
    discard(path)
    db = _connect(path)
    db.executescript(f"{schema} {_COMMON} PRAGMA user_version = {version};")
    with db:
        db.execute("INSERT INTO feed VALUES (?)", (installation,))
    return db


def discard(path: Path) -> None:
    for suffix in ("", "-wal", "-shm"):
        Path(f"{path}{suffix}").unlink(missing_ok=True)
