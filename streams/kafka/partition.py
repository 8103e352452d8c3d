"""One journal partition on Kafka, and its owner's transactional outputs."""

from collections.abc import AsyncGenerator, Sequence

from aiokafka import AIOKafkaProducer

from ..journal import Entry
from ..outputs import Output, Placed
from ..replay import Cursor
from .cluster import Cluster, discard, start, transact
from .store import KafkaStore


class KafkaPartition:
    def __init__(self, cluster: Cluster, number: int) -> None:
        self._cluster, self._number, self._store = cluster, number, KafkaStore(cluster)
        self._producer: AIOKafkaProducer | None = None

    async def fence(self) -> Cursor:
        self._producer = self._cluster.producer(transactional_id=self._cluster.topic(f"calculator.{self._number}"))
        await start(self._producer)
        return await self._store.checkpoint(self._number)

    def read(self, offset: int) -> AsyncGenerator[list[Entry]]:
        return self._store.read(self._number, offset)

    def outputs(self, topics: Sequence[str]) -> AsyncGenerator[list[Placed]]:
        return self._store.outputs(topics)

    async def publish(self, outputs: Sequence[Output], checkpoint: Cursor | None) -> None:
        assert self._producer
        await transact(self._producer, self._cluster.messages_for(outputs, checkpoint and (self._number, checkpoint)))

    async def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            await discard(producer)
