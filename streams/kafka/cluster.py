"""Where the cluster is, what our topics are called, and the ways that we read and write it."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError
from aiokafka.structs import RecordMetadata

from ..errors import CannotRun, describe

# The shortest group time-out that a broker allows by default.
SESSION_SECONDS = 6
HEARTBEAT_SECONDS = 0.5
# aiokafka gives a commit no deadline of its own.
PATIENCE_SECONDS = 20
FETCH_WAIT_MS = 100


class Message(NamedTuple):
    topic: str
    value: bytes
    key: bytes | None = None
    partition: int | None = None


@dataclass(frozen=True)
class Cluster:
    servers: str
    prefix: str

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    def name_of(self, topic: str) -> str:
        return topic.removeprefix(f"{self.prefix}.")

    def partition(self, name: str, number: int) -> TopicPartition:
        return TopicPartition(self.topic(name), number)

    def producer(self, **settings: Any) -> AIOKafkaProducer:
        return AIOKafkaProducer(**self._common(), acks="all", max_batch_size=262_144, **settings)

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
            raise CannotRun(f"cannot reach Kafka at {self.servers} (--kafka): {describe(error)}") from None

    async def read(self, partition: TopicPartition, offset: int | None) -> AsyncGenerator[list[ConsumerRecord]]:
        """Batches of committed records, from `offset` to where the committed part now ends.

        With no offset: all that is kept, and any transaction now open is waited for.
        """
        async with started(self.consumer(max_partition_fetch_bytes=262_144)) as consumer:
            consumer.assign([partition])
            async with asyncio.timeout(PATIENCE_SECONDS):
                end = (await consumer.end_offsets([partition]))[partition]
                if offset is None:
                    end = await self._high_watermark(partition)
                    offset = int((await consumer.beginning_offsets([partition]))[partition])
            consumer.seek(partition, offset)
            while offset < end:
                records, offset = await _fetch(consumer, partition, offset)
                if records:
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
        """The last committed record. To be sure that it stays the last, fence its writer first."""
        end = await self._high_watermark(partition)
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
                    return last.value
                end, span = start, span * 4
        return None

    async def _high_watermark(self, partition: TopicPartition) -> int:
        # A read_committed client's end offset stops at an open transaction, so ask another.
        async with started(self.consumer(isolation_level="read_uncommitted")) as watermarks:
            return (await watermarks.end_offsets([partition]))[partition]

    def _common(self) -> dict[str, Any]:
        return {"bootstrap_servers": self.servers, "client_id": self.prefix, "request_timeout_ms": 15_000}


async def _fetch(
    consumer: AIOKafkaConsumer, partition: TopicPartition, offset: int
) -> tuple[list[ConsumerRecord], int]:
    """The next records and the position after them. Markers and aborted records move it with none."""
    async with asyncio.timeout(PATIENCE_SECONDS):
        while True:
            records = (await consumer.getmany(timeout_ms=10, max_records=500)).get(partition, [])
            if (position := await consumer.position(partition)) > offset:
                return records, position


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
    close = client.close if isinstance(client, AIOKafkaAdminClient) else client.stop
    closing = asyncio.ensure_future(close())
    closing.add_done_callback(lambda task: task.cancelled() or task.exception())
    _, stuck = await asyncio.wait([closing], timeout=2)
    if stuck and isinstance(client, AIOKafkaProducer):
        # Left alone, its sender would go on retrying for ever.
        if sender := client._sender.sender_task:
            sender.cancel()
        with suppress(Exception):
            await client.client.close()


@asynccontextmanager
async def started(client: Any) -> AsyncIterator[Any]:
    try:
        await start(client)
        yield client
    finally:
        await discard(client)
