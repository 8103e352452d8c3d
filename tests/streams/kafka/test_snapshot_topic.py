"""Snapshots on a real broker."""

import asyncio
import os

import pytest
from aiokafka.errors import KafkaError
from market import CLOSE, amend, clock, nos, trade
from redis import Redis
from running import command, eventually

from indexfeed.streams.kafka.cluster import Cluster
from indexfeed.streams.kafka.snapshots import SnapshotTopic
from indexfeed.streams.kafka.topics import prepare
from indexfeed.streams.replay.cursor import Cursor
from indexfeed.streams.snapshots.stored import SnapshotWriter, read_fields, read_snapshot_header


def test_a_worker_outlives_redis_and_the_snapshots_topic(topics, launch, redis):
    def lose_redis():
        with Redis.from_url(redis.url) as client:
            client.delete(f"{topics.prefix}:{{0}}:state")

    def finals():
        return [each["value"] for each in topics.consume("final") if each["index"] == "ice-wcs-1a"]

    # As a broker that creates topics on demand would make it.
    topics.create("snapshots", 1, {})
    service = launch(*topics.serve, "--clock", "replay", "--partitions", "1", "--snapshot-every", "1")
    service.post(nos(), first := trade("-10"), trade("-20"), clock(CLOSE))
    service.await_value(status="final")
    eventually(lambda: service.metric("snapshot_failures_total", step="write"))
    assert "twice as many partitions" in service.log.read_text()
    doctor = command("doctor", *topics.where).stdout
    assert "set it to compact" in doctor and "warning snapshots: they cannot be read" in doctor

    topics.administer(lambda admin: admin.delete_topics([f"{topics.prefix}.snapshots"]))
    eventually(lambda: service.metric("snapshot_bytes", partition="0"))
    assert "would replay at least 0 events" in command("doctor", *topics.where).stdout
    assert "Partition 0 has a snapshot" in command("snapshot", *topics.where).stdout
    lose_redis()
    service.post(amend(first, "2024-04-16T16:00:00Z", price="-12"), clock("2024-04-17T00:00:00Z"))
    service.await_value(revision=2)
    eventually(lambda: service.metric("recoveries_total", source="snapshot"))
    assert finals() == ["-15.0000", "-16.0000"]


async def test_a_writer_that_has_been_replaced_can_write_nothing(topics):
    await prepare(cluster := Cluster(topics.address, topics.prefix), 1)
    store, fields = SnapshotTopic(cluster, 0), {b"[1]": os.urandom(2_500_000)}
    async with store.writing(as_owner=True) as old_slots:
        await (old := SnapshotWriter(old_slots, 0, "a")).begin()
        await old.add([(b"[1]", os.urandom(2_100_000))])
        async with store.writing(as_owner=True) as new_slots:
            await (new := SnapshotWriter(new_slots, 0, "a")).begin()
            await new.add([*fields.items()])
            with pytest.raises((KafkaError, asyncio.TimeoutError)):
                await old.finish("old", Cursor(), 0)
            written = await new.finish("new", Cursor(), 0)
    assert read_snapshot_header((await store.headers())["a"]) == written
    assert await read_fields(store, written) == fields
