"""A replacement, as a child process works it out: the events to send, and then the rows of its receipt."""

import pickle
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import groupby, islice
from pathlib import Path
from typing import NamedTuple

from ...processors.engine.admission import topic_for
from ...schemas.events import Event, ProductEvent
from ...schemas.names import fold
from ...schemas.outcomes import Rejected
from ...schemas.parsing import decode_event, encode
from ...schemas.receipts import RejectedRow, Replacement
from ...streams.journal.records import LogEntry
from ...streams.runtime.feed import Submitted
from ...streams.views.read_model import ReadModel, ReadOnlyModel
from ..api.subprocesses import Parent, unpacked
from ..api.turns import batched
from ..api.upload_rows import RowBatch, Upload, UploadRows
from ..audit.pages import RecordsWanted
from ..files.rows import Row, Rows
from .adjustments import Adjustments, InputPlace
from .comparison import Comparison
from .placing import Placing
from .plan import ReplacementPlan

_PATIENCE_SECONDS, _PROGRESS_SECONDS = 10, 0.5
_EVENTS_AT_A_TIME, _BYTES_AT_A_TIME = 2_000, 6_000_000
# On Kafka, each turn to or from operators' events takes a round trip.
_TURNS_AT_A_TIME = 100
_FAULTS_NAMED = 5


class NotReplaced(Exception):
    """Nothing was sent. The arguments are an HTTP status, the error's name and its detail."""


class FeedAtRest(NamedTuple):
    """What a child process needs in order to read the node's indices."""

    folder: Path
    partitions: int
    catalogue: bytes


class Planned(NamedTuple):
    totals: Replacement
    warnings: list[str]
    events: int
    original: str
    supersedes: list[str]


class Intended(NamedTuple):
    """Events that will be sent, unless the service finds that the key may not send one of them."""

    events: list[Submitted]


class Outgoing(NamedTuple):
    """The service answers with where each event was put."""

    events: list[Submitted]


class Withdrawn(NamedTuple):
    numbers: Sequence[int]
    places: Sequence[InputPlace]


class Placed(NamedTuple):
    """A batch of the file's rows: where the feed has each, and whether it was sent now."""

    batch: RowBatch
    places: list[InputPlace]
    sent: list[bool]


class Job:
    """What a dry run and a replacement share. It tells the service how many rows it has read, as an int."""

    def __init__(self, parent: Parent, upload: Upload, feed: FeedAtRest, read_model: ReadModel, rows: Rows) -> None:
        self.read_model, self.rows, self._parent, self._upload = read_model, rows, parent, upload
        self.rulebook = unpacked(feed.catalogue)
        self._upload_rows, self._count, self._next_word = UploadRows(upload, self.rulebook), 0, 0.0

    def batches(self) -> Iterator[RowBatch]:
        for batch in filter(None, self._upload_rows.batches(self.rows)):
            self._count += len(batch.events) + len(batch.rejected)
            yield batch
            self.keep_in_touch()

    def keep_in_touch(self) -> None:
        if time.monotonic() >= self._next_word:
            self._parent.send(self._count)
            self._next_word = time.monotonic() + _PROGRESS_SECONDS

    def placing(self) -> Placing:
        return Placing(self.rulebook, self._upload.clock, self.read_model.trail)

    def comparison(self) -> closing[Comparison]:
        return closing(Comparison(self.read_model, self._journal, self.rulebook, self.keep_in_touch))

    def plan(self, comparison: Comparison, replaced: str) -> Planned:
        """Once the comparison has the file's rows. Raises NotReplaced."""
        trail, upload = self.read_model.trail, self._upload
        if not (self._count or self.rows.columns):
            # That is how a failed export looks.
            detail = "the file is empty, so nothing was changed; to take back every row, send a header alone"
            raise NotReplaced(400, "unreadable-file", detail)
        if not self._count and self.rows.passed_over:
            detail = (
                "every row was passed over, so nothing was changed; check --where, "
                "or to take back every row, send a header alone"
            )
            raise NotReplaced(400, "unreadable-file", detail)
        versions = trail.versions(original := trail.original(replaced))
        standing = [id for id in versions if not trail.is_superseded(id)]
        for id in versions:
            comparison.add_version(id, id in standing)
        _refuse(comparison.newly_rejected(in_any_row=True), replaced)
        self._await_versions(comparison, replaced)
        comparison.read_others()
        placing, totals = self.placing(), Replacement(replaced)
        adjustments = Adjustments(self.rulebook, upload.clock, placing.now, upload.key.name, replaced)
        plan = ReplacementPlan(comparison, adjustments, placing, self._may_send, totals, self.keep_in_touch)
        plan.make(trail, versions)
        if totals.removed:
            # A fault that has moved to another row may have spoilt a good one.
            _refuse(comparison.newly_rejected(in_any_row=False), replaced)
        warnings = list(plan.warnings())
        if totals.removed > 1 and not (totals.unchanged or totals.changed):
            warnings.append(
                f"it has no row of receipt {replaced}; if that is the wrong receipt, replace it again with its own file"
            )
        ((events,),) = comparison.db.execute("SELECT count(*) FROM outbox")
        return Planned(totals, warnings, events, original, standing)

    def _await_versions(self, comparison: Comparison, replaced: str) -> None:
        waiting, give_up = None, 0.0
        while left := comparison.read_versions():
            if left != waiting:
                waiting, give_up = left, time.monotonic() + _PATIENCE_SECONDS
            if time.monotonic() > give_up:
                detail = (
                    f"the feed has yet to apply {left:,} events of receipt {replaced}; nothing was changed. Try again"
                )
                raise NotReplaced(503, "not-applied", detail)
            time.sleep(0.1)
            self.keep_in_touch()

    def _journal(self, partition: int, offsets: Sequence[int]) -> Iterator[LogEntry]:
        self._parent.send(RecordsWanted(partition, offsets))
        return iter(self._parent.receive, None)

    def _may_send(self, event: Event) -> bool:
        try:
            self._upload_rows.screen(Row(0, event, encode(event)))
        except Rejected:
            return False
        return True


@contextmanager
def opened(parent: Parent, upload: Upload, feed: FeedAtRest) -> Iterator[Job]:
    """First sends the file's ignored columns. Raises Unreadable."""
    with (
        open(parent.descriptors[0], "rb", closefd=False) as file,
        closing(ReadOnlyModel(feed.folder, feed.partitions)) as read_model,
        _own_faults(),
        closing(Rows(file, upload.options, upload.is_json, unpacked(feed.catalogue))) as rows,
    ):
        parent.send(rows.ignored_columns)
        yield Job(parent, upload, feed, read_model, rows)


@contextmanager
def _own_faults() -> Iterator[None]:
    """The service stops for a fault in its files, which a full temporary folder must not be taken for."""
    try:
        yield
    except sqlite3.Error as error:
        raise NotReplaced(503, "interrupted", f"the file cannot be compared: {error}. Send it again") from None


def replace_file(parent: Parent, upload: Upload, feed: FeedAtRest, replaced: str) -> None:
    """In a child process. Sends each Intended, Planned, each Outgoing, Withdrawn and Placed. Raises NotReplaced."""
    with opened(parent, upload, feed) as job, job.comparison() as comparison:
        db, notes = comparison.db, list[str]()
        for batch in job.batches():
            comparison.add_rows(batch)
            notes = batch.warnings or []
        planned = job.plan(comparison, replaced)

        def outgoing() -> Iterator[tuple[list[int], list[Submitted]]]:
            outbox = db.execute("SELECT turn, rowid, raw FROM outbox ORDER BY turn, rowid")
            return _in_batches(outbox, lambda event: topic_for(event, job.rulebook))

        for _, events in outgoing() if upload.key.products else ():
            parent.send(Intended(events))
        parent.send(planned)
        for ids, events in outgoing():
            parent.send(Outgoing(events))
            placed = [(*place, id) for place, id in zip(parent.receive(), ids, strict=True)]
            db.executemany("UPDATE outbox SET source = ?, offset = ? WHERE rowid = ?", placed)
        db.execute("UPDATE row SET sent = 1, source = o.source, offset = o.offset FROM outbox o WHERE o.seq = row.seq")
        withdrawals = db.execute("SELECT max(earlier, 1), source, offset FROM outbox WHERE earlier NOT NULL ORDER BY 1")
        for some in batched(withdrawals, _EVENTS_AT_A_TIME):
            parent.send(Withdrawn([each[0] for each in some], [each[1:] for each in some]))
        rows = db.execute("SELECT number, raw, source, offset, sent FROM row ORDER BY seq")
        for count, rest, is_last in db.execute(
            "SELECT rows, rest, number = (SELECT max(number) FROM batch) FROM batch"
        ):
            some, (rejected, rejections) = list(islice(rows, count)), pickle.loads(rest)
            events, numbers = [Submitted("", b"", each[1]) for each in some], [each[0] for each in some]
            batch = RowBatch(events, numbers, rejected, rejections, notes if is_last else None)
            parent.send(Placed(batch, [each[2:4] for each in some], [each[4] for each in some]))


def _in_batches(
    outbox: Iterable[tuple[int, int, bytes]], topic_of: Callable[[Event], str]
) -> Iterator[tuple[list[int], list[Submitted]]]:
    """A batch never parts a cancel from the row that comes in its stead. Those share a turn, which is not 0."""
    ids, events, size, turns = list[int](), list[Submitted](), 0, 0
    for _, together in groupby(outbox, lambda each: each[0] or -each[1]):
        for _, id, raw in together:
            event = decode_event(raw)
            key, topic = fold(event.contributor).encode() if isinstance(event, ProductEvent) else b"", topic_of(event)
            turns += bool(events) and (topic == "control") != (events[-1].topic == "control")
            size += len(raw)
            ids.append(id)
            events.append(Submitted(topic, key, raw))
        if len(events) >= _EVENTS_AT_A_TIME or size >= _BYTES_AT_A_TIME or turns >= _TURNS_AT_A_TIME:
            yield ids, events
            ids, events, size, turns = [], [], 0, 0
    if events:
        yield ids, events


def _refuse(faults: Iterator[RejectedRow], replaced: str) -> None:
    """Nobody can tell which earlier row a rejected one was to replace, so the earlier version stands whole."""
    if named := [f"row {each.row}: {each.reason}: {each.detail}" for each in islice(faults, _FAULTS_NAMED)]:
        more = f"; and {count:,} more" if (count := sum(1 for _ in faults)) else ""
        detail = f"it has rejected rows, so nothing was changed and every row of receipt {replaced} still stands"
        raise NotReplaced(422, "rows-rejected", f"{detail}: {'; '.join(named)}{more}")
