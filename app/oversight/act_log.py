"""Who did what: the operators' acts, read once from the journal records that the trail points to."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import aclosing

from msgspec.structs import asdict

from ...schemas.desk import LoggedAct
from ...schemas.events import CatalogueEvent, Clock, Event, OperatorEvent, Reference
from ...schemas.outcomes import COUNTED
from ...schemas.times import Instant, utc
from ...streams.journal.records import Record, read_record
from ...streams.views.trail_view import RecordNotes
from ..api.router import Call


async def noted_records(
    call: Call, partition: int, numbers: Iterable[int]
) -> AsyncIterator[tuple[Record[Event], RecordNotes]]:
    """In the journal's order, each with what the trail says of it."""
    trail = call.whole_read_model.trail
    notes = {each.offset: each async for each in call.paced(trail.noted(partition, number) for number in numbers)}
    if notes:
        async with aclosing(call.feed.journal_at(partition, sorted(notes))) as entries:
            async for entry in entries:
                await call.pause()
                yield read_record(entry.record), notes[entry.offset]


class ActLog:
    def __init__(self) -> None:
        # Rises whenever the history of the catalogue may have changed.
        self.catalogue_acts = 0
        # By input and offset, since an act for every market is in every partition.
        self._acts: dict[tuple[str, int], LoggedAct] = {}
        self._read_to: dict[int, int] = {}
        self._turn = asyncio.Lock()

    async def catch_up(self, call: Call) -> None:
        async with self._turn:
            read_model = call.whole_read_model
            for partition in range(read_model.partitions):
                numbers = read_model.trail.holding_acts(partition, self._read_to.get(partition, -1))
                async for record, notes in noted_records(call, partition, numbers):
                    self._add(record, notes)
                    self._read_to[partition] = notes.number

    def latest_first(self) -> list[LoggedAct]:
        return sorted(self._acts.values(), key=lambda act: act.received)[::-1]

    def _add(self, record: Record[Event], notes: RecordNotes) -> None:
        for place, event in enumerate(record.events):
            is_act = isinstance(event, OperatorEvent) and not isinstance(event, Clock)
            if is_act or (isinstance(event, Reference) and (event.sent_by or event.reason)):
                origin = record.inputs[record.input[place]], record.offset[place]
                act = self._acts.setdefault(origin, _logged(event, record.received[place]))
                # Only one partition reports the outcome.
                if outcome := notes.outcomes.get(place, COUNTED):
                    act.outcome, act.reason = outcome.kind, outcome.reason
                self.catalogue_acts += isinstance(event, CatalogueEvent) or bool(getattr(event, "change", ""))


def _logged(event: Event, received: Instant) -> LoggedAct:
    fields = {name: each for name, each in asdict(event).items() if each not in (None, "")}
    shown = {name: each for name, each in fields.items() if name not in ("catalogue", "sent_by", "operator")}
    return LoggedAct(
        received=utc(received),
        operator=event.sent_by or fields.get("contributor" if isinstance(event, Reference) else "operator", ""),
        proven=bool(event.sent_by),
        event={"type": event.__struct_config__.tag} | shown,
        outcome="accepted",
    )
