"""Fills `final`, `indicators` or `checkpoints` again from the journal, after the topic was deleted and made again.

No calculator publishes meanwhile, because the charter still has the old topic's id. It is safe to repeat.
"""

import asyncio
from collections.abc import Collection
from contextlib import aclosing

from aiokafka import AIOKafkaProducer

from ...schemas.rules import RULES
from ...schemas.values import decode_value, output_of
from ..journal.outputs import OFFICIAL_TOPICS, Output
from ..journal.records import FeedSettings, read_record
from ..replay.replay import Cursor, Replay
from ..runtime.errors import CannotRun
from .cluster import Cluster, transact
from .losses import RESTORE
from .store import KafkaStore

_AT_A_TIME = 2000


async def refill(
    cluster: Cluster, producer: AIOKafkaProducer, feed_settings: FeedSettings, names: Collection[str]
) -> None:
    """The settings know the new topics. Raises CannotRun or Halted, with nothing written, unless the result is sure."""
    store, published = KafkaStore(cluster), dict[str, bytes]()
    async with aclosing(store.outputs(OFFICIAL_TOPICS)) as batches:
        async for outputs in batches:
            published |= {id: each.body for each in outputs if (id := decode_value(each.body).id)}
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
    replay, missing = Replay(partition, checkpoint, ""), list[Output]()
    async with aclosing(store.read(partition, 0)) as batches:
        async for entries in batches:
            silent = (await asyncio.to_thread(replay.apply, entries)).silent
            missing += (Output.of_value(v) for v in silent if v.id not in published and output_of(v) in names)
            replay.take_changes()
    return missing


async def _checkpoint(
    store: KafkaStore, feed_settings: FeedSettings, partition: int, published: dict[str, bytes]
) -> Cursor:
    """At the last record whose official values were published. Those are taken out of `published`."""
    replay = Replay(partition, Cursor(installation=feed_settings.installation), "")
    checkpoint = replay.cursor
    async with aclosing(store.read(partition, 0)) as batches:
        async for entries in batches:
            for entry in entries:
                if not replay.cursor.number and read_record(entry.record).rules != RULES:
                    raise _cannot("the journal was begun under earlier rules")
                official = (await asyncio.to_thread(replay.apply, [entry])).official
                if not all(published.get(value.id or "") == value.to_json() for value in official):
                    return checkpoint
                for value in official:
                    del published[value.id or ""]
                    checkpoint = replay.cursor
            replay.take_changes()
    return checkpoint


def _cannot(reason: str) -> CannotRun:
    return CannotRun(f"the topic cannot be filled again from the journal, because {reason}; {RESTORE}")
