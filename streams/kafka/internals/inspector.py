"""What Kafka can say of a topic and aiokafka does not ask: its id, where its logs end, when a batch was stamped."""

import asyncio
import struct
from collections import defaultdict
from collections.abc import Awaitable, Callable, Collection, Iterable
from typing import Any, NamedTuple, TypeVar

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError, LeaderNotAvailableError, UnknownTopicOrPartitionError, for_code
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.protocol.types import Boolean, CompactArray, CompactString, Int16, Int32, Int64, Schema, TaggedFields

from ....schemas.times import Instant
from ...runtime.errors import CannotRun
from .connections import FailoverClient

T = TypeVar("T")

MILLISECOND = 1000
_RETRY_SECONDS, _PATIENCE_SECONDS = 0.1, 20
# Kafka's own numbers. A consumer is told the high watermark, and a debugging tool the end of the log.
_CONSUMER, _DEBUGGER = -1, -2
_LATEST, _EARLIEST = -1, -2
# Of a record batch: its attributes and its latest time stamp. The broker stamped it if either bit is set.
_BATCH_HEADER, _APPEND_TIME_OR_MARKER = struct.Struct(">21xh12xq"), 0x08 | 0x20

_TEXT, _NODES, _TAGS = CompactString("utf-8"), CompactArray(Int32), ("tags", TaggedFields)
_ID = (("id_high", Int64), ("id_low", Int64))


class _MetadataResponse(Response):
    API_KEY, API_VERSION = 3, 10  # type: ignore[assignment]
    _PARTITION = (("error", Int16), ("number", Int32), ("leader", Int32), ("epoch", Int32))
    _PARTITIONS = CompactArray(*_PARTITION, ("replicas", _NODES), ("isr", _NODES), ("offline", _NODES), _TAGS)
    _TOPIC = (("error", Int16), ("name", _TEXT), *_ID, ("internal", Boolean), ("partitions", _PARTITIONS))
    SCHEMA = Schema(
        ("throttle_ms", Int32),
        ("brokers", CompactArray(("id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS)),
        ("cluster", _TEXT),
        ("controller", Int32),
        ("topics", CompactArray(*_TOPIC, ("operations", Int32), _TAGS)),
        ("operations", Int32),
        _TAGS,
    )


class _MetadataRequestV10(RequestStruct):
    """The first version with topic ids. aiokafka stops at 5."""

    API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = 3, 10, True, _MetadataResponse
    SCHEMA = Schema(
        ("topics", CompactArray(*_ID, ("name", _TEXT), _TAGS)),
        *((option, Boolean) for option in ("create", "cluster_operations", "topic_operations")),
        _TAGS,
    )


class _MetadataRequest(Request[_MetadataRequestV10]):
    API_KEY = 3

    def __init__(self, topics: Iterable[str]) -> None:
        self._topics = [(0, 0, topic, {}) for topic in topics]

    def build(self, request_struct_class: type[_MetadataRequestV10]) -> _MetadataRequestV10:
        return request_struct_class(self._topics, False, False, False, {})


class Topic(NamedTuple):
    """A topic that is deleted and created again gets another id."""

    id: str
    # For each partition, a number that rises whenever it has a new leader.
    epochs: tuple[int, ...]

    @property
    def partitions(self) -> int:
        return len(self.epochs)


class Inspector:
    def __init__(self, prefix: str, **settings: Any) -> None:
        self._prefix, self._client = f"{prefix}.", FailoverClient(**settings)
        self._leaders: dict[TopicPartition, int] = {}

    async def start(self) -> None:
        await self._client.bootstrap()

    async def stop(self) -> None:
        await self._client.close()

    async def describe(self, names: Iterable[str]) -> dict[str, Topic]:
        """The topics that exist, by their names without the prefix."""
        try:
            response = await self._client.send(None, _MetadataRequest(self._prefix + name for name in names))
        except NotImplementedError:
            raise CannotRun("these brokers give no topic ids; Kafka 2.8 or later is needed") from None
        found = {}
        for code, topic, high, low, _, partitions, *_ in response.topics:
            if for_code(code) is UnknownTopicOrPartitionError:
                continue
            _check(code, topic)
            partitions.sort(key=lambda partition: partition[1])
            self._leaders |= {TopicPartition(topic, number): leader for _, number, leader, *_ in partitions}
            epochs = tuple(epoch for _, _, _, epoch, *_ in partitions)
            found[topic.removeprefix(self._prefix)] = Topic(struct.pack(">qq", high, low).hex(), epochs)
        return found

    async def beginnings(self, partitions: Collection[TopicPartition]) -> dict[TopicPartition, int]:
        return await self._retrying(partitions, lambda: self._offsets(partitions, _EARLIEST))

    async def ends(self, partitions: Collection[TopicPartition]) -> dict[TopicPartition, int]:
        """Past every record that a leader has stamped, even if its followers lack it and no consumer can see it yet."""

        async def ask() -> dict[TopicPartition, int]:
            # A follower would answer the second question too, so the first proves that this is the leader.
            await self._offsets(partitions, _LATEST)
            return await self._offsets(partitions, _LATEST, _DEBUGGER)

        return await self._retrying(partitions, ask)

    async def first_after(self, partition: TopicPartition, time: Instant) -> int:
        """The offset of the first record that was stamped later, or that will be."""

        async def ask() -> int:
            end = (await self._offsets([partition], _LATEST))[partition]
            found = (await self._offsets([partition], time // MILLISECOND + 1))[partition]
            return end if found < 0 else found

        return await self._retrying([partition], ask)

    async def stamp(self, partition: TopicPartition, offset: int) -> Instant | None:
        """When the broker appended this record or transaction marker. None if it bears its sender's time."""

        async def ask() -> Instant | None:
            request = FetchRequest(0, 0, 1, 0, [(partition.topic, [(partition.partition, offset, 1)])])
            ((_, ((_, code, *_, batches),)),) = (await self._client.send(self._leader(partition), request)).topics
            _check(code, partition)
            if len(batches or b"") < _BATCH_HEADER.size:
                raise LeaderNotAvailableError(f"offset {offset} of {partition} is not yet replicated")
            attributes, stamped = _BATCH_HEADER.unpack_from(batches)
            return stamped * MILLISECOND if attributes & _APPEND_TIME_OR_MARKER else None

        return await self._retrying([partition], ask)

    async def _offsets(
        self, partitions: Iterable[TopicPartition], time: int, asker: int = _CONSUMER
    ) -> dict[TopicPartition, int]:
        led: defaultdict[int, defaultdict[str, list[tuple[int, int]]]] = defaultdict(lambda: defaultdict(list))
        for partition in partitions:
            led[self._leader(partition)][partition.topic].append((partition.partition, time))
        sends = (self._client.send(node, OffsetRequest(asker, 0, list(topics.items()))) for node, topics in led.items())
        found = {}
        for topic, answers in (topic for response in await asyncio.gather(*sends) for topic in response.topics):
            for number, code, _, offset in answers:
                _check(code, topic)
                found[TopicPartition(topic, number)] = offset
        return found

    def _leader(self, partition: TopicPartition) -> int:
        if (leader := self._leaders.get(partition, -1)) < 0:
            raise LeaderNotAvailableError(partition)
        return leader

    async def _retrying(self, partitions: Collection[TopicPartition], ask: Callable[[], Awaitable[T]]) -> T:
        """Asks again while a partition's leader is changing."""
        names = {partition.topic.removeprefix(self._prefix) for partition in partitions}
        async with asyncio.timeout(_PATIENCE_SECONDS):
            while True:
                try:
                    return await ask()
                except KafkaError as error:
                    if not error.retriable:
                        raise
                await asyncio.sleep(_RETRY_SECONDS)
                topics = await self.describe(names)
                for topic, number in partitions:
                    if number >= topics.get(topic.removeprefix(self._prefix), Topic("", ())).partitions:
                        raise UnknownTopicOrPartitionError(f"{topic} has been deleted")


def _check(code: int, subject: object) -> None:
    if code:
        raise for_code(code)(subject)
