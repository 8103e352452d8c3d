"""Where the cluster is, what our topics are called, and the ways that we read and write it."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator, Iterable, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import repeat
from typing import Any, NamedTuple

import msgspec
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import (
    ClusterAuthorizationFailedError,
    GroupAuthorizationFailedError,
    KafkaError,
    TopicAuthorizationFailedError,
    TransactionalIdAuthorizationFailed,
)
from aiokafka.structs import RecordMetadata

from ..journal.outputs import OFFICIAL_TOPICS, PUBLIC_KEYS, Output
from ..journal.records import KnownTopic
from ..replay.cursor import Cursor
from ..runtime.errors import CannotRun, caused_by, describe
from ..runtime.security import KafkaSecurity
from ..sequencer.sequencer import Cycle
from .diagnosis import diagnose
from .internals.clients import default_partition, end_transaction, force_close
from .internals.inspector import Inspector

# The shortest session time-out that a broker allows a consumer group by default.
SESSION_SECONDS = 6
HEARTBEAT_SECONDS = 0.5
# aiokafka gives a commit no deadline of its own.
PATIENCE_SECONDS = 20
FETCH_WAIT_MS = 100
REQUEST_SECONDS = 15
BATCH_BYTES = 262_144
_NOT_AUTHORISED = (
    ClusterAuthorizationFailedError,
    GroupAuthorizationFailedError,
    TopicAuthorizationFailedError,
    TransactionalIdAuthorizationFailed,
)


class Message(NamedTuple):
    topic: str
    value: bytes
    key: bytes | None = None
    partition: int | None = None


class Writer(AIOKafkaProducer):
    """Stamps its records with the brokers' time, because Kafka 4 refuses a time stamp over an hour ahead."""

    def __init__(self, cluster: "Cluster", **settings: Any) -> None:
        super().__init__(**settings)
        self._cluster, self._ahead_of_monotonic = cluster, 0.0

    async def start(self) -> None:
        async with started(self._cluster.producer()) as ticker:
            tick = await ticker.send_and_wait(self._cluster.topic("clock"), b"", partition=0)
            self._ahead_of_monotonic = tick.timestamp - time.monotonic() * 1000
        await super().start()

    def send(self, topic: str, value: Any = None, key: Any = None, partition: Any = None, *_: Any) -> Any:  # type: ignore[override]
        return super().send(topic, value, key, partition, self.brokers_time())

    async def send_keyed(self, topic: str, key: bytes, values: Sequence[bytes]) -> list[tuple[TopicPartition, int]]:
        """Each one's partition and offset. Whole batches cost a fraction of what `send` does for each record."""
        partition = default_partition(key, len(await self.partitions_for(topic)))
        places: list[tuple[TopicPartition, int]] = []
        while len(places) < len(values):
            batch, now = self.create_batch(), self.brokers_time()
            for value in values[len(places) :]:
                if batch.append(timestamp=now, key=key, value=value) is None:
                    break
            count = batch.record_count()
            batch.close()
            sent = await (await self.send_batch(batch, topic, partition=partition))
            places += zip(repeat(sent.topic_partition), range(sent.offset, sent.offset + count))
        return places

    def brokers_time(self) -> int:
        return int(time.monotonic() * 1000 + self._ahead_of_monotonic)


@dataclass(frozen=True)
class Cluster:
    servers: str
    prefix: str
    security: KafkaSecurity = field(default_factory=KafkaSecurity)

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    def name_of(self, topic: str) -> str:
        return topic.removeprefix(f"{self.prefix}.")

    def partition(self, name: str, number: int) -> TopicPartition:
        return TopicPartition(self.topic(name), number)

    def producer(self, **settings: Any) -> AIOKafkaProducer:
        return AIOKafkaProducer(**self._common(), acks="all", max_batch_size=BATCH_BYTES, **settings)

    def writer(self, **settings: Any) -> Writer:
        """A producer for the service's own topics, which keep their writers' time stamps."""
        return Writer(self, **self._common(), acks="all", max_batch_size=BATCH_BYTES, **settings)

    def inspector(self) -> Inspector:
        return Inspector(self.prefix, **self._common())

    def consumer(self, **settings: Any) -> AIOKafkaConsumer:
        defaults = {
            "isolation_level": "read_committed",
            "enable_auto_commit": False,
            # Never skip silently over records that retention has taken.
            "auto_offset_reset": "none",
            "fetch_max_wait_ms": FETCH_WAIT_MS,
        }
        return AIOKafkaConsumer(**self._common(), **(defaults | settings))

    def admin(self) -> AIOKafkaAdminClient:
        return AIOKafkaAdminClient(**self._common())

    @asynccontextmanager
    async def reporting(self) -> AsyncIterator[None]:
        """Turns a client's failure into one message for an operator."""
        try:
            yield
        except (KafkaError, OSError, TimeoutError, ValueError) as error:
            if caused_by(error, *_NOT_AUTHORISED):
                remedy = "(--kafka-user); see `indexfeed acls`"
                raise CannotRun(f"Kafka does not allow this user enough {remedy}: {describe(error)}") from None
            problem = await diagnose(self.servers, self.security)
            raise CannotRun(problem or f"cannot use Kafka at {self.servers} (--kafka): {describe(error)}") from None

    def messages_of(self, cycle: Cycle) -> Iterator[Message]:
        for partition, record in cycle.records:
            yield Message(self.topic("journal"), record, partition=partition)
        yield from self.messages_for(map(Output.of_rejection, cycle.rejections))
        if cycle.feed_settings:
            yield Message(self.topic("catalogue"), msgspec.json.encode(cycle.feed_settings), partition=0)

    def messages_for(
        self,
        outputs: Iterable[Output],
        checkpoint: tuple[int, Cursor] | None = None,
        known: Mapping[str, KnownTopic] = {},
    ) -> Iterator[Message]:
        for output in outputs:
            first = known.get(output.topic) if output.topic in OFFICIAL_TOPICS else None
            partition = (
                _partition_of(output.key, first.partitions) if first else 0 if output.topic == PUBLIC_KEYS else None
            )
            yield Message(self.topic(output.topic), output.body, output.key, partition)
        if checkpoint:
            yield Message(self.topic("checkpoints"), msgspec.json.encode(checkpoint[1]), partition=checkpoint[0])

    async def read(
        self, partition: TopicPartition, offset: int | None, end: int | None = None
    ) -> AsyncGenerator[list[ConsumerRecord]]:
        """Batches of committed records from `offset`, or the first kept, to `end`, or where the committed part ends."""
        async with started(self.consumer(max_partition_fetch_bytes=262_144)) as consumer:
            consumer.assign([partition])
            async with asyncio.timeout(PATIENCE_SECONDS):
                end = int((await consumer.end_offsets([partition]))[partition]) if end is None else end
                offset = int((await consumer.beginning_offsets([partition]))[partition]) if offset is None else offset
            consumer.seek(partition, offset)
            while offset < end:
                records, offset = await _fetch(consumer, partition, offset)
                if records := [record for record in records if record.offset < end]:
                    yield records

    async def read_at(self, partition: TopicPartition, offsets: Iterable[int]) -> AsyncGenerator[ConsumerRecord]:
        """The committed records at these offsets, which are in order."""
        async with started(self.consumer(max_partition_fetch_bytes=65_536, fetch_max_wait_ms=5)) as consumer:
            consumer.assign([partition])
            fetched: dict[int, ConsumerRecord] = {}
            for offset in offsets:
                if offset not in fetched:
                    consumer.seek(partition, offset)
                    records, _ = await _fetch(consumer, partition, offset)
                    fetched = {record.offset: record for record in records}
                if offset in fetched:
                    yield fetched[offset]

    async def last_value(self, partition: TopicPartition) -> bytes | None:
        record = await self.last_record(partition)
        return record.value if record else None

    async def last_record(self, partition: TopicPartition) -> ConsumerRecord | None:
        """The last committed record. To be sure that it stays the last, fence its writer first."""
        end = (await self.high_watermarks([partition]))[partition]
        async with started(self.consumer()) as consumer:
            consumer.assign([partition])
            span = 4
            while end > 0:
                start = offset = max(0, end - span)
                consumer.seek(partition, start)
                last = None
                while offset < end:
                    records, offset = await _fetch(consumer, partition, offset)
                    last = records[-1] if records else last
                if last:
                    return last
                end, span = start, span * 4
        return None

    async def high_watermarks(self, partitions: list[TopicPartition]) -> dict[TopicPartition, int]:
        # A read_committed client's end offset stops at an open transaction, so ask another.
        async with started(self.consumer(isolation_level="read_uncommitted")) as watermarks:
            return await watermarks.end_offsets(partitions)

    def _common(self) -> dict[str, Any]:
        ours = {
            "bootstrap_servers": self.servers,
            "client_id": self.prefix,
            "request_timeout_ms": REQUEST_SECONDS * 1000,
        }
        return ours | self.security.settings()


_partition_of = lru_cache(4096)(default_partition)


async def _fetch(
    consumer: AIOKafkaConsumer, partition: TopicPartition, offset: int
) -> tuple[list[ConsumerRecord], int]:
    """The next records and the position after them. Markers and aborted records move it with none."""
    with suppress(TimeoutError):
        async with asyncio.timeout(PATIENCE_SECONDS):
            while True:
                records = (await consumer.getmany(timeout_ms=10, max_records=500)).get(partition, [])
                if (position := await consumer.position(partition)) > offset:
                    return records, position
    raise TimeoutError(
        f"{partition.topic} gave nothing for {PATIENCE_SECONDS} s. If a worker was killed, Kafka ends the "
        "transaction that it left open within about a minute; try again then"
    )


async def send_all(producer: AIOKafkaProducer, messages: Iterable[Message]) -> list[RecordMetadata]:
    sends = [await producer.send(m.topic, m.value, m.key, m.partition) for m in messages]
    results: list[Any] = await asyncio.gather(*sends, return_exceptions=True)
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return results


async def transact(producer: AIOKafkaProducer, messages: Iterable[Message]) -> None:
    """After any exception the outcome is unknown, and the producer must be thrown away."""
    async with asyncio.timeout(PATIENCE_SECONDS):
        await producer.begin_transaction()
        # aiokafka would commit a transaction in which a send has failed.
        await send_all(producer, messages)
        await producer.commit_transaction()


async def start(client: Any) -> None:
    async with asyncio.timeout(PATIENCE_SECONDS):
        await client.start()


async def discard(client: Any) -> None:
    """Close a client without waiting long for a broker that may be gone."""
    closing = asyncio.ensure_future(_close(client))
    closing.add_done_callback(lambda task: task.cancelled() or task.exception())
    _, stuck = await asyncio.wait([closing], timeout=2)
    if stuck and isinstance(client, AIOKafkaProducer):
        closing.cancel()
        await force_close(client)


async def _close(client: Any) -> None:
    if isinstance(client, AIOKafkaProducer):
        await end_transaction(client)
    await (client.close() if isinstance(client, AIOKafkaAdminClient) else client.stop())


@asynccontextmanager
async def started(client: Any) -> AsyncIterator[Any]:
    try:
        await start(client)
        yield client
    finally:
        await discard(client)
