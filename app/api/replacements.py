"""Has a corrected file compared with its earlier version in a child process, and sends the difference."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from itertools import compress
from typing import Any, BinaryIO
from weakref import WeakValueDictionary

from ...schemas.receipts import Receipt, sent_id, withdrawals_id
from ...schemas.times import MINUTE, SECOND, Instant, next_whole, utc
from ...streams.runtime.feed import wall_clock
from ..audit.pages import RecordsWanted
from ..sending.overlap import Fingerprints
from ..sending.replacement import FeedAtRest, Intended, NotReplaced, Outgoing, Placed, Planned, Withdrawn, replace_file
from .explanations import send_records
from .oversight import note_acts
from .restatements import foreign_restatements
from .router import Call
from .submission import PartWriter, add_batch, as_last, row_runs
from .subprocesses import Child, packed
from .turns import Slots
from .upload_rows import Upload

_AT_ONCE = 4
# A cautious guess at how long the feed needs in order to take some events.
_ROUND_TRIP, _FOR_AN_EVENT = SECOND // 2, SECOND // 5000


class Replacements:
    """A key has one file compared at a time, and so have the versions of a file."""

    def __init__(self) -> None:
        self._comparing = Slots(1, _AT_ONCE)
        self._of_original = WeakValueDictionary[str, asyncio.Lock]()

    @asynccontextmanager
    async def sending(
        self, call: Call, file: BinaryIO, upload: Upload, replaced: str, receipt: Receipt
    ) -> AsyncIterator[AsyncIterator[int]]:
        """As `Uploads.sending`. Its counts raise NotReplaced."""
        original = call.whole_read_model.trail.original(replaced)
        async with (
            self._of_original.setdefault(original, asyncio.Lock()),
            self._comparing.one_for(call.key.id),
            reading(call, replace_file, file, upload, replaced) as (child, ignored, messages),
        ):
            receipt.ignored_columns = ignored
            yield _send(call, child, messages, receipt, original)


@asynccontextmanager
async def reading(
    call: Call, job: Callable[..., None], file: BinaryIO, upload: Upload, replaced: str | None
) -> AsyncIterator[tuple[Child, list[str], AsyncIterator[Any]]]:
    """A child at work on the file, its ignored columns, and its messages other than requests for the journal."""

    async def answering(messages: AsyncIterator[Any]) -> AsyncIterator[Any]:
        async for message in messages:
            await call.node.turns.pause(call.queue)
            if isinstance(message, RecordsWanted):
                await send_records(call, child, message)
            else:
                yield message

    read_model, descriptor = call.whole_read_model, file.fileno()
    file.flush()
    feed = FeedAtRest(read_model.folder, read_model.partitions, packed(call.rulebook))
    async with call.node.processes.running(job, upload, feed, replaced, descriptors=[descriptor]) as child:
        messages = answering(child.messages())
        yield child, await anext(messages), messages


def delay(now: Instant, events: int) -> Instant:
    """Corrections are published at whole minutes, so events that would straddle one wait until it has passed."""
    left, needed = next_whole(MINUTE, now) - now, _ROUND_TRIP + events * _FOR_AN_EVENT
    if events < 2 or left > min(needed, MINUTE - 2 * _ROUND_TRIP):
        return 0
    return left + _ROUND_TRIP


async def _send(
    call: Call, child: Child, messages: AsyncIterator[Any], receipt: Receipt, original: str
) -> AsyncIterator[int]:
    feed, read, sent_so_far, fingerprints = call.feed, 0, 0, Fingerprints()
    ids = (receipt.id, sent_id(receipt.id), withdrawals_id(receipt.id))
    rows, sent, withdrawals = (PartWriter(feed, id, original) for id in ids)
    supersedes: list[str] = []
    async for message in messages:
        if isinstance(message, int):
            read = message
        elif isinstance(message, Intended):
            for refusal in (await foreign_restatements(call, message.events)).values():
                raise NotReplaced(403, refusal.reason, f"nothing was changed: {refusal.detail}")
        elif isinstance(message, Planned):
            receipt.replacement, receipt.warnings, supersedes = message.totals, message.warnings, message.supersedes
            if feed.clock == "wall":
                await asyncio.sleep(delay(wall_clock(), message.events) / SECOND)
            receipt.received = utc(wall_clock())
        elif isinstance(message, Outgoing):
            note_acts(call, receipt.id, message.events)
            await child.send(places := await feed.send(message.events, call.key.sender))
            numbers = range(sent_so_far + 1, (sent_so_far := sent_so_far + len(places)) + 1)
            await sent.record(sent.new_part(row_runs(numbers, places)))
        elif isinstance(message, Withdrawn):
            await withdrawals.record(withdrawals.new_part(row_runs(*message)))
        elif isinstance(message, Placed):
            (batch, places, is_sent), is_unchanged = message, [not each for each in message.sent]
            part = rows.new_part(row_runs(compress(batch.numbers, is_sent), compress(places, is_sent)))
            part.unchanged = row_runs(compress(batch.numbers, is_unchanged), compress(places, is_unchanged))
            add_batch(receipt, part, batch, fingerprints)
            if batch.warnings is not None:
                receipt.warnings, part.supersedes = batch.warnings + receipt.warnings, supersedes
                part = as_last(part, receipt, fingerprints)
            await rows.record(part, batch.rejections)
        yield read
