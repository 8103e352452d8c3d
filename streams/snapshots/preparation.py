"""Makes a snapshot from the journal alone, beside workers that may be running an earlier release."""

from contextlib import aclosing

from ...schemas.times import Instant
from ..calculator.checksum import apply_writes
from ..calculator.state import split_writes
from ..journal.records import FeedSettings
from ..journal.store import Store
from ..replay.readers import replayed
from ..replay.replay import Replay
from ..runtime.errors import CannotRun, Halted
from .stored import PREPARED_SLOT, SnapshotHeader, SnapshotStore, SnapshotWriter


async def prepare(journal: Store, settings: FeedSettings, store: SnapshotStore, now: Instant) -> SnapshotHeader | None:
    """At the checkpoint, since a later record's trail may not be published yet. None if there is no checkpoint.

    Raises CannotRun if no worker could use it, and Halted if the replay does not give the published values.
    """
    checkpoint, name = await journal.checkpoint(store.partition), f"partition {store.partition}"
    if not checkpoint.number:
        return None
    if changed := [family for family, _ in checkpoint.upgraded().earlier.items() - checkpoint.earlier.items()]:
        raise CannotRun(
            f"{name}: this release has other rules for {', '.join(sorted(changed))}. Its state depends on all that the "
            "old rules publish, so its workers must replay the journal once they have taken over"
        )
    if checkpoint.trail_wanted:
        raise CannotRun(f"{name}: a worker must first replay the journal, to publish its trail")
    replay, fields = Replay(store.partition, checkpoint), dict[bytes, bytes]()
    async with aclosing(replayed(journal, replay)) as records:
        async for _ in records:
            apply_writes(replay.take_changes().items(), fields)
            if replay.cursor.number == checkpoint.number:
                break
        else:
            raise Halted(f"{name}: values were published up to journal record {checkpoint.number}, which is missing")
    async with store.writing(as_owner=False) as slots:
        writer = SnapshotWriter(slots, store.partition, PREPARED_SLOT)
        await writer.begin()
        for writes in split_writes(fields.items()):
            await writer.add(writes)
        return await writer.finish(settings.installation or settings.feed, replay.cursor, now)
