"""What became of each row of a submission."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import AsyncIterator
from contextlib import aclosing

import msgspec
from msgspec import Struct
from msgspec.structs import asdict

from ...schemas.outcomes import COUNTED
from ...schemas.receipts import REJECTIONS_LISTED, Receipt, ReceiptPart, RowOutcome, Statement
from ...streams.feed import Feed
from ...streams.library import Library


class _Named(Struct, gc=False):
    id: str = ""


class _Origins(Struct):
    """As much of a journal record as a receipt needs."""

    events: list[_Named] = []
    inputs: list[str] = []
    input: list[int] = []
    offset: list[int] = []


_read_origins = msgspec.json.Decoder(_Origins).decode


async def row_outcomes(feed: Feed, library: Library, receipt: str, after: int = 0) -> AsyncIterator[RowOutcome]:
    for part in library.records.receipt_parts(receipt, after):
        for row in await _of_part(feed, library, part):
            if row.row > after:
                yield row
        await asyncio.sleep(0)


async def statement(feed: Feed, library: Library, receipt: Receipt) -> Statement:
    outcomes: dict[str, int] = dict.fromkeys(("counted", "kept", "duplicate", "rejected", "accepted"), 0)
    reasons, flagged = Counter[str](), 0
    async for row in row_outcomes(feed, library, receipt.id):
        outcomes[row.outcome] += 1
        flagged += row.far_from is not None
        if row.outcome == "kept":
            reasons[row.reason] += 1
    for part in library.records.receipt_parts(receipt.id):
        receipt.rejections += part.rejections[: REJECTIONS_LISTED - len(receipt.rejections)]
    return Statement(**asdict(receipt), outcomes=outcomes, reasons=dict(reasons), flagged=flagged)


async def _of_part(feed: Feed, library: Library, part: ReceiptPart) -> list[RowOutcome]:
    records = library.records
    sent: defaultdict[str, dict[int, RowOutcome]] = defaultdict(dict)
    for first, count, source, offset in part.runs:
        sent[source] |= {offset + n: RowOutcome(first + n, "accepted") for n in range(count)}
    for source, rows in sent.items():
        for offset, outcome in records.rejections(source, min(rows), max(rows)).items():
            if row := rows.get(offset):
                row.outcome, row.reason, row.detail = outcome
    for partition in range(library.partitions):
        numbers = {n for source, rows in sent.items() for n in records.taking(source, partition, min(rows), max(rows))}
        notes = {noted.offset: noted for noted in (records.noted(partition, number) for number in numbers)}
        if not notes:
            continue
        async with aclosing(feed.journal_at(partition, sorted(notes))) as entries:
            async for entry in entries:
                record, noted = _read_origins(entry.record), notes[entry.offset]
                for place, (input, offset) in enumerate(zip(record.input, record.offset, strict=True)):
                    row = sent.get(record.inputs[input], {}).get(offset)
                    outcome = noted.outcomes.get(place, COUNTED)
                    if row and outcome:
                        row.outcome, row.reason = outcome.kind, outcome.reason
                        row.id, row.far_from = record.events[place].id, noted.flagged.get(place)
    refused = [RowOutcome(each.row, "rejected", each.reason, each.detail) for each in part.rejections]
    return sorted([*refused, *(row for rows in sent.values() for row in rows.values())], key=lambda row: row.row)
