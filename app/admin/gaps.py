"""Makes the gap events that accept a feed's losses, and records them before its clock can move on."""

from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from ...processors.catalogue.rulebook import Rulebook
from ...schemas.events import Gap, inputs_of, operator_topic
from ...schemas.parsing import encode
from ...schemas.times import EVENT_YEARS, Instant, instant, utc
from ...schemas.values import Value
from ...streams.embedded.log import open_exclusively
from ...streams.journal.records import HOST, FeedSettings
from ...streams.journal.store import Store, official_values
from ...streams.kafka.cluster import Cluster, Message, send_all, started
from ...streams.kafka.loss_identity import LossId
from ...streams.kafka.losses import DERIVED, Loss, TopicMissing, inspect_feed
from ...streams.runtime.errors import CannotRun
from ...streams.runtime.feed import wall_clock
from ...streams.sequencer.sequencer import Sequencer, Source

_LONG_AGO = datetime(EVENT_YEARS[0], 1, 1, tzinfo=UTC)
# The times of a gap that marks no value, because no input was lost.
NEVER = datetime(EVENT_YEARS[-1], 12, 31, tzinfo=UTC)


class FeedLosses(NamedTuple):
    """Where a feed has got to, what it has lost, and how to record gaps in it."""

    clock: Instant
    losses: list[Loss]
    record: Callable[[Mapping[LossId, Gap]], Awaitable[None]]
    # The losses that are accepted by gaps which are not yet in the journal.
    accepted: frozenset[LossId] = frozenset()


def gap_for(
    loss: Loss, feed_settings: FeedSettings, clock: Instant, since: datetime | None, until: datetime | None
) -> Gap:
    """All that was received before the journal's clock is in the journal, so a loss begins there.

    It ends where the surviving records begin. Under the replay clock their append times say nothing of that.
    """
    now = utc(clock) if clock else _LONG_AGO
    if loss.topic in DERIVED:
        return Gap(time=now, lost_input=str(loss.id), lost_from=NEVER, lost_until=NEVER)
    if not until and loss.until and feed_settings.clock == "wall":
        until = utc(max(loss.until, clock))
    return Gap(time=now, lost_input=str(loss.id), lost_from=since or (now if clock else None), lost_until=until)


async def touched(store: Store, feed_settings: FeedSettings, gaps: Sequence[Gap]) -> list[Value]:
    """The latest revision of each published period that the lost input might have counted in, or corrected."""
    latest = {(value.index, value.period): value async for value, _ in official_values(store, skip_damaged=True)}
    methods = {method.definition.id: method for method in Rulebook(feed_settings.catalogue).methods.values()}

    def overlaps(value: Value, gap: Gap) -> bool:
        if gap.lost_from and max(value.correctable_until, value.as_of) < gap.lost_from:
            return False
        # A withdrawn index has no method to ask, and one with days and months has two.
        with suppress(KeyError, ValueError):
            return not gap.lost_until or methods[value.index].window(value.period)[0] <= instant(gap.lost_until)
        return True

    return [value for _, value in sorted(latest.items()) if any(overlaps(value, gap) for gap in gaps)]


@asynccontextmanager
async def on_kafka(cluster: Cluster, feed_settings: FeedSettings) -> AsyncIterator[FeedLosses]:
    """The gaps go to `control`, or to the operator's own topic. A sequencer looks there for them before all else."""
    try:
        clock, report = await inspect_feed(cluster, feed_settings)
    except TopicMissing as error:
        raise CannotRun(f"{error}. Start one, let it stop, and then run this again") from None

    async def record(gaps: Mapping[LossId, Gap]) -> None:
        messages = [
            Message(cluster.topic(_topic_of(gap.operator, feed_settings)), encode(gap), loss.record_key())
            for loss, gap in gaps.items()
        ]
        async with started(cluster.producer()) as producer:
            await send_all(producer, messages)

    yield FeedLosses(clock, report.losses, record, report.accepted)


def _topic_of(operator: str, feed_settings: FeedSettings) -> str:
    if (own := operator_topic(operator)) in inputs_of(feed_settings.catalogue):
        return own
    if feed_settings.catalogue.proven_operators:
        raise CannotRun("this feed takes a gap only on an operator's own topic; give an --operator who has one")
    return "control"


@asynccontextmanager
async def in_folder(folder: Path, feed_settings: FeedSettings) -> AsyncIterator[FeedLosses]:
    """There is no input topic, so the gaps go straight into the journal. The service must be stopped."""
    async with AsyncExitStack() as stack:
        log = open_exclusively(folder, stack)
        sequencer = Sequencer(feed_settings, [await log.last_record(n) for n in range(feed_settings.partitions)], "")

        async def record(gaps: Mapping[LossId, Gap]) -> None:
            source = Source.within(feed_settings, "control", 0).sent_by(HOST)
            first = sequencer.progress.offsets.get(source.name, 0)
            encoded = enumerate(map(encode, gaps.values()), first)
            taken = sequencer.gaps_among((wall_clock(), source, offset, raw) for offset, raw in encoded)
            cycle = sequencer.resume_from(feed_settings, {source.name: first + len(gaps)}, taken)
            if not cycle or len(taken) < len(gaps):
                raise CannotRun("the journal's clock is ahead of this machine's, so nothing was recorded")
            await log.append(cycle)

        yield FeedLosses(sequencer.progress.clock, [], record)
