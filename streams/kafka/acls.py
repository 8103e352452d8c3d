"""The least that each kind of client must be allowed on the cluster."""

import shlex
from collections.abc import Iterable
from typing import NamedTuple

from aiokafka.errors import for_code

from ...schemas.events import operator_topic, own_topic
from ..journal.outputs import PUBLIC_KEYS, SIGNATURES
from ..runtime.errors import CannotRun
from .cluster import Cluster, started
from .internals.clients import create_acl

# Kafka's own numbers.
_RESOURCES = {"topic": 2, "group": 3, "transactional-id": 5}
_OPERATIONS = {"Read": 3, "Write": 4, "Create": 5, "Describe": 8, "DescribeConfigs": 10}
_LITERAL, _PREFIXED, _ALLOW = 3, 4, 3


class Grant(NamedTuple):
    """Reading or writing implies describing."""

    resource: str
    name: str
    operations: tuple[str, ...]
    prefixed: bool = False


def grants(prefix: str, role: str, user: str, contributor: str) -> list[Grant]:
    def topics(operation: str, *names: str) -> list[Grant]:
        return [Grant("topic", f"{prefix}.{name}", (operation,)) for name in names]

    ours = f"{prefix}."
    if role == "service":
        return [
            Grant("topic", ours, ("Create", "Read", "Write", "DescribeConfigs"), True),
            Grant("group", ours, ("Read",), True),
            Grant("transactional-id", ours, ("Write",), True),
        ]
    if role == "monitor":
        return [Grant(resource, ours, ("Describe",), True) for resource in ("topic", "group")]
    values = topics("Read", "live", "final", SIGNATURES, PUBLIC_KEYS)
    # No transactional id: a transaction left open on an input would hold up the whole feed.
    return {
        "subscriber": values,
        "contributor": topics("Write", own_topic(contributor)) + values + topics("Read", "indicators"),
        "operator": topics("Write", "control", "reference") + values + topics("Read", "indicators", "rejected"),
        "auditor": [Grant("topic", ours, ("Read",), True)],
    }[role] + [Grant("group", f"{user}.", ("Read",), True)]


def with_own_topic(granted: list[Grant], prefix: str, operator: str) -> list[Grant]:
    """An operator's rights, with its own topic in place of the shared ones, where it could write in any name."""
    reading = [grant for grant in granted if "Write" not in grant.operations]
    return [Grant("topic", f"{prefix}.{operator_topic(operator)}", ("Write",)), *reading]


def as_command(grant: Grant, user: str) -> str:
    """The arguments of Kafka's own tool."""
    words = ["--add", "--allow-principal", f"User:{user}", f"--{grant.resource}", grant.name]
    words += [word for operation in grant.operations for word in ("--operation", operation)]
    return shlex.join([*words, "--resource-pattern-type", "prefixed" if grant.prefixed else "literal"])


async def apply(cluster: Cluster, user: str, granted: Iterable[Grant]) -> None:
    async with cluster.reporting(), started(cluster.admin()) as admin:
        for resource, name, operations, prefixed in granted:
            for operation in operations:
                subject = (_RESOURCES[resource], name, _PREFIXED if prefixed else _LITERAL, f"User:{user}", "*")
                for code in await create_acl(admin, *subject, _OPERATIONS[operation], _ALLOW):
                    if code:
                        raise CannotRun(f"Kafka refuses to add the ACL (--kafka-user): {for_code(code).__name__}")
