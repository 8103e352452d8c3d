"""Creates the topics that are missing, and refuses existing ones that could make a value wrong."""

import asyncio
from collections.abc import Iterable
from typing import Any

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import NoError, TopicAlreadyExistsError, for_code

from ...schemas.events import INPUTS
from ..errors import CannotRun
from .cluster import Cluster, started

_APPEND_TIME = {"message.timestamp.type": "LogAppendTime"}
_FOR_EVER = {"retention.ms": "-1", "retention.bytes": "-1", "cleanup.policy": "delete"}

_REQUIRED = {
    **dict.fromkeys((*INPUTS, "clock"), _APPEND_TIME),
    **dict.fromkeys(("journal", "checkpoints", "catalogue"), _FOR_EVER),
}
_CREATED_WITH = {
    **_REQUIRED,
    "clock": {**_APPEND_TIME, "retention.ms": "3600000", "segment.ms": "3600000"},
    "final": _FOR_EVER,
    "indicators": _FOR_EVER,
    "trail": _FOR_EVER,
    "receipts": _FOR_EVER,
    "live": {"retention.ms": "86400000"},
    "rejected": {},
}


async def prepare(cluster: Cluster, journal_partitions: int) -> int:
    """Returns how many partitions the journal has. Raises CannotRun."""
    async with cluster.reporting(), started(cluster.admin()) as admin:
        await _create(admin, cluster, {"journal": journal_partitions})
        partitions = (await _wait_for(admin, [cluster.topic("journal")]))[cluster.topic("journal")]
        others = dict.fromkeys(_CREATED_WITH.keys() - {"journal"}, 1) | {"checkpoints": partitions}
        await _create(admin, cluster, others)
        await _wait_for(admin, map(cluster.topic, others))
        await _check_settings(admin, cluster)
        return partitions


async def partition_counts(admin: AIOKafkaAdminClient, topics: Iterable[str]) -> dict[str, int]:
    described: list[dict[str, Any]] = await admin.describe_topics(list(topics))
    return {topic["topic"]: len(topic["partitions"]) for topic in described}


async def _create(admin: AIOKafkaAdminClient, cluster: Cluster, partitions: dict[str, int]) -> None:
    existing = set(await admin.list_topics())
    replicas = min(3, len((await admin.describe_cluster())["brokers"]))
    safety = {"min.insync.replicas": "2"} if replicas == 3 else {}
    missing = [
        NewTopic(cluster.topic(name), count, replicas, topic_configs=_CREATED_WITH[name] | safety)
        for name, count in partitions.items()
        if cluster.topic(name) not in existing
    ]
    if missing:
        # A failure is reported in the response, and not raised.
        response: Any = await admin.create_topics(missing)
        for topic, code, *message in response.topic_errors:
            if for_code(code) not in (NoError, TopicAlreadyExistsError):
                raise CannotRun(f"cannot create the topic {topic}: {for_code(code).__name__} {message[:1]}")


async def _wait_for(admin: AIOKafkaAdminClient, topics: Iterable[str]) -> dict[str, int]:
    """A new topic takes a moment to reach every broker. Asking for it by name might auto-create it."""
    topics = set(topics)
    async with asyncio.timeout(30):
        while not topics <= set(await admin.list_topics()):
            await asyncio.sleep(0.05)
    return await partition_counts(admin, topics)


async def _check_settings(admin: AIOKafkaAdminClient, cluster: Cluster) -> None:
    required = {cluster.topic(name): settings for name, settings in _REQUIRED.items()}
    responses: Any = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, t) for t in required])
    for code, _, _, topic, entries in (resource for response in responses for resource in response.resources):
        if code:
            raise CannotRun(f"cannot read the settings of the topic {topic}: {for_code(code).__name__}")
        actual = {entry[0]: entry[1] for entry in entries}
        for name, value in required[topic].items():
            if actual.get(name) != value:
                why = "senders could choose their own time of receipt" if name in _APPEND_TIME else "it could be lost"
                raise CannotRun(f"the topic {topic} has {name}={actual.get(name)}; set {name}={value}, or {why}")
