"""Has a dry run of an upload made in a child process. The feed is given nothing, and nothing is kept."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from typing import Any, BinaryIO

from ...schemas.parsing import decode_event
from ...schemas.previews import Preview
from ..sending.overlap import Fingerprints
from ..sending.preview import Previewer
from ..sending.replacement import FeedAtRest, NotReplaced, opened
from .replacements import reading
from .router import Call
from .subprocesses import Parent
from .turns import Slots
from .upload_rows import Upload

_AT_ONCE = 4


class Previews:
    """A key has one made at a time. They do not wait behind uploads, nor uploads behind them."""

    def __init__(self) -> None:
        self._making = Slots(1, _AT_ONCE)

    @asynccontextmanager
    async def making(
        self, call: Call, file: BinaryIO, upload: Upload, replaced: str | None, preview: Preview
    ) -> AsyncIterator[AsyncIterator[int]]:
        """Counts of rows, at the end of which `preview` is filled in. Raises Unreadable."""

        async def counts(messages: AsyncIterator[Any]) -> AsyncIterator[int]:
            async for message in messages:
                await call.pause()
                if isinstance(message, int):
                    yield message
                for name in Preview.__struct_fields__ if isinstance(message, Preview) else ():
                    setattr(preview, name, getattr(message, name))

        async with self._making.one_for(call.key.id):
            await call.pause()
            async with reading(call, preview_file, file, upload, replaced) as (_, _, messages):
                yield counts(messages)


def preview_file(parent: Parent, upload: Upload, feed: FeedAtRest, replaced: str | None) -> None:
    """In a child process. Sends the Preview last."""
    with opened(parent, upload, feed) as job, job.comparison() as comparison:
        placing = job.placing()

        @cache
        def is_visible(index: str) -> bool:
            return not index or upload.key.scope.covers(index, placing.rulebook.definitions[index].indicator)

        previewer, fingerprints, notes = Previewer(placing, is_visible), Fingerprints(), list[str]()
        for batch in job.batches():
            for number, submitted in zip(batch.numbers, batch.events, strict=True):
                previewer.add(number, decode_event(submitted.raw))
            for row in batch.rejected:
                previewer.reject(row)
            if replaced:
                comparison.add_rows(batch)
            else:
                fingerprints.add(batch.fingerprints)
            notes = batch.warnings or []
        preview = previewer.finish(job.rows.columns, notes)
        if not replaced:
            for overlap in filter(None, fingerprints.overlap(job.read_model.trail, upload.key.name)):
                preview.repeats, preview.warnings = overlap.receipt, [*preview.warnings, overlap.warning]
        else:
            try:
                planned = job.plan(comparison, replaced)
                preview.replacement, preview.warnings = planned.totals, preview.warnings + planned.warnings
            except NotReplaced as refusal:
                preview.warnings.append(f"it would be refused: {refusal.args[-1]}")
        parent.send(preview)
