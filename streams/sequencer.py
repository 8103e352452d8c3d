"""Gives events their one order and their one clock, and makes journal records of them.

This is the logic alone. Its host reads the inputs and commits each cycle whole; after a failed
commit the host throws the sequencer away and resumes a new one from the journal.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import msgspec
from msgspec import Raw
from msgspec.structs import replace

from ..processors.rulebook import Rulebook
from ..schemas.events import INPUTS, CatalogueChange, Clock, is_own_topic
from ..schemas.outcomes import Rejected, Rejection, excerpt
from ..schemas.times import MINUTE, Instant, next_whole, stamp
from .gate import Gate
from .journal import JOURNAL_FORMAT, Charter, Progress, Record, digest, partition_of, read_header

# Under Kafka's default limit of 1 MB for a message, with room for the largest event's overshoot.
_RECORD_BYTES = 700_000
_BYTES_BESIDE_AN_EVENT = 48


class Source(NamedTuple):
    """One partition of one input. Sources sort with control last."""

    rank: int
    partition: int
    topic: str
    name: str

    @classmethod
    def of(cls, topic: str, partition: int, installation: str = "") -> "Source":
        """After a restore the inputs begin again, so their offsets are kept under new names."""
        name = "/".join(filter(None, (topic, str(partition), installation)))
        return cls(INPUTS.index(topic.partition(".")[0]), partition, topic, name)


# When it was appended, where, at what offset, and its bytes.
Input = tuple[Instant, Source, int, bytes | None]


class Tally(NamedTuple):
    """A cycle in brief, for metrics and the log."""

    records: int
    rejected: dict[str, int]
    first_rejection: str


class Cycle(NamedTuple):
    """What must be committed together."""

    records: list[tuple[int, bytes]]
    rejections: list[Rejection]
    # Present when the catalogue is new or has changed.
    charter: Charter | None

    def tally(self) -> Tally:
        first = next((f"{each.reason}: {each.detail[:500]}" for each in self.rejections), "")
        return Tally(len(self.records), Counter(each.reason for each in self.rejections), first)


class _Partition:
    """The end of one partition's chain, and the events accepted for it in this cycle."""

    def __init__(self, last: bytes | None) -> None:
        header = read_header(last) if last else _blank()
        self.number, self.total = header.number, header.total
        self.hash = digest(last) if last else ""
        self.clock: Instant = 0
        # Each event's bytes, time of receipt, source and offset.
        self.accepted: list[tuple[bytes, Instant, str, int]] = []

    def draft(self) -> list[Record[Raw]]:
        """The accepted events as records, split by bytes. With no events, one empty record."""
        accepted, self.accepted = self.accepted, []
        ends = list(accumulate(len(each[0]) + _BYTES_BESIDE_AN_EVENT for each in accepted))
        records, start = [], 0
        while start < len(accepted):
            end = max(start + 1, bisect_right(ends, (ends[start - 1] if start else 0) + _RECORD_BYTES))
            events, received, sources, offsets = zip(*accepted[start:end], strict=True)
            inputs = {name: n for n, name in enumerate(dict.fromkeys(sources))}
            record = _blank()
            record.events, record.received, record.offset = list(map(Raw, events)), list(received), list(offsets)
            record.inputs, record.input = list(inputs), list(map(inputs.__getitem__, sources))
            records.append(record)
            start = end
        return records or [_blank()]

    def seal(self, record: Record[Raw], cycle: int) -> bytes:
        self.number, self.total = self.number + 1, self.total + len(record.events)
        record.number, record.previous, record.cycle, record.total = self.number, self.hash, cycle, self.total
        sealed = msgspec.json.encode(record)
        self.hash = digest(sealed)
        return sealed


def _blank() -> Record[Raw]:
    return Record(format=JOURNAL_FORMAT, number=0, previous="")


class Sequencer:
    """Resumes from the last record of each partition, or None where a partition is empty."""

    def __init__(self, charter: Charter, last_records: Sequence[bytes | None], topic_prefix: str) -> None:
        self.charter = charter
        self._prefix = topic_prefix
        self._gate = Gate(Rulebook(charter.catalogue), charter.clock)
        self._partitions = [_Partition(last) for last in last_records]
        self._of_market: dict[str, _Partition] = {}
        written = (read_header(last).progress for last in last_records if last)
        self.progress = max(filter(None, written), key=lambda progress: progress.cycle, default=Progress())
        self._clock = self.progress.clock

    @property
    def rulebook(self) -> Rulebook:
        return self._gate.rulebook

    @property
    def ends(self) -> dict[int, tuple[int, int]]:
        """Each partition's last record, and its count of events."""
        return {n: (partition.number, partition.total) for n, partition in enumerate(self._partitions)}

    def found(self, offsets: Mapping[str, int]) -> Cycle:
        """The first record of every partition."""
        drafts = {n: [replace(_blank(), charter=self.charter)] for n in range(len(self._partitions))}
        return Cycle(self._seal(drafts, offsets), [], self.charter)

    def clock_wanted(self, deadlines: Mapping[int, Instant]) -> Instant | None:
        """The next time that some partition should hear of, even if no event comes."""
        if self.charter.clock == "replay":
            return None
        return min(self._next_clock(n, deadlines) for n in range(len(self._partitions)))

    def sequence(
        self,
        inputs: Iterable[Input],
        complete_to: Instant,
        offsets: Mapping[str, int],
        deadlines: Mapping[int, Instant],
    ) -> Cycle | None:
        """Journal `inputs`, which are in order. Nothing unread was appended by `complete_to`.

        `offsets` says how far each source has been read, and `deadlines` when each partition's
        calculator next has something due. A missing deadline makes a final late, never wrong.
        """
        wall, charter = self.charter.clock == "wall", None
        screen, rejections = self._gate.screen, []
        for appended, source, offset, raw in inputs:
            if wall and appended < self._clock:
                appended = self._clock
            try:
                event, tidy, received, market = screen(raw, source.topic, appended)
            except Rejected as fault:
                topic = f"{self._prefix}.{source.topic}"
                where = (topic, source.partition, offset, stamp(appended))
                rejections.append(Rejection(fault.reason, fault.detail, *where, excerpt(raw)))
                continue
            if received < self._clock or (not wall and isinstance(event, CatalogueChange)):
                received = self._clock
            elif wall or isinstance(event, Clock):
                self._clock = received
            if market is not None:
                (self._of_market.get(market) or self._place(market)).accepted.append(
                    (tidy, received, source.name, offset)
                )
                continue
            for partition in self._partitions:
                partition.accepted.append((tidy, received, source.name, offset))
            if isinstance(event, CatalogueChange):
                charter = self.charter = replace(self.charter, catalogue=event.catalogue)

        drafts = {
            n: partition.draft()
            for n, partition in enumerate(self._partitions)
            if partition.accepted or (wall and self._next_clock(n, deadlines) <= complete_to)
        }
        if wall:
            self._clock = max(self._clock, complete_to)
            for n, records in drafts.items():
                records[-1].clock = self._partitions[n].clock = complete_to
        if not (drafts or rejections):
            return None
        # Rejections alone still need a record, to carry the offsets.
        return Cycle(self._seal(drafts or {0: [_blank()]}, offsets), rejections, charter)

    def _next_clock(self, partition: int, deadlines: Mapping[int, Instant]) -> Instant:
        heard = self._partitions[partition].clock
        minute, deadline = next_whole(MINUTE, heard), deadlines.get(partition, 0)
        return deadline if heard < deadline < minute else minute

    def _place(self, market: str) -> _Partition:
        partition = self._of_market[market] = self._partitions[partition_of(market, len(self._partitions))]
        return partition

    def _seal(self, drafts: dict[int, list[Record[Raw]]], offsets: Mapping[str, int]) -> list[tuple[int, bytes]]:
        # A topic that is no longer read keeps its place, in case it is read again.
        read = self.progress.offsets | {name: at for name, at in offsets.items() if at or is_own_topic(name)}
        self.progress = drafts[max(drafts)][-1].progress = Progress(self.progress.cycle + 1, self._clock, read)
        partitions, cycle = self._partitions, self.progress.cycle
        return [(n, partitions[n].seal(record, cycle)) for n, records in drafts.items() for record in records]
