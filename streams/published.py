"""What has been published, indexed on the API's own disk. It can always be built again from the outputs."""

import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ..schemas.times import Instant, instant
from ..schemas.values import decode_value
from .subscribers import Subscribers

_FORMAT = 1
_SCHEMA = f"""
CREATE TABLE value (
    index_id TEXT, period TEXT, revision INTEGER, status TEXT, as_of INTEGER, position INTEGER, body BLOB,
    PRIMARY KEY (index_id, period, revision)
) WITHOUT ROWID;
CREATE TABLE cursor (source TEXT PRIMARY KEY, next INTEGER);
CREATE TABLE feed (id TEXT);
PRAGMA user_version = {_FORMAT};
"""

# A value's index, period and revision: the order of every listing.
Place = tuple[str, str, int]


class Query(NamedTuple):
    indices: Sequence[str] = ()
    periods: Sequence[str] = ()
    statuses: Sequence[str] = ()
    revision: int | None = None
    since: Instant | None = None
    latest: bool = False
    after: Place | None = None
    limit: int = 1000


class Published:
    """Every official revision, and as revision 0 the live value of each period that has none yet."""

    def __init__(self, path: Path, feed: str, subscribers: Subscribers) -> None:
        self._subscribers = subscribers
        self._db = _open_existing(path, feed) or _create(path, feed)
        with self._db:
            self._db.execute("DELETE FROM value WHERE revision = 0")

    def close(self) -> None:
        self._db.close()

    def cursors(self) -> dict[str, int]:
        return dict(self._db.execute("SELECT source, next FROM cursor"))

    def add(self, bodies: Iterable[bytes], cursors: Mapping[str, int]) -> None:
        """Take in values, in any order between topics, and tell subscribers of those that are news."""
        news = []
        with self._db:
            for body in bodies:
                value = decode_value(body)
                place, age = (value.index, value.period), (instant(value.as_of), value.position)
                held = self._db.execute(
                    "SELECT revision, position, as_of FROM value WHERE index_id = ? AND period = ? "
                    "ORDER BY revision DESC LIMIT 1",
                    place,
                ).fetchone() or (0, 0, 0)
                if value.official:
                    self._db.execute("DELETE FROM value WHERE index_id = ? AND period = ? AND revision = 0", place)
                elif (value.revision, value.position, age[0]) < held:
                    continue
                # A correction that is waiting for an input is news, but the official value stands.
                if value.official or not value.revision:
                    row = (*place, value.revision, value.status, *age, body)
                    self._db.execute("INSERT OR REPLACE INTO value VALUES (?, ?, ?, ?, ?, ?, ?)", row)
                news.append((value, body))
            self._db.executemany("INSERT OR REPLACE INTO cursor VALUES (?, ?)", cursors.items())
        for value, body in news:
            self._subscribers.tell(value, body)

    def find(self, query: Query) -> list[tuple[Place, bytes]]:
        conditions, arguments = ["1"], []
        for column, wanted in (("index_id", query.indices), ("period", query.periods), ("status", query.statuses)):
            if wanted:
                conditions.append(f"{column} IN ({', '.join('?' * len(wanted))})")
                arguments += wanted
        for condition, argument in (("revision = ?", query.revision), ("as_of >= ?", query.since)):
            if argument is not None:
                conditions.append(condition)
                arguments.append(argument)
        if query.after:
            conditions.append("(index_id, period, revision) > (?, ?, ?)")
            arguments += query.after
        if query.latest:
            conditions.append(
                "NOT EXISTS (SELECT 1 FROM value AS later WHERE later.index_id = value.index_id "
                "AND later.period = value.period AND later.revision > value.revision)"
            )
        rows = self._db.execute(
            f"SELECT index_id, period, revision, body FROM value WHERE {' AND '.join(conditions)} "
            "ORDER BY index_id, period, revision LIMIT ?",
            (*arguments, query.limit),
        )
        return [((index, period, revision), body) for index, period, revision, body in rows]

    def recent(self, index: str, periods: int) -> list[bytes]:
        """The latest value of each of an index's last few months, and of its last few days or intervals."""
        bodies = []
        for is_month in (False, True):
            rows = self._db.execute(
                "SELECT body, max(revision) FROM value WHERE index_id = ? AND (length(period) = 7) = ? "
                "GROUP BY period ORDER BY period DESC LIMIT ?",
                (index, is_month, periods),
            )
            bodies += [body for body, _ in rows][::-1]
        return bodies


def _connect(path: Path) -> sqlite3.Connection:
    db = sqlite3.connect(path)
    db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
    return db


def _open_existing(path: Path, feed: str) -> sqlite3.Connection | None:
    """None if the file is missing, damaged, of another format or of another feed."""
    try:
        db = _connect(path)
    except sqlite3.DatabaseError:
        return None
    try:
        if db.execute("SELECT user_version, id FROM pragma_user_version, feed").fetchone() == (_FORMAT, feed):
            return db
    except sqlite3.DatabaseError:
        pass
    db.close()
    return None


def _create(path: Path, feed: str) -> sqlite3.Connection:
    for suffix in ("", "-wal", "-shm"):
        Path(f"{path}{suffix}").unlink(missing_ok=True)
    db = _connect(path)
    db.executescript(_SCHEMA)
    with db:
        db.execute("INSERT INTO feed VALUES (?)", (feed,))
    return db
