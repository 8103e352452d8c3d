"""Finds where this release's values differ from those published, and settles the difference."""

from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from msgspec import UNSET
from msgspec.structs import replace

from ...schemas.times import Instant, instant
from ...schemas.values import Value, decode_value
from ...streams.calculator.calculator import PartitionLog
from ...streams.embedded.log import SqlitePartition, open_exclusively
from ...streams.journal.outputs import Output
from ...streams.journal.records import FeedSettings, partition_of
from ...streams.journal.store import Store, official_values
from ...streams.kafka.cluster import Cluster
from ...streams.kafka.partition import KafkaPartition
from ...streams.replay.cursor import CURSOR_FORMAT, Cursor
from ...streams.replay.readers import replayed
from ...streams.replay.reconciliation import (
    RECALCULATION,
    FirstAssent,
    Reconciliation,
    RevisionOffset,
    Signature,
    Totals,
)
from ...streams.replay.replay import Replay
from ...streams.runtime.errors import CannotRun
from ..audit.verify import changed_fields

# An index and a period.
PeriodId = tuple[str, str]
Logs = Callable[[int], PartitionLog]


class Difference(NamedTuple):
    """A period's last revision, as published and as the engine now gives it, and what would be published."""

    place: PeriodId
    published: Value | None
    given: Value | None
    remedy: Value | None


class Plan(NamedTuple):
    partition: int
    checkpoint: Cursor
    given: Totals
    differences: list[Difference]
    open_periods: set[PeriodId]
    # The indices that need approval, and those behind them.
    guarded: set[str]

    @property
    def remedies(self) -> list[Value]:
        return [each.remedy for each in self.differences if each.remedy]

    def reconciled(self, accepted: Sequence[Signature]) -> Cursor:
        before, partings = self.checkpoint.upgraded(), defaultdict[str, dict[str, RevisionOffset]](dict)
        for (index, period), published, given, remedy in self.differences:
            if (last := remedy or published) and (not given or (index, period) in self.open_periods):
                partings[index][period] = RevisionOffset(given.revision if given else 0, last.revision, last.value)
        totals = before.totals.plus(self.remedies)
        signatures = [*(before.reconciled.signatures if before.reconciled else ()), *accepted]
        reconciled = Reconciliation(before.number, self.given, totals, dict(partings), signatures)
        # The trail must be published again, for `explain` to find the new values in it.
        before = replace(before, assent=UNSET)
        return replace(before.counting(totals), format=CURSOR_FORMAT, reconciled=reconciled, trail_wanted=True)


async def plan(store: Store, feed_settings: FeedSettings) -> list[Plan]:
    """One for each partition that differs. Raises CannotRun or Halted if the journal or the values are not whole."""
    published = defaultdict[PeriodId, list[bytes]](list)
    async for value, body in official_values(store):
        published[value.index, value.period].append(body)
    plans = [await _plan(store, feed_settings, partition, published) for partition in range(feed_settings.partitions)]
    # An earlier reconciliation holds only for the release that made it, even if no value differs any longer.
    return [each for each in plans if each.differences or each.checkpoint.reconciled]


def needing_approval(plans: Sequence[Plan]) -> list[Value]:
    """The values that one operator alone may not publish."""
    return [value for each in plans for value in each.remedies if value.index in each.guarded]


def first_assent(plans: Sequence[Plan]) -> Signature | None:
    """Of an operator who has accepted exactly these values."""
    assents = (each.checkpoint.assent for each in plans if needing_approval([each]))
    return next((each.signature for each in assents if each and each.digest == _digest(plans)), None)


async def note_assent(plans: Sequence[Plan], log_of: Logs, signature: Signature) -> None:
    for each in (each for each in plans if needing_approval([each])):
        assent = FirstAssent(signature, _digest(plans))
        await _commit(each, log_of(each.partition), [], replace(each.checkpoint, assent=assent))


async def carry_out(plan: Plan, log: PartitionLog, accepted: Sequence[Signature]) -> None:
    await _commit(plan, log, plan.remedies, plan.reconciled(accepted))


def _digest(plans: Sequence[Plan]) -> str:
    return sha256(b"\n".join(value.to_json() for value in needing_approval(plans))).hexdigest()


async def _commit(plan: Plan, log: PartitionLog, values: Sequence[Value], checkpoint: Cursor) -> None:
    try:
        if await log.fence() != plan.checkpoint:
            raise CannotRun(f"partition {plan.partition} is still publishing; stop the workers, and try again")
        await log.publish(list(map(Output.of_value, values)), checkpoint)
    finally:
        await log.close()


@asynccontextmanager
async def writable(folder: Path, cluster: Cluster | None) -> AsyncIterator[Logs]:
    async with AsyncExitStack() as stack:
        if cluster:
            await stack.enter_async_context(cluster.reporting())
            yield lambda partition: KafkaPartition(cluster, partition)
        else:
            log = open_exclusively(folder, stack)
            yield lambda partition: SqlitePartition(log, partition)


async def _plan(
    store: Store, feed_settings: FeedSettings, partition: int, everyones: dict[PeriodId, list[bytes]]
) -> Plan:
    checkpoint = await store.checkpoint(partition)
    if checkpoint.ahead:
        raise CannotRun(f"partition {partition}: a record is partly published; let the release that began it finish")
    replay = Replay(partition, replace(checkpoint.rewound(), reconciled=None))
    given: defaultdict[PeriodId, list[Value]] = defaultdict(list)
    reached, open_periods, markets, rulebook = Cursor(), set[PeriodId](), dict[str, str](), None
    guarded = set[str]()
    async for _, results in replayed(store, replay):
        engine = replay.engine
        assert engine
        if engine.rulebook is not rulebook:
            rulebook = engine.rulebook
            markets |= rulebook.market_of_index
            # A period keeps the definition under which it was published, so every catalogue counts.
            guarded |= rulebook.guarded
        if replay.cursor.number <= checkpoint.number:
            for value in (*(each.value for each in results.adopted), *results.official):
                given[value.index, value.period].append(value)
        if replay.cursor.number == checkpoint.number:
            reached, open_periods = replay.cursor, engine.open_periods()
    ours = {index for index, market in markets.items() if partition_of(market, feed_settings.partitions) == partition}
    published = {place: bodies for place, bodies in everyones.items() if place[0] in ours}
    if reached.hash != checkpoint.hash:
        raise CannotRun(f"partition {partition}: the journal is not the one that was published from; restore a backup")
    if Totals().plus(decode_value(body) for bodies in published.values() for body in bodies) != checkpoint.totals:
        raise CannotRun(f"partition {partition}: published values have been changed or lost; restore a backup")
    differences = _differences(published, given, replay.engine.now if replay.engine else 0)
    return Plan(partition, checkpoint, reached.totals, list(differences), open_periods, guarded)


def _differences(
    published: dict[PeriodId, list[bytes]], given: dict[PeriodId, list[Value]], now: Instant
) -> Iterator[Difference]:
    for place in sorted(published.keys() | given.keys()):
        bodies, values = published.get(place, []), given.get(place, [])
        if len(bodies) != len(values) or any(map(changed_fields, bodies, values)):
            was, due = decode_value(bodies[-1]) if bodies else None, values[-1] if values else None
            yield Difference(place, was, due, due and _remedy(was, due, now))


def _remedy(published: Value | None, given: Value, now: Instant) -> Value | None:
    """A final may always be late, but no correction is made after its deadline."""
    if published and (published.figures == given.figures or instant(published.correctable_until) <= now):
        return None
    offset = RevisionOffset(given.revision - 1, published.revision if published else 0, published and published.value)
    return offset.renumber(replace(given, reason=RECALCULATION))
