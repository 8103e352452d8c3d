"""Gives events their one order and their one clock, and makes journal records of them.

This is the logic alone. Its host reads the inputs and commits each cycle whole; after a failed
commit the host throws the sequencer away and resumes a new one from the journal.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, repeat
from typing import Any, NamedTuple

import msgspec
from msgspec import Raw
from msgspec.structs import replace

from ..processors.rulebook import Rulebook
from ..schemas.events import INPUTS, CatalogueChange, Clock, ProductEvent, is_own_topic
from ..schemas.outcomes import Rejected, Rejection, excerpt
from ..schemas.parsing import decode_all
from ..schemas.rules import RULES
from ..schemas.times import MINUTE, Instant, next_whole, stamp
from .gate import Gate
from .journal import JOURNAL_FORMAT, Charter, Progress, Record, digest, partition_of, read_header

# Under Kafka's default limit of 1 MB for a message, with room for the largest event's overshoot.
_RECORD_BYTES = 700_000
_BYTES_BESIDE_AN_EVENT = 48
# Enough to spread the cost of a pass, and few enough to stay in the processor's cache.
_AT_A_TIME, _TOO_FEW = 2000, 8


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
        self._unstated_rules = dict(RULES)
        # The events' bytes, times of receipt, sources and offsets.
        self.columns: tuple[list[Any], ...] = ([], [], [], [])

    def accept(self, *columns: Iterable[Any]) -> None:
        for held, more in zip(self.columns, columns, strict=True):
            held.extend(more)

    def draft(self) -> list[Record[Raw]]:
        """The accepted events as records, split by bytes. With no events, one empty record."""
        columns, self.columns = self.columns, ([], [], [], [])
        ends = list(accumulate(map(_BYTES_BESIDE_AN_EVENT.__add__, map(len, columns[0]))))
        records, start = [], 0
        while start < len(ends):
            end = max(start + 1, bisect_right(ends, (ends[start - 1] if start else 0) + _RECORD_BYTES))
            record = _blank()
            events, record.received, sources, record.offset = (column[start:end] for column in columns)
            inputs = {name: n for n, name in enumerate(dict.fromkeys(sources))}
            record.events, record.inputs = list(map(Raw, events)), list(inputs)
            record.input = list(map(inputs.__getitem__, sources))
            records.append(record)
            start = end
        return records or [_blank()]

    def seal(self, record: Record[Raw], cycle: int) -> bytes:
        self.number, self.total = self.number + 1, self.total + len(record.events)
        record.number, record.previous, record.cycle, record.total = self.number, self.hash, cycle, self.total
        record.rules, self._unstated_rules = self._unstated_rules, {}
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
        self._rejections: list[Rejection] = []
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
        inputs: Sequence[Input],
        complete_to: Instant,
        offsets: Mapping[str, int],
        deadlines: Mapping[int, Instant],
    ) -> Cycle | None:
        """Journal `inputs`, which are in order. Nothing unread was appended by `complete_to`.

        `offsets` says how far each source has been read, and `deadlines` when each partition's
        calculator next has something due. A missing deadline makes a final late, never wrong.
        """
        wall, before = self.charter.clock == "wall", self.charter
        for start in range(0, len(inputs), _AT_A_TIME):
            self._take(inputs[start : start + _AT_A_TIME])
        rejections, self._rejections = self._rejections, []
        charter = None if self.charter is before else self.charter
        drafts = {
            n: partition.draft()
            for n, partition in enumerate(self._partitions)
            if partition.columns[0] or (wall and self._next_clock(n, deadlines) <= complete_to)
        }
        if wall:
            self._clock = max(self._clock, complete_to)
            for n, records in drafts.items():
                records[-1].clock = self._partitions[n].clock = complete_to
        if not (drafts or rejections):
            return None
        # Rejections alone still need a record, to carry the offsets.
        return Cycle(self._seal(drafts or {0: [_blank()]}, offsets), rejections, charter)

    def _take(self, inputs: Sequence[Input]) -> None:
        """Ordinary events are checked together, which is several times faster. What is odd is found by halving."""
        if len(inputs) < _TOO_FEW:
            for each in inputs:
                self._take_one(*each)
        elif (events := decode_all([each[3] for each in inputs])) is None:
            self._take(inputs[: len(inputs) // 2])
            self._take(inputs[len(inputs) // 2 :])
        else:
            start, odd = 0, {kind for kind in set(map(type, events)) if not issubclass(kind, ProductEvent)}
            for end in [*(n for n, event in enumerate(events if odd else ()) if type(event) in odd), len(inputs)]:
                self._take_alike(inputs[start:end], events[start:end])
                self._take(inputs[end : end + 1])
                start = end + 1

    def _take_alike(self, inputs: Sequence[Input], events: Sequence[Any]) -> None:
        if len(inputs) < _TOO_FEW:
            return self._take(inputs)
        appended, sources, offsets, raws = zip(*inputs, strict=True)
        wall, topics = self.charter.clock == "wall", [source.topic for source in sources]
        screened = self._gate.screen_all(events, topics, self._not_before_the_clock(appended) if wall else appended)
        if screened is None:
            self._take_alike(inputs[: len(inputs) // 2], events[: len(inputs) // 2])
            return self._take_alike(inputs[len(inputs) // 2 :], events[len(inputs) // 2 :])
        received = self._not_before_the_clock(screened[0])
        self._clock = received[-1] if wall else self._clock
        number_of = {product: self._number_of(market) for product, market in screened[1].items()}
        places: list[list[int]] = [[] for _ in self._partitions]
        for place, event in enumerate(events):
            places[number_of[event.product]].append(place)
        columns = raws, received, [source.name for source in sources], offsets
        for partition, chosen in zip(self._partitions, places, strict=True):
            partition.accept(*([column[place] for place in chosen] for column in columns))
        return None

    def _take_one(self, appended: Instant, source: Source, offset: int, raw: bytes | None) -> None:
        wall = self.charter.clock == "wall"
        appended = max(appended, self._clock) if wall else appended
        try:
            event, tidy, received, market = self._gate.screen(raw, source.topic, appended)
        except Rejected as fault:
            where = (f"{self._prefix}.{source.topic}", source.partition, offset, stamp(appended))
            self._rejections.append(Rejection(fault.reason, fault.detail, *where, excerpt(raw)))
            return
        if received < self._clock or (not wall and isinstance(event, CatalogueChange)):
            received = self._clock
        elif wall or isinstance(event, Clock):
            self._clock = received
        for partition in self._partitions if market is None else [self._partitions[self._number_of(market)]]:
            partition.accept([tidy], [received], [source.name], [offset])
        if isinstance(event, CatalogueChange):
            self.charter = replace(self.charter, catalogue=event.catalogue)

    def _not_before_the_clock(self, times: Sequence[Instant]) -> Sequence[Instant]:
        return times if min(times) >= self._clock else list(map(max, times, repeat(self._clock)))

    def _next_clock(self, partition: int, deadlines: Mapping[int, Instant]) -> Instant:
        heard = self._partitions[partition].clock
        minute, deadline = next_whole(MINUTE, heard), deadlines.get(partition, 0)
        return deadline if heard < deadline < minute else minute

    def _number_of(self, market: str) -> int:
        return partition_of(market, len(self._partitions))

    def _seal(self, drafts: dict[int, list[Record[Raw]]], offsets: Mapping[str, int]) -> list[tuple[int, bytes]]:
        # A topic that is no longer read keeps its place, in case it is read again.
        read = self.progress.offsets | {name: at for name, at in offsets.items() if at or is_own_topic(name)}
        self.progress = drafts[max(drafts)][-1].progress = Progress(self.progress.cycle + 1, self._clock, read)
        partitions, cycle = self._partitions, self.progress.cycle
        return [(n, partitions[n].seal(record, cycle)) for n, records in drafts.items() for record in records]
