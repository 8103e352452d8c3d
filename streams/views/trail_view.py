"""The trail, receipts and rejections, indexed on the API's own disk."""

import sqlite3
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import msgspec

from ...schemas.events import Event, Reference
from ...schemas.names import fold
from ...schemas.outcomes import Outcome, Rejection
from ...schemas.parsing import decode_event
from ...schemas.receipts import Receipt, ReceiptPart
from ...schemas.times import END_OF_TIME, Instant, instant
from ..journal.outputs import StoredOutput
from ..journal.records import FeedSettings
from ..journal.trail import Trail, outcomes_by_place, read_trail
from ..sequencer.backfill import BACKFILL_INPUT
from ..sequencer.sequencer import Source
from .database import Database, open_to_write

_FORMAT = 3
_SCHEMA = """
CREATE TABLE record (
    partition INTEGER, number INTEGER, offset INTEGER, first_received INTEGER, last_received INTEGER,
    earliest INTEGER, latest INTEGER, restates INTEGER, products TEXT, outcomes BLOB,
    PRIMARY KEY (partition, number)
) WITHOUT ROWID;
CREATE INDEX by_time ON record (partition, latest, earliest);
CREATE INDEX restating ON record (partition, last_received) WHERE restates;
CREATE TABLE span (
    source TEXT, partition INTEGER, last INTEGER, first INTEGER, number INTEGER, PRIMARY KEY (source, partition, last)
) WITHOUT ROWID;
CREATE TABLE fact (
    partition INTEGER, series TEXT, number INTEGER, place INTEGER, received INTEGER, body BLOB,
    PRIMARY KEY (partition, series, number, place)
);
CREATE TABLE flag (
    partition INTEGER, number INTEGER, place INTEGER, received INTEGER, body BLOB, market TEXT,
    PRIMARY KEY (partition, number, place)
);
CREATE TABLE cut (
    market TEXT, as_of INTEGER, position INTEGER, number INTEGER, end INTEGER, hash TEXT,
    PRIMARY KEY (market, as_of, position, number)
) WITHOUT ROWID;
CREATE TABLE rejection (source TEXT, offset INTEGER, reason TEXT, detail TEXT, PRIMARY KEY (source, offset));
CREATE TABLE receipt (id TEXT, first_row INTEGER, body BLOB, PRIMARY KEY (id, first_row));
CREATE TABLE submission (received INTEGER, id TEXT, sender TEXT, PRIMARY KEY (received, id)) WITHOUT ROWID;
CREATE INDEX by_sender ON submission (sender, received, id);
CREATE TABLE receipt_span (
    source TEXT, last INTEGER, first INTEGER, id TEXT, PRIMARY KEY (source, last, first, id)
) WITHOUT ROWID;
CREATE TABLE sample (sender TEXT, fingerprint INTEGER, id TEXT, PRIMARY KEY (sender, fingerprint)) WITHOUT ROWID;
CREATE TABLE version (id TEXT PRIMARY KEY, original TEXT);
CREATE INDEX versions ON version (original);
CREATE TABLE superseded (id TEXT PRIMARY KEY);
CREATE TABLE heard (contributor TEXT PRIMARY KEY, at INTEGER);
CREATE TABLE clock (partition INTEGER PRIMARY KEY, at INTEGER);
"""
_BYTES_AT_A_TIME, _FLAGS_AT_A_TIME = 10_000, 100
_read_part = msgspec.json.Decoder(ReceiptPart).decode

# A journal record's number, and an event's place in that record.
JournalPosition = tuple[int, int]


class RecordNotes(NamedTuple):
    """What the trail says of one journal record."""

    number: int
    offset: int
    outcomes: dict[int, Outcome | None]
    flagged: dict[int, Decimal]


class TrailView(Database):
    def __init__(self, path: Path, connection: sqlite3.Connection, installation: str, topic_prefix: str) -> None:
        super().__init__(path, connection)
        self._prefix, self._installation = f"{topic_prefix}.", installation
        # Each source's highest offset in the trail that has come since the file was opened.
        self.reached: dict[str, int] = {}

    @classmethod
    def open(cls, path: Path, feed_settings: FeedSettings, topic_prefix: str) -> "TrailView":
        connection = open_to_write(path, feed_settings.installation or feed_settings.feed, _FORMAT, _SCHEMA)
        # Not in the schema, so that a file without it need not be built again.
        connection.execute("CREATE INDEX IF NOT EXISTS latest_flags ON flag (received, number, partition, place)")
        return cls(path, connection, feed_settings.installation, topic_prefix)

    def add(self, outputs: Sequence[StoredOutput]) -> list[Trail]:
        trails = []
        with self._db:
            for output in outputs:
                if output.topic == "trail":
                    trails.append(read_trail(output.body))
                    self._add_trail(trails[-1])
                elif output.topic == "receipts":
                    self._add_receipt_part(_read_part(output.body), output.body)
                else:
                    self._add_rejection(msgspec.json.decode(output.body, type=Rejection))
            self._move_past(outputs)
        return trails

    def clock(self, partition: int) -> Instant:
        return max((at for (at,) in self._all("SELECT at FROM clock WHERE partition = ?", partition)), default=0)

    @property
    def latest_clock(self) -> Instant:
        return self._all("SELECT coalesce(max(at), 0) FROM clock")[0][0]

    def last_received(self) -> dict[str, Instant]:
        return dict(self._all("SELECT contributor, at FROM heard"))

    def cut(self, market: str, as_of: Instant, position: int) -> tuple[int, int] | None:
        """The number of the record that made an official value, and the market's position at its end."""
        sql = "SELECT number, end FROM cut WHERE market = ? AND (as_of, position) >= (?, ?)"
        rows = self._all(f"{sql} ORDER BY as_of, position, number LIMIT 1", market, as_of, position)
        return rows[0] if rows else None

    def publication(self, market: str, as_of: Instant, position: int) -> tuple[Instant, int, str, int, str] | None:
        """Of the record that `cut` finds: its last value's time and position, the market, its number and its hash."""
        sql = "SELECT as_of, position, market, number, hash FROM cut WHERE market = ? AND (as_of, position) >= (?, ?)"
        return next(iter(self._all(f"{sql} ORDER BY as_of, position, number LIMIT 1", market, as_of, position)), None)

    def shared_events(
        self, partition: int, series: Collection[str] = ()
    ) -> list[tuple[JournalPosition, Instant, Event]]:
        """In the journal's order: catalogues, operators' events for every market, and references of those series."""
        sql = "SELECT number, place, received, body FROM fact WHERE partition = ? AND series = ?"
        rows = sorted(row for name in ("", *series) for row in self._all(sql, partition, name))
        return [((number, place), received, decode_event(body)) for number, place, received, body in rows]

    def acts_after(self, partition: int, at_position: JournalPosition) -> list[tuple[JournalPosition, Instant, Event]]:
        """The next few of the catalogues and operators' events that go to every market, in the journal's order."""
        sql = (
            "SELECT number, place, received, body FROM fact WHERE partition = ? AND series = '' "
            "AND (number, place) > (?, ?) ORDER BY number, place"
        )
        found, size = [], 0
        with closing(self._db.execute(sql, (partition, *at_position))) as rows:
            for number, place, received, body in rows:
                found.append(((number, place), received, decode_event(body)))
                if (size := size + len(body)) > _BYTES_AT_A_TIME:
                    break
        return found

    def holding(self, partition: int, products: Collection[str], start: Instant, end: Instant) -> set[int]:
        """The records that may hold an event of those products and times."""
        sql = "SELECT number, products FROM record WHERE partition = ? AND latest >= ? AND earliest < ?"
        rows = self._db.execute(sql, (partition, start, end))
        return {number for number, held in rows if any(product in products for product in held.split(" "))}

    def restating(self, partition: int, start: Instant, end: Instant) -> set[int]:
        """The records received between those times that amend, cancel or rule on any trade."""
        sql = (
            "SELECT number FROM record WHERE restates AND partition = ? AND last_received >= ? AND first_received <= ?"
        )
        return {number for (number,) in self._all(sql, partition, start, end)}

    def holding_acts(self, partition: int, after: int) -> list[int]:
        """The records after that number that may hold an operator's event, or a reference with a sender or a reason."""
        shared = (
            "SELECT number FROM fact WHERE partition = ?1 AND number > ?2 "
            "AND (series = '' OR instr(body, CAST('\"sent_by\"' AS BLOB)) OR instr(body, CAST('\"reason\"' AS BLOB)))"
        )
        # A ruling on one trade goes to one market, so it is not among the shared events.
        rulings = (
            "SELECT number FROM record WHERE partition = ?1 AND number > ?2 AND restates AND number IN "
            "(SELECT number FROM span WHERE partition = ?1 AND (source GLOB 'control*' OR source GLOB 'api/*'))"
        )
        return [number for (number,) in self._all(f"{shared} UNION {rulings} ORDER BY 1", partition, after)]

    def last_number(self, partition: int) -> int:
        return self._all("SELECT coalesce(max(number), -1) FROM record WHERE partition = ?", partition)[0][0]

    def taking(self, source: str, partition: int, first: int, last: int) -> Iterator[int]:
        """The records that may hold events from those offsets of an input."""
        sql = "SELECT number, first FROM span WHERE source = ? AND partition = ? AND last >= ? ORDER BY last"
        for number, begins in self._db.execute(sql, (source, partition, first)):
            if begins > last:
                return
            yield number

    def noted(self, partition: int, number: int) -> RecordNotes:
        where = "WHERE partition = ? AND number = ?"
        ((offset, outcomes),) = self._all(f"SELECT offset, outcomes FROM record {where}", partition, number)
        flags = self._all(f"SELECT place, market FROM flag {where}", partition, number)
        flagged = {place: Decimal(market) for place, market in flags}
        return RecordNotes(number, offset, outcomes_by_place(msgspec.json.decode(outcomes)), flagged)

    def flagged(self, since: Instant) -> Iterator[tuple[Instant, Event, Decimal]]:
        """The trades flagged, the last received first. They are read a few at a time."""
        sql = (
            "SELECT received, number, partition, place, body, market FROM flag "
            "WHERE received >= ? AND (received, number, partition, place) < (?, ?, ?, ?) "
            "ORDER BY received DESC, number DESC, partition DESC, place DESC LIMIT ?"
        )
        before = (2**63 - 1, 0, 0, 0)
        while rows := self._all(sql, since, *before, _FLAGS_AT_A_TIME):
            yield from ((at, decode_event(body), Decimal(market)) for at, *_, body, market in rows)
            before = rows[-1][:4]

    def rejections(self, source: str, first: int, last: int) -> dict[int, Outcome]:
        sql = "SELECT offset, reason, detail FROM rejection WHERE source = ? AND offset BETWEEN ? AND ?"
        return {offset: Outcome("rejected", *why) for offset, *why in self._all(sql, source, first, last)}

    def receipt(self, id: str) -> Receipt | None:
        rows = self._all("SELECT body FROM receipt WHERE id = ? ORDER BY first_row DESC LIMIT 1", id)
        return _read_part(rows[0][0]).receipt if rows else None

    def latest_receipts(self, sender: str | None, before: Receipt | None, most: int) -> list[Receipt]:
        """The last received first, of one sender or of all."""
        whose, name = ("", ()) if sender is None else ("sender = ? AND", (fold(sender),))
        sql = f"SELECT id FROM submission WHERE {whose} (received, id) < (?, ?) ORDER BY received DESC, id DESC LIMIT ?"
        place = (instant(before.received), before.id) if before else (END_OF_TIME, "")
        return [found for (id,) in self._all(sql, *name, *place, most) if (found := self.receipt(id))]

    def receipt_parts(self, id: str, after_row: int = 0) -> Iterator[ReceiptPart]:
        """From the part that may hold the next row."""
        sql = "SELECT coalesce(max(first_row), 0) FROM receipt WHERE id = ? AND first_row <= ?"
        ((first,),) = self._all(sql, id, after_row + 1)
        sql = "SELECT first_row, body FROM receipt WHERE id = ? AND first_row >= ? ORDER BY first_row LIMIT 1"
        while rows := self._all(sql, id, first):
            yield _read_part(rows[0][1])
            first = rows[0][0] + 1

    def original(self, id: str) -> str:
        """The receipt of the first version of a file."""
        return next((found for (found,) in self._all("SELECT original FROM version WHERE id = ?", id)), id)

    def versions(self, original: str) -> list[str]:
        """That receipt, and those of the replacements that followed it. One that was cut short is among them."""
        return [original, *(id for (id,) in self._all("SELECT id FROM version WHERE original = ?", original))]

    def is_superseded(self, id: str) -> bool:
        return bool(self._all("SELECT 1 FROM superseded WHERE id = ?", id))

    def receipts_between(self, source: str, first: int, last: int) -> Iterator[tuple[str, int, int]]:
        """The receipts that may have rows at those offsets of an input, each with a first and last offset."""
        sql = "SELECT id, first, last FROM receipt_span WHERE source = ? AND last >= ? AND first <= ?"
        return self._db.execute(sql, (source, first, last))

    def receipts_sampling(
        self, sender: str, fingerprints: Sequence[int], most: int, standing: bool = True
    ) -> list[str]:
        """The sender's receipts that last had these in their samples, those with the most first."""
        sql = (
            f"SELECT id FROM sample WHERE sender = ? AND fingerprint IN ({', '.join('?' * len(fingerprints))}) "
            f"{'AND id NOT IN (SELECT id FROM superseded)' * standing} GROUP BY id ORDER BY count(*) DESC LIMIT ?"
        )
        return [id for (id,) in self._all(sql, fold(sender), *fingerprints, most)]

    def _add_receipt_part(self, part: ReceiptPart, body: bytes) -> None:
        self._put("receipt", part.id, part.first_row, body)
        spans: dict[str, tuple[int, int]] = {}
        for _, count, source, offset in (*part.runs, *part.unchanged) if "/" not in part.id else ():
            first, last = spans.get(source, (offset, offset))
            spans[source] = min(first, offset), max(last, offset + count - 1)
        for source, (first, last) in spans.items():
            self._put("receipt_span", source, last, first, part.id)
        if part.receipt:
            if "/" not in part.id:
                self._put("submission", instant(part.receipt.received), part.id, fold(part.receipt.sender))
            sampled = [(fold(part.receipt.sender), fingerprint, part.id) for fingerprint in part.sample]
            self._db.executemany("INSERT OR REPLACE INTO sample VALUES (?, ?, ?)", sampled)
        if part.original:
            self._put("version", part.id.partition("/")[0], part.original)
        for id in part.supersedes:
            self._put("superseded", id)

    def _add_rejection(self, rejection: Rejection) -> None:
        # A rejection by the API itself has no topic offset. Its receipt holds it. A backfill has no receipt.
        if rejection.topic.startswith(self._prefix) and rejection.topic != self._prefix + BACKFILL_INPUT:
            topic = rejection.topic.removeprefix(self._prefix)
            source = Source.of(topic, rejection.partition, self._installation, rejection.generation).name
            self._put("rejection", source, rejection.offset, rejection.reason, rejection.detail)

    def _add_trail(self, trail: Trail) -> None:
        partition, number = trail.partition, trail.number
        figures = (trail.offset, *trail.received, *trail.times, trail.restates, " ".join(trail.products))
        self._put("record", partition, number, *figures, msgspec.json.encode(trail.outcomes))
        self._put("clock", partition, max(trail.clock, self.clock(partition)))
        for source, (first, last) in trail.sources.items():
            self._put("span", source, partition, last, first, number)
            self.reached[source] = max(last, self.reached.get(source, last))
        for place, received, raw in trail.shared_events:
            event = decode_event(raw)
            series = fold(event.series) or " " if isinstance(event, Reference) else ""
            self._put("fact", partition, series, number, place, received, bytes(raw))
        for place, received, raw, market in trail.flagged:
            self._put("flag", partition, number, place, received, bytes(raw), str(market))
        upsert = "INSERT INTO heard VALUES (?, ?) ON CONFLICT DO UPDATE SET at = max(at, excluded.at)"
        self._db.executemany(upsert, [(name, trail.received[1]) for name in trail.contributors])
        for market, point in trail.publications.items():
            self._put("cut", market, point.as_of, point.position, number, point.end, trail.hash)
