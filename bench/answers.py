"""Waits until an engine's committed output is the right answers, and says when it became so."""

import asyncio
import time
from decimal import Decimal
from typing import NamedTuple

import msgspec
from aiokafka import TopicPartition
from engines import Running
from rig import Rig
from traffic import Answer, Key, Traffic

from indexfeed.streams.kafka.cluster import started

_QUIET_SECONDS, _STALLED_SECONDS = 2, 40


class WrongAnswers(Exception):
    """An engine died or fell silent before its answers were the right ones."""


class Sample(NamedTuple):
    time: float
    cpu: float
    ends: dict[TopicPartition, int]


class Output(msgspec.Struct):
    """What ours and the others' values have in common."""

    period: str
    value: str | None
    volume: Decimal
    trades: int
    product: str = ""
    index: str = ""
    status: str = ""
    final_at: str = ""

    @property
    def key(self) -> Key:
        return self.product or self.index.partition("-")[0].upper(), self.period


read_output = msgspec.json.Decoder(Output).decode


class Shown:
    """An amendment leaves the count as it was, so only the order of a topic says which value is the latest."""

    def __init__(self, answers: dict[Key, Answer], topics: list[str]) -> None:
        self._answers, self._topics = answers, topics
        # For each key and topic: the offset just past the record since which it has been right, or None if it is wrong.
        self._right_from: dict[Key, dict[TopicPartition, int | None]] = {key: {} for key in answers}

    def add(self, partition: TopicPartition, offset: int, output: Output) -> None:
        is_right = (output.trades, output.volume, output.value) == self._answers.get(output.key)
        its = self._right_from.setdefault(output.key, {})
        its[partition] = (its.get(partition) or offset + 1) if is_right else None

    def wrong(self) -> list[Key]:
        """A later topic overrules an earlier one, as a final does a live value."""
        return [
            key
            for key, its in self._right_from.items()
            if not (its and its[max(its, key=lambda partition: self._topics.index(partition.topic))])
        ]

    def is_right_by(self, ends: dict[TopicPartition, int]) -> bool:
        return all(any(at and at <= ends[where] for where, at in its.items()) for its in self._right_from.values())


async def until_right(rig: Rig, running: Running, traffic: Traffic) -> tuple[list[Sample], Sample]:
    """Only the outputs' ends are watched while it runs. What they hold is read when it has gone quiet."""
    cluster, samples, shown = rig.cluster, list[Sample](), Shown(traffic.answers(), running.outputs)
    partitions = await rig.partitions(running.outputs)
    read_to, moved, wrong = dict.fromkeys(partitions, 0), time.time(), shown.wrong()
    async with started(cluster.consumer()) as consumer:
        while wrong:
            if not running.is_alive():
                raise WrongAnswers("it died")
            if time.time() > moved + _STALLED_SECONDS:
                raise WrongAnswers(f"it fell silent with {len(wrong)} values wrong, such as {wrong[0]}")
            ends = await consumer.end_offsets(partitions)
            moved = time.time() if not samples or ends != samples[-1].ends else moved
            samples.append(Sample(time.time(), running.cpu_seconds(), ends))
            await asyncio.sleep(0.05)
            is_busy = len(samples) < 20 or samples[-1].cpu - samples[-20].cpu > 0.3
            if ends != read_to and (time.time() - moved > _QUIET_SECONDS or (running.log is None and not is_busy)):
                for partition in (each for each in partitions if ends[each] > read_to[each]):
                    async for records in cluster.read(partition, read_to[partition], ends[partition]):
                        for record in records:
                            shown.add(partition, record.offset, read_output(record.value))
                read_to, wrong = ends, shown.wrong()
    await _expect_rejections(rig, running, traffic.broken)
    return samples, next(each for each in samples if shown.is_right_by(each.ends))


async def _expect_rejections(rig: Rig, running: Running, broken: int) -> None:
    rejections = {
        record.value
        for partition in await rig.partitions([running.rejected])
        async for records in rig.cluster.read(partition, 0)
        for record in records
    }
    if len(rejections) != broken:
        raise WrongAnswers(f"it refused {len(rejections)} records, and {broken} are broken")
