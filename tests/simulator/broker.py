"""Kafka's logs and transactions, as far as the service can tell them from the real thing."""

import asyncio
from collections import defaultdict
from contextlib import suppress
from typing import NamedTuple

LOG_APPEND_TIME = 1


class Transaction:
    def __init__(self):
        self.committed = None
        self.partitions = {}


class Record(NamedTuple):
    topic: str
    partition: int
    offset: int
    timestamp: int
    # None for a transaction's marker.
    value: bytes | None
    transaction: Transaction | None
    key: bytes | None = None
    timestamp_type: int = LOG_APPEND_TIME


class Broker:
    def __init__(self, world, start_ms, partitions):
        self.logs, self.partitions = defaultdict(list), partitions
        self._world, self._start_ms = world, start_ms
        # For each partition, where each transaction that has no marker there yet begins.
        self._unmarked = defaultdict(dict)
        # In these topics a record may wait for a follower. For each partition, the offsets of those that do.
        self.with_slow_followers, self._unreplicated = set(), defaultdict(set)
        self._owners, self._latest = {}, {}
        self._changed = asyncio.Event()

    def now_ms(self):
        return self._start_ms + int(asyncio.get_running_loop().time() * 1000)

    def append(self, partition, value, transaction=None, key=None):
        log = self.logs[partition]
        if transaction and value is not None:
            transaction.partitions[partition] = self._unmarked[partition].setdefault(transaction, len(log))
        if partition.topic in self.with_slow_followers and self._world.random.random() < 0.05:
            self._unreplicated[partition].add(len(log))
            asyncio.get_running_loop().call_later(self._world.random.uniform(0, 3), self._copy, partition, len(log))
        log.append(Record(*partition, len(log), self.now_ms(), value, transaction, key))
        self._wake()
        return log[-1]

    def take_over(self, name, producer):
        """Fences the last producer of that name, and aborts what it left open."""
        if (last := self._latest.get(name)) and last.committed is None:
            self.end(last, False)
        self._owners[name] = producer

    def check(self, name, producer):
        if self._owners[name] is not producer:
            raise ConnectionError("fenced")

    def begin(self, name):
        self._latest[name] = Transaction()
        return self._latest[name]

    def end(self, transaction, committed):
        """Its markers reach the partitions one by one, afterwards."""
        transaction.committed = committed
        for partition in transaction.partitions:
            asyncio.get_running_loop().call_later(10 * self._world.delay(), self._mark, partition, transaction)

    def high_watermark(self, partition):
        return min(self._unreplicated[partition], default=len(self.logs[partition]))

    def stable_end(self, partition):
        return min([self.high_watermark(partition), *self._unmarked[partition].values()])

    def committed(self, partition, start=0, end=None):
        records = self.logs[partition][start : self.stable_end(partition) if end is None else end]
        return [r for r in records if r.value is not None and (r.transaction is None or r.transaction.committed)]

    async def change(self, until):
        with suppress(TimeoutError):
            async with asyncio.timeout_at(until):
                await self._changed.wait()

    def _wake(self):
        self._changed.set()
        self._changed.clear()

    def _copy(self, partition, offset):
        self._unreplicated[partition].remove(offset)
        self._wake()

    def _mark(self, partition, transaction):
        del self._unmarked[partition][transaction]
        self.append(partition, None)
