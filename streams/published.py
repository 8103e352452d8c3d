"""What has been published, indexed on the API's own disk."""

from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from ..schemas.times import Instant, instant
from ..schemas.values import Value, decode_value
from .database import Database
from .outputs import Placed
from .subscribers import Subscribers

_FORMAT = 2
_SCHEMA = """
CREATE TABLE value (
    index_id TEXT, period TEXT, revision INTEGER, status TEXT, as_of INTEGER, indicator INTEGER,
    source TEXT, offset INTEGER, body BLOB,
    PRIMARY KEY (index_id, period, revision)
);
CREATE INDEX publication ON value (source, offset) WHERE revision > 0;
CREATE INDEX by_span ON value (index_id, length(period) = 7, period, revision);
CREATE INDEX live ON value (revision) WHERE revision = 0;
CREATE TABLE lapse (index_id TEXT, period TEXT, at INTEGER, PRIMARY KEY (index_id, period)) WITHOUT ROWID;
"""

_age = attrgetter("revision", "position", "as_of")

# A value's index, period and revision: the order of every listing.
Place = tuple[str, str, int]
# Where a reader has got to in each partition that holds official values. It is the same on every API node.
Position = dict[str, int]


class Scope(NamedTuple):
    """The indices that a reader may see. In a pattern, * matches anything."""

    patterns: tuple[str, ...] = ("*",)
    indicators: bool = True

    def covers(self, index: str, indicator: bool) -> bool:
        return (self.indicators or not indicator) and any(fnmatchcase(index, pattern) for pattern in self.patterns)


class Query(NamedTuple):
    indices: Sequence[str] = ()
    periods: Sequence[str] = ()
    statuses: Sequence[str] = ()
    revision: int | None = None
    since: Instant | None = None
    latest: bool = False
    after: Place | None = None
    limit: int = 1000
    scope: Scope = Scope()


class Change(NamedTuple):
    index_id: str
    indicator: bool
    body: bytes
    source: str
    offset: int


class Published(Database):
    """Every official revision, and as revision 0 the live value of each period that has none yet."""

    def __init__(self, path: Path, installation: str, subscribers: Subscribers) -> None:
        super().__init__(path, installation, _FORMAT, _SCHEMA)
        self.installation = installation
        self._subscribers = subscribers
        # Rows of live values. Most are replaced before anyone asks, so they are written only when someone does.
        self._unwritten: dict[tuple[str, str], tuple[object, ...]] = {}

    def forget_live(self) -> None:
        """Those from before a restart may have lapsed, and the rest will be sent again."""
        with self._db:
            self._db.execute("DELETE FROM value WHERE revision = 0")

    def add(self, outputs: Sequence[Placed]) -> None:
        """Take in values, in any order between topics, and tell subscribers of those that are news."""
        with self._db:
            for output in outputs:
                value = decode_value(output.body)
                place, as_of = (value.index, value.period), instant(value.as_of)
                row = (*place, value.revision, value.status, as_of, value.indicator, *output[1:])
                if value.official:
                    self._withdraw(place)
                    self._put("value", *row)
                elif self._is_stale(value, as_of):
                    continue
                # A correction that is waiting for an input is news, but the official value stands.
                elif not value.revision:
                    self._unwritten[place] = row
                self._subscribers.tell(value, output.body)
            self._move_past(output for output in outputs if output.topic != "live")

    def lapse(self, places: Iterable[tuple[str, str]], at: Instant) -> None:
        """These periods' live values are withdrawn, with no official value to follow."""
        with self._db:
            for place in places:
                self._put("lapse", *place, at)
                if (held := self._subscribers.live.get(place)) and instant(held.value.as_of) <= at:
                    self._withdraw(place)
                    del self._subscribers.live[place]

    def find(self, query: Query) -> list[tuple[Place, bytes]]:
        self._write_live()
        patterns = query.scope.patterns
        conditions = [f"({' OR '.join(['index_id GLOB ?'] * len(patterns)) or 0})", "indicator <= ?"]
        arguments: list[object] = [*patterns, query.scope.indicators]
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
        rows = self._all(
            f"SELECT index_id, period, revision, body FROM value WHERE {' AND '.join(conditions)} "
            "ORDER BY index_id, period, revision LIMIT ?",
            *arguments,
            query.limit,
        )
        return [((index, period, revision), body) for index, period, revision, body in rows]

    def changes(self, position: Mapping[str, int], limit: int) -> list[Change]:
        """The official values beyond a position. Those of one index are in the order of their publication."""
        sql = (
            "SELECT index_id, indicator, body, source, offset FROM value "
            "WHERE revision > 0 AND source = ? AND offset >= ? ORDER BY offset LIMIT ?"
        )
        found: list[Change] = []
        for source in self.cursors():
            found += map(Change._make, self._all(sql, source, position.get(source, 0), limit - len(found)))
        return found

    def recent(self, index: str, periods: int) -> list[bytes]:
        """The latest value of each of an index's last few months, and of its last few days or intervals."""
        self._write_live()
        sql = (
            "SELECT body, max(revision) FROM value INDEXED BY by_span WHERE index_id = ? AND (length(period) = 7) = ? "
            "GROUP BY period ORDER BY period DESC LIMIT ?"
        )
        return [body for is_month in (False, True) for body, _ in self._all(sql, index, is_month, periods)[::-1]]

    def last(self, index: str) -> list[Value]:
        """The official value of an index's last month, and of its last day or interval."""
        sql = (
            "SELECT body FROM value INDEXED BY by_span WHERE index_id = ? AND (length(period) = 7) = ? "
            "AND revision > 0 ORDER BY period DESC, revision DESC LIMIT 1"
        )
        return [decode_value(body) for is_month in (False, True) for (body,) in self._all(sql, index, is_month)]

    def before(self, index: str, period: str, by: Instant) -> Value | None:
        """The official value of the latest earlier period that had one by then."""
        sql = "SELECT body FROM value WHERE index_id = ? AND period < ? AND revision > 0 AND as_of <= ?"
        rows = self._all(f"{sql} ORDER BY period DESC, revision DESC LIMIT 1", index, period, by)
        return decode_value(rows[0][0]) if rows else None

    def _write_live(self) -> None:
        with self._db:
            for row in self._unwritten.values():
                self._put("value", *row)
        self._unwritten.clear()

    def _withdraw(self, place: tuple[str, str]) -> None:
        self._unwritten.pop(place, None)
        self._db.execute("DELETE FROM value WHERE index_id = ? AND period = ? AND revision = 0", place)

    def _is_stale(self, value: Value, as_of: Instant) -> bool:
        place = value.index, value.period
        if held := self._subscribers.live.get(place):
            return _age(value) < _age(held.value)
        sql = "SELECT 1 FROM value WHERE index_id = ?1 AND period = ?2 AND revision > ?3"
        lapsed = "SELECT 1 FROM lapse WHERE index_id = ?1 AND period = ?2 AND at >= ?4"
        return bool(self._all(f"{sql} UNION ALL {lapsed}", *place, value.revision, as_of))
