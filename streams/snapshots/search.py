"""Finds the snapshots that a replay may start from."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Collection

from ..journal.store import Store
from ..replay.cursor import Cursor
from ..replay.replay import Replay
from ..replay.resumption import misfit
from ..runtime.errors import Halted, describe
from .stored import SnapshotHeader, SnapshotStore, UnusableSnapshot, read_fields, read_snapshot_header

# Is told a slot, and why its snapshot is passed over.
Complaint = Callable[[str, str], object]


async def fitting(
    store: SnapshotStore, journal: Store, checkpoint: Cursor, complain: Complaint, but: Collection[str] = ()
) -> AsyncGenerator[SnapshotHeader]:
    """The headers that fit the journal and the checkpoint, the latest first, `but` for those with these digests."""
    headers: list[SnapshotHeader] = []
    for slot, sealed in (await store.headers()).items():
        try:
            header = read_snapshot_header(sealed)
            if (header.partition, header.slot) != (store.partition, slot):
                raise UnusableSnapshot(f"was written for slot {header.slot} of partition {header.partition}")
        except UnusableSnapshot as error:
            complain(slot, str(error))
        else:
            headers += [header] if header.digest not in but else []
    for header in sorted(headers, key=lambda each: (each.cursor.number, each.taken), reverse=True):
        try:
            reason = await misfit(header.cursor, checkpoint, journal, store.partition)
        except Halted as error:
            # Another journal's offset may lie beyond this one's end. If this one is damaged, the replay says so.
            reason = f"cannot be matched with the journal ({error})"
        if reason:
            complain(header.slot, reason)
        else:
            yield header


async def resume(replay: Replay, store: SnapshotStore, header: SnapshotHeader) -> dict[bytes, bytes]:
    """Puts a snapshot's state into a new replay, and returns it. Raises UnusableSnapshot, or Halted for a plug-in."""
    fields = await read_fields(store, header)
    try:
        await asyncio.to_thread(replay.resume, header.cursor, fields)
    except Halted:
        raise
    except Exception as error:
        raise UnusableSnapshot(f"holds state that cannot be read ({describe(error)})") from None
    return fields
