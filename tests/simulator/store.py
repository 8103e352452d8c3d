"""Redis's hashes, on which the service's own Lua scripts run."""

from contextlib import asynccontextmanager
from functools import cache

from lupa.lua51 import LuaRuntime

_LUA = LuaRuntime(encoding=None)


@cache
def _compiled(script):
    return _LUA.eval(f"function(KEYS, ARGV, call) local redis = {{call = call}} {script} end")


def _bytes(item):
    return item if isinstance(item, bytes) else str(item).encode()


class Store:
    def __init__(self, world):
        self.hashes = {}
        self.on_write = lambda key: None
        self._world, self._snapshots = world, []

    def run(self, script, keys, arguments):
        reply = _compiled(script)(*(_LUA.table(*map(_bytes, each)) for each in (keys, arguments)), self._call)
        if len(arguments) > 2 and not reply and b"number" in self.hashes[keys[0].encode()]:
            self.on_write(keys[0])
            self._suffer()
        return reply

    def wipe(self):
        self.hashes = {}

    def _suffer(self):
        self._snapshots = [*self._snapshots[-3:], {key: dict(fields) for key, fields in self.hashes.items()}]
        if self._world.chance("wipe", "Redis", 0.5):
            self.wipe()
        elif self._world.chance("rollback", "Redis"):
            self.hashes = {key: dict(fields) for key, fields in self._world.random.choice(self._snapshots).items()}

    def _call(self, command, key, *rest):
        fields = self.hashes.setdefault(key, {})
        match command:
            case b"HMGET":
                return _LUA.table(*(fields.get(name, False) for name in rest))
            case b"TYPE":
                return _LUA.table_from({b"ok": b"hash" if fields else b"none"})
            case b"HSET":
                fields[rest[0]] = rest[1]
            case b"HDEL":
                fields.pop(rest[0], None)
            case b"UNLINK":
                self.hashes |= {each: {} for each in (key, *rest)}
            case _:
                raise NotImplementedError(command)
        return None


class Connection:
    """One process's, in place of redis-py's client."""

    def __init__(self, store, process):
        self._store, self._process = store, process

    async def hscan_iter(self, key, count):
        """In several requests, between which others may write."""
        names = list(self._store.hashes.get(key.encode(), {}))
        for part in (names[: len(names) // 2], names[len(names) // 2 :]):
            async with self._process.step("loading"):
                fields = self._store.hashes.get(key.encode(), {})
                found = [(name, fields[name]) for name in part if name in fields]
            for item in found:
                yield item

    async def hmget(self, key, names):
        async with self._process.step("copying"):
            return [self._store.hashes.get(key.encode(), {}).get(name) for name in names]

    async def eval(self, script, count, *arguments):
        step = {1: "claiming", 2: "checking"}.get(len(arguments) - count, "saving")
        async with self._process.step(step, often=step == "checking"):
            return self._store.run(script, arguments[:count], arguments[count:])

    @asynccontextmanager
    async def pipeline(self, transaction):
        yield _Pipeline(self._store)


class _Pipeline:
    def __init__(self, store):
        self._store, self._replies = store, []

    def hmget(self, key, names):
        self._replies.append([self._fields(key).get(_bytes(name)) for name in names])

    def hlen(self, key):
        self._replies.append(len(self._fields(key)))

    def hscan(self, key, place, count):
        fields = sorted(self._fields(key).items())
        self._replies.append((place + count if place + count < len(fields) else 0, dict(fields[place : place + count])))

    async def execute(self, raise_on_error):
        return self._replies

    def _fields(self, key):
        return self._store.hashes.get(key.encode(), {})
