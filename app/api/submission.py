"""Takes an upload's rows to the feed, a batch at a time, and keeps a receipt."""

from collections.abc import AsyncIterable, AsyncIterator, Callable, Iterable, Sequence
from contextlib import AbstractAsyncContextManager

from msgspec.structs import replace

from ...schemas.parsing import encode
from ...schemas.receipts import REJECTIONS_LISTED, Receipt, ReceiptPart, RowRun
from ...streams.journal.outputs import Output
from ...streams.journal.records import Sender
from ...streams.runtime.feed import Feed
from ..sending.overlap import Fingerprints
from .upload_rows import RowBatch

# Format 2 adds fingerprints and replacements.
_RECEIPT_FORMAT = 2

Turn = Callable[[], AbstractAsyncContextManager[None]]


class PartWriter:
    """Keeps the parts that are filed under one id, in order."""

    def __init__(self, feed: Feed, id: str, original: str = "") -> None:
        self._feed, self._id, self._original, self._first_row = feed, id, original, 0

    def new_part(self, runs: list[RowRun]) -> ReceiptPart:
        return ReceiptPart(
            format=_RECEIPT_FORMAT, id=self._id, first_row=self._first_row, runs=runs, original=self._original
        )

    async def record(self, part: ReceiptPart, rejections: Sequence[Output] = ()) -> None:
        """Raises NotDurable."""
        await self._feed.record([*rejections, Output("receipts", self._id.partition("/")[0].encode(), encode(part))])
        for row in part.rejections:
            self._feed.metrics.note_rejected(row.reason)
        # A part is known by its first row, so the number must rise even if a whole batch lay on one line.
        last_rows = (first + count - 1 for first, count, _, _ in (*part.runs, *part.unchanged))
        self._first_row = 1 + max([self._first_row, *last_rows, *(row.row for row in part.rejections)])


async def submit_batches(
    feed: Feed, receipt: Receipt, batches: AsyncIterable[RowBatch], turn: Turn, sender: Sender | None
) -> AsyncIterator[int]:
    """Yields how many rows are done. At its end the receipt is whole. Raises NotDurable."""
    parts, fingerprints = PartWriter(feed, receipt.id), Fingerprints()
    async for batch in batches:
        async with turn():
            if batch.warnings is None:
                places = await feed.send_part(batch.events, sender) if batch.events else []
            else:
                places = await feed.send(batch.events, sender) if batch.events or receipt.accepted else []
            part = parts.new_part(row_runs(batch.numbers, places))
            add_batch(receipt, part, batch, fingerprints)
            if batch.warnings is None:
                await parts.record(part, batch.rejections)
        if batch.warnings is None:
            yield receipt.events
            continue
        receipt.warnings = batch.warnings
        for overlap in fingerprints.overlap(feed.read_model.trail, receipt.sender) if feed.read_model else ():
            async with turn():
                receipt.warnings += [overlap.warning] if overlap else []
        await parts.record(as_last(part, receipt, fingerprints), batch.rejections)


def add_batch(receipt: Receipt, part: ReceiptPart, batch: RowBatch, fingerprints: Fingerprints) -> None:
    part.rejections, part.fingerprints = batch.rejected, fingerprints.add(batch.fingerprints)
    receipt.accepted += len(batch.events)
    receipt.rejected += len(batch.rejected)
    receipt.events = receipt.accepted + receipt.rejected
    receipt.rejections += batch.rejected[: REJECTIONS_LISTED - len(receipt.rejections)]


def as_last(part: ReceiptPart, receipt: Receipt, fingerprints: Fingerprints) -> ReceiptPart:
    return replace(part, receipt=replace(receipt, rejections=[]), sample=fingerprints.sample)


def row_runs(numbers: Iterable[int], places: Iterable[tuple[str, int]]) -> list[RowRun]:
    runs: list[RowRun] = []
    first, count, was, begins = 0, 0, "", 0
    for number, (source, offset) in zip(numbers, places, strict=True):
        if number - first == count == offset - begins and source == was:
            count += 1
        else:
            runs += [(first, count, was, begins)] if count else []
            first, count, was, begins = number, 1, source, offset
    return [*runs, (first, count, was, begins)] if count else runs
