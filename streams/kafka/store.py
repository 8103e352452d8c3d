"""A feed's topics, read from outside the service."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing

from aiokafka.errors import OffsetOutOfRangeError

from ..errors import Halted
from ..journal import Charter, Entry, read_charter
from ..outputs import Placed
from ..replay import Cursor, read_cursor
from .cluster import Cluster, started
from .topics import partition_counts


class KafkaStore:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster

    async def charter(self) -> Charter | None:
        if not await self._partitions("catalogue"):
            return None
        stored = await self._cluster.last_value(self._cluster.partition("catalogue", 0))
        return read_charter(stored) if stored else None

    async def checkpoint(self, partition: int) -> Cursor:
        return read_cursor(await self._cluster.last_value(self._cluster.partition("checkpoints", partition)))

    async def head(self, partition: int) -> None:
        return None

    async def outputs(self, topics: Sequence[str]) -> AsyncGenerator[list[Placed]]:
        for topic in topics:
            for number in range(await self._partitions(topic)):
                async with aclosing(self._cluster.read(self._cluster.partition(topic, number), None)) as batches:
                    async for records in batches:
                        yield [Placed(topic, str(number), record.offset, record.value or b"") for record in records]

    async def read(self, partition: int, offset: int) -> AsyncGenerator[list[Entry]]:
        try:
            async with aclosing(self._cluster.read(self._cluster.partition("journal", partition), offset)) as batches:
                async for records in batches:
                    yield [Entry(record.offset, record.value or b"") for record in records]
        except OffsetOutOfRangeError:
            raise Halted(f"the journal has lost its records from offset {offset}") from None

    async def _partitions(self, name: str) -> int:
        topic = self._cluster.topic(name)
        async with started(self._cluster.admin()) as admin:
            return (await partition_counts(admin, [topic]))[topic] if topic in await admin.list_topics() else 0
