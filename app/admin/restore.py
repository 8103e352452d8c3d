"""Puts a backup into an empty installation."""

import os
import secrets
import shutil
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import Protocol

import msgspec
from msgspec.structs import replace

from ...streams.embedded.log import JOURNAL_FILE, SqliteLog
from ...streams.embedded.snapshots import SNAPSHOTS_FOLDER
from ...streams.journal.outputs import PUBLIC_KEYS, Output
from ...streams.journal.records import FeedSettings, KnownTopic
from ...streams.kafka import topics
from ...streams.kafka.cluster import Cluster, started, transact
from ...streams.kafka.losses import KEPT
from ...streams.kafka.store import KafkaStore
from ...streams.replay.cursor import CURSOR_FORMAT, Cursor
from ...streams.runtime.errors import CannotRun
from ...streams.runtime.feed import hold_folder
from ...streams.sequencer.sequencer import Cycle
from ...streams.views.database import discard
from .backup import TOPICS, Backup


class Target(Protocol):
    async def append(self, cycle: Cycle) -> object: ...

    async def publish(self, outputs: Sequence[Output], checkpoint: tuple[int, Cursor] | None = None) -> None: ...


async def restore(backup: Backup, target: Target) -> None:
    """The checkpoints go first and the feed's settings last, so that a service refuses a restore that was cut short."""
    feed_settings = replace(await backup.feed_settings(), installation=secrets.token_hex(4), topics={})
    for partition in range(feed_settings.partitions):
        # The trail names the journal's offsets, which are new, so the calculators must publish it again.
        renewed = {"format": CURSOR_FORMAT, "installation": feed_settings.installation, "trail_wanted": True}
        await target.publish([], (partition, replace(await backup.checkpoint(partition), **renewed)))
    async for batch in backup.outputs((*TOPICS, PUBLIC_KEYS)):
        await target.publish([Output(each.topic, _key(each.body), each.body) for each in batch])
    for partition in range(feed_settings.partitions):
        async for entries in backup.read(partition, 0):
            await target.append(Cycle([(partition, entry.record) for entry in entries], [], None))
    await target.append(Cycle([], [], feed_settings))


@asynccontextmanager
async def empty_folder(folder: Path) -> AsyncIterator[Target]:
    async with AsyncExitStack() as stack:
        hold_folder(folder, stack)
        if (folder / JOURNAL_FILE).exists():
            raise CannotRun(f"{folder} already holds a journal; restore into an empty folder")
        discard(partial := folder / f"{JOURNAL_FILE}.partial")
        log = SqliteLog(partial)
        try:
            yield log
        finally:
            log.shut()
        for stale in ("state", SNAPSHOTS_FOLDER):
            shutil.rmtree(folder / stale, ignore_errors=True)
        discard(folder / JOURNAL_FILE)
        os.replace(partial, folder / JOURNAL_FILE)


@asynccontextmanager
async def empty_cluster(cluster: Cluster, feed_settings: FeedSettings) -> AsyncIterator[Target]:
    async with cluster.reporting():
        for name in await KafkaStore(cluster).in_use(("journal", "checkpoints", "catalogue", "trail", *TOPICS)):
            raise CannotRun(f"{cluster.topic(name)} is not empty; delete the feed's topics, or change --topic-prefix")
        if await topics.prepare(cluster, feed_settings.partitions) != feed_settings.partitions:
            raise CannotRun(
                f"{cluster.topic('journal')} must have {feed_settings.partitions} partitions, as the backup has"
            )
        await topics.create_for_signing(cluster)
        async with writing_to(cluster) as target:
            yield target


@asynccontextmanager
async def writing_to(cluster: Cluster) -> AsyncIterator[Target]:
    """The feed's topics must exist."""
    # Under the sequencer's own id, so that the two cannot both write.
    producer = cluster.writer(transactional_id=cluster.topic("sequencer"), compression_type="zstd")
    async with started(producer), started(cluster.inspector()) as inspector:
        made = await inspector.describe(KEPT)
        known = {name: KnownTopic(topic.id, partitions=topic.partitions) for name, topic in made.items()}

        class OnKafka:
            async def append(self, cycle: Cycle) -> None:
                cycle = cycle._replace(feed_settings=cycle.feed_settings and replace(cycle.feed_settings, topics=known))
                await transact(producer, cluster.messages_of(cycle))

            async def publish(self, outputs: Sequence[Output], checkpoint: tuple[int, Cursor] | None = None) -> None:
                await transact(producer, cluster.messages_for(outputs, checkpoint, known))

        yield OnKafka()


def _key(body: bytes) -> bytes:
    """A value's index, a public key's id, or a receipt's."""
    fields = msgspec.json.decode(body)
    return (fields.get("index") or fields.get("kid") or fields["id"]).encode()
