"""Takes an upload's rows to the feed, a batch at a time, and keeps a receipt."""

from collections.abc import AsyncIterable, AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager

from msgspec.structs import replace

from ...schemas.parsing import encode
from ...schemas.receipts import REJECTIONS_LISTED, Receipt, ReceiptPart
from ...streams.journal.outputs import Output
from ...streams.runtime.feed import Feed
from .upload_rows import RowBatch

_RECEIPT_FORMAT = 1


async def submit_batches(
    feed: Feed,
    receipt: Receipt,
    batches: AsyncIterable[RowBatch],
    turn: Callable[[], AbstractAsyncContextManager[None]],
) -> AsyncIterator[int]:
    """Yields how many rows are done. At its end the receipt is whole. Raises NotDurable."""
    first_row = 0
    async for batch in batches:
        async with turn():
            places = await feed.send(batch.events) if batch.events else []
            part = ReceiptPart(format=_RECEIPT_FORMAT, id=receipt.id, first_row=first_row)
            part.runs, part.rejections = _runs(batch.numbers, places), batch.rejected
            receipt.accepted += len(batch.events)
            receipt.rejected += len(batch.rejected)
            receipt.events = receipt.accepted + receipt.rejected
            receipt.rejections += part.rejections[: REJECTIONS_LISTED - len(receipt.rejections)]
            if batch.warnings is not None:
                receipt.warnings = batch.warnings
                part.receipt = replace(receipt, rejections=[])
            await feed.record([*batch.rejections, Output("receipts", receipt.id.encode(), encode(part))])
        for row in part.rejections:
            feed.metrics.note_rejected(row.reason)
        if part.receipt is None:
            # A part is known by its first row, so the number must rise even if a whole batch lay on one line.
            first_row = 1 + max([first_row, *batch.numbers, *(row.row for row in part.rejections)])
            yield receipt.events


def _runs(numbers: list[int], places: list[tuple[str, int]]) -> list[tuple[int, int, str, int]]:
    runs: list[tuple[int, int, str, int]] = []
    for number, (source, offset) in zip(numbers, places, strict=True):
        first, count, was, begins = runs[-1] if runs else (0, 0, "", 0)
        if (number, source, offset) == (first + count, was, begins + count):
            runs[-1] = (first, count + 1, was, begins)
        else:
            runs.append((number, 1, source, offset))
    return runs
