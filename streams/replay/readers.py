"""Replays for those who only look: each reads a journal at rest, and publishes nothing."""

import asyncio
from collections.abc import AsyncGenerator, Iterable
from contextlib import aclosing

from msgspec.structs import replace

from ...processors.reference_data.reference_data import ReferenceData
from ...schemas.events import CatalogueChange, Event
from ...schemas.times import Instant
from ..journal.records import JOURNAL_FORMAT, FeedSettings, LogEntry, Record
from ..journal.store import Store, read_earlier_values
from ..runtime.errors import CannotRun
from .cursor import Cursor
from .mirrors import before_catalogue
from .replay import Replay, Results, Rewrite

# A record this large may take the engine long enough to starve the event loop.
_LARGE_BYTES = 10_000
_NO_PARTITION = -1


async def replayed(store: Store, replay: Replay) -> AsyncGenerator[tuple[LogEntry, Results]]:
    """Each record of the replay's partition, from its cursor, with what it gave. Raises Halted."""
    if replay.cursor.earlier and not replay.engine:
        replay.earlier_values = await read_earlier_values(store)
    async with aclosing(store.read(replay.partition, replay.cursor.next_offset)) as batches:
        async for entries in batches:
            for entry in entries:
                await supply_mirrors(store, replay, entry)
                large = len(entry.record) > _LARGE_BYTES
                yield entry, await asyncio.to_thread(replay.apply, entry) if large else replay.apply(entry)
            replay.take_changes()


async def supply_mirrors(store: Store, replay: Replay, entry: LogEntry) -> None:
    """Call it before applying a record. See `mirrors.py`."""
    for wanted in replay.mirrors_wanted(entry):
        assert replay.engine
        checkpoint = replace((await store.checkpoint(wanted.partition)).rewound(), reconciled=None)
        stop = _UpToCatalogue(wanted.edition, replay.rewrite and replay.rewrite.for_partition(wanted.partition))
        source, fields = Replay(wanted.partition, checkpoint, rewrite=stop), dict[bytes, bytes | None]()
        async with aclosing(replayed(store, source)) as records:
            async for _ in records:
                fields |= source.take_changes()
                if stop.reached:
                    break
                fields = (
                    {field: body for field, body in fields.items() if body}
                    if source.cursor.number % 1000 == 0
                    else fields
                )
        if not stop.reached:
            raise CatalogueNotReached(
                f"partition {wanted.partition}'s journal does not hold catalogue {wanted.edition}"
            )
        replay.engine.supply(wanted.edition, wanted.markets, {field: body for field, body in fields.items() if body})


class CatalogueNotReached(CannotRun):
    """Every partition gets a catalogue in one transaction, but a reader may see that committed in one of them first."""


class _UpToCatalogue:
    keeps_catalogues = True

    def __init__(self, edition: int, inner: Rewrite | None) -> None:
        self.reached = False
        self._to_come, self._inner = edition, inner

    def of(self, record: Record[Event]) -> Record[Event]:
        if cut := before_catalogue(record, self._to_come):
            self.reached, record = True, cut
        self._to_come -= sum(isinstance(event, CatalogueChange) for event in record.events)
        return self._inner.of(record) if self._inner else record

    def for_partition(self, partition: int) -> Rewrite | None:
        return self._inner and self._inner.for_partition(partition)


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
