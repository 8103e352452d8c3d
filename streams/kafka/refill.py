"""Fills `final`, `indicators` or `checkpoints` again from the journal, after the topic was deleted and made again.

No calculator publishes meanwhile, because the feed's settings still have the old topic's id. It is safe to repeat.
"""

from collections.abc import Collection, Mapping
from contextlib import aclosing

from aiokafka import AIOKafkaProducer

from ...schemas.methodologies import RULES
from ...schemas.rules import FIRST, version_of
from ...schemas.values import output_of
from ..journal.outputs import Output
from ..journal.records import FeedSettings, read_record
from ..journal.store import official_values
from ..replay.cursor import Cursor
from ..replay.readers import replayed
from ..replay.replay import Replay
from ..runtime.errors import CannotRun
from .cluster import Cluster, transact
from .losses import RESTORE
from .store import KafkaStore

_AT_A_TIME = 2000


async def refill(
    cluster: Cluster, producer: AIOKafkaProducer, feed_settings: FeedSettings, names: Collection[str]
) -> None:
    """The settings know the new topics. Raises CannotRun or Halted, with nothing written, unless the result is sure."""
    store = KafkaStore(cluster)
    published = {value.id or "": body async for value, body in official_values(store)}
    partitions = range(feed_settings.partitions)
    if "checkpoints" not in names:
        missing = [each for n in partitions for each in await _missing_values(store, n, published, names)]
        for start in range(0, len(missing), _AT_A_TIME):
            await transact(
                producer, cluster.messages_for(missing[start : start + _AT_A_TIME], known=feed_settings.topics)
            )
        return
    if len(names) > 1:
        raise CannotRun(f"with both the checkpoints and the values lost, nothing says what was published; {RESTORE}")
    cursors = [await _checkpoint(store, feed_settings, n, published) for n in partitions]
    if published:
        raise _cannot(f"{next(iter(published))} was published, and the journal does not give it there")
    await transact(producer, [each for n in partitions for each in cluster.messages_for((), (n, cursors[n]))])


async def _missing_values(
    store: KafkaStore, partition: int, published: dict[str, bytes], names: Collection[str]
) -> list[Output]:
    """The replay is checked against the checkpoint's digest of what was published."""
    checkpoint = (await store.checkpoint(partition)).upgraded()
    if checkpoint.earlier or checkpoint.reconciled:
        raise _cannot("some values were made by earlier rules, or were reconciled")
    given = (value async for _, results in replayed(store, Replay(partition, checkpoint)) for value in results.silent)
    return [Output.of_value(value) async for value in given if value.id not in published and output_of(value) in names]


async def _checkpoint(
    store: KafkaStore, feed_settings: FeedSettings, partition: int, published: dict[str, bytes]
) -> Cursor:
    """At the last record whose official values were published. Those are taken out of `published`."""
    replay = Replay(partition, Cursor(installation=feed_settings.installation))
    checkpoint = replay.cursor
    async with aclosing(replayed(store, replay)) as records:
        async for entry, results in records:
            if replay.cursor.number == 1 and _is_earlier(read_record(entry.record).rules):
                raise _cannot("the journal was begun under earlier rules")
            if not all(published.get(value.id or "") == value.to_json() for value in results.official):
                break
            for value in results.official:
                del published[value.id or ""]
                checkpoint = replay.cursor
    return checkpoint


def _is_earlier(rules: Mapping[str, int]) -> bool:
    return any(rules.get(family, FIRST) != version_of(family) for family in (*RULES, *rules))


def _cannot(reason: str) -> CannotRun:
    return CannotRun(f"the topic cannot be filled again from the journal, because {reason}; {RESTORE}")
