"""Clients for the three ways to run Redis: one server, a primary that Sentinel watches, and Redis Cluster."""

import asyncio
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, Self, cast
from urllib.parse import unquote, urlsplit

from redis.asyncio import Redis
from redis.asyncio.cluster import ClusterNode, RedisCluster
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import MasterNotFoundError, Sentinel
from redis.backoff import NoBackoff
from redis.exceptions import (
    AuthenticationError,
    ClusterDownError,
    ReadOnlyError,
    RedisClusterException,
    RedisError,
    ResponseError,
)

from ..runtime.errors import CannotRun, caused_by, describe
from ..runtime.security import RedisAddress, tls_context

# All that a client raises when Redis fails it.
FAILURES = (RedisError, RedisClusterException, OSError)
# Every call is small, so a server that is silent for this long is taken to be lost.
_SILENCE_SECONDS = 5
_SENTINEL_SILENCE_SECONDS = 2
_DEFAULT_PORTS = {"sentinel": 26379, "cluster": 6379}
_FORMS = (
    "--redis is not an address such as redis://HOST:6379, redis+sentinel://HOST:26379,HOST:26379/NAME or "
    "redis+cluster://HOST:6379,HOST:6379; for TLS, write rediss for redis"
)


class _Server(Redis):
    async def execute_command(self, *arguments: Any, **options: Any) -> Any:
        """After a failover an open connection still leads to the old primary. A new one finds the new primary."""
        try:
            return await super().execute_command(*arguments, **options)
        except ResponseError as error:
            # Before Redis 7, a script's error only quotes the protocol's error code.
            if isinstance(error, ReadOnlyError) or "-READONLY" in str(error):
                await self.connection_pool.disconnect(inuse_connections=False)
            raise


class _Primary(_Server):
    async def aclose(self, close_connection_pool: bool | None = None) -> None:
        await super().aclose(close_connection_pool)
        await cast(Any, self.connection_pool).sentinel_manager.aclose()


class _ShardedRedis(RedisCluster):
    async def __aenter__(self) -> Self:
        """As with the other two, a cluster that is out of reach fails a command, and not the client."""
        return self

    async def __aexit__(self, *failure: object) -> None:  # pyright: ignore[reportIncompatibleMethodOverride]
        await self.aclose()


class _Group(NamedTuple):
    """What an address of sentinels, or of a cluster's nodes, says."""

    kind: str
    hosts: list[tuple[str, int]]
    # The name by which the sentinels know the primary.
    name: str
    options: dict[str, Any]

    def __str__(self) -> str:
        hosts = ",".join(f"{host}:{port}" for host, port in self.hosts)
        return f"Redis Cluster at {hosts}" if self.kind == "cluster" else f"Redis {self.name} of the sentinels {hosts}"


def client(address: RedisAddress) -> Redis:
    """The client never retries: after a lost reply, only the caller can find out whether the command ran.

    A cluster's client is not a `Redis`, but has the same methods for all that the service asks of it.
    """
    settings: dict[str, Any] = {
        "socket_connect_timeout": 3,
        "socket_timeout": _SILENCE_SECONDS,
        "retry": Retry(NoBackoff(), 0),
        "password": address.password,
    }
    if tls := address.url.lower().startswith("rediss"):
        tls_context("redis", address.ca)
        settings |= {"ssl_ca_certs": address.ca, "ssl_check_hostname": True}
    elif address.ca:
        raise CannotRun("--redis-ca needs an address that begins rediss:// (--redis)")
    try:
        group = _group(address.url)
        if address.sentinel_password and not (group and group.kind == "sentinel"):
            raise CannotRun("--redis-sentinel-password needs an address that begins redis+sentinel:// (--redis)")
        if group is None:
            made = _Server.from_url(address.url, **settings)
            made.connection_pool.make_connection()  # refuses an unknown option now, and does not connect
            return made
        settings |= ({"ssl": True} if tls else {}) | group.options
        if group.kind == "sentinel":
            return _primary(group, address.sentinel_password, settings)
        nodes = [ClusterNode(*host) for host in group.hosts]
        # The nodes that were named stay known, since a name may outlive the address behind it.
        made = _ShardedRedis(startup_nodes=nodes, dynamic_startup_nodes=False, require_full_coverage=False, **settings)
        return cast(Redis, made)
    except (ValueError, TypeError, RedisClusterException):
        # The library's own message may quote a password.
        raise CannotRun(_FORMS) from None


async def connect(address: RedisAddress) -> Redis:
    """A client whose Redis has answered. Otherwise raises CannotRun, naming the setting to look at."""
    redis, group = client(address), _group(address.url)
    where = str(group or _server_of(redis))
    try:
        async with asyncio.timeout(_SILENCE_SECONDS * (len(group.hosts) + 1 if group else 1)):
            await (
                _try_cluster(redis, where) if isinstance(redis, _ShardedRedis) else _try_server(redis, where, not group)
            )
    except CannotRun:
        await redis.aclose()
        raise
    except FAILURES as error:
        lost = isinstance(error, MasterNotFoundError)
        refusal = await _sentinels_refusal(redis, where) if lost else _refusal(error, where)
        await redis.aclose()
        cause = "no sentinel that answers knows a working primary of that name" if lost else describe(error)
        unreachable = f"cannot reach {where} (--redis, as rediss:// for TLS): {cause}"
        raise CannotRun(refusal or unreachable) from None
    return redis


async def eviction_policy(redis: Redis) -> str:
    """In a cluster, the most harmful of those of the nodes that answer."""
    if not isinstance(redis, RedisCluster):
        return str((await redis.info("memory")).get("maxmemory_policy"))
    policies = set[str]()
    for node in redis.get_nodes():
        try:
            policies.add(str((await redis.info("memory", target_nodes=node)).get("maxmemory_policy")))
        except ResponseError:
            raise
        except FAILURES:
            continue
    return min(
        policies, key=lambda policy: (not policy.startswith("allkeys"), policy == "noeviction"), default="unknown"
    )


@contextmanager
def cancellable() -> Iterator[None]:
    """The client sends with `wait_for`, which on Python 3.11 swallows a cancellation that comes as the send ends."""
    task = asyncio.current_task()
    assert task
    before = task.cancelling()
    yield
    if task.cancelling() > before:
        raise asyncio.CancelledError


def _group(url: str) -> _Group | None:
    """None for one server. Raises ValueError."""
    scheme, _, rest = url.partition("://")
    protocol, _, kind = scheme.lower().partition("+")
    if not kind:
        return None
    rest, _, query = rest.partition("?")
    authority, _, path = rest.partition("/")
    account, _, members = authority.rpartition("@")
    name, _, database = path.partition("/") if kind == "sentinel" else ("", "", path)
    if protocol not in ("redis", "rediss") or kind not in _DEFAULT_PORTS or (kind == "sentinel" and not name):
        raise ValueError
    places = [urlsplit(f"//{member.strip()}") for member in members.split(",")]
    if "@" in path or not all(place.hostname for place in places):
        raise ValueError
    hosts = [(place.hostname or "", place.port or _DEFAULT_PORTS[kind]) for place in places]
    options: dict[str, Any] = dict(parse_url(f"redis://{account}@/{int(database or 0)}?{query}"))
    return _Group(kind, hosts, unquote(name), options)


def _primary(group: _Group, sentinel_password: str | None, settings: dict[str, Any]) -> Redis:
    for_sentinels = {name: value for name, value in settings.items() if name.startswith(("ssl", "retry"))} | {
        "username": settings.pop("sentinel_username", None),
        "password": settings.pop("sentinel_password", sentinel_password),
        "socket_connect_timeout": _SENTINEL_SILENCE_SECONDS,
        "socket_timeout": _SENTINEL_SILENCE_SECONDS,
    }
    primary = Sentinel(group.hosts, sentinel_kwargs=for_sentinels, **settings).master_for(group.name, _Primary)
    primary.connection_pool.make_connection()
    return primary


def _server_of(redis: Redis) -> str:
    found = redis.connection_pool.connection_kwargs
    return "Redis at " + (found.get("path") or f"{found.get('host')}:{found.get('port', 6379)}")


async def _try_server(redis: Any, where: str, alone: bool) -> None:
    await redis.ping()
    # A user may not be allowed these two commands, and a proxy may hang up on them.
    with suppress(RedisError):
        if alone and (await redis.role())[0] == b"sentinel":
            raise CannotRun(f"{where} is a sentinel; write redis+sentinel://HOST:PORT/NAME (--redis)")
    with suppress(RedisError):
        if alone and int((await redis.cluster("info")).get("cluster_size", 0)) > 1:
            raise CannotRun(f"{where} is one node of a cluster; write redis+cluster://HOST:PORT (--redis)")


async def _try_cluster(cluster: Any, where: str) -> None:
    try:
        await cluster.initialize()
    except RedisClusterException:
        # The library reports the last node that it tried. That one may be down, and hide why the others refused.
        for node in cluster.nodes_manager.startup_nodes.values():
            try:
                await node.execute_command("PING")
            except FAILURES as error:
                if refusal := _refusal(error, where):
                    raise CannotRun(refusal) from None
            finally:
                await node.disconnect()
        raise
    # Only a command with a key says whether the cluster is serving. A user need not be allowed this key.
    try:
        await cluster.hlen("indexfeed:{0}:state")
    except ResponseError as error:
        if isinstance(error, ClusterDownError):
            raise


async def _sentinels_refusal(primary: Any, where: str) -> str | None:
    """The library's error for a lost primary keeps only the text of each sentinel's error, so ask them again."""
    sentinels = primary.connection_pool.sentinel_manager.sentinels
    replies = await asyncio.gather(*(sentinel.ping() for sentinel in sentinels), return_exceptions=True)
    errors = [reply for reply in replies if isinstance(reply, Exception)]
    if any(caused_by(error, AuthenticationError) for error in errors):
        return f"{where}: the sentinels want another password (--redis-sentinel-password)"
    return next(filter(None, (_refusal(error, where) for error in errors)), None)


def _refusal(error: BaseException, where: str) -> str | None:
    """The message for an operator, if a password or a certificate is at fault."""
    if caused_by(error, AuthenticationError):
        return f"{where} wants another password (--redis-password)"
    if caused_by(error, ssl.SSLCertVerificationError):
        return f"the certificate of {where} is not to be trusted (--redis-ca)"
    return None
