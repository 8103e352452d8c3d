"""Decides where an upload is read, and when its batches go to the feed."""

from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager
from itertools import islice
from typing import BinaryIO

from ...schemas.receipts import Receipt
from ...schemas.times import utc
from ...streams.runtime.feed import wall_clock
from ..files.json_items import items
from ..files.rows import Rows
from ..files.text import Text
from .oversight import overseen
from .router import Call
from .spool import HELD_IN_MEMORY
from .submission import submit_batches
from .subprocesses import packed
from .turns import Slots
from .upload_rows import RowBatch, Upload, UploadRows, screen_file

_MOST_PLAIN_EVENTS, _LONGEST_PLAIN_EVENT = 500, 2000
# A file of more bytes than this is large.
_LARGE = 2**20
_SMALL_AT_ONCE, _LARGE_AT_ONCE = 8, 4
# The feed's clock waits behind whatever has been given to the sequencer, so a key gives it little at a time.
_BATCHES_FOR_A_KEY = 4


class Uploads:
    """A few plain JSON events are read on the loop. Anything else is read by a child process.

    A key has one small and one large file read at a time, so that a long upload delays none of its short ones.
    """

    def __init__(self) -> None:
        self._reading = {False: Slots(1, _SMALL_AT_ONCE), True: Slots(1, _LARGE_AT_ONCE)}
        self._sending = Slots(_BATCHES_FOR_A_KEY)

    @asynccontextmanager
    async def sending(
        self, call: Call, file: BinaryIO, upload: Upload, receipt: Receipt
    ) -> AsyncIterator[AsyncIterator[int]]:
        """As `submit_batches`, of a file whose position is at its end. Raises Unreadable."""

        @asynccontextmanager
        async def turn() -> AsyncIterator[None]:
            async with self._sending.one_for(call.key.id):
                await call.node.turns.pause(call.queue)
                yield

        size = file.tell()
        async with AsyncExitStack() as stack:
            await call.node.turns.pause(call.queue)
            if size <= HELD_IN_MEMORY and _is_plain(file, upload):
                rows = Rows(file, upload.options, upload.is_json, call.rulebook)
                batches = _in_turns(call, UploadRows(upload, call.rulebook).batches(rows))
            else:
                await stack.enter_async_context(self._reading[size > _LARGE].one_for(call.key.id))
                descriptor = file.fileno()
                file.flush()
                job = call.node.processes.running(screen_file, upload, packed(call.rulebook), descriptors=[descriptor])
                batches = (await stack.enter_async_context(job)).messages()
                receipt.ignored_columns = await anext(batches)
            receipt.received = utc(wall_clock())
            yield submit_batches(call.feed, receipt, overseen(call, receipt.id, batches), turn, call.key.sender)


def _is_plain(file: BinaryIO, upload: Upload) -> bool:
    """Whether each row is sure to be a short step. A table is surveyed as a whole, and a workbook unpacked."""
    file.seek(0)
    if upload.options.encoding or not file.read(100).lstrip().startswith((b"{", b"[")):
        return False
    found = list(islice(items(Text(file)), _MOST_PLAIN_EVENTS + 1))
    short = all(isinstance(raw, bytes) and len(raw) <= _LONGEST_PLAIN_EVENT for _, raw in found)
    return short and len(found) <= _MOST_PLAIN_EVENTS


async def _in_turns(call: Call, steps: Iterator[RowBatch | None]) -> AsyncIterator[RowBatch]:
    """An upload that has arrived whole is taken, even if its sender has gone."""
    for batch in steps:
        if batch:
            yield batch
        await call.node.turns.pause(call.queue)
