"""Lays a corrected file beside what the journal holds of it, in a temporary database, so that memory stays bounded."""

import pickle
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from ...processors.catalogue.reciprocals import as_indices_read_it
from ...processors.catalogue.rulebook import Rulebook
from ...schemas.events import Amend, Cancel, ProductEvent, Reference, is_shared
from ...schemas.names import fold
from ...schemas.outcomes import COUNTED
from ...schemas.parsing import decode_event
from ...schemas.receipts import RejectedRow, RowRun, sent_id
from ...schemas.times import DAY, END_OF_TIME, instant
from ...streams.journal.records import LogEntry, partition_of, read_raw_record
from ...streams.views.read_model import ReadModel
from ..api.turns import batched
from ..api.upload_rows import RowBatch
from .adjustments import Journalled, rulings_key, subject_key

# Beyond any time for which the engine remembers a trade before or after its period.
_MEMORY = 70 * DAY
_RECORDS_AT_A_TIME = 200
# `row` is the new file. `place` is where its earlier versions' events were put, and `event` what the journal has
# there, with all else that it has about the same things. `own` and `row` are as in `Journalled`.
_SCHEMA = """
PRAGMA journal_mode = OFF; PRAGMA cache_size = -32000;
CREATE TABLE row (
    seq INTEGER PRIMARY KEY, number INTEGER, key TEXT, raw BLOB,
    sent INTEGER DEFAULT 0, source TEXT, offset INTEGER
);
CREATE TABLE batch (number INTEGER PRIMARY KEY, rows INTEGER, rest BLOB);
CREATE TABLE rejected (is_new INTEGER, row INTEGER, reason TEXT, detail TEXT);
CREATE TABLE place (
    source TEXT, offset INTEGER, own INTEGER, row INTEGER, is_row INTEGER, PRIMARY KEY (source, offset)
) WITHOUT ROWID;
CREATE TABLE event (
    key TEXT, record INTEGER, place INTEGER, raw BLOB, received INTEGER, source TEXT, offset INTEGER,
    duplicate INTEGER, own INTEGER, row INTEGER
);
"""
_PUT_PLACE = """INSERT INTO place VALUES (?, ?, ?, ?, ?) ON CONFLICT DO UPDATE
    SET own = max(own, excluded.own), row = coalesce(excluded.row, row), is_row = max(is_row, excluded.is_row)"""
_PUT_EVENT = "INSERT INTO event SELECT ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10"
_IF_KNOWN = """ WHERE ?1 LIKE '* %'
    OR EXISTS (SELECT 1 FROM event WHERE key = ?1) OR EXISTS (SELECT 1 FROM row WHERE key = ?1)"""

Journal = Callable[[int, Sequence[int]], Iterable[LogEntry]]


class Comparison:
    """Give it the rows, then the versions, and then let it read the journal. `on_step` is called now and then."""

    def __init__(
        self, read_model: ReadModel, journal: Journal, rulebook: Rulebook, on_step: Callable[[], None]
    ) -> None:
        # An empty name gives a file that goes when it is closed, or when this process is killed.
        self.db = sqlite3.connect("")
        self.db.executescript(_SCHEMA)
        self._trail, self._partitions = read_model.trail, read_model.partitions
        self._journal, self._rulebook, self._on_step = journal, rulebook, on_step
        self._spans: list[tuple[str, int, int]] = []
        # By partition and number, the records that have been read, and whether each holds others' events too.
        self._read: dict[tuple[int, int], bool] = {}
        self._found = 0
        # What the rows are about, which says where else in the journal to look.
        self._products, self._series, self._earliest = set[str](), set[str](), END_OF_TIME

    def close(self) -> None:
        self.db.close()

    def add_rows(self, batch: RowBatch) -> None:
        rest = pickle.dumps((batch.rejected, batch.rejections))
        self.db.execute("INSERT INTO batch (rows, rest) VALUES (?, ?)", (len(batch.events), rest))
        self._add_rejected(batch.rejected, True)
        raws = [each.raw for each in batch.events]
        events = list(map(decode_event, raws))
        self._note(events)
        keys = (subject_key(event, self._rulebook, True) for event in events)
        sql = "INSERT INTO row (number, key, raw) VALUES (?, ?, ?)"
        self.db.executemany(sql, zip(batch.numbers, keys, raws, strict=True))

    def add_version(self, id: str, stands: bool) -> None:
        """What one that was cut short has sent counts as its rows, under the number 0."""
        is_whole = self._trail.receipt(id) is not None
        for part in self._trail.receipt_parts(sent_id(id)):
            self._add_places(part.runs, True, (lambda _: 0) if stands and not is_whole else None, False)
        for part in self._trail.receipt_parts(id):
            self._add_places(part.runs, True, int if stands else None, True)
            self._add_places(part.unchanged if stands else [], False, int, True)
            self._add_rejected(part.rejections if stands else [], False)

    def read_versions(self) -> int:
        """Returns how many of their events the feed has yet to apply. It may be called again to read those."""
        for partition in range(self._partitions):
            numbers = {n for source, *span in self._spans for n in self._trail.taking(source, partition, *span)}
            self._read_records(partition, {n for n in numbers if (partition, n) not in self._read}, True)
        ((places,),) = self.db.execute("SELECT count(*) FROM place")
        if places == self._found:
            return 0
        refused = {(source, at) for source, *span in self._spans for at in self._trail.rejections(source, *span)}
        sql = "SELECT 1 FROM place WHERE source = ? AND offset = ?"
        return places - self._found - sum(bool(self.db.execute(sql, place).fetchone()) for place in refused)

    def read_others(self) -> None:
        """What other submissions and Kafka's producers have said about the same things, however long after."""
        self.db.executescript("CREATE INDEX row_key ON row (key); CREATE INDEX event_key ON event (key, record, place)")
        names, market_of = self._rulebook.names, self._rulebook.market_of_product
        markets = {market_of.get(names.canonical("product", product), "") for product in self._products}
        products = {product for product, market in market_of.items() if market in markets}
        for partition in {0, *(partition_of(market, self._partitions) for market in markets)}:
            numbers = self._trail.holding(partition, products, self._earliest, END_OF_TIME)
            if self._series and not partition:
                numbers |= {number for (number, _), _, _ in self._trail.shared_events(0, self._series)}
            self._read_records(partition, {n for n in numbers if self._read.get((partition, n), True)}, False)

    def journalled(self, key: str) -> list[Journalled]:
        sql = """SELECT raw, received, source, offset, duplicate, own, row FROM event
            WHERE key IN (?, ?) ORDER BY record, place"""
        return [
            Journalled(decode_event(raw), received, (source, offset), *rest)
            for raw, received, source, offset, *rest in self.db.execute(sql, (key, rulings_key(key)))
        ]

    def newly_rejected(self, in_any_row: bool) -> Iterator[RejectedRow]:
        """The rejected rows, but for those that the earlier version had too: in the same row, or in any."""
        self.db.execute("CREATE INDEX IF NOT EXISTS faults ON rejected (is_new, reason, detail, row)")
        sql = """SELECT row, reason, detail FROM rejected new WHERE is_new AND NOT EXISTS (
            SELECT 1 FROM rejected
            WHERE is_new = 0 AND reason = new.reason AND detail = new.detail AND (? OR row = new.row)
        ) ORDER BY row"""
        return (RejectedRow(*found) for found in self.db.execute(sql, (in_any_row,)))

    def _add_rejected(self, rows: list[RejectedRow], is_new: bool) -> None:
        found = ((is_new, each.row, each.reason, each.detail) for each in rows)
        self.db.executemany("INSERT INTO rejected VALUES (?, ?, ?, ?)", found)

    def _add_places(self, runs: list[RowRun], own: bool, row: Callable[[int], int] | None, is_row: bool) -> None:
        for first, count, source, offset in runs:
            places = ((source, offset + n, own, row and row(first + n), is_row) for n in range(count))
            self.db.executemany(_PUT_PLACE, places)
        for source in {run[2] for run in runs}:
            ends = [at for _, count, its, offset in runs if its == source for at in (offset, offset + count - 1)]
            self._spans.append((source, min(ends), max(ends)))
        self._on_step()

    def _read_records(self, partition: int, numbers: set[int], of_versions: bool) -> None:
        for some in batched(sorted(numbers), _RECORDS_AT_A_TIME):
            notes = {noted.offset: noted for noted in (self._trail.noted(partition, number) for number in some)}
            for entry in self._journal(partition, sorted(notes)):
                noted = notes[entry.offset]
                self._read.setdefault((partition, noted.number), False)
                found = self._events(partition, entry.record, noted.number, noted.outcomes, of_versions)
                self.db.executemany(_PUT_EVENT if of_versions else _PUT_EVENT + _IF_KNOWN, list(found))
                self._on_step()

    def _events(
        self, partition: int, stored: bytes, number: int, outcomes: dict[int, Any], of_versions: bool
    ) -> Iterator[tuple[Any, ...]]:
        record, known, taken = read_raw_record(stored), dict[tuple[int, int], list[Any]](), list[Any]()
        for input, source in enumerate(record.inputs):
            offsets = [offset for its, offset in zip(record.input, record.offset, strict=True) if its == input]
            sql = "SELECT offset, own, row, is_row FROM place WHERE source = ? AND offset BETWEEN ? AND ?"
            known |= {(input, at): rest for at, *rest in self.db.execute(sql, (source, min(offsets), max(offsets)))}
        for place, (input, offset) in enumerate(zip(record.input, record.offset, strict=True)):
            origin = known.get((input, offset))
            self._read[partition, number] |= origin is None
            if (origin is not None) != of_versions:
                continue
            event = decode_event(raw := bytes(record.events[place]))
            # Every partition has a copy of these.
            if partition and is_shared(event):
                continue
            taken.append(event)
            own, row, is_row = origin or (False, None, False)
            if (outcome := outcomes.get(place) or COUNTED).kind != "rejected":
                key, where = subject_key(event, self._rulebook, is_row), (record.inputs[input], offset)
                yield key, number, place, raw, record.received[place], *where, outcome.kind == "duplicate", own, row
        if of_versions:
            self._found += len(taken)
            self._note(taken)

    def _note(self, events: Sequence[Any]) -> None:
        figures = (as_indices_read_it(event, self._rulebook) for event in events if isinstance(event, Reference))
        self._series.update(fold(each.series) for each in figures)
        if dated := [event for event in events if isinstance(event, ProductEvent)]:
            self._products.update(event.product for event in dated)
            # An amendment or a cancel may be of a trade that was made long before.
            reach = _MEMORY if any(isinstance(event, Amend | Cancel) for event in dated) else 0
            self._earliest = min(self._earliest, instant(min(event.time for event in dated)) - reach)
