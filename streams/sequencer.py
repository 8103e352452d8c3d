"""Gives events their one order and their one clock, and makes journal records of them.

This is the logic alone. Its host reads the inputs and commits each cycle whole; after a failed
commit the host throws the sequencer away and resumes a new one from the journal.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import msgspec
from msgspec import Raw
from msgspec.structs import replace

from ..processors.rulebook import Rulebook
from ..schemas.events import INPUTS, CatalogueChange, Clock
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
    def of(cls, topic: str, partition: int) -> "Source":
        return cls(INPUTS.index(topic), partition, topic, f"{topic}/{partition}")


# When it was appended, where, at what offset, and its bytes.
Input = tuple[Instant, Source, int, bytes | None]


class Cycle(NamedTuple):
    """What must be committed together."""

    records: list[tuple[int, bytes]]
    rejections: list[Rejection]
    # Present when the catalogue is new or has changed.
    charter: Charter | None


class _Partition:
    """The end of one partition's chain, and the records being filled for it."""

    def __init__(self, last: bytes | None) -> None:
        self.number = read_header(last).number if last else 0
        self.hash = digest(last) if last else ""
        self.clock: Instant = 0
        self.filling: list[Record[Raw]] = []
        self._room = 0

    def begin_record(self) -> Record[Raw]:
        self.filling.append(Record(format=JOURNAL_FORMAT, number=0, previous=""))
        self._room = _RECORD_BYTES
        return self.filling[-1]

    def add(self, event: bytes, received: Instant, source: Source, offset: int) -> None:
        size = len(event) + _BYTES_BESIDE_AN_EVENT
        record = self.filling[-1] if self.filling and size <= self._room else self.begin_record()
        self._room -= size
        try:
            record.input.append(record.inputs.index(source.name))
        except ValueError:
            record.input.append(len(record.inputs))
            record.inputs.append(source.name)
        record.events.append(Raw(event))
        record.received.append(received)
        record.offset.append(offset)

    def seal(self) -> Iterable[bytes]:
        filling, self.filling = self.filling, []
        for record in filling:
            self.number += 1
            record.number, record.previous = self.number, self.hash
            sealed = msgspec.json.encode(record)
            self.hash = digest(sealed)
            yield sealed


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

    def found(self, offsets: Mapping[str, int]) -> Cycle:
        """The first record of every partition."""
        for partition in self._partitions:
            partition.begin_record().charter = self.charter
        return self._seal([], offsets, self.charter)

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
                (self._of_market.get(market) or self._place(market)).add(tidy, received, source, offset)
                continue
            for partition in self._partitions:
                partition.add(tidy, received, source, offset)
            if isinstance(event, CatalogueChange):
                charter = self.charter = replace(self.charter, catalogue=event.catalogue)

        if wall:
            self._clock = max(self._clock, complete_to)
            for n, partition in enumerate(self._partitions):
                if not partition.filling and self._next_clock(n, deadlines) <= complete_to:
                    partition.begin_record()
                if partition.filling:
                    partition.filling[-1].clock = partition.clock = complete_to
        if not any(partition.filling for partition in self._partitions):
            if not rejections:
                return None
            self._partitions[0].begin_record()  # to record the offsets
        return self._seal(rejections, offsets, charter)

    def _next_clock(self, partition: int, deadlines: Mapping[int, Instant]) -> Instant:
        heard = self._partitions[partition].clock
        minute, deadline = next_whole(MINUTE, heard), deadlines.get(partition, 0)
        return deadline if heard < deadline < minute else minute

    def _place(self, market: str) -> _Partition:
        partition = self._of_market[market] = self._partitions[partition_of(market, len(self._partitions))]
        return partition

    def _seal(self, rejections: list[Rejection], offsets: Mapping[str, int], charter: Charter | None) -> Cycle:
        read = {name: offset for name, offset in offsets.items() if offset}
        self.progress = Progress(self.progress.cycle + 1, self._clock, read)
        written = [partition for partition in self._partitions if partition.filling]
        written[-1].filling[-1].progress = self.progress
        records = [(n, record) for n, partition in enumerate(self._partitions) for record in partition.seal()]
        return Cycle(records, rejections, charter)
