"""Shows lag tools how far the sequencer has read, as the offsets of a consumer group. Nothing reads them back."""

import asyncio
from collections.abc import Mapping

from aiokafka import TopicPartition

from ..runtime.errors import describe
from ..runtime.feed import monotonic
from .cluster import PATIENCE_SECONDS, Cluster, started

GROUP = "inputs"
_EVERY_SECONDS, _RETRY_SECONDS = 1, 10
# Kafka forgets offsets that are not committed again.
_RENEW_SECONDS = 600


class GroupOffsets:
    """The group has no members, and is not the one that elects the sequencer, so no failure here holds the feed up."""

    def __init__(self, cluster: Cluster) -> None:
        self.journalled: Mapping[TopicPartition, int] = {}
        self.problem: str | None = None
        self._cluster = cluster

    async def run(self) -> None:
        while True:
            try:
                await self._publish()
            except Exception as error:
                self.problem = f"lag tools cannot be given the sequencer's offsets: {describe(error)[:200]}"
            await asyncio.sleep(_RETRY_SECONDS)

    async def _publish(self) -> None:
        committed, when = {}, 0.0
        async with started(self._cluster.consumer(group_id=self._cluster.topic(GROUP))) as consumer:
            while True:
                if (offsets := dict(self.journalled)) and (offsets != committed or monotonic() > when + _RENEW_SECONDS):
                    if offsets.keys() != committed.keys():
                        consumer.assign(list(offsets))
                        consumer.pause(*offsets)
                    async with asyncio.timeout(PATIENCE_SECONDS):
                        await consumer.commit(offsets)
                    committed, when, self.problem = offsets, monotonic(), None
                await asyncio.sleep(_EVERY_SECONDS)
