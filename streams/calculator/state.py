"""A partition's state in Redis: one hash for the engine, and one of live values for anyone to read.

Checksums cover both, so nothing is used that the partition's owner did not write. docs/redis.md has the layout.
"""

import asyncio
import logging
import secrets
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec
from redis.asyncio import Redis
from redis.exceptions import ClusterError, ResponseError

from ...processors.state import STATE_FORMAT
from ...schemas.times import Instant
from ..replay.cursor import Cursor
from ..runtime.chunks import Limit
from .checksum import Checksum, Write, apply_writes
from .overlay import Overlay
from .redis_client import FAILURES, cancellable
from .redis_client import client as client
from .redis_client import connect as connect

log = logging.getLogger(__name__)

# The most that one call writes to each hash.
_CALL = Limit(items=1000, size=1_000_000)
_FIELDS_CHECKED = 50
_LIVE_ATTEMPTS = 5
# The fields that the state's checksum does not cover, and those that every check reads.
_UNCOVERED = (b"owner", b"checksum", b"live-checksum")
_HEAD = (*_UNCOVERED, b"number", b"cursor", b"times", b"times-checksum", b"feed")
# Before the name of a field that a large save has yet to put in place.
_STAGED = b"staged:"

_DROP_WRONG_TYPES = """
for _, key in ipairs(KEYS) do
    local kind = redis.call('TYPE', key).ok
    if kind ~= 'hash' and kind ~= 'none' then redis.call('UNLINK', key) end
end
"""
# A record number that no owner could have written would make every save fail, so this deletes it.
_CLAIM = (
    _DROP_WRONG_TYPES
    + """
redis.call('HSET', KEYS[1], 'owner', ARGV[1])
local number = redis.call('HMGET', KEYS[1], 'number')[1] or ''
if #number < 19 and string.match(number, '^[1-9]%d*$') then return number end
redis.call('HDEL', KEYS[1], 'number')
"""
)
# Nothing is written unless the state is still this owner's, and still where this owner left it.
_GUARD = """
local held = redis.call('HMGET', KEYS[1], 'owner', 'number')
if held[1] ~= ARGV[1] then return 'another worker took the partition, or Redis lost its data' end
if (held[2] or '0') ~= ARGV[2] then return 'the state in Redis went back in time' end
"""
# After the guard's two, arguments come in threes: which hash, field and value. An empty value deletes the field, and
# an empty field the hash.
_WRITE = (
    _GUARD
    + _DROP_WRONG_TYPES
    + """
for n = 3, #ARGV, 3 do
    local hash = KEYS[tonumber(ARGV[n])]
    if ARGV[n + 1] == '' then redis.call('UNLINK', hash)
    elseif ARGV[n + 2] == '' then redis.call('HDEL', hash, ARGV[n + 1])
    else redis.call('HSET', hash, ARGV[n + 1], ARGV[n + 2]) end
end
"""
)
_CLEAR = _GUARD + "redis.call('UNLINK', KEYS[1]) redis.call('HSET', KEYS[1], 'owner', ARGV[1])"
_DELETE_ALL: Write = (b"", None)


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


def _keys(prefix: str, partition: int) -> list[str]:
    return [f"{prefix}:{{{partition}}}:state", f"{prefix}:{{{partition}}}:live"]


class PartitionState:
    """An owner calls `claim`, then `load` or `clear`, and then `save` and `check`. After a failure it starts again."""

    def __init__(self, redis: Redis, prefix: str, partition: int) -> None:
        self._redis: Any = redis
        self._partition, self._keys = partition, _keys(prefix, partition)
        self._token = ""
        self._number = 0
        # The cursor of the last save. The event is clear before the first, during each, and after one that failed.
        self._cursor, self._between_saves = Cursor(), asyncio.Event()
        self._overlay: Overlay | None = None
        self._forget()

    @property
    def size(self) -> int:
        """In bytes."""
        return self._checksum.size

    async def claim(self) -> None:
        """From here on, an earlier owner's writes are refused."""
        self._token = secrets.token_hex(16)
        with cancellable():
            self._number = int(await self._redis.eval(_CLAIM, 1, self._keys[0], self._token) or 0)

    async def confirm(self) -> None:
        await self._guarded(_GUARD, 1)

    async def confirm_owner(self) -> None:
        """Unlike `confirm`, this may be called while a save moves the state on."""
        with cancellable():
            (owner,) = await self._redis.hmget(self._keys[0], [b"owner"])
        if owner != self._token.encode():
            raise Refused("another worker took the partition, or Redis lost its data")

    async def load(self) -> tuple[Cursor, dict[bytes, bytes]] | None:
        """The stored cursor and engine state, if they are of this release's format and just as they were saved."""
        self._forget()
        fields: dict[bytes, bytes] = {}
        with cancellable():
            async for name, value in self._redis.hscan_iter(self._keys[0], count=200):
                fields[name] = value
                if name not in _UNCOVERED and not name.startswith(_STAGED):
                    self._checksum.update([(name, value)])
        await self.confirm()
        if not self._checksum or fields.get(b"format") in [b"%d" % n for n in range(STATE_FORMAT)]:
            return None
        if not await self._finish_save(fields) or fields.get(b"format") != b"%d" % STATE_FORMAT:
            log.warning("partition %d: the state in Redis is damaged; rebuilding it", self._partition)
            return None
        try:
            cursor = msgspec.json.decode(fields[b"cursor"], type=Cursor)
        except msgspec.DecodeError:
            return None
        self.belong_to(fields[b"feed"].decode())
        await self._load_live(fields.get(b"live-checksum"))
        return cursor, {name: value for name, value in fields.items() if name.startswith(b"[")}

    async def clear(self) -> None:
        await self._guarded(_CLEAR, 1)
        self._number = 0
        self._forget()
        await self._rewrite_live()

    async def fill(self, fields: Mapping[bytes, bytes]) -> None:
        """After `clear`: the engine's fields from a snapshot. They count for nothing until the first save."""
        for chunk in split_writes(fields.items()):
            self._checksum.update(chunk)
            await self._write(chunk)

    def belong_to(self, feed: str) -> None:
        """Before the first save of a new state: the id of its feed or, after a restore, of its installation."""
        self.feed, self._live_checksum = feed, _live_checksum(self._keys[1], feed, self._live)

    async def save(
        self, cursor: Cursor, changes: Mapping[bytes, bytes | None], live: LiveChanges, times: Times
    ) -> None:
        """One call, if it is small. A large save that is cut short leaves the old state or the new to the next owner.

        Live values go first, because a replay from the old state would set them again, and one from the new would not.
        """
        self._between_saves.clear()
        if self._overlay:
            self._overlay.add(changes, cursor)
        named = ((f"{index}/{period}".encode(), body) for (index, period), body in live.items())
        *early, last = split_writes((name, body) for name, body in named if self._live.get(name) != body)
        for chunk in early:
            await self._write([], chunk)
        chunks = split_writes(changes.items())
        large = len(chunks) > 1
        for chunk in chunks:
            self._checksum.update(chunk)
            if large:
                await self._write([(_STAGED + name, b"=" + (value or b"")) for name, value in chunk])
        encoded = msgspec.json.encode(times)
        head: list[Write] = [
            (b"format", b"%d" % STATE_FORMAT),
            (b"feed", self.feed.encode()),
            (b"number", b"%d" % cursor.number),
            (b"cursor", msgspec.json.encode(cursor)),
            (b"times", encoded),
            (b"times-checksum", _times_checksum(self._keys[0], encoded)),
        ]
        self._checksum.update(head)
        await self._write([*head, (b"checksum", bytes(self._checksum)), *([] if large else chunks[0])], last)
        self._number = cursor.number
        if large:
            await self._unstage(changes.items(), apply=True)
        self._cursor = cursor
        self._between_saves.set()

    async def saved_cursor(self) -> Cursor:
        """Waits for a save that is under way."""
        while not self._between_saves.is_set():
            await self._between_saves.wait()
        return self._cursor

    async def copy(self, write: Callable[[Sequence[Write]], Awaitable[None]]) -> Cursor:
        """Gives `write` the engine's fields, a few at a time, while saves go on. Returns the cursor that they reach.

        A field that is saved meanwhile comes from memory. Any other comes from Redis, and must be what was saved.
        """
        overlay = self._overlay = Overlay(await self.saved_cursor())
        try:
            names = (name for name in self._checksum.names() if name.startswith(b"[") and name not in overlay.names)
            for some in filter(None, _CALL.split(names, self._checksum.size_of)):
                with cancellable():
                    found = zip(some, await self._redis.hmget(self._keys[0], some), strict=True)
                unchanged = [(name, value) for name, value in found if name not in overlay.names]
                if not all(self._checksum.covers(name, value or b"") for name, value in unchanged):
                    raise Refused("the state in Redis has been changed")
                await write(unchanged)
                for chunk in split_writes(overlay.take()) if overlay.is_large else ():
                    await write(chunk)
        finally:
            self._overlay = None
        for chunk in split_writes(overlay.take()):
            await write(chunk)
        return overlay.cursor

    async def check(self) -> list[bytes]:
        """Compare the size of each hash, and the next few of its fields, with what was saved.

        Raises Refused if the state differs. If the live values do, writes them all again, and returns them.
        """
        if not self._checksum:
            await self.confirm()
            return []
        async with self._redis.pipeline(transaction=False) as pipeline:
            pipeline.hmget(self._keys[0], _HEAD)
            for key, place in zip(self._keys, self._places, strict=True):
                pipeline.hlen(key)
                pipeline.hscan(key, place, count=_FIELDS_CHECKED)
            with cancellable():
                replies = await pipeline.execute(raise_on_error=False)
        live_is_a_hash = not _is_wrong_type(replies[3])
        for reply in replies if live_is_a_hash else replies[:3]:
            if isinstance(reply, Exception):
                raise reply
        head, count, (self._places[0], page), *_ = replies
        expected = self._token.encode(), bytes(self._checksum), bytes(self._live_checksum)
        covered = (
            (name, value) for name, value in (*zip(_HEAD, head, strict=True), *page.items()) if name not in _UNCOVERED
        )
        sound = tuple(head[: len(expected)]) == expected and count == len(self._checksum) + len(_UNCOVERED)
        if not (sound and all(self._checksum.covers(name, value or b"") for name, value in covered)):
            await self.confirm()
            raise Refused("the state in Redis has been changed")
        if live_is_a_hash and not self._live_is_behind:
            count, (self._places[1], page) = replies[3:]
            if count == len(self._live) and page.items() <= self._live.items():
                return []
        await self._rewrite_live()
        if self._live_is_behind:
            return []
        log.warning("partition %d: the live values in Redis were wrong, and have been written again", self._partition)
        return list(self._live.values())

    def _forget(self) -> None:
        self._between_saves.clear()
        self._checksum = Checksum(self._keys[0])
        self._live: dict[bytes, bytes] = {}
        self._live_is_behind = False
        # How far `check` has scanned each hash.
        self._places = [0, 0]
        self.belong_to("unnamed")

    async def _finish_save(self, fields: dict[bytes, bytes]) -> bool:
        """Whether the checksum holds. It also tells whether a large save that left staged fields had been committed."""
        names = [name for name in fields if name.startswith(_STAGED)]
        staged = [(name.removeprefix(_STAGED), fields.pop(name)[1:] or None) for name in names]
        if committed := fields.get(b"checksum") != bytes(self._checksum):
            self._checksum.update(staged)
            if fields.get(b"checksum") != bytes(self._checksum):
                return False
            apply_writes(staged, fields)
        if staged:
            await self._unstage(staged, apply=committed)
        return True

    async def _unstage(self, staged: Iterable[Write], apply: bool) -> None:
        for chunk in split_writes(staged):
            await self._write([*(chunk if apply else ()), *((_STAGED + name, None) for name, _ in chunk)])

    async def _load_live(self, checksum: bytes | None) -> None:
        """Damaged live values are deleted, since an engine that has been restored gives every live value again."""
        try:
            with cancellable():
                found = {name: value async for name, value in self._redis.hscan_iter(self._keys[1], count=200)}
        except ResponseError as error:
            if not _is_wrong_type(error):
                raise
        else:
            if bytes(actual := _live_checksum(self._keys[1], self.feed, found)) == checksum:
                self._live, self._live_checksum = found, actual
                return
        await self._rewrite_live()

    async def _rewrite_live(self) -> None:
        writes, self._live, self._live_is_behind = [_DELETE_ALL, *self._live.items()], {}, False
        self.belong_to(self.feed)
        for chunk in split_writes(writes):
            await self._write([], chunk)

    async def _write(self, state: Sequence[Write], live: Sequence[Write] | None = None) -> None:
        if live is not None:
            apply_writes(live, self._live)
            self._live_checksum.update(live)
            if self._checksum:
                state = [*state, (b"live-checksum", bytes(self._live_checksum))]
        if live and not self._live_is_behind:
            try:
                return await self._guarded(_WRITE, 2, *_triples(1, state), *_triples(2, live))
            except ClusterError:
                # While a slot is being moved, a script cannot have two keys unless both are on one node. A move may be
                # left unfinished, and official values must not wait for it.
                self._live_is_behind = True
        return await self._guarded(_WRITE, 1, *_triples(1, state))

    async def _guarded(self, script: str, keys: int, *arguments: object) -> None:
        with cancellable():
            refusal = await self._redis.eval(script, keys, *self._keys[:keys], self._token, self._number, *arguments)
        if refusal:
            raise Refused(refusal.decode() if isinstance(refusal, bytes) else refusal)


async def read_times(redis: Redis, prefix: str, partitions: int) -> dict[int, Times]:
    """Each calculator's times. They are only hints: without Redis there are none, and a damaged one is left out."""
    keys = [_keys(prefix, partition)[0] for partition in range(partitions)]
    try:
        async with redis.pipeline(transaction=False) as pipeline:
            for key in keys:
                pipeline.hmget(key, ["times", "times-checksum"])
            replies = await pipeline.execute(raise_on_error=False)
    except FAILURES:
        return {}
    return {
        partition: msgspec.json.decode(reply[0], type=Times)
        for partition, (key, reply) in enumerate(zip(keys, replies, strict=True))
        if isinstance(reply, list) and reply[0] and reply[1] == _times_checksum(key, reply[0])
    }


async def read_live(redis: Redis, prefix: str, partitions: int, feed: str | None = None) -> list[bytes]:
    """The live values of each partition whose checksum holds, and which is `feed`'s if that is given.

    The owner of any other will write its values again, and publish them.
    """
    return [value for n in range(partitions) for value in await _read_live(redis, _keys(prefix, n), feed)]


async def _read_live(redis: Redis, keys: list[str], feed: str | None) -> Iterable[bytes]:
    # A save may come between the two commands, which a cluster cannot always run as one.
    for _ in range(_LIVE_ATTEMPTS):
        async with redis.pipeline(transaction=False) as pipeline:
            pipeline.hmget(keys[0], ["feed", "live-checksum"])
            pipeline.hgetall(keys[1])
            replies = await pipeline.execute(raise_on_error=False)
        if any(map(_is_wrong_type, replies)):
            break
        if failure := next((reply for reply in replies if isinstance(reply, Exception)), None):
            raise failure
        (named, checksum), values = replies
        if (
            not values
            or bytes(_live_checksum(keys[1], feed or (named or b"").decode(errors="replace"), values)) == checksum
        ):
            return values.values()
    return ()


def _live_checksum(key: str, feed: str, values: Mapping[bytes, bytes]) -> Checksum:
    return Checksum(f"{key} {feed}", values.items())


def _times_checksum(key: str, times: bytes) -> bytes:
    return bytes(Checksum(key, [(b"times", times)]))


def _is_wrong_type(reply: object) -> bool:
    return isinstance(reply, ResponseError) and reply.status_code == "WRONGTYPE"


def split_writes(writes: Iterable[Write]) -> list[list[Write]]:
    return list(_CALL.split(writes, lambda write: len(write[0]) + len(write[1] or b"")))


def _triples(which: int, writes: Iterable[Write]) -> list[object]:
    return [part for name, value in writes for part in (which, name, value or b"")]
