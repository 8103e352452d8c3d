"""A sequencer and a replay of each partition, in this process, on the replay clock."""

import json
from functools import cache

import msgspec
from market import CLOSE, catalogue
from msgspec.structs import replace

from indexfeed.schemas.events import input_of
from indexfeed.schemas.parsing import from_fields
from indexfeed.streams.journal.records import FeedSettings, LogEntry, Sender, read_record
from indexfeed.streams.journal.trail import outcomes_by_place
from indexfeed.streams.replay.cursor import Cursor
from indexfeed.streams.replay.replay import Replay
from indexfeed.streams.runtime.feed import Submitted
from indexfeed.streams.sequencer.direct import as_inputs
from indexfeed.streams.sequencer.sequencer import Sequencer


def needing_approval(*indices):
    return "".join(f'[[index]]\nid = "{index}"\nreplaces = true\nneeds_approval = true\n' for index in indices)


def verdict(kind="approve", index="ice-wcs-1a", period="2024-05", time=CLOSE, **fields):
    return {"type": kind, "index": index, "period": period, "time": time} | fields


@cache
def small(toml):
    """A test's own indices and a few built-in ones, since a whole catalogue is slow to check."""
    whole, kept = catalogue(toml), ("ice-wcs-1a", "ice-wcs-1b", "ice-sw-1a", "ice-clk-edm-1a")
    indices = tuple(each for each in whole.indices if each.family == "own" or each.needs_approval or each.id in kept)
    calendars = {
        name: replace(each, holidays=tuple(day for day in each.holidays if day.year == 2024))
        for name, each in whole.calendars.items()
    }
    return replace(whole, indices=indices, calendars=calendars)


def new_catalogue(toml, time=CLOSE, **fields):
    return {"type": "catalogue", "time": time, "catalogue": msgspec.to_builtins(small(toml))} | fields


class SequencedFeed:
    """With `restarts`, each engine is rebuilt from its stored state after every send."""

    def __init__(self, toml, partitions=1, restarts=False):
        self.sequencer = Sequencer(FeedSettings("f", "replay", partitions, small(toml)), [None] * partitions, "p")
        self.replays = [Replay(n, Cursor(), "p") for n in range(partitions)]
        self.official, self.records, self.restarts = [], [], restarts
        self.stored = [{} for _ in self.replays]
        self.commit(self.sequencer.begin_journal({}))

    def send(self, *events, by=None):
        """`by` is an operator with a key. Returns the last outcome, as its reason or else its kind."""
        sent = [Submitted(input_of(from_fields(each)), b"", json.dumps(each).encode()) for each in events]
        inputs, offsets = as_inputs(sent, by and Sender(by, "operator", f"key of {by}"), self.sequencer, 0)
        return self.commit(self.sequencer.sequence(inputs, 0, offsets, {}))

    def commit(self, cycle):
        last = None
        for partition, raw in cycle.records:
            self.records.append(record := read_record(raw))
            results = (replay := self.replays[partition]).apply(LogEntry(0, raw))
            self.official += results.official
            if record.events:
                outcome = outcomes_by_place(results.trails[0].outcomes).get(len(record.events) - 1, ("counted", ""))
                last = (outcome[1] or outcome[0]) if outcome else last
            if self.restarts:
                stored = self.stored[partition] | replay.take_changes()
                self.stored[partition] = {field: body for field, body in stored.items() if body}
                replay.resume(replay.cursor, self.stored[partition])
        return cycle.rejections[-1].reason if cycle.rejections else last

    def prices(self, index="ice-wcs-1a", period="2024-05"):
        return [str(value.value) for value in self.official if (value.index, value.period) == (index, period)]
