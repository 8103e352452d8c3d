"""Whether stored state, from Redis or a snapshot, may stand in for the first part of a journal."""

from contextlib import aclosing

from ..journal.records import digest
from ..journal.store import Store
from .cursor import CURSOR_FORMAT, Cursor


async def misfit(cursor: Cursor, checkpoint: Cursor, journal: Store, partition: int) -> str | None:
    """Why the state at `cursor` is not from this journal, or does not fit what was published. None if it does."""
    if cursor.installation != checkpoint.installation:
        return "is from another installation"
    if (cursor.format, cursor.rules, cursor.rewound()) != (CURSOR_FORMAT, checkpoint.rules, checkpoint.rewound()):
        return "is from before a change of rules, or a reconciliation"
    # The values of earlier rules that are still to be adopted are not part of the stored state.
    if cursor.number < max(checkpoint.earlier.values(), default=0):
        return "is from before a change of rules"
    if cursor.number >= checkpoint.number and cursor.totals != checkpoint.totals:
        return "counts other official values than were published"
    if cursor.number > checkpoint.number and checkpoint.ahead:
        return "is ahead of what was published"
    return None if digest(await record_at(cursor, journal, partition)) == cursor.hash else "is not from this journal"


async def record_at(cursor: Cursor, journal: Store, partition: int) -> bytes:
    """The record that the journal has where the cursor's last should be. Empty if it has none."""
    async with aclosing(journal.read(partition, cursor.next_offset - 1)) as batches:
        first = await anext(batches, None)
    return first[0].record if first else b""
