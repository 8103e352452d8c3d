"""What became of each row of a submission."""

from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Set
from contextlib import aclosing
from itertools import chain
from typing import NamedTuple

import msgspec
from msgspec import Struct
from msgspec.structs import asdict, replace

from ...schemas.events import Deal
from ...schemas.outcomes import COUNTED
from ...schemas.receipts import REJECTIONS_LISTED, Receipt, ReceiptPart, RowOutcome, Statement, withdrawals_id
from ...streams.journal.records import read_record
from ...streams.runtime.feed import Feed
from ...streams.views.read_model import ReadModel
from ...streams.views.trail_view import RecordNotes
from ..api.turns import Slots

_TALLIES_KEPT = 20_000
# On Kafka, each reading of the journal has a connection of its own.
_READINGS_FOR_A_KEY = 4

# A part's first row, and a row's place among those of the part.
RowPlace = tuple[int, int]


class Reader(NamedTuple):
    feed: Feed
    read_model: ReadModel
    key: str
    # Awaited between any two steps.
    pause: Callable[[], Awaitable[None]]
    # Whether each row is given its event.
    with_events: bool = False


class _RowTotals(NamedTuple):
    outcomes: Counter[str]
    reasons: Counter[str]
    flagged: int


class _Named(Struct, gc=False):
    id: str = ""


class _Origins(Struct):
    """As much of a journal record as a receipt needs."""

    events: list[_Named] = []
    inputs: list[str] = []
    input: list[int] = []
    offset: list[int] = []


_read_origins = msgspec.json.Decoder(_Origins).decode


class Outcomes:
    """Once all the rows of a receipt's part are applied, its totals cannot change. Those are kept."""

    def __init__(self) -> None:
        self._tallies: dict[tuple[str, int], _RowTotals] = {}
        self._readings = Slots(_READINGS_FOR_A_KEY)

    async def rows(
        self, reader: Reader, receipt: str, wanted: Set[str], after: int, start: RowPlace
    ) -> AsyncIterator[list[tuple[RowPlace, RowOutcome]]]:
        """A part at a time: the rows after that number and from that place, with a wanted outcome if any is named."""
        for part in reader.read_model.trail.receipt_parts(receipt, max(after, start[0] - 1)):
            await reader.pause()
            if wanted and "duplicate" not in wanted and not (part.runs or part.rejections):
                continue
            tally = self._tallies.get((receipt, part.first_row))
            if not (wanted and tally and wanted.isdisjoint(tally.outcomes)):
                rows, _ = await self._read(reader, part)
                placed = (((part.first_row, n), row) for n, row in enumerate(rows) if row.row > after)
                yield [(at, row) for at, row in placed if at >= start and (not wanted or row.outcome in wanted)]

    async def statement(self, reader: Reader, receipt: Receipt) -> Statement:
        outcomes = Counter[str](dict.fromkeys(("counted", "kept", "duplicate", "rejected", "accepted"), 0))
        reasons, flagged = Counter[str](), 0
        for part in reader.read_model.trail.receipt_parts(receipt.id):
            await reader.pause()
            tally = await self._totals(reader, part)
            outcomes.update(tally.outcomes)
            reasons.update(tally.reasons)
            flagged += tally.flagged
            receipt.rejections += part.rejections[: REJECTIONS_LISTED - len(receipt.rejections)]
        statement = Statement(**asdict(receipt), outcomes=dict(outcomes), reasons=dict(reasons), flagged=flagged)
        withdrawals = Counter[str]()
        for part in reader.read_model.trail.receipt_parts(withdrawals_id(receipt.id)) if receipt.replacement else ():
            await reader.pause()
            withdrawals.update((await self._totals(reader, part)).outcomes)
        return replace(statement, withdrawals=dict(withdrawals))

    async def _totals(self, reader: Reader, part: ReceiptPart) -> _RowTotals:
        return self._tallies.get((part.id, part.first_row)) or (await self._read(reader, part, with_ids=False))[1]

    async def _read(
        self, reader: Reader, part: ReceiptPart, with_ids: bool = True
    ) -> tuple[list[RowOutcome], _RowTotals]:
        async with self._readings.one_for(reader.key):
            await reader.pause()
            rows = await _of_part(reader, part, with_ids)
        reasons = Counter(row.reason for row in rows if row.outcome == "kept")
        tally = _RowTotals(Counter(row.outcome for row in rows), reasons, sum(row.far_from is not None for row in rows))
        if "accepted" not in tally.outcomes:
            self._tallies[part.id, part.first_row] = tally
            if len(self._tallies) > _TALLIES_KEPT:
                del self._tallies[next(iter(self._tallies))]
        return rows, tally


async def _of_part(reader: Reader, part: ReceiptPart, with_ids: bool) -> list[RowOutcome]:
    """A row that a replacement left unchanged is a duplicate. Only its id needs the journal."""
    feed, read_model, records = reader.feed, reader.read_model, reader.read_model.trail
    sent: defaultdict[str, dict[int, RowOutcome]] = defaultdict(dict)
    for first, count, source, offset in part.runs:
        sent[source] |= {offset + n: RowOutcome(first + n, "accepted") for n in range(count)}
    for source, rows in sent.items():
        for offset, outcome in records.rejections(source, min(rows), max(rows)).items():
            if row := rows.get(offset):
                row.outcome, row.reason, row.detail = outcome
    unchanged: defaultdict[tuple[str, int], list[RowOutcome]] = defaultdict(list)
    for first, count, source, offset in part.unchanged:
        for n in range(count):
            unchanged[source, offset + n].append(RowOutcome(first + n, "duplicate"))
    spans = [(source, min(rows), max(rows)) for source, rows in sent.items()]
    spans += ((source, offset, offset + count - 1) for _, count, source, offset in part.unchanged if with_ids)
    for partition in range(read_model.partitions):
        numbers = set[int]()
        for source, first, last in spans:
            numbers.update(records.taking(source, partition, first, last))
            await reader.pause()
        notes: dict[int, RecordNotes] = {}
        for noted in (records.noted(partition, number) for number in numbers):
            notes[noted.offset] = noted
            await reader.pause()
        if not notes:
            continue
        async with aclosing(feed.journal_at(partition, sorted(notes))) as entries:
            async for entry in entries:
                await reader.pause()
                record, noted = _read_origins(entry.record), notes[entry.offset]
                events = read_record(entry.record).events if reader.with_events else None
                for place, (input, offset) in enumerate(zip(record.input, record.offset, strict=True)):
                    row = sent.get(record.inputs[input], {}).get(offset)
                    outcome = noted.outcomes.get(place, COUNTED)
                    if row and outcome:
                        row.outcome, row.reason = outcome.kind, outcome.reason
                        row.id, row.far_from = record.events[place].id, noted.flagged.get(place)
                        row.event = events[place] if events else None
                    for row in unchanged.get((record.inputs[input], offset), ()):
                        row.id = record.events[place].id
                        # The reference that stands may be another sender's. A trade is always its contributor's.
                        row.event = events[place] if events and isinstance(events[place], Deal) else None
    refused = [RowOutcome(each.row, "rejected", each.reason, each.detail) for each in part.rejections]
    accepted = chain(*(rows.values() for rows in sent.values()), *unchanged.values())
    return sorted([*refused, *accepted], key=lambda row: row.row)
