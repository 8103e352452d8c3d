"""Packs history into journal records, with the times of receipt that it states.

Such a journal is on the wall clock from its first record. The engine then sees what it sees in `calc`, and a service
goes on from the last record as it would after any stop.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from ...schemas.times import Instant
from .sequencer import Cycle, Sequencer

# When it was received, its place in the order of reading, its file's number and its row there, its market unless it
# goes to all, and its JSON. The first two put history in order.
PastEvent = tuple[Instant, int, int, int, str | None, bytes]

# In a record's `inputs`, a file stands where a topic's partition would, and a row where an offset would.
BACKFILL_INPUT = "backfill"
# In `Progress.offsets`, until the last cycle: how many events are in the journal.
_JOURNALLED = "backfilled"


class BackfillSequencer(Sequencer):
    @property
    def journalled(self) -> int:
        return self.progress.offsets.get(_JOURNALLED, 0)

    def sequence_past(self, events: Sequence[PastEvent]) -> Cycle:
        """The next events in order, which have been admitted."""
        sources = {file: f"{BACKFILL_INPUT}/{file}" for file in {event[2] for event in events}}
        ends = {market: self._accepting(market) for market in {event[4] for event in events}}
        for received, _, file, row, market, raw in events:
            for accepted in ends[market]:
                accepted += raw, received, sources[file], row
        drafts = {n: partition.draft() for n, partition in enumerate(self._partitions) if partition.accepted}
        return Cycle(self._seal(drafts, {_JOURNALLED: self.journalled + len(events)}), [], None)

    def end_past(self, until: Instant) -> Cycle:
        """The last cycle, which takes every partition's clock to `until`."""
        self._clock, self.progress = until, replace(self.progress, offsets={})
        drafts = {n: partition.draft() for n, partition in enumerate(self._partitions)}
        for records in drafts.values():
            records[-1].clock = until
        return Cycle(self._seal(drafts, {}), [], None)
