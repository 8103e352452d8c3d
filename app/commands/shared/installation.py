"""The options that say where an installation is, and how a command opens it."""

import asyncio
import re
import sqlite3
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from ....schemas.names import printable
from ....streams.journal.records import FeedSettings
from ....streams.journal.store import Store
from ....streams.runtime.errors import CannotRun, Halted
from ....streams.runtime.security import KafkaSecurity, RedisAddress
from .options import DEFAULT_DATA, Failure, secret_option, setting

if TYPE_CHECKING:
    from ....streams.kafka.cluster import Cluster

T = TypeVar("T")
_MECHANISMS = ("SCRAM-SHA-512", "SCRAM-SHA-256", "PLAIN")
data_option = setting(
    "--data", type=Path, metavar="DIR", help=f"The data folder.  [default if embedded: {DEFAULT_DATA}]"
)


def with_cluster(command: Callable[..., None]) -> Callable[..., None]:
    """Adds Kafka's options, and the keyword argument `cluster`, which is None without --kafka."""

    @setting("--kafka", metavar="HOST:PORT", help="The brokers. Without them, the feed is embedded.")
    @setting("--topic-prefix", default="indexfeed", help="Of Kafka topics, groups and Redis keys.")
    @setting("--kafka-tls", is_flag=True, help="Reach them by TLS. --kafka-ca and --kafka-cert imply it.")
    @setting("--kafka-ca", metavar="FILE", help="Who signed their certificates.  [default: the system's authorities]")
    @setting("--kafka-cert", metavar="FILE", help="Our certificate, if they ask for one.")
    @setting("--kafka-key", metavar="FILE", help="Its private key.")
    @setting("--kafka-user", help="Sign in by SASL.")
    @secret_option("kafka-password", "With this password.")
    @setting("--kafka-mechanism", type=click.Choice(_MECHANISMS), default=_MECHANISMS[0])
    @wraps(command)
    def connected(kafka: str | None, topic_prefix: str, **arguments: Any) -> None:
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,100}", topic_prefix):
            raise click.UsageError("--topic-prefix may hold only letters, digits, dots, hyphens and underscores")
        security = KafkaSecurity(**{name: arguments.pop(f"kafka_{name}") for name in KafkaSecurity.__annotations__})
        if bool(security.user) != bool(security.password):
            raise click.UsageError("--kafka-user and --kafka-password go together")
        cluster = None
        if kafka:
            from ....streams.kafka.cluster import Cluster

            cluster = Cluster(kafka, topic_prefix, security)
        command(cluster=cluster, **arguments)

    return connected


def with_redis(command: Callable[..., None]) -> Callable[..., None]:
    """Adds Redis's options, and the keyword argument `redis`."""

    forms = "redis://HOST:6379, redis+sentinel://HOST:26379,HOST:26379/NAME or redis+cluster://HOST:6379,HOST:6379"

    @setting("--redis", metavar="URL", help=f"With --kafka: {forms}. For TLS, write rediss for redis.")
    @setting("--redis-ca", metavar="FILE", help="Who signed its certificate.  [default: the system's authorities]")
    @secret_option("redis-password", "Its password.")
    @secret_option("redis-sentinel-password", "The sentinels' password, if they ask for one.")
    @wraps(command)
    def connected(redis: str | None, **arguments: Any) -> None:
        settings = {name: arguments.pop(f"redis_{name}") for name in ("password", "ca", "sentinel_password")}
        command(redis=RedisAddress(redis, **settings) if redis else None, **arguments)

    return connected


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
    return feed_settings
