"""One journal partition on Kafka, and its owner's transactional outputs."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing

import msgspec
from aiokafka import AIOKafkaProducer
from aiokafka.errors import OffsetOutOfRangeError

from ...schemas.outcomes import Rejection
from ...schemas.values import Value, output_of
from ..errors import Halted
from ..journal import Entry
from ..replay import Cursor
from .cluster import Cluster, Message, discard, start, transact


class KafkaPartition:
    def __init__(self, cluster: Cluster, number: int) -> None:
        self._cluster, self._number = cluster, number
        self._producer: AIOKafkaProducer | None = None

    async def fence(self) -> Cursor:
        self._producer = self._cluster.producer(transactional_id=self._cluster.topic(f"calculator.{self._number}"))
        await start(self._producer)
        checkpoint = await self._cluster.last_value(self._cluster.partition("checkpoints", self._number))
        return msgspec.json.decode(checkpoint, type=Cursor) if checkpoint else Cursor()

    async def read(self, offset: int) -> AsyncGenerator[list[Entry]]:
        try:
            async with aclosing(self._cluster.read(self._cluster.partition("journal", self._number), offset)) as read:
                async for records in read:
                    yield [Entry(record.offset, record.value or b"") for record in records]
        except OffsetOutOfRangeError:
            raise Halted(f"the journal has lost its records from offset {offset}") from None

    async def publish(
        self, values: Sequence[Value], rejections: Sequence[Rejection], checkpoint: Cursor | None
    ) -> None:
        assert self._producer
        topic, encode = self._cluster.topic, msgspec.json.encode
        messages = [Message(topic(output_of(value)), value.to_json(), value.index.encode()) for value in values]
        messages += [Message(topic("rejected"), encode(each), each.topic.encode()) for each in rejections]
        if checkpoint:
            messages.append(Message(topic("checkpoints"), encode(checkpoint), partition=self._number))
        await transact(self._producer, messages)

    async def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            await discard(producer)
