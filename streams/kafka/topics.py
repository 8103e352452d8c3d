"""Creates the topics that are missing, and checks the others for settings that could lose or skew a value."""

import asyncio
import logging
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import NoError, TopicAlreadyExistsError, for_code

from ...schemas.events import API_INPUT, INPUTS, is_control, is_own_topic
from ..journal.outputs import PUBLIC_KEYS, SIGNATURES
from ..runtime.errors import CannotRun
from .cluster import BATCH_BYTES, Cluster, started
from .internals.clients import topic_resource

log = logging.getLogger(__name__)

_APPEND_TIME = {"message.timestamp.type": "LogAppendTime"}
_INPUT = _APPEND_TIME | {"cleanup.policy": "delete", "unclean.leader.election.enable": "false"}
_CLOCK = _APPEND_TIME | {"cleanup.policy": "delete"}
_FOR_EVER = {
    "retention.ms": "-1",
    "retention.bytes": "-1",
    "cleanup.policy": "delete",
    "unclean.leader.election.enable": "false",
}
_ESSENTIAL = ("journal", "checkpoints", "catalogue")
_HISTORY = ("final", "indicators", "trail", "receipts")
_CREATED_WITH = {
    **dict.fromkeys((*INPUTS, API_INPUT), _INPUT),
    **dict.fromkeys((*_ESSENTIAL, *_HISTORY), _FOR_EVER),
    "clock": _CLOCK | {"retention.ms": "3600000", "segment.ms": "3600000"},
    "live": {"retention.ms": "86400000"},
    "rejected": {},
}
NAMES = tuple(_CREATED_WITH)
# The feed runs without these, so a worker that may not create them still starts.
_CREATED_WITH |= dict.fromkeys((SIGNATURES, PUBLIC_KEYS), _FOR_EVER)
SNAPSHOTS = "snapshots"
# Kafka compacts only closed segments, so these are small.
_COMPACTED = {"cleanup.policy": "compact"}
_CREATED_WITH[SNAPSHOTS] = _COMPACTED | {"segment.bytes": str(32 * 2**20), "segment.ms": "3600000"}
# The largest batch that the service may write. A rejection quotes 64 KB, which JSON can make six times as long.
_LARGEST: dict[str, int] = dict.fromkeys(("journal", "catalogue", "trail", "receipts", "control"), 1_000_000)
_LARGEST |= {API_INPUT: 1_000_000, "rejected": 500_000, "clock": 1000}
_KAFKAS_LARGEST = "1048588"
# How far a stamp may be from the broker's time when it arrives: a record can wait for a new leader.
_LEAST_LEEWAY_MS = 60_000


class ConfigIssue(NamedTuple):
    """An unsafe setting of a topic. The service will not run with one that is fatal."""

    fatal: bool
    text: str


async def prepare(cluster: Cluster, journal_partitions: int, own_topics: Iterable[str] = ()) -> int:
    """Returns how many partitions the journal has. Raises CannotRun for a topic that is unsafe."""
    async with started(cluster.admin()) as admin:
        await _create(admin, cluster, {"journal": journal_partitions})
        partitions = (await partition_counts(admin, [cluster.topic("journal")]))[cluster.topic("journal")]
        await _create(admin, cluster, dict.fromkeys((*NAMES, *own_topics), 1) | {"checkpoints": partitions})
        found = await config_issues(admin, cluster, (*NAMES, *own_topics))
    for issue in sorted(found, reverse=True):
        if issue.fatal:
            raise CannotRun(issue.text)
        log.warning("%s", issue.text)
    return partitions


async def create_for_signing(cluster: Cluster) -> None:
    async with started(cluster.admin()) as admin:
        await _create(admin, cluster, {SIGNATURES: 1, PUBLIC_KEYS: 1})


async def create_for_snapshots(cluster: Cluster) -> None:
    async with started(cluster.admin()) as admin:
        (partitions,) = (await partition_counts(admin, [cluster.topic("journal")])).values()
        await _create(admin, cluster, {SNAPSHOTS: 2 * partitions})


async def partition_counts(admin: AIOKafkaAdminClient, topics: Iterable[str]) -> dict[str, int]:
    described: list[dict[str, Any]] = await admin.describe_topics(list(topics))
    return {topic["topic"]: len(topic["partitions"]) for topic in described}


async def config_issues(admin: AIOKafkaAdminClient, cluster: Cluster, names: Iterable[str]) -> list[ConfigIssue]:
    topics = list(map(cluster.topic, names))
    brokers = len((await admin.describe_cluster())["brokers"])
    described: list[dict[str, Any]] = await admin.describe_topics(topics)
    replicas = {each["topic"]: min((len(p["replicas"]) for p in each["partitions"]), default=0) for each in described}
    responses: Any = await admin.describe_configs([topic_resource(topic) for topic in topics])
    found: list[ConfigIssue] = []
    for code, _, _, topic, entries in (resource for response in responses for resource in response.resources):
        if code:
            raise for_code(code)(topic)
        found += check_config(topic, cluster.name_of(topic), {e[0]: e[1] for e in entries}, replicas[topic], brokers)
    return found


def check_config(
    topic: str, name: str, settings: Mapping[str, str], replicas: int, brokers: int
) -> Iterator[ConfigIssue]:
    if name == SNAPSHOTS and (policy := settings.get("cleanup.policy")) != _COMPACTED["cleanup.policy"]:
        harm = "snapshots will expire, or pile up"
        yield ConfigIssue(False, f"the topic {topic} has cleanup.policy={policy}; set it to compact, or {harm}")
    is_input = name in (*INPUTS, API_INPUT) or is_own_topic(name)
    wanted = _INPUT if is_input else _CLOCK if name == "clock" else _FOR_EVER if name in _ESSENTIAL + _HISTORY else {}
    for setting, value in wanted.items():
        if settings.get(setting) != value:
            harm = "senders could choose their time of receipt" if setting in _APPEND_TIME else "records could be lost"
            text = f"the topic {topic} has {setting}={settings.get(setting)}; set {setting}={value}, or {harm}"
            yield ConfigIssue(name not in _HISTORY, text)
    if is_input or name in _ESSENTIAL + _HISTORY:
        yield from _check_replicas(topic, name, int(settings.get("min.insync.replicas", 1)), replicas, brokers)
    largest = _LARGEST.get("control" if is_control(name) else name, BATCH_BYTES)
    for setting in ("max.message.bytes", "segment.bytes"):
        if int(settings.get(setting, largest)) < largest:
            harm = "the API could not store an upload" if is_input else "a write could be refused for ever"
            text = f"the topic {topic} has {setting}={settings[setting]}; set it to {largest} or more, or {harm}"
            yield ConfigIssue(not is_input, text)
    if settings.get("message.timestamp.type") == "CreateTime":
        for setting in (f"message.timestamp.{side}.max.ms" for side in ("before", "after")):
            if int(settings.get(setting, _LEAST_LEEWAY_MS)) < _LEAST_LEEWAY_MS:
                remedy = f"set it to {_LEAST_LEEWAY_MS} or more, or a slow write could be refused"
                yield ConfigIssue(False, f"the topic {topic} has {setting}={settings[setting]}; {remedy}")


def _check_replicas(topic: str, name: str, in_sync: int, replicas: int, brokers: int) -> Iterator[ConfigIssue]:
    fatal, has = name in _ESSENTIAL and max(brokers, replicas) >= 3, f"the topic {topic} has"
    if replicas == 1:
        if brokers >= 3:
            yield ConfigIssue(fatal, f"{has} one replica; reassign it to three, or a disk could lose it")
    elif in_sync < 2:
        remedy = "set it to 2" if replicas > 2 else "give it three replicas and set it to 2"
        yield ConfigIssue(fatal, f"{has} min.insync.replicas=1; {remedy}, or a write could rest on one broker")
    elif in_sync >= replicas:
        remedy = "give it three and set that to 2, or one broker's failure stops the feed"
        yield ConfigIssue(False, f"{has} {replicas} replicas and min.insync.replicas={in_sync}; {remedy}")


async def _create(admin: AIOKafkaAdminClient, cluster: Cluster, partitions: dict[str, int]) -> None:
    existing = set(await admin.list_topics())
    replicas = min(3, len((await admin.describe_cluster())["brokers"]))
    safety = {"min.insync.replicas": "2"} if replicas == 3 else {}

    def settings(name: str) -> dict[str, str]:
        """How large a sender's batch may be is the cluster's to say."""
        room = {} if name in INPUTS or is_own_topic(name) else {"max.message.bytes": _KAFKAS_LARGEST}
        return _CREATED_WITH.get(name, _INPUT) | safety | room

    missing = [
        NewTopic(cluster.topic(name), count, replicas, topic_configs=settings(name))
        for name, count in partitions.items()
        if cluster.topic(name) not in existing
    ]
    if not missing:
        return
    # A failure is reported in the response, and not raised.
    response: Any = await admin.create_topics(missing)
    for topic, code, *_ in response.topic_errors:
        if for_code(code) not in (NoError, TopicAlreadyExistsError):
            raise for_code(code)(f"cannot create {topic}")
    # A new topic takes a moment to reach every broker. Asking for it by name might auto-create it.
    async with asyncio.timeout(30):
        while not {topic.name for topic in missing} <= set(await admin.list_topics()):
            await asyncio.sleep(0.05)
