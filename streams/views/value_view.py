"""What has been published, indexed on the API's own disk."""

import heapq
import re
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fnmatch import translate
from functools import lru_cache
from itertools import chain, islice, product
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from ...schemas.period_names import LAST_NAME, PeriodRange, read_period
from ...schemas.times import Instant, instant
from ...schemas.values import Status, Value, decode_value
from ..journal.outputs import StoredOutput
from .database import Database, open_to_write
from .subscribers import Subscribers

_FORMAT = 4
# The periods whose names do not sort by their time: a delivery month with a day, and a plug-in's own kinds.
_IRREGULAR = (
    "NOT (period GLOB '[0-9][0-9][0-9][0-9]' OR period GLOB '????-[01Q][0-9]' OR period GLOB '????-W[0-5][0-9]' "
    "OR period GLOB '????-??-[0-3][0-9]' OR period GLOB '????-??-??T??:??:??Z')"
)
# `by_span` parts an index's months from its days. A quarter's name is as long as a month's, which does no harm:
# an index that has quarters has no other kind of period.
_SCHEMA = f"""
CREATE TABLE value (
    index_id TEXT, period TEXT, revision INTEGER, status TEXT, as_of INTEGER, indicator INTEGER,
    source TEXT, offset INTEGER, body BLOB,
    PRIMARY KEY (index_id, period, revision)
);
CREATE INDEX publication ON value (source, offset) WHERE revision > 0;
CREATE INDEX by_span ON value (index_id, length(period) = 7, period, revision);
CREATE INDEX irregular ON value (index_id, period) WHERE {_IRREGULAR};
CREATE INDEX live ON value (revision) WHERE revision = 0;
CREATE TABLE lapse (index_id TEXT, period TEXT, at INTEGER, PRIMARY KEY (index_id, period)) WITHOUT ROWID;
CREATE TABLE unread (source TEXT PRIMARY KEY, until INTEGER);
"""

_age = attrgetter("revision", "position", "as_of")
# How many stored values one step of a search looks at, and how many it may give.
_SEARCHED_AT_A_TIME, _FOUND_AT_A_TIME = 1000, 200
_MOST_UNWRITTEN = 2000
_BEYOND_REVISIONS = _END_OF_TIME = 2**62

# A value's index, period and revision: the order of every listing.
RevisionKey = tuple[str, str, int]
_InIndex = tuple[str, int]
# Where a reader has got to in each partition that holds official values. It is the same on every API node.
Position = dict[str, int]


class Scope(NamedTuple):
    """The indices that a reader may see. In a pattern, * matches anything."""

    patterns: tuple[str, ...] = ("*",)
    indicators: bool = True
    live: bool = True

    def covers(self, index: str, indicator: bool) -> bool:
        return (self.indicators or not indicator) and _matcher(self.patterns)(index)


@lru_cache(maxsize=1024)
def _matcher(patterns: tuple[str, ...]) -> Callable[[str], bool]:
    """A key may have hundreds of patterns, so each index is matched against them only once."""
    ids = frozenset(patterns)
    wild = re.compile("|".join(translate(pattern) for pattern in patterns if "*" in pattern) or "(?!)")
    return lru_cache(maxsize=8192)(lambda index: index in ids or bool(wild.match(index)))


class Query(NamedTuple):
    indices: Sequence[str] = ()
    periods: Sequence[str] = ()
    statuses: Sequence[str] = ()
    revision: int | None = None
    since: Instant | None = None
    latest: bool = False
    after: RevisionKey | None = None
    limit: int = 1000
    scope: Scope = Scope()
    # Whether `since` passes over live values too. If so, it can be used to find out their `as_of`.
    since_of_live: bool = True
    # Only each period's last official revision, or the last whose `as_of` is no later than `known_at`.
    official: bool = False
    known_at: Instant | None = None
    # Only official revisions that have been corrected.
    superseded: bool = False
    bounds: PeriodRange | None = None
    # By index, the periods that are wanted besides `periods`.
    within: Mapping[str, Sequence[PeriodRange]] = {}

    def resumed(self, after: RevisionKey | None) -> "Query":
        """The next page. Where a period is listed once, a correction made meanwhile must not list it again."""
        if after and (self.latest or self.official):
            after = (after[0], after[1], _BEYOND_REVISIONS)
        return self._replace(after=after)


class Change(NamedTuple):
    index_id: str
    indicator: bool
    body: bytes
    source: str
    offset: int


class ValueView(Database):
    """Every official revision, and as revision 0 the live value of each period that has none or awaits a correction."""

    def __init__(self, path: Path, connection: sqlite3.Connection, installation: str, subscribers: Subscribers) -> None:
        super().__init__(path, connection)
        self.installation = installation
        self._subscribers = subscribers
        # For each source whose earlier values are still to be read, the offset from which it is all here.
        self.unread: Position = {}
        # Rows of live values. Most are replaced before anyone asks, so they are written only when someone does.
        self._unwritten: dict[tuple[str, str], tuple[object, ...]] = {}
        # Every stream that is up to date asks for the same changes, so the last answer is kept.
        self._last_changes: tuple[object, list[Change]] = None, []

    @classmethod
    def open(cls, path: Path, installation: str, subscribers: Subscribers) -> "ValueView":
        view = cls(path, open_to_write(path, installation, _FORMAT, _SCHEMA), installation, subscribers)
        view.unread.update(view._all("SELECT source, until FROM unread"))
        return view

    def skip_to(self, position: Position) -> None:
        """Before any value is added. What comes before the position must then be given to `add_earlier`."""
        with self._db:
            for row in position.items():
                self._put("unread", *row)
                self._put("cursor", *row)
        self.unread.update(position)

    def add_earlier(self, source: str, outputs: Sequence[StoredOutput], until: int | None) -> None:
        """Takes the last of a source's unread values, back to the offset `until`, or with None to its beginning."""
        with self._db:
            for output in outputs:
                # `indicators` has live values too.
                if (value := decode_value(output.body)).official:
                    self._put("value", *_row(value, output))
            self._db.execute("DELETE FROM unread WHERE source = ?", (source,))
            if until is not None:
                self._put("unread", source, until)
        if until is None:
            del self.unread[source]
        else:
            self.unread[source] = until

    def has_all_after(self, position: Mapping[str, int]) -> bool:
        return all(position.get(source, 0) >= until for source, until in self.unread.items())

    def has_all_for(self, query: Query) -> bool:
        """Whether no unread value could change the answer."""
        if not self.unread:
            return True
        if query.statuses and set(query.statuses) <= {"indicative", "pending"}:
            return not any(each.value.revision for each in self._subscribers.live.values())
        places = product(query.indices, query.periods)
        is_named = bool(query.indices and query.periods) and not query.within
        return is_named and all(self._has_all_of(place, query) for place in places)

    def forget_live(self) -> None:
        """Delete the live values at a start: some may have lapsed, and the rest will be sent again."""
        with self._db:
            self._db.execute("DELETE FROM value WHERE revision = 0")

    def add(self, outputs: Sequence[StoredOutput]) -> None:
        """Take in values, in any order between topics, and notify subscribers of those that are new."""
        self._last_changes = None, []
        with self._db:
            for output in outputs:
                value = decode_value(output.body)
                place = value.index, value.period
                if value.official:
                    self._withdraw(place)
                    self._put("value", *_row(value, output))
                    if (held := self._subscribers.live.get(place)) and held.value.revision >= value.revision:
                        self._keep_live(held.value, held.body)  # its correction has overtaken it
                elif self._is_stale(value, instant(value.as_of)):
                    continue
                else:
                    self._keep_live(value, output.body)
                self._subscribers.notify(value, output.body)
            self._move_past(output for output in outputs if output.topic != "live")
        if len(self._unwritten) > _MOST_UNWRITTEN:
            self.write_live()

    def lapse(self, places: Iterable[tuple[str, str]], at: Instant) -> None:
        """These periods' live values are withdrawn, with no official value to follow."""
        with self._db:
            for place in places:
                self._put("lapse", *place, at)
                if (held := self._subscribers.live.get(place)) and instant(held.value.as_of) <= at:
                    self._withdraw(place)
                    del self._subscribers.live[place]

    def find(self, query: Query) -> list[tuple[RevisionKey, bytes]]:
        """In one go, so the query should name its indices and periods."""
        return list(islice(chain.from_iterable(self.search(query)), query.limit))

    def search(self, query: Query) -> Iterator[list[tuple[RevisionKey, bytes]]]:
        """All that matches, beyond `limit` too, in short steps. A step may find nothing."""
        conditions, arguments = _filters(query)
        for index in self._indices(query):
            if not query.scope.covers(index, False):
                yield []
                continue
            start = query.after[1:] if query.after and query.after[0] == index else ("", -1)
            wanted = _period_filter(query, index)
            for first, last in self._name_ranges(query, index, start[0]):
                start, end = max(start, (first, -1)), (last, _BEYOND_REVISIONS)
                while start < end:
                    rows, start = self._step(index, start, end, conditions, arguments)
                    if (query.latest or query.official) and rows:
                        # A correction that comes before the next step must not list the period twice.
                        start = max(start, (rows[-1][0], _BEYOND_REVISIONS))
                    yield [((index, period, revision), body) for period, revision, body in rows if wanted(period)]

    def indices(self) -> Iterator[str]:
        """Those that have values."""
        return self._indices(Query())

    def holds(self, index: str, scope: Scope, period: str | None = None) -> bool:
        """Whether a reader with that scope may know of an index that has values, or a value for this period."""
        self.write_live()
        condition, arguments = ("", ()) if period is None else ("AND period = ?", (period,))
        rows = self._all(f"SELECT indicator FROM value WHERE index_id = ? {condition} LIMIT 1", index, *arguments)
        return any(scope.covers(index, indicator) for (indicator,) in rows)

    def is_superseded(self, key: RevisionKey) -> bool:
        """Whether this is an official revision that has been corrected."""
        sql = "SELECT 1 FROM value WHERE index_id = ? AND period = ? AND revision > ? LIMIT 1"
        return bool(key[2] and self._all(sql, *key))

    def status(self, index: str, period: str) -> Status | None:
        """Of a period's latest value."""
        self.write_live()
        sql = "SELECT status FROM value WHERE index_id = ? AND period = ? ORDER BY revision DESC LIMIT 1"
        return next((status for (status,) in self._all(sql, index, period)), None)

    def changes(self, position: Mapping[str, int], limit: int) -> list[Change]:
        """The official values beyond a position. Those of one index are in the order of their publication."""
        if self._last_changes[0] == (asked := (dict(position), limit)):
            return self._last_changes[1]
        sql = (
            "SELECT index_id, indicator, body, source, offset FROM value "
            "WHERE revision > 0 AND source = ? AND offset >= ? ORDER BY offset LIMIT ?"
        )
        found: list[Change] = []
        for source in self.cursors():
            found += map(Change._make, self._all(sql, source, position.get(source, 0), limit - len(found)))
        self._last_changes = asked, found
        return found

    def recent(self, index: str, periods: int, position: Mapping[str, int]) -> list[bytes]:
        """The latest value of each of an index's last few months, and of its last few days or intervals.

        An official value beyond the position is left out, because a stream from there will bring it.
        """
        self.write_live()
        sql = (
            "SELECT body, source, offset, max(revision) FROM value INDEXED BY by_span "
            "WHERE index_id = ? AND (length(period) = 7) = ? GROUP BY period ORDER BY period DESC LIMIT ?"
        )
        rows = (row for is_month in (False, True) for row in self._all(sql, index, is_month, periods)[::-1])
        return [body for body, source, offset, revision in rows if not revision or offset < position.get(source, 0)]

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

    def write_live(self) -> None:
        """Bring the file up to date with the live values."""
        if self._unwritten:
            with self._db:
                for row in self._unwritten.values():
                    self._put("value", *row)
            self._unwritten.clear()

    def _step(
        self, index: str, start: _InIndex, end: _InIndex, conditions: str, arguments: Sequence[object]
    ) -> tuple[list[Any], _InIndex]:
        """The rows that match among the next few after `start`, and how far it looked."""
        self.write_live()
        within = "FROM value WHERE index_id = ? AND (period, revision) > (?, ?) AND (period, revision) <= (?, ?)"
        sql = f"SELECT period, revision {within} ORDER BY period, revision LIMIT 1 OFFSET ?"
        (edge,) = self._all(sql, index, *start, *end, _SEARCHED_AT_A_TIME - 1) or [end]
        sql = f"SELECT period, revision, body {within} AND {conditions} ORDER BY period, revision LIMIT ?"
        rows = self._all(sql, index, *start, *edge, *arguments, _FOUND_AT_A_TIME)
        return rows, rows[-1][:2] if len(rows) == _FOUND_AT_A_TIME else edge

    def _name_ranges(self, query: Query, index: str, since: str) -> Iterable[tuple[str, str]]:
        """The first and last name of each stretch to look through, in order of the first. They may overlap."""
        bounds = query.bounds or PeriodRange()
        ranges = query.within.get(index, ()) if query.periods else [bounds]
        found: list[Iterable[tuple[str, str]]] = [sorted((period, period) for period in query.periods)]
        for each in ranges:
            if each.first is None and each.last is None:
                found.append([("", LAST_NAME)])
            else:
                found += sorted(each.name_ranges()), self._irregular_ranges(index, each, since)
        return ((max(first, bounds.first_name), min(last, bounds.last_name)) for first, last in heapq.merge(*found))

    def _irregular_ranges(self, index: str, wanted: PeriodRange, since: str) -> Iterator[tuple[str, str]]:
        """The wanted days of each delivery month, and every period whose name says nothing of its time."""
        self.write_live()
        sql = f"SELECT min(period) FROM value INDEXED BY irregular WHERE index_id = ? AND period >= ? AND {_IRREGULAR}"
        first, last = wanted.times
        while (name := self._all(sql, index, since)[0][0]) is not None:
            if (period := read_period(name)) and period.kind == "month/day":
                month = name.partition("/")[0]
                yield f"{month}/{first:%F}", f"{month}/{last:%F}"
                since = f"{month}/{LAST_NAME}"
            else:
                yield name, name
                since = f"{name}\x01"

    def _indices(self, query: Query) -> Iterator[str]:
        """In order, from the one that `after` names. One that has left the catalogue still has its values."""
        first = query.after[0] if query.after else ""
        if query.indices:
            yield from sorted({index for index in query.indices if index >= first})
            return
        self.write_live()
        ((index,),) = self._all("SELECT min(index_id) FROM value WHERE index_id >= ?", first)
        while index is not None:
            yield index
            ((index,),) = self._all("SELECT min(index_id) FROM value WHERE index_id > ?", index)

    def _has_all_of(self, place: tuple[str, str], query: Query) -> bool:
        sql = "SELECT revision, source FROM value WHERE index_id = ? AND period = ? AND revision > 0 ORDER BY revision"
        if not (rows := self._all(sql, *place)):
            live = self._subscribers.live.get(place)
            return bool(live and not live.value.revision)
        first, source = rows[0]
        # An earlier release could move an index, so another partition of the topic may hold a later revision.
        if any(other != source and other[0] == source[0] for other in self.unread):
            return False
        if query.revision is not None:
            return query.revision >= first
        return first == 1 or query.latest or (query.official and query.known_at is None)

    def _keep_live(self, value: Value, body: bytes) -> None:
        place = value.index, value.period
        self._unwritten[place] = (*place, 0, value.status, instant(value.as_of), value.indicator, "", 0, body)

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


def _row(value: Value, output: StoredOutput) -> tuple[object, ...]:
    return value.index, value.period, value.revision, value.status, instant(value.as_of), value.indicator, *output[1:]


def _period_filter(query: Query, index: str) -> Callable[[str], bool]:
    """The stretches of names that a search looks through may hold periods that it does not want."""
    named, within, bounds = set(query.periods), query.within.get(index, ()), query.bounds
    return lambda period: (
        (not named or period in named or any(each.covers(period) for each in within))
        and (bounds is None or bounds.covers(period))
    )


def _filters(query: Query) -> tuple[str, list[object]]:
    """The conditions that no index of the table serves, and their arguments."""
    conditions, arguments = ["indicator <= ?"], list[object]([query.scope.indicators])
    later = (
        "SELECT 1 FROM value AS later WHERE later.index_id = value.index_id "
        "AND later.period = value.period AND later.revision > value.revision"
    )
    if query.official:
        conditions.append(f"+revision > 0 AND as_of <= ? AND NOT EXISTS ({later} AND later.as_of <= ?)")
        arguments += [_END_OF_TIME if query.known_at is None else query.known_at] * 2
    if query.superseded:
        conditions.append(f"+revision > 0 AND EXISTS ({later})")
    if statuses := set(query.statuses):
        conditions.append(f"status IN ({', '.join('?' * len(statuses))})")
        arguments += statuses
    if not query.scope.live:
        conditions.append("+revision > 0")
    since = "as_of >= ?" if query.since_of_live else "(as_of >= ? OR +revision = 0)"
    for condition, argument in (("+revision = ?", query.revision), (since, query.since)):
        if argument is not None:
            conditions.append(condition)
            arguments.append(argument)
    is_last = f"NOT EXISTS ({later})"
    # A correction that waits is given only to those who ask for what is pending.
    if "pending" not in statuses:
        conditions.append(is_last if query.latest else f"(revision > 0 OR {is_last})")
    elif query.latest:
        conditions.append(f"(status = 'pending' OR {is_last})" if statuses == {"pending"} else is_last)
    return " AND ".join(conditions), arguments
