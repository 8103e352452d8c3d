"""Finds lost records, by comparing the topics with what the journal says of them, and the gaps that accept them."""

import asyncio
from collections.abc import Iterable, Mapping, Sequence
from contextlib import aclosing
from typing import NamedTuple

from aiokafka import TopicPartition
from msgspec.structs import replace

from ...schemas.events import API_INPUT, Gap, inputs_of, is_control, is_own_topic
from ...schemas.times import SECOND, Instant
from ..journal.outputs import OFFICIAL_TOPICS
from ..journal.records import FeedSettings, KnownTopic, Progress, read_header
from ..runtime.errors import CannotRun
from ..sequencer.sequencer import Input, Sequencer, Source
from .cluster import Cluster, started
from .internals.inspector import MILLISECOND, Inspector, Topic
from .loss_identity import LossId, LossKind, accepted_by
from .store import KafkaStore

# DERIVED topics can be filled again from the journal. The rest of KEPT can only be restored from a backup.
DERIVED = (*OFFICIAL_TOPICS, "checkpoints")
KEPT = ("journal", "catalogue", *DERIVED)
RESTORE = "restore a backup, and record what came after it with `indexfeed gap`"
# What the brokers' clocks may differ by.
_SKEW = SECOND


class TopicMissing(Exception):
    """A topic does not exist. A worker that starts will create it again."""

    def __init__(self, topic: str) -> None:
        super().__init__(f"the topic {topic} has been deleted; a worker makes it again when it starts")


class Loss(NamedTuple):
    # Without its prefix.
    topic: str
    id: LossId
    # When the first record after it was appended, if there is one.
    until: Instant | None = None

    @classmethod
    def reported(cls, text: str) -> "Loss":
        """One that an operator describes."""
        return cls("", accepted_by(text))


class LossReport(NamedTuple):
    """`feed_settings` and `offsets` are those with which the sequencer goes on, once every loss is accepted."""

    losses: list[Loss]
    feed_settings: FeedSettings
    offsets: dict[str, int]
    topics: dict[str, Topic]
    # The gap events on `control` that are not yet in the journal, and the losses that they accept.
    gaps: Sequence[tuple[Input, Gap]] = ()
    accepted: frozenset[LossId] = frozenset()

    @property
    def unaccepted(self) -> list[Loss]:
        return [loss for loss in self.losses if loss.id not in self.accepted]


async def find_losses(cluster: Cluster, inspector: Inspector, sequencer: Sequencer) -> LossReport:
    """The one check behind the sequencer's start, `gap` and `doctor`.

    Raises CannotRun for a loss that only a backup can repair, and TopicMissing.
    """
    report = await _compare_topics(cluster, inspector, sequencer.feed_settings, sequencer.progress)
    if not sequencer.progress.cycle:
        return report
    keys = await _unread_gaps(cluster, inspector, report)
    gaps = sequencer.gaps_among(sorted(keys))
    return report._replace(gaps=gaps, accepted=frozenset(accepted_by(gap.lost_input, keys[at]) for at, gap in gaps))


async def inspect_feed(cluster: Cluster, feed_settings: FeedSettings) -> tuple[Instant, LossReport]:
    """`find_losses` for a command outside the service, with the time that the journal has reached."""
    sequencer = Sequencer(feed_settings, await last_records(cluster, feed_settings.partitions), cluster.prefix)
    async with started(cluster.inspector()) as inspector:
        return sequencer.progress.clock, await find_losses(cluster, inspector, sequencer)


async def last_records(cluster: Cluster, partitions: int) -> list[bytes | None]:
    """The last record of each journal partition, from which a sequencer resumes."""
    return await asyncio.gather(*(cluster.last_value(cluster.partition("journal", n)) for n in range(partitions)))


class _Commit(NamedTuple):
    """The sequencer's last commit, and the partition and offset of its transaction marker."""

    progress: Progress
    marker: tuple[TopicPartition, int] | None


async def _last_commit(cluster: Cluster, partitions: int) -> _Commit:
    journal = [cluster.partition("journal", n) for n in range(partitions)]
    commits = [_Commit(Progress(), None)]
    for partition, record in zip(journal, await asyncio.gather(*map(cluster.last_record, journal)), strict=True):
        if record and (progress := read_header(record.value or b"").progress):
            commits.append(_Commit(progress, (partition, record.offset + 1)))
    return max(commits, key=lambda commit: commit.progress.cycle)


async def checkpoints_are_lost(cluster: Cluster) -> bool:
    """For a journal without topic ids. Finals are committed with checkpoints, so finals alone show a loss."""
    store = KafkaStore(cluster)
    return bool(await store.in_use(["final"])) and not await store.in_use(["checkpoints"])


async def _compare_topics(
    cluster: Cluster, inspector: Inspector, feed_settings: FeedSettings, progress: Progress
) -> LossReport:
    listed = inputs_of(feed_settings.catalogue)
    ever_read = [*feed_settings.topics, *(source.partition("/")[0] for source in progress.offsets)]
    unlisted = sorted({name for name in ever_read if is_own_topic(name) and name not in listed})
    topics = await inspector.describe([*KEPT, *listed, *unlisted])
    if API_INPUT not in (*topics, *ever_read):
        # An earlier release had no such topic, and no worker of this one has started yet.
        listed = tuple(name for name in listed if name != API_INPUT)
    for name in (*KEPT, *listed):
        if name not in topics:
            raise TopicMissing(cluster.topic(name))
    detector = _LossDetector(cluster, inspector, feed_settings, progress)
    for name in KEPT:
        detector.check_kept(name, topics[name])
    if progress.cycle and not feed_settings.topics and await checkpoints_are_lost(cluster):
        detector.losses.append(Loss("checkpoints", _recreated(cluster, "checkpoints", topics["checkpoints"])))
    for name in listed:
        await detector.check_input(name, topics[name])
    for name in unlisted:
        known = feed_settings.topics.get(name) or KnownTopic(topics[name].id if name in topics else "")
        detector.known[name] = replace(known, listed=False)
    watched = {name: topics[name] for name in (*KEPT, *listed)}
    return LossReport(detector.losses, replace(feed_settings, topics=detector.known), detector.offsets, watched)


async def _unread_gaps(cluster: Cluster, inspector: Inspector, report: LossReport) -> dict[Input, bytes | None]:
    """The control topics' records that the sequencer has yet to reach and that may be gaps, with their keys."""
    names = filter(is_control, report.topics)
    partitions = [cluster.partition(name, n) for name in names for n in range(report.topics[name].partitions)]
    ends, keys = await inspector.ends(partitions), dict[Input, bytes | None]()
    for partition in partitions:
        source = Source.within(report.feed_settings, cluster.name_of(partition.topic), partition.partition)
        if (offset := report.offsets[source.name]) < ends[partition]:
            async with aclosing(cluster.read(partition, offset)) as batches:
                async for records in batches:
                    likely = (record for record in records if b'"gap"' in (record.value or b""))
                    keys |= {(r.timestamp * MILLISECOND, source, r.offset, r.value): r.key for r in likely}
    return keys


def refusal(losses: Iterable[Loss]) -> CannotRun:
    what = "; and from ".join(str(loss.id) for loss in losses)[:2000]
    remedy = "To go on could give a wrong or hidden value; see what is lost, and accept it, with `indexfeed gap`"
    return CannotRun(f"records may have been lost from {what}. {remedy}")


def _recreated(cluster: Cluster, name: str, topic: Topic) -> LossId:
    return LossId(LossKind.RECREATED, cluster.topic(name), topic.id)


class _LossDetector:
    def __init__(self, cluster: Cluster, inspector: Inspector, feed_settings: FeedSettings, progress: Progress) -> None:
        self.losses: list[Loss] = []
        self.known: dict[str, KnownTopic] = {}
        self.offsets: dict[str, int] = {}
        self._cluster, self._inspector = cluster, inspector
        self._feed_settings, self._progress = feed_settings, progress
        self._committed: Instant | None = None

    def check_kept(self, name: str, topic: Topic) -> None:
        known = self._feed_settings.topics.get(name)
        if known and known.id == topic.id:
            self.known[name] = known
            return
        if known and name not in DERIVED:
            raise CannotRun(f"records were lost from {_recreated(self._cluster, name, topic)}; {RESTORE}")
        if name == "checkpoints" and topic.partitions < self._feed_settings.partitions:
            remedy = "delete it, and a worker makes it with as many as the journal has; then run `indexfeed gap`"
            raise CannotRun(f"{self._cluster.topic(name)} has too few partitions; {remedy}")
        if known:
            self.losses.append(Loss(name, _recreated(self._cluster, name, topic)))
        self.known[name] = KnownTopic(topic.id, self._feed_settings.generation(name, topic.id), topic.partitions)

    async def check_input(self, name: str, topic: Topic) -> None:
        feed_settings, known = self._feed_settings, self._feed_settings.topics.get(name)
        partitions = [self._cluster.partition(name, n) for n in range(topic.partitions)]
        beginnings, ends = await self._inspector.beginnings(partitions), await self._inspector.ends(partitions)
        read = self._read_of(name)
        # What a topic held before the journal began, or before the catalogue listed it, does not count as lost.
        was_input = known.listed if known else bool(self._progress.cycle and (read or not is_own_topic(name)))
        generation, losses = known.generation if known else 0, list[Loss]()
        if known and known.id != topic.id:
            firsts = [await self._first_stamp(p, beginnings, ends) for p in partitions]
            losses.append(Loss(name, _recreated(self._cluster, name, topic), min(filter(None, firsts), default=None)))
            read = {}
        for number, offset in list(read.items()):
            partition = self._cluster.partition(name, number)
            if offset > ends.get(partition, 0) or (
                offset > beginnings.get(partition, 0) and await self._is_newer_than_the_journal(partition, offset - 1)
            ):
                lost = LossId(LossKind.TRUNCATED, partition.topic, topic.id, number, offset, generation=generation)
                losses.append(Loss(name, lost))
                if partition in ends:
                    read[number] = await self._inspector.first_after(partition, await self._commit_time())
        # Its offsets will be used a second time.
        generation += bool(losses)
        for partition in partitions:
            offset, first = read.get(partition.partition, 0), beginnings[partition]
            if offset < first:
                lost = LossId(LossKind.EXPIRED, partition.topic, topic.id, partition.partition, offset, first - 1)
                losses.append(Loss(name, lost, await self._first_stamp(partition, beginnings, ends)))
            source = Source.of(name, partition.partition, feed_settings.installation, generation)
            self.offsets[source.name] = max(offset, first)
        self.known[name] = KnownTopic(topic.id, generation)
        self.losses += losses if was_input else ()

    def _read_of(self, name: str) -> dict[int, int]:
        """How far each partition has been read, though the topic may no longer have it."""
        places = ((source, int(source.split("/")[1]), at) for source, at in self._progress.offsets.items())
        return {n: at for source, n, at in places if source == Source.within(self._feed_settings, name, n).name}

    async def _first_stamp(
        self, partition: TopicPartition, beginnings: Mapping[TopicPartition, int], ends: Mapping[TopicPartition, int]
    ) -> Instant | None:
        first = beginnings[partition]
        return await self._inspector.stamp(partition, first) if first < ends[partition] else None

    async def _is_newer_than_the_journal(self, partition: TopicPartition, offset: int) -> bool:
        """If so, another record was read at this offset. This needs no topic id, and also finds a truncated log."""
        return (await self._inspector.stamp(partition, offset) or 0) > await self._commit_time() + _SKEW

    async def _commit_time(self) -> Instant:
        """When the sequencer last committed, by the broker's stamp on the transaction marker."""
        if self._committed is None:
            marker = (await _last_commit(self._cluster, self._feed_settings.partitions)).marker
            self._committed = marker and await self._inspector.stamp(*marker)
        if self._committed is None:
            raise CannotRun(f"{self._cluster.topic('journal')} does not end with a sequencer's commit; {RESTORE}")
        return self._committed
