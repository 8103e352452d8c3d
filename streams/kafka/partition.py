"""One journal partition on Kafka, and its owner's transactional outputs."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import AsyncExitStack

from aiokafka import AIOKafkaProducer

from ..journal.outputs import Output, StoredOutput
from ..journal.records import KnownTopic, LogEntry, read_feed_settings
from ..journal.store import Store
from ..replay.cursor import Cursor
from .cluster import Cluster, started, transact
from .losses import DERIVED, checkpoints_are_lost
from .store import KafkaStore


class TopicRecreated(Exception):
    """Nothing official may be published until an operator has accepted it, and the topic has been filled again."""

    def __init__(self, topic: str) -> None:
        super().__init__(f"{topic} was deleted or made again; see `indexfeed gap`")


class KafkaPartition:
    def __init__(self, cluster: Cluster, number: int) -> None:
        self._cluster, self._number = cluster, number
        self.store: Store = KafkaStore(cluster)
        self._producer: AIOKafkaProducer | None = None
        self._clients = AsyncExitStack()
        self._known: dict[str, KnownTopic] = {}

    async def fence(self) -> Cursor:
        cluster, enter = self._cluster, self._clients.enter_async_context
        producer = cluster.writer(transactional_id=cluster.topic(f"calculator.{self._number}"))
        self._producer, self._inspector = await enter(started(producer)), await enter(started(cluster.inspector()))
        self._known = await self._read_known()
        checkpoint = await self.store.checkpoint(self._number)
        await self._check_topics()
        if not (self._known or checkpoint.number) and await checkpoints_are_lost(cluster):
            raise TopicRecreated(cluster.topic("checkpoints"))
        return checkpoint

    def read(self, offset: int) -> AsyncGenerator[list[LogEntry]]:
        return self.store.read(self._number, offset)

    def outputs(self, topics: Sequence[str]) -> AsyncGenerator[list[StoredOutput]]:
        return self.store.outputs(topics)

    async def publish(self, outputs: Sequence[Output], checkpoint: Cursor | None) -> None:
        assert self._producer
        # The first sequencer may have come after the fence.
        self._known = self._known or await self._read_known()
        if checkpoint:
            await self._check_topics()
        messages = self._cluster.messages_for(outputs, checkpoint and (self._number, checkpoint), self._known)
        await transact(self._producer, messages)

    async def close(self) -> None:
        self._producer = None
        await self._clients.aclose()

    async def _read_known(self) -> dict[str, KnownTopic]:
        stored = await self._cluster.last_value(self._cluster.partition("catalogue", 0))
        return read_feed_settings(stored).topics if stored else {}

    async def _check_topics(self) -> None:
        topics = await self._inspector.describe(DERIVED)
        for name in DERIVED:
            if name not in topics or (name in self._known and self._known[name].id != topics[name].id):
                raise TopicRecreated(self._cluster.topic(name))
