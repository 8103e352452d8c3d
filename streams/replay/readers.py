"""Replays for those who only look: each reads a journal at rest, and publishes nothing."""

import asyncio
from collections.abc import AsyncGenerator, Iterable
from contextlib import aclosing

from ...processors.reference_data.reference_data import ReferenceData
from ...schemas.events import CatalogueChange, Event
from ...schemas.times import Instant
from ..journal.records import JOURNAL_FORMAT, FeedSettings, LogEntry, Record
from ..journal.store import Store, read_earlier_values
from .cursor import Cursor
from .replay import Replay, Results

# A record this large may take the engine long enough to starve the event loop.
_LARGE_BYTES = 10_000
_NO_PARTITION = -1


async def replayed(store: Store, replay: Replay) -> AsyncGenerator[tuple[LogEntry, Results]]:
    """Each record of the replay's partition, from the first, with what it gave. Raises Halted."""
    if replay.cursor.earlier:
        replay.earlier_values = await read_earlier_values(store)
    async with aclosing(store.read(replay.partition, 0)) as batches:
        async for entries in batches:
            for entry in entries:
                large = len(entry.record) > _LARGE_BYTES
                yield entry, await asyncio.to_thread(replay.apply, entry) if large else replay.apply(entry)
            replay.take_changes()


def reference_data_after(events: Iterable[tuple[Instant, Event]], now: Instant) -> ReferenceData:
    """The notices, references and rulings in force, from a replay of shared events alone. The first is a catalogue."""
    (_, first), *others = events
    assert isinstance(first, CatalogueChange)
    records = [_blank()]
    records[0].feed_settings = FeedSettings("", "replay", 1, first.catalogue)
    for received, event in others:
        # Under the replay clock a catalogue does not wait, so what came before it must first be let through.
        if isinstance(event, CatalogueChange):
            records[-1].clock = received
            records.append(_blank())
        records[-1].events.append(event)
        records[-1].received.append(received)
    records[-1].clock = now
    replay = Replay(_NO_PARTITION, Cursor())
    engine, _ = [replay.run(record) for record in records][-1]
    return engine.reference_data


def _blank() -> Record[Event]:
    return Record(format=JOURNAL_FORMAT, number=0, previous="")
