"""What we need of aiokafka's producer, consumer and admin client, and its public interface does not offer."""

import asyncio
from contextlib import suppress
from typing import Any, cast

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.partitioner import DefaultPartitioner
from aiokafka.producer.transaction_manager import TransactionState
from aiokafka.protocol.admin import CreateAclsRequest
from aiokafka.protocol.metadata import MetadataRequest


async def end_transaction(producer: AIOKafkaProducer) -> None:
    """Abort an open transaction, or wait for a commit that is under way.

    aiokafka's `stop` would leave it open, and every reader would wait for Kafka to time it out.
    """
    if transactions := producer._txn_manager:
        with suppress(Exception):
            if transactions.is_in_transaction():
                await producer.abort_transaction()
            elif transactions.state is TransactionState.COMMITTING_TRANSACTION:
                await asyncio.shield(cast(Any, transactions.wait_for_transaction_end()))


async def force_close(producer: AIOKafkaProducer) -> None:
    """For a producer whose `stop` hangs. Left alone, its sender would go on retrying for ever."""
    if sender := producer._sender.sender_task:
        sender.cancel()
    with suppress(Exception):
        await producer.client.close()


def settled_assignment(member: AIOKafkaConsumer) -> frozenset[TopicPartition] | None:
    """A group member's partitions, or None during a rebalance. The public `assignment` does not tell the two apart."""
    state: Any = member._subscription
    assignment = state.subscription.assignment
    return None if assignment is None or state.reassignment_in_progress else assignment.tps


async def create_acl(admin: AIOKafkaAdminClient, *acl: Any) -> list[int]:
    """Takes the fields of Kafka's CreateAcls request, in order. Returns the error codes, in which 0 is success."""
    response: Any = await admin._send_request(CreateAclsRequest(*acl))
    return [code for code, _ in response.creation_responses]


def topic_resource(topic: str) -> ConfigResource:
    """A topic, as the admin client's `describe_configs` wants it named."""
    return ConfigResource(ConfigResourceType.TOPIC, topic)


def default_partition(key: bytes, partitions: int) -> int:
    """Where Kafka's own partitioner puts this key, in a topic with that many partitions."""
    return DefaultPartitioner()(key, range(partitions), ())


def broker_addresses(servers: str) -> list[tuple[str, int]]:
    """Reads `HOST:PORT,HOST:PORT` as the clients do. Raises ValueError."""
    return [(host, port) for host, port, _ in collect_hosts(servers, randomize=False)]


async def fetch_brokers(host: str, port: int, **settings: Any) -> Any:
    """Signs in to one broker and returns its metadata response. Unlike a client, this raises the real failure."""
    connection = await create_conn(host, port, **settings)
    try:
        return await connection.send(MetadataRequest([]))
    finally:
        connection.close()
