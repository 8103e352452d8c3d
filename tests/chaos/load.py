"""Traders who send through Kafka whatever happens, and remember what was acknowledged."""

import asyncio
import itertools
import json
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime

from indexfeed.streams.kafka.cluster import started

from .site import INDICES

_A_SECOND = 50
_LONGEST_SECONDS = 4 * 3600


class Load(threading.Thread):
    def __init__(self, cluster, random):
        super().__init__(daemon=True)
        self._cluster, self._random, self._ids = cluster, random, itertools.count()
        # When each topic and offset was acknowledged, and what was sent there.
        self.acknowledged = {}
        self.stopping = threading.Event()

    def run(self):
        asyncio.run(self._trade())

    def leave_a_transaction_open(self):
        """Across a deadline."""

        async def write():
            async with started(self._cluster.producer(transactional_id="writer")) as producer, asyncio.timeout(30):
                await producer.begin_transaction()
                event = self._new_trade()
                sent = await producer.send_and_wait(self._cluster.topic("trades"), json.dumps(event).encode())
                appended = time.time()
                await asyncio.sleep(4)
                if self._random.random() < 0.3:
                    return await producer.abort_transaction()
                await producer.commit_transaction()
                self.acknowledged["trades", sent.offset] = appended, event
                return None

        with suppress(Exception):  # after other faults, the cluster may not let it
            asyncio.run(write())

    async def _trade(self):
        unsent, recent, give_up = [], [], time.monotonic() + _LONGEST_SECONDS
        while not self.stopping.is_set() and time.monotonic() < give_up:
            with suppress(Exception):  # whatever is in doubt is sent again
                async with started(self._cluster.producer(enable_idempotence=True)) as producer:
                    while not self.stopping.is_set() and time.monotonic() < give_up:
                        unsent = unsent or [self._next(recent) for _ in range(_A_SECOND // 10)]
                        async with asyncio.timeout(10):
                            await asyncio.gather(*(self._send(producer, event) for event in unsent), asyncio.sleep(0.1))
                        unsent = []
            await asyncio.sleep(0.2)

    async def _send(self, producer, event):
        topic = "ticks" if event["product"] < "P4" else "trades"
        sent = await producer.send_and_wait(self._cluster.topic(topic), json.dumps(event).encode())
        self.acknowledged[topic, sent.offset] = time.time(), event

    def _next(self, recent):
        """Mostly a new trade; else an earlier one again, amended or cancelled."""
        random = self._random
        if len(recent) < 300 or random.random() < 0.94:
            recent.append(self._new_trade())
            return recent[-1]
        changes = ({}, {"type": "amend", "price": "1.25", "version": 2}, {"type": "cancel", "version": 3})
        return recent.pop(-random.randint(1, 300)) | random.choice(changes)

    def _new_trade(self):
        random = self._random
        terms = {
            "type": "trade",
            "id": f"T{next(self._ids)}",
            "contributor": "north",
            "time": datetime.now(UTC).isoformat(),
        }
        figures = {
            "price": f"{random.randint(70, 73)}.{random.randrange(100):02}",
            "volume": str(random.randint(1, 99)),
        }
        return terms | figures | {"product": random.choice(INDICES)["product"]}
