"""Stand-ins for aiokafka's clients, with its traps, through which one process reaches the simulated broker."""

import asyncio
from dataclasses import dataclass

from aiokafka import TopicPartition

from indexfeed.streams.kafka.cluster import Cluster
from indexfeed.streams.kafka.internals.batches import RecordBatch
from indexfeed.streams.kafka.internals.inspector import Topic


@dataclass(frozen=True)
class SimulatedCluster(Cluster):
    broker: object = None
    process: object = None

    def producer(self, transactional_id=None, **settings):
        return Producer(self.broker, self.process, transactional_id)

    writer = producer

    def inspector(self):
        return Inspector(self.broker, self.process)

    def consumer(self, isolation_level="read_committed", value_deserializer=None, **settings):
        return Consumer(self.broker, self.process, isolation_level == "read_committed", bool(value_deserializer))

    def admin(self):
        return Admin(self.broker, self.process)


class Client:
    def __init__(self, broker, process):
        self._broker, self._process, self._world = broker, process, process.world

    async def start(self):
        pass

    async def stop(self):
        pass


class Admin(Client):
    async def list_topics(self):
        return list(self._broker.partitions)

    async def describe_topics(self, topics):
        return [{"topic": topic, "partitions": range(self._broker.partitions[topic])} for topic in topics]


class Inspector(Client):
    async def describe(self, names):
        return {name: Topic(name, (0,) * self._broker.partitions[f"feed.{name}"]) for name in names}

    async def beginnings(self, partitions):
        return dict.fromkeys(partitions, 0)

    async def ends(self, partitions):
        async with self._process.step("reading the ends", often=True):
            return {partition: len(self._broker.logs[partition]) for partition in partitions}

    async def stamp(self, partition, offset):
        return self._broker.logs[partition][offset].timestamp * 1000


class Producer(Client):
    def __init__(self, broker, process, name):
        super().__init__(broker, process)
        self._name, self._transaction, self._sends = name, None, []

    async def start(self):
        if self._name:
            async with self._process.step("fencing"):
                self._broker.take_over(self._name, self)

    async def begin_transaction(self):
        async with self._process.step("beginning"):
            self._broker.check(self._name, self)
            self._transaction, self._sends = self._broker.begin(self._name), []

    async def send(self, topic, value, key=None, partition=None):
        where, sent = TopicPartition(topic, partition or 0), asyncio.get_running_loop().create_future()
        sent.add_done_callback(lambda done: done.cancelled() or done.exception())
        # One message stands for the rest, or a long batch would never get through.
        if not self._sends or self._sends[-1][0] != where:
            async with self._process.step(f"sending to {topic.partition('.')[2]}", often=False):
                failed = self._world.chance("lost", f"{self._process.role}: a send")
        else:
            failed = False
        if failed or self._transaction.committed is not None:
            sent.set_exception(ConnectionError("the send failed"))
        else:
            sent.set_result(self._broker.append(where, value, self._transaction, key))
        self._sends.append((where, sent))
        return sent

    async def commit_transaction(self):
        """As aiokafka's does, it succeeds although a send has failed."""
        async with self._process.step("committing"):
            self._broker.check(self._name, self)
            self._broker.end(self._transaction, True)

    async def send_and_wait(self, topic, value, partition):
        async with self._process.step("asking the time", often=True):
            return self._broker.append(TopicPartition(topic, partition), value)


class Consumer(Client):
    def __init__(self, broker, process, committed_only, in_batches):
        super().__init__(broker, process)
        self._in_batches = in_batches
        self._committed_only, self._positions, self._paused = committed_only, {}, set()

    def assign(self, partitions):
        self._positions = dict.fromkeys(partitions, 0)

    def seek(self, partition, offset):
        self._positions[partition] = offset

    def pause(self, partition):
        self._paused.add(partition)

    def resume(self, partition):
        self._paused.discard(partition)

    def highwater(self, partition):
        return self._broker.high_watermark(partition)

    async def position(self, partition):
        return self._positions[partition]

    async def beginning_offsets(self, partitions):
        return dict.fromkeys(partitions, 0)

    async def end_offsets(self, partitions):
        end = self._broker.stable_end if self._committed_only else self.highwater
        async with self._process.step("reading the ends", often=True):
            return {partition: end(partition) for partition in partitions}

    async def getmany(self, timeout_ms, max_records=1000):
        loop, broker = asyncio.get_running_loop(), self._broker
        until = loop.time() + timeout_ms / 1000
        while not (ready := self._ready()) and loop.time() < until:
            await broker.change(until)
        if not ready:
            await asyncio.sleep(0.001)
            return {}
        fetched = {}
        async with self._process.step("fetching", often=True):
            # Some partitions answer later than others.
            for partition in self._world.random.sample(ready, self._world.random.randint(1, len(ready))):
                start = self._positions[partition]
                end = min(
                    broker.stable_end(partition),
                    start + min(max_records, self._world.random.randint(1, self._world.weather.fetch)),
                )
                self._positions[partition] = end
                if records := broker.committed(partition, start, end):
                    batches = [RecordBatch(r.timestamp, r.timestamp_type, [r.offset], [r.value]) for r in records]
                    fetched[partition] = batches if self._in_batches else records
        return fetched

    def _ready(self):
        stable_end, paused = self._broker.stable_end, self._paused
        return [each for each, at in self._positions.items() if each not in paused and at < stable_end(each)]
