"""Puts events in order, gives each its time of receipt, and packs them into journal records.

It does no I/O. Its host, on Kafka or embedded, reads the inputs and commits each cycle: the records and rejections
of one transaction. After a failed commit, the host discards the sequencer and resumes a new one from the journal.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import accumulate, compress, repeat
from operator import length_hint
from typing import NamedTuple

import msgspec
from msgspec import Raw
from msgspec.structs import asdict, replace

from ...processors.catalogue.rulebook import Rulebook
from ...schemas.events import (
    API_INPUT,
    INPUTS,
    CatalogueChange,
    CatalogueEvent,
    Clock,
    Event,
    Gap,
    Refuse,
    is_control,
    is_own_topic,
)
from ...schemas.methodologies import RULES
from ...schemas.outcomes import Rejected, Rejection, excerpt
from ...schemas.parsing import encode, parse
from ...schemas.rules import version_of
from ...schemas.times import MINUTE, Instant, next_whole, stamp, utc
from ..journal.records import (
    FeedSettings,
    Progress,
    Record,
    Sender,
    generation_of,
    partition_of,
    read_header,
)
from . import proposals
from .chain import Accepted, Chain, empty_record
from .envelopes import read_heading
from .validator import Validator

# A batch is enough events to spread the cost of checking, and few enough to stay in the processor's cache.
_AT_A_TIME, _TOO_FEW = 600, 8
# A bounded cycle ends with the chunk that takes it to either limit. Each rejection is a message of its own.
CYCLE_REJECTIONS, CYCLE_BYTES = 4000, 8_000_000
_CHUNK_BYTES = 500_000
_RANKS = {name: rank for rank, name in enumerate((*INPUTS[:-1], API_INPUT, INPUTS[-1]))}


class Source(NamedTuple):
    """One partition of one input. Sources sort with control last."""

    rank: int
    partition: int
    topic: str
    name: str
    sender: Sender | None
    # The name and the sender as one text, which is quick to look up.
    origin: str

    @classmethod
    def of(cls, topic: str, partition: int, installation: str = "", generation: int = 0) -> "Source":
        """After a restore, or in a topic that was made again, offsets begin again. So they are kept under new names."""
        name = "/".join(filter(None, (topic, str(partition), installation, f"#{generation}" if generation else "")))
        shared, _, owner = topic.partition(".")
        source = cls(_RANKS[shared], partition, topic, name, None, name)
        return source.sent_by(Sender(owner, "operator")) if owner and is_control(topic) else source

    def sent_by(self, sender: Sender | None) -> "Source":
        return self._replace(sender=sender, origin=f"{self.name}\n{encode(sender).decode()}") if sender else self

    @property
    def generation(self) -> int:
        return generation_of(self.name)

    @classmethod
    def within(cls, feed_settings: FeedSettings, topic: str, partition: int) -> "Source":
        known = feed_settings.topics.get(topic)
        return cls.of(topic, partition, feed_settings.installation, known.generation if known else 0)


# When it was appended, where, at what offset, and its bytes.
Input = tuple[Instant, Source, int, bytes | None]


class Released(NamedTuple):
    """Inputs in order. Nothing else unread was appended by `complete_to`, and `offsets` lie just past them."""

    inputs: Sequence[Input]
    complete_to: Instant
    offsets: Mapping[str, int]

    def first(self, count: int) -> "Released":
        """The first `count` inputs. `complete_to` stops just before the next input's append time."""
        if not (left := self.inputs[count:]):
            return self
        unread = {source.name: offset for _, source, offset, _ in reversed(left)}
        return Released(self.inputs[:count], min(self.complete_to, left[0][0] - 1), {**self.offsets, **unread})


class CycleSummary(NamedTuple):
    """A cycle in brief, for metrics and the log."""

    records: int
    rejected: dict[str, int]
    first_rejection: str


class Cycle(NamedTuple):
    """What must be committed together."""

    records: list[tuple[int, bytes]]
    rejections: list[Rejection]
    # Present when the catalogue is new or has changed.
    feed_settings: FeedSettings | None

    def summary(self) -> CycleSummary:
        first = next((f"{each.reason}: {each.detail[:500]}" for each in self.rejections), "")
        return CycleSummary(len(self.records), Counter(each.reason for each in self.rejections), first)


def _next_chunk(inputs: Sequence[Input]) -> Sequence[Input]:
    """The first inputs, up to a limit of bytes. The chunk ends at any event that may change the catalogue."""
    sizes = list(accumulate([len(each[3] or b"") for each in inputs]))
    trusted = _RANKS[API_INPUT]
    ends = (n + 1 for n, each in enumerate(inputs) if each[1].rank >= trusted and b"catalogue" in (each[3] or b""))
    return inputs[: min(max(1, bisect_right(sizes, _CHUNK_BYTES)), next(ends, len(inputs)))]


def _opened(inputs: Sequence[Input]) -> Sequence[Input]:
    """With each record of the API's topic as its event. One without an envelope is left as it is, to be rejected."""
    opened, outer, inner, heading, length = list(inputs), None, None, b"", 0
    for place in [place for place, each in enumerate(inputs) if each[1].topic == API_INPUT]:
        appended, source, offset, raw = inputs[place]
        if not (raw := raw or b"").startswith(heading) or source is not outer or not inner:
            length = raw.find(b"\n") + 1
            outer, heading = source, raw[:length]
            inner = (found := read_heading(heading)) and source._replace(topic=found.topic).sent_by(found.sender)
        if inner:
            opened[place] = appended, inner, offset, raw[length:]
    return opened


class Sequencer:
    """Resumes from the last record of each partition, or None where a partition is empty.

    Only a dry run is `unguarded`: it lets a catalogue take effect that would have had to wait.
    """

    def __init__(
        self,
        feed_settings: FeedSettings,
        last_records: Sequence[bytes | None],
        topic_prefix: str,
        unguarded: bool = False,
    ) -> None:
        self._unguarded = unguarded
        self.feed_settings = feed_settings
        self._prefix = topic_prefix
        self._validator = Validator(Rulebook(feed_settings.catalogue), feed_settings.clock)
        self._partitions = [Chain(last) for last in last_records]
        self._rejections: list[Rejection] = []
        written = (read_header(last).progress for last in last_records if last)
        self.progress = max(filter(None, written), key=lambda progress: progress.cycle, default=Progress())
        self._clock = self.progress.clock
        self._ahead = set(self.progress.ahead)
        self._placed: tuple[Rulebook | None, list[set[str]], dict[str, list[Accepted]]] = None, [], {}
        # Of the events and rejections in this cycle.
        self._bytes = 0

    @property
    def rulebook(self) -> Rulebook:
        return self._validator.rulebook

    @property
    def ends(self) -> dict[int, tuple[int, int]]:
        """Each partition's last record, and its count of events."""
        return {n: (partition.number, partition.total) for n, partition in enumerate(self._partitions)}

    def begin_journal(self, offsets: Mapping[str, int]) -> Cycle:
        """The cycle that begins an empty journal: each partition's first record, with the feed's settings."""
        drafts = {
            n: [replace(empty_record(), feed_settings=replace(self.feed_settings, topics={}))]
            for n in range(len(self._partitions))
        }
        return Cycle(self._seal(drafts, offsets), [], self.feed_settings)

    def gaps_among(self, unread: Iterable[Input]) -> list[tuple[Input, Gap]]:
        """The valid gap events among unread inputs.

        They are journalled early: in their normal order, the clock could first finalise the periods that they mark.
        """
        found = []
        for each in unread:
            appended, source, offset, raw = each
            with suppress(Rejected):
                if (source.name, offset) not in self._ahead and isinstance(parse(raw)[0], Gap):
                    gap = self._validator.check(raw, source.topic, appended, source.sender)[0]
                    assert isinstance(gap, Gap)
                    if self.feed_settings.clock == "wall":
                        found.append((each, replace(gap, lost_until=gap.lost_until or utc(appended))))
                    # Under the replay clock, a gap without an end is left to its normal order, which gives it one.
                    elif gap.lost_until:
                        found.append((each, gap))
        return found

    def resume_from(
        self, feed_settings: FeedSettings, offsets: Mapping[str, int], gaps: Sequence[tuple[Input, Gap]]
    ) -> Cycle | None:
        """The cycle that records these topics, offsets and gaps, if anything changed. The clock does not move."""
        changed, self.feed_settings = feed_settings if feed_settings != self.feed_settings else None, feed_settings
        for (_, source, offset, _), gap in gaps:
            self._ahead.add((source.name, offset))
            for partition in self._partitions:
                partition.accepted += encode(gap), self._clock, source.origin, offset
        if not (gaps or changed or any(at != self.progress.offsets.get(name, 0) for name, at in offsets.items())):
            return None
        drafts = {n: partition.draft() for n, partition in enumerate(self._partitions) if gaps or not n}
        return Cycle(self._seal(drafts, offsets), [], changed)

    def clock_wanted(self, deadlines: Mapping[int, Instant]) -> Instant | None:
        """When some partition next needs a record to move its clock, even if no event comes."""
        if self.feed_settings.clock == "replay":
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
        before = self.feed_settings
        for start in range(0, len(inputs), _AT_A_TIME):
            self._take_new(inputs[start : start + _AT_A_TIME])
        return self._close(before, complete_to, offsets, deadlines)

    def sequence_some(self, released: Released, deadlines: Mapping[int, Instant]) -> tuple[Cycle | None, Released]:
        """As `sequence`, but a bounded cycle, and what is left. A new catalogue ends it, since it may add an input."""
        before, inputs, taken = self.feed_settings, released.inputs, 0
        while taken < len(inputs) and self.feed_settings is before:
            if len(self._rejections) >= CYCLE_REJECTIONS or self._bytes >= CYCLE_BYTES:
                break
            some = _next_chunk(inputs[taken : taken + _AT_A_TIME])
            self._take_new(some)
            taken += len(some)
        _, complete_to, offsets = released.first(taken)
        if self.feed_settings is not before:
            complete_to = min(complete_to, inputs[taken - 1][0] - 1)
        return self._close(before, complete_to, offsets, deadlines), released._replace(inputs=inputs[taken:])

    def _close(
        self, before: FeedSettings, complete_to: Instant, offsets: Mapping[str, int], deadlines: Mapping[int, Instant]
    ) -> Cycle | None:
        wall, rejections = self.feed_settings.clock == "wall", self._rejections
        self._rejections, self._bytes = [], 0
        feed_settings = None if self.feed_settings is before else self.feed_settings
        # The first cycle to take the clock past a backfill tells every partition, so that all agree on the time.
        backfill, now = self.feed_settings.backfill, max(self._clock, complete_to)
        began = now if backfill and self.progress.clock <= backfill.until < now else 0
        drafts = {
            n: partition.draft()
            for n, partition in enumerate(self._partitions)
            if began or partition.accepted or (wall and self._next_clock(n, deadlines) <= complete_to)
        }
        if wall:
            self._clock = max(self._clock, complete_to)
            for n, records in drafts.items():
                records[-1].clock = self._partitions[n].clock = complete_to
                records[0].service_began = began
        if not (drafts or rejections or any(offsets.get(name, 0) > at for name, at in self._ahead)):
            return None
        # Rejections alone still need a record, to carry the offsets.
        return Cycle(self._seal(drafts or {0: [empty_record()]}, offsets), rejections, feed_settings)

    def _take_new(self, inputs: Sequence[Input]) -> None:
        inputs = _opened(inputs)
        self._take([each for each in inputs if (each[1].name, each[2]) not in self._ahead] if self._ahead else inputs)

    def _take(self, inputs: Sequence[Input]) -> None:
        """Events are checked in batches, which is several times faster. Any that might be refused then goes singly."""
        while len(inputs) >= _TOO_FEW:
            inputs = inputs[self._take_batch(inputs) :]
        for each in inputs:
            self._take_one(*each)

    def _take_batch(self, inputs: Sequence[Input]) -> int:
        """How many it took: all, unless one brought a new catalogue, by which the rest must be checked."""
        wall, rulebook = self.feed_settings.clock == "wall", self.rulebook
        appended, raws = [each[0] for each in inputs], [each[3] for each in inputs]
        topics = [each[1].topic for each in inputs]
        markets, normalised, received = self._validator.screen_all(
            raws, topics, self._not_before_the_clock(appended) if wall else appended
        )
        ends = {market: self._accepting(market) for market in filter(None, set(markets))}
        clock, left = self._clock, iter(inputs)
        for (_, source, offset, _), market, event, at in zip(left, markets, normalised, received, strict=True):
            if market is None:
                self._clock, taken = clock, len(inputs) - length_hint(left)
                self._take_one(*inputs[taken - 1])
                clock = self._clock
                if self.rulebook is not rulebook:
                    break
                continue
            if at < clock:
                at = clock
            elif wall:
                clock = at
            entry = event, at, source.origin, offset
            for accepted in ends[market]:
                accepted += entry
        else:
            taken = len(inputs)
        self._clock = clock
        self._bytes += sum(map(len, compress(normalised, markets[:taken])))
        return taken

    def _take_one(self, appended: Instant, source: Source, offset: int, raw: bytes | None) -> None:
        wall = self.feed_settings.clock == "wall"
        appended = max(appended, self._clock) if wall else appended
        try:
            event, normalised, received, market = self._validator.check(raw, source.topic, appended, source.sender)
            if isinstance(event, CatalogueEvent | Refuse):
                normalised = encode(event := self._decide(event))
        except Rejected as fault:
            where = (f"{self._prefix}.{source.name.partition('/')[0]}", source.partition, offset, stamp(appended))
            self._rejections.append(Rejection(fault.reason, fault.detail, *where, excerpt(raw), source.generation))
            self._bytes += len(msgspec.json.encode(self._rejections[-1]))
            return
        if received < self._clock or (not wall and isinstance(event, CatalogueEvent)):
            received = self._clock
        elif wall or isinstance(event, Clock):
            self._clock = received
        for accepted in self._accepting(market):
            accepted += normalised, received, source.origin, offset
            self._bytes += len(normalised)

    def _decide(self, event: CatalogueEvent | Refuse) -> Event:
        """What goes in the journal. The feed's settings follow it. Raises Rejected."""
        settings = self.feed_settings
        if isinstance(event, Refuse):
            if event.change:
                self.feed_settings = replace(settings, proposals=proposals.without(event, settings.proposals))
            return event
        decided, waiting = proposals.decide(event, self.rulebook, settings.proposals)
        if self._unguarded:
            decided = CatalogueChange(**asdict(decided))
        self.feed_settings = replace(settings, proposals=waiting)
        if isinstance(decided, CatalogueChange):
            self.feed_settings = replace(self.feed_settings, catalogue=decided.catalogue)
            self._validator.adopt(Rulebook(decided.catalogue))
        return decided

    def _not_before_the_clock(self, times: Sequence[Instant]) -> Sequence[Instant]:
        return times if min(times) >= self._clock else list(map(max, times, repeat(self._clock)))

    def _next_clock(self, partition: int, deadlines: Mapping[int, Instant]) -> Instant:
        reached = self._partitions[partition].clock
        minute, deadline = next_whole(MINUTE, reached), deadlines.get(partition, 0)
        return deadline if reached < deadline < minute else minute

    def _accepting(self, market: str | None) -> list[Accepted]:
        """The accepted events of the partition that owns a market, and of any that mirror it; or else of all."""
        if market is None:
            return [partition.accepted for partition in self._partitions]
        if self._placed[0] is not self.rulebook:
            mirrors = [self.rulebook.mirrors(self._owner(n)) for n in range(len(self._partitions))]
            self._placed = self.rulebook, mirrors, {}
        _, mirrors, found = self._placed
        if market not in found:
            numbers = self._partition_of(market), *(n for n, mirrored in enumerate(mirrors) if market in mirrored)
            found[market] = [self._partitions[n].accepted for n in numbers]
        return found[market]

    def _owner(self, partition: int) -> Callable[[str], bool]:
        return lambda market: self._partition_of(market) == partition

    def _partition_of(self, market: str) -> int:
        return partition_of(market, len(self._partitions))

    def _rules_of(self, partition: int) -> dict[str, int]:
        """The versions that are installed: of the built-in rules, and of the plug-ins that the partition uses."""
        used = self.rulebook.plugins_of(self._owner(partition))
        return RULES | {name: version for name in used if (version := version_of(name))}

    def _seal(self, drafts: dict[int, list[Record[Raw]]], offsets: Mapping[str, int]) -> list[tuple[int, bytes]]:
        # A topic that is no longer read keeps its place, in case it is read again.
        read = self.progress.offsets | {name: at for name, at in offsets.items() if at or is_own_topic(name)}
        self._ahead = {(name, at) for name, at in self._ahead if at >= read.get(name, 0)}
        self.progress = Progress(self.progress.cycle + 1, self._clock, read, tuple(sorted(self._ahead)))
        drafts[max(drafts)][-1].progress = self.progress
        partitions, cycle = self._partitions, self.progress.cycle
        return [
            (n, partitions[n].seal(record, cycle, self._rules_of(n)))
            for n, records in drafts.items()
            for record in records
        ]
