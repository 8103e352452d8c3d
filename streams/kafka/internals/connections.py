"""Stops a hung broker from delaying requests that another broker could answer.

aiokafka asks one broker at random and waits out its whole time-out, with every other new connection queued
behind. Here a question that any broker can answer goes to a second if the first is slow. Importing this
module does that for all of aiokafka's clients in the process, Faust's among them.
"""

import asyncio
import random
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping
from contextlib import nullcontext
from functools import partial
from typing import Any, TypeVar

from aiokafka.admin import client as admin
from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.consumer import consumer
from aiokafka.errors import KafkaConnectionError, KafkaError
from aiokafka.producer import producer
from aiokafka.protocol.admin import DescribeConfigsRequest
from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.protocol.metadata import MetadataRequest

from .clients import fetch_brokers

T = TypeVar("T")
Address = tuple[str, int]

_HEAD_START_SECONDS = 0.25
_ASKED_LAST_SECONDS = 60
_FOR_ANY_BROKER = {each.API_KEY for each in (MetadataRequest, FindCoordinatorRequest, DescribeConfigsRequest)}
_SECURITY = ("ssl_context", "security_protocol", "sasl_mechanism", "sasl_plain_username", "sasl_plain_password")
# When each broker was last asked and did not answer first. It is shared, because most clients live for a moment.
_overtaken: dict[Address, float] = {}


async def _first_answer(questions: Mapping[Address, Callable[[], Awaitable[T]]]) -> T:
    """Asks one broker after another, without giving up on those before. Raises only if all fail."""
    lately = time.monotonic() - _ASKED_LAST_SECONDS
    waiting = sorted(questions, key=lambda address: (max(_overtaken.get(address, lately), lately), random.random()))
    asked: dict[asyncio.Future[T], Address] = {}
    failure: BaseException = KafkaConnectionError("no broker is known")
    try:
        while waiting or asked:
            if waiting:
                task = asyncio.ensure_future(questions[waiting[0]]())
                task.add_done_callback(lambda done: done.cancelled() or done.exception())
                asked[task] = waiting.pop(0)
            patience = _HEAD_START_SECONDS if waiting else None
            done, _ = await asyncio.wait(asked, timeout=patience, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                address = asked.pop(task)
                if (error := task.exception()) is None:
                    _overtaken.pop(address, None)
                    return task.result()
                _overtaken[address], failure = time.monotonic(), error
        raise failure
    finally:
        for task, address in asked.items():
            _overtaken[address] = time.monotonic()
            task.cancel()


class FailoverClient(AIOKafkaClient):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._connecting: defaultdict[object, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def start(self) -> None:
        await self.bootstrap()

    async def bootstrap(self) -> None:
        try:
            metadata = await _first_answer({(h, p): partial(self._ask_for_brokers, h, p) for h, p, _ in self.hosts})
        except (OSError, KafkaError) as error:
            raise KafkaConnectionError(f"Unable to bootstrap from {self._bootstrap_servers}") from error
        self.cluster.update_metadata(metadata)
        self._sync_task = self._sync_task or asyncio.create_task(self._md_synchronizer())

    async def send(self, node_id: Any, request: Any, *, group: Any = ConnectionGroup.DEFAULT) -> Any:
        """We never ask for one broker's own settings, which only it could give."""
        send = super().send
        if request.API_KEY not in _FOR_ANY_BROKER:
            return await send(node_id, request, group=group)
        return await _first_answer({(b.host, b.port): partial(send, b.nodeId, request) for b in self.cluster.brokers()})

    async def _ask_for_brokers(self, host: str, port: int) -> Any:
        settings = {name: getattr(self, f"_{name}") for name in ("client_id", "request_timeout_ms", *_SECURITY)}
        metadata = await fetch_brokers(host, port, **settings)
        if not metadata.brokers:
            raise KafkaConnectionError(f"{host}:{port} knows of no broker yet")
        return metadata

    async def _metadata_update(self, cluster_metadata: Any, topics: Any) -> bool:
        try:
            metadata = await self.send(None, MetadataRequest(list(topics) if topics else None))
        except (OSError, KafkaError):
            cluster_metadata.failed_update(None)
            return False
        if metadata.brokers:
            cluster_metadata.update_metadata(metadata)
        return bool(metadata.brokers)

    @property
    def _get_conn_lock(self) -> Any:
        return nullcontext()

    async def _get_conn(self, node_id: Any, *, group: Any = ConnectionGroup.DEFAULT, no_hint: bool = False) -> Any:
        async with self._connecting[node_id, group]:
            return await super()._get_conn(node_id, group=group, no_hint=no_hint)


for _module in (admin, consumer, producer):
    vars(_module)["AIOKafkaClient"] = FailoverClient
