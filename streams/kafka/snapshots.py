"""A feed's snapshots on Kafka, in one compacted topic.

Journal partition N has its pieces in partition 2N, and its headers in 2N + 1, where they can be found without reading
the pieces. A key names a slot, and a piece's place in it. So Kafka drops a snapshot once its slot is written again.
"""

from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing, asynccontextmanager

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from ..runtime.errors import CannotRun
from ..snapshots.stored import SLOTS, SlotWriter, SnapshotHeader, UnusableSnapshot
from .cluster import Cluster, Message, started, transact
from .topics import SNAPSHOTS, create_for_snapshots

_PIECES_IN_A_TRANSACTION = 8


class SnapshotTopic:
    def __init__(self, cluster: Cluster, partition: int) -> None:
        self.partition, self._cluster = partition, cluster
        self._pieces, self._headers = (cluster.partition(SNAPSHOTS, 2 * partition + n) for n in (0, 1))

    async def headers(self) -> dict[str, bytes]:
        if not await self._exists():
            return {}
        async with aclosing(self._cluster.read(self._headers, None)) as batches:
            latest = {record.key: record.value async for records in batches for record in records}
        return {slot: header for slot in SLOTS if (header := latest.get(slot.encode()))}

    async def pieces(self, header: SnapshotHeader) -> AsyncGenerator[bytes]:
        place = 0
        try:
            async with aclosing(self._cluster.read(self._pieces, header.start)) as batches:
                async for records in batches:
                    for record in records:
                        if record.key == _key(header.slot, place):
                            yield record.value or b""
                            if (place := place + 1) == header.pieces:
                                return
        except OffsetOutOfRangeError:
            raise UnusableSnapshot("has lost its pieces") from None

    @asynccontextmanager
    async def writing(self, as_owner: bool) -> AsyncIterator[SlotWriter]:
        """With a producer of its own, so that no official value waits behind a piece."""
        cluster = self._cluster
        if not await self._exists():
            await create_for_snapshots(cluster)
        name = cluster.topic(f"{SNAPSHOTS}.{self.partition}{'' if as_owner else '.prepared'}")
        async with started(cluster.writer(transactional_id=name)) as producer:
            yield _TopicWriter(cluster, producer, self._pieces, self._headers)

    async def _exists(self) -> bool:
        """Any other client, by asking for it, might have the broker create it with the wrong settings."""
        async with started(self._cluster.inspector()) as inspector:
            topic = (await inspector.describe([SNAPSHOTS])).get(SNAPSHOTS)
        if topic and topic.partitions <= self._headers.partition:
            raise CannotRun(
                f"the topic {self._headers.topic} needs twice as many partitions as the journal; add some, or delete it"
            )
        return topic is not None


class _TopicWriter:
    def __init__(
        self, cluster: Cluster, producer: AIOKafkaProducer, pieces: TopicPartition, headers: TopicPartition
    ) -> None:
        self._cluster, self._producer, self._pieces, self._headers = cluster, producer, pieces, headers
        self._slot, self._count, self._unsent = "", 0, list[Message]()

    async def begin(self, slot: str) -> int:
        self._slot = slot
        return (await self._cluster.high_watermarks([self._pieces]))[self._pieces]

    async def append(self, piece: bytes) -> None:
        self._unsent.append(Message(self._pieces.topic, piece, _key(self._slot, self._count), self._pieces.partition))
        self._count += 1
        if len(self._unsent) == _PIECES_IN_A_TRANSACTION:
            await self._commit()

    async def finish(self, header: bytes) -> None:
        self._unsent.append(Message(self._headers.topic, header, self._slot.encode(), self._headers.partition))
        await self._commit()

    async def _commit(self) -> None:
        messages, self._unsent = self._unsent, []
        await transact(self._producer, messages)


def _key(slot: str, place: int) -> bytes:
    return f"{slot}/{place}".encode()
