"""A partition's state in Redis: one hash for the engine, and one of live values for anyone to read."""

import secrets
from collections.abc import Mapping
from typing import Any, NamedTuple, cast
from urllib.parse import urlsplit

import msgspec
from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisError

from ..processors.state import STATE_FORMAT
from ..schemas.times import Instant
from .errors import CannotRun, describe
from .replay import Cursor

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
    now: Instant
    due: Instant


def client(url: str) -> Redis:
    """A lost reply is a doubt for the caller to resolve, so the client itself never retries."""
    try:
        return Redis.from_url(url, socket_connect_timeout=3, socket_timeout=30, retry=Retry(NoBackoff(), 0))
    except ValueError as error:
        raise CannotRun(f"--redis is not a Redis address: {error}") from None


async def connect(url: str) -> Redis:
    redis = client(url)
    try:
        await cast(Any, redis).ping()
    except (RedisError, OSError) as error:
        await redis.aclose()
        address = urlsplit(url).netloc.rpartition("@")[2] or urlsplit(url).path
        raise CannotRun(f"cannot reach Redis at {address} (--redis): {describe(error)}") from None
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
    """Each partition's clock and next deadline. These are hints, so without Redis there are simply none."""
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
