"""The options that say where an installation is, and how a command opens it."""

import asyncio
import sqlite3
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable
from contextlib import asynccontextmanager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ....schemas.names import printable
from ....streams.journal.records import FeedSettings
from ....streams.journal.store import Store
from ....streams.runtime.errors import CannotRun, Halted
from .flags import KAFKA_FLAGS, REDIS_FLAGS, flags
from .options import DEFAULT_DATA, Failure

if TYPE_CHECKING:
    from ....streams.kafka.cluster import Cluster
    from ....streams.snapshots.stored import SnapshotStore
    from .settings import ConnectionSettings

T = TypeVar("T")
data_option = flags("data")


def with_cluster(command: Callable[..., None]) -> Callable[..., None]:
    """Adds Kafka's options, and the keyword argument `cluster`, which is None without --kafka."""

    @flags(*KAFKA_FLAGS)
    @wraps(command)
    def connected(**arguments: Any) -> None:
        cluster = _take_settings(arguments, KAFKA_FLAGS).cluster()
        command(cluster=cluster, **arguments)

    return connected


def with_redis(command: Callable[..., None]) -> Callable[..., None]:
    """Adds Redis's options, and the keyword argument `redis`."""

    @flags(*REDIS_FLAGS)
    @wraps(command)
    def connected(**arguments: Any) -> None:
        redis = _take_settings(arguments, REDIS_FLAGS).redis_address()
        command(redis=redis, **arguments)

    return connected


def _take_settings(arguments: dict[str, Any], names: Iterable[str]) -> "ConnectionSettings":
    from .settings import ConnectionSettings

    return ConnectionSettings.from_flags(**{name: arguments.pop(name) for name in names})


@asynccontextmanager
async def opened(
    data: Path | None, cluster: "Cluster | None", backup: Path | None = None
) -> AsyncIterator[tuple[Store, FeedSettings]]:
    """For reading only. The service may be running."""
    if backup:
        from ...admin.backup import Backup

        yield (copy := Backup(backup)), await copy.feed_settings()
        return
    if cluster:
        from ....streams.kafka.store import KafkaStore

        async with cluster.reporting():
            store = KafkaStore(cluster)
            yield store, await _feed_settings_of(store, f"the topics {cluster.topic('*')} (--topic-prefix)")
        return
    from ....streams.embedded.log import JOURNAL_FILE, SqliteLog

    path = (data or DEFAULT_DATA) / JOURNAL_FILE
    if not path.exists():
        raise CannotRun(f"there is no journal in {path.parent}; name the feed with --data or --kafka")
    log = SqliteLog(path, read_only=True)
    try:
        yield log, await _feed_settings_of(log, str(path))
    except sqlite3.Error as error:
        raise CannotRun(f"cannot read {path}: {error}") from None
    finally:
        log.shut()


def snapshots_of(location: "Path | Cluster", partition: int) -> "SnapshotStore":
    if isinstance(location, Path):
        from ....streams.embedded.snapshots import SnapshotFiles

        return SnapshotFiles(location, partition)
    from ....streams.kafka.snapshots import SnapshotTopic

    return SnapshotTopic(location, partition)


def run(work: Coroutine[Any, Any, T]) -> T:
    from ....streams.runtime.logs import set_up_logging

    set_up_logging()
    try:
        return asyncio.run(work)
    except (CannotRun, Halted) as error:
        raise Failure(printable(str(error))) from None


async def _feed_settings_of(store: Store, where: str) -> FeedSettings:
    feed_settings = await store.feed_settings()
    if feed_settings is None:
        raise CannotRun(f"no journal has been begun in {where}")
    feed_settings.require_finished_backfill()
    return feed_settings
