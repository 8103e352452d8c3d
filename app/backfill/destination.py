"""Opens a data folder or a cluster for a backfill, shutting out any other writer."""

import sqlite3
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ...schemas.times import Instant
from ...streams.embedded.log import open_exclusively
from ...streams.journal.records import FeedSettings
from ...streams.journal.store import Store
from ...streams.runtime.errors import CannotRun
from ...streams.runtime.feed import wall_clock

if TYPE_CHECKING:
    from ...streams.kafka.cluster import Cluster
    from ..admin.restore import Target

_NOT_EMPTY = (
    "{} already holds a feed, and history can only go before a feed's first event. "
    "Backfill into {}, and give it this feed's events too, as files"
)


class Destination(NamedTuple):
    store: Store
    target: "Target"
    partitions: int
    last_record: Callable[[int], Awaitable[bytes | None]]
    # By the clock that the service will go by.
    now: Instant
    topic_prefix: str


@asynccontextmanager
async def in_folder(folder: Path) -> AsyncIterator[Destination]:
    async with AsyncExitStack() as stack:
        try:
            log = open_exclusively(folder, stack)
            feed_settings = await log.feed_settings()
            if feed_settings and not feed_settings.backfill:
                raise CannotRun(_NOT_EMPTY.format(folder, "a new folder"))
            partitions = feed_settings.partitions if feed_settings else 1
            yield Destination(log, log, partitions, log.last_record, wall_clock(), "indexfeed")
        except sqlite3.Error as error:
            raise CannotRun(f"cannot use the data folder {folder}: {error}") from None


@asynccontextmanager
async def on_cluster(cluster: "Cluster", partitions: int) -> AsyncIterator[Destination]:
    from ...streams.kafka import topics
    from ...streams.kafka.cluster import started
    from ...streams.kafka.internals.inspector import MILLISECOND
    from ...streams.kafka.store import KafkaStore
    from ..admin.restore import writing_to

    store = KafkaStore(cluster)

    async def check() -> FeedSettings | None:
        found = await store.feed_settings()
        if not found.backfill if found else await store.in_use(("journal", "checkpoints", "final", "indicators")):
            raise CannotRun(_NOT_EMPTY.format(cluster.topic("journal"), "another --topic-prefix"))
        return found

    async def last_record(partition: int) -> bytes | None:
        return await cluster.last_value(cluster.partition("journal", partition))

    async with cluster.reporting(), AsyncExitStack() as stack:
        # Writing fences the sequencer, which must not happen to a feed that may be in service.
        if (found := await check()) and found.backfill and found.backfill.finished:
            yield Destination(store, _Finished(), found.partitions, last_record, 0, cluster.prefix)
            return
        partitions = await topics.prepare(cluster, partitions)
        target = await stack.enter_async_context(writing_to(cluster))
        await check()
        async with started(cluster.producer()) as ticker:
            tick = await ticker.send_and_wait(cluster.topic("clock"), b"", partition=0)
        yield Destination(store, target, partitions, last_record, tick.timestamp * MILLISECOND, cluster.prefix)


class _Finished:
    async def append(self, *what: object, **more: object) -> None:
        raise CannotRun("the backfill has finished, and nothing more may be written")

    publish = append
