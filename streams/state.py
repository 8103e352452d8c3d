"""A partition's state in Redis: one hash for the engine, and one of live values for anyone to read."""

import asyncio
import secrets
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import msgspec
from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import AuthenticationError, RedisError

from ..processors.state import STATE_FORMAT
from ..schemas.times import Instant
from .errors import CannotRun, describe
from .replay import Cursor
from .security import RedisAddress, tls_context

# Nothing is written unless the state is still this owner's, and still where this owner left it.
_GUARD = """
local held = redis.call('HMGET', KEYS[1], 'owner', 'number')
if held[1] ~= ARGV[1] then return 'another worker took the partition, or Redis lost its data' end
if (held[2] or '0') ~= ARGV[2] then return 'the state in Redis went back in time' end
"""
# After the guard's two, arguments come in threes: which hash, field, and value (empty deletes).
_WRITE = (
    _GUARD
    + """
for n = 3, #ARGV, 3 do
    local hash = KEYS[tonumber(ARGV[n])]
    if ARGV[n + 2] == '' then redis.call('HDEL', hash, ARGV[n + 1])
    else redis.call('HSET', hash, ARGV[n + 1], ARGV[n + 2]) end
end
"""
)
_CLEAR = _GUARD + "redis.call('UNLINK', KEYS[1], KEYS[2]) redis.call('HSET', KEYS[1], 'owner', ARGV[1])"


# Each period's live value, or None where it no longer has one.
LiveChanges = dict[tuple[str, str], bytes | None]


class Refused(Exception):
    """The state is not as this owner left it."""


class Times(NamedTuple):
    """A calculator's clock and next deadline, and the journal record and count of events that it has reached."""

    now: Instant = 0
    due: Instant = 0
    number: int = 0
    total: int = 0


def client(address: RedisAddress) -> Redis:
    """A lost reply is a doubt for the caller to resolve, so the client itself never retries."""
    settings: dict[str, Any] = {"socket_connect_timeout": 3, "socket_timeout": 30, "retry": Retry(NoBackoff(), 0)}
    if address.url.startswith("rediss:"):
        tls_context("redis", address.ca)
        settings |= {"ssl_ca_certs": address.ca, "ssl_check_hostname": True}
    elif address.ca:
        raise CannotRun("--redis-ca needs an address that begins rediss:// (--redis)")
    try:
        return Redis.from_url(address.url, password=address.password, **settings)
    except ValueError:
        # The library's own message may quote a password.
        raise CannotRun("--redis is not an address such as redis://HOST:6379, or for TLS rediss://HOST:6379") from None


async def connect(address: RedisAddress) -> Redis:
    redis = client(address)
    try:
        async with asyncio.timeout(5):
            await cast(Any, redis).ping()
    except (RedisError, OSError) as error:
        await redis.aclose()
        found = redis.connection_pool.connection_kwargs
        where = found.get("path") or f"{found.get('host')}:{found.get('port', 6379)}"
        if isinstance(error, AuthenticationError) or "AUTH" in str(error):
            raise CannotRun(f"Redis at {where} wants another password (--redis-password)") from None
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise CannotRun(f"the certificate of Redis at {where} is not to be trusted (--redis-ca)") from None
        raise CannotRun(f"cannot reach Redis at {where} (--redis, as rediss:// for TLS): {describe(error)}") from None
    return redis


def _keys(prefix: str, partition: int) -> list[str]:
    return [f"{prefix}:{{{partition}}}:state", f"{prefix}:{{{partition}}}:live"]


class PartitionState:
    def __init__(self, redis: Redis, prefix: str, partition: int) -> None:
        self._redis: Any = redis
        self._keys = _keys(prefix, partition)
        self._token = ""
        self._number = 0

    async def claim(self) -> None:
        """From here on, an earlier owner's writes are refused."""
        self._token = secrets.token_hex(16)
        await self._redis.hset(self._keys[0], "owner", self._token)
        self._number = int(await self._redis.hget(self._keys[0], "number") or 0)

    async def confirm(self) -> None:
        await self._guarded(_GUARD)

    async def load(self) -> tuple[Cursor, dict[bytes, bytes]] | None:
        """The stored cursor and engine state, unless there is none that this release can use."""
        fields = {field: value async for field, value in self._redis.hscan_iter(self._keys[0], count=200)}
        await self.confirm()
        if fields.get(b"format") != b"%d" % STATE_FORMAT:
            return None
        try:
            cursor = msgspec.json.decode(fields[b"cursor"], type=Cursor)
        except (KeyError, msgspec.DecodeError):
            return None
        return cursor, {field: value for field, value in fields.items() if field.startswith(b"[")}

    async def clear(self) -> None:
        await self._guarded(_CLEAR)
        self._number = 0

    async def save(
        self, cursor: Cursor, changes: Mapping[bytes, bytes | None], live: LiveChanges, times: Times
    ) -> None:
        head = {
            "format": STATE_FORMAT,
            "number": cursor.number,
            "cursor": msgspec.json.encode(cursor),
            "times": msgspec.json.encode(times),
        }
        writes: list[object] = []
        for field, value in (*head.items(), *changes.items()):
            writes += (1, field, b"" if value is None else value)
        for (index, period), body in live.items():
            writes += (2, f"{index}/{period}", body or b"")
        await self._guarded(_WRITE, *writes)
        self._number = cursor.number

    async def _guarded(self, script: str, *arguments: object) -> None:
        refusal = await self._redis.eval(script, 2, *self._keys, self._token, self._number, *arguments)
        if refusal:
            raise Refused(refusal.decode() if isinstance(refusal, bytes) else refusal)


async def read_times(redis: Redis, prefix: str, partitions: int) -> dict[int, Times]:
    """These are hints, so without Redis there are simply none."""
    try:
        async with redis.pipeline(transaction=False) as pipeline:
            for partition in range(partitions):
                pipeline.hget(_keys(prefix, partition)[0], "times")
            found = await pipeline.execute()
        return {n: msgspec.json.decode(times, type=Times) for n, times in enumerate(found) if times}
    except (RedisError, OSError, msgspec.DecodeError):
        return {}


async def read_live(redis: Redis, prefix: str, partitions: int) -> list[bytes]:
    return [value for n in range(partitions) for value in await cast(Any, redis).hvals(_keys(prefix, n)[1])]
