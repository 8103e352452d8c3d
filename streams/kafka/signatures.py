"""Publishes a JWS of each value on `final`, and shares the API nodes' public keys.

The nodes read `final` as one consumer group, so values from before an upgrade, a restore or a reconciliation are
signed like any other. A signature may be repeated after a failure. No fault here delays a value or stops a worker.
"""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import aclosing, suppress
from zlib import crc32

import msgspec
from aiokafka import AIOKafkaProducer, ConsumerRecord
from aiokafka.errors import CommitFailedError, IllegalStateError, KafkaError

from ...schemas.values import decode_value
from ..journal.outputs import PUBLIC_KEYS, SIGNATURES, Output
from ..runtime.errors import describe
from ..runtime.feed import Feed, monotonic, together
from ..signing.origins import NoOrigin, OriginFinder
from ..signing.signer import Signer
from . import topics
from .cluster import PATIENCE_SECONDS, SESSION_SECONDS, Cluster, send_all, started
from .internals.inspector import Inspector
from .losses import TopicMissing

log = logging.getLogger(__name__)

_USED = ("final", SIGNATURES, PUBLIC_KEYS)
_AT_A_TIME = 200
# How long a batch waits for its trail.
_TRAIL_SECONDS = 30
_RETRY_SECONDS = 2
# These keep an idle worker idle. A fetch is still answered as soon as there is a record.
_CHECK_EVERY_SECONDS, _IDLE_FETCH_MS, _HEARTBEAT_MS = 5, 2500, 2000


class SignaturePublisher:
    def __init__(self, cluster: Cluster, feed: Feed, signer: Signer) -> None:
        self._cluster, self._feed, self._signer, self._origins = cluster, feed, signer, OriginFinder()
        self._problem: str | None = None

    async def run(self) -> None:
        while True:
            try:
                await self._attempt()
            except Exception as error:
                if self._problem != (problem := describe(error)):
                    log.warning("values are not being signed onto %s: %s", self._cluster.topic(SIGNATURES), problem)
                self._problem = problem
                await asyncio.sleep(_RETRY_SECONDS)
            finally:
                self._signer.detach()

    async def _attempt(self) -> None:
        """Until one of the topics is made again."""
        cluster = self._cluster
        await topics.create_for_signing(cluster)
        async with (
            started(cluster.inspector()) as inspector,
            started(cluster.writer(enable_idempotence=True)) as writer,
        ):
            ids, keys = await self._ids(inspector), cluster.partition(PUBLIC_KEYS, 0)
            async with aclosing(cluster.read(keys, None)) as batches:
                stored = [record.value or b"" async for records in batches for record in records]
            self._signer.attach(stored, lambda outputs: self._send(writer, outputs))
            await together(self._follow_keys(), self._sign(writer, ids), self._until_changed(inspector, ids))

    async def _ids(self, inspector: Inspector) -> list[str]:
        found = await inspector.describe(_USED)
        for name in set(_USED) - found.keys():
            raise TopicMissing(self._cluster.topic(name))
        return [found[name].id for name in _USED]

    async def _until_changed(self, inspector: Inspector, ids: list[str]) -> None:
        while True:
            await asyncio.sleep(_CHECK_EVERY_SECONDS)
            with suppress(KafkaError):  # the other clients ride out a broker's absence
                if await self._ids(inspector) != ids:
                    return

    async def _follow_keys(self) -> None:
        settings = {"auto_offset_reset": "earliest", "fetch_max_wait_ms": _IDLE_FETCH_MS}
        async with started(self._cluster.consumer(**settings)) as consumer:
            consumer.assign([self._cluster.partition(PUBLIC_KEYS, 0)])
            async for record in consumer:
                self._signer.learn([record.value or b""])

    async def _sign(self, writer: AIOKafkaProducer, ids: list[str]) -> None:
        # If `final` or `signatures` is made again, a new group begins at the first value.
        group = self._cluster.topic(f"signers.{crc32(' '.join(ids[:2]).encode()):08x}")
        consumer = self._cluster.consumer(
            group_id=group,
            session_timeout_ms=SESSION_SECONDS * 1000,
            heartbeat_interval_ms=_HEARTBEAT_MS,
            auto_offset_reset="earliest",
            fetch_max_wait_ms=_IDLE_FETCH_MS,
        )
        # Also announces a new key, without waiting for a value to sign with it.
        await self._signer.private_key()
        while not self._feed.trail_caught_up:
            await asyncio.sleep(0.1)
        async with started(consumer):
            consumer.subscribe([self._cluster.topic("final")])
            while True:
                fetched = await consumer.getmany(timeout_ms=_IDLE_FETCH_MS, max_records=_AT_A_TIME)
                await self._send(writer, await self._signatures([each for some in fetched.values() for each in some]))
                if fetched:
                    # Another node has been given the partition, and signs these again.
                    with suppress(CommitFailedError, IllegalStateError):
                        await consumer.commit({partition: some[-1].offset + 1 for partition, some in fetched.items()})
                self._problem = None

    async def _signatures(self, records: Sequence[ConsumerRecord]) -> list[Output]:
        key, wait_until, found = await self._signer.private_key(), monotonic() + _TRAIL_SECONDS, []
        for record in records:
            try:
                value = decode_value(body := record.value or b"")
                origin = await self._origins.of(self._feed, value, wait_until)
                found.append(Output(SIGNATURES, value.index.encode(), key.sign(body, origin).encode()))
            except (msgspec.DecodeError, UnicodeDecodeError, NoOrigin) as error:
                log.error("the message at offset %d of %s is not signed: %s", record.offset, record.topic, error)
            await asyncio.sleep(0)
        return found

    async def _send(self, writer: AIOKafkaProducer, outputs: Sequence[Output]) -> None:
        async with asyncio.timeout(PATIENCE_SECONDS):
            await send_all(writer, self._cluster.messages_for(outputs))
