"""One test's own Kafka topics."""

import asyncio
import json
import secrets
import subprocess

from aiokafka import TopicPartition
from aiokafka.admin import NewPartitions, NewTopic, RecordsToDelete
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from market import lines
from running import eventually

from indexfeed.streams.kafka.cluster import Cluster, started

APPEND_TIME = {"message.timestamp.type": "LogAppendTime"}
FOR_EVER = {"retention.ms": "-1"}


class Topics:
    """Written and read through kcat, which shares no code with our own client."""

    def __init__(self, kafka, redis):
        self.address, self.prefix = kafka.address, f"t{secrets.token_hex(4)}"
        self.where = ["--kafka", kafka.address, "--topic-prefix", self.prefix]
        self.serve = ["serve", *self.where, "--redis", redis.url]

    def produce(self, topic, *events, options=()):
        self._kcat(topic, "-P", *options, input=lines(events))

    def consume(self, topic, *options):
        return [json.loads(line) for line in self.consume_bytes(topic, *options)]

    def consume_bytes(self, topic, *options):
        settings = ("-X", "isolation.level=read_committed", "-X", "fetch.wait.max.ms=20")
        return self._kcat(topic, "-C", "-e", *settings, *options).splitlines()

    def await_count(self, topic, count):
        return eventually(lambda: len(found := self.consume(topic)) >= count and found, f"{count} on {topic}")

    def administer(self, act):
        async def run():
            async with started(Cluster(self.address, self.prefix).admin()) as admin:
                return await act(admin)

        return asyncio.run(run())

    def create(self, name, partitions, settings, brokers=None):
        """With `brokers`, it has one partition, which the first of them leads."""
        layout = (-1, -1, {0: brokers}) if brokers else (partitions, 1)
        topic = NewTopic(f"{self.prefix}.{name}", *layout, topic_configs=settings)
        self.administer(lambda admin: admin.create_topics([topic]))

    def remake(self, name, settings=APPEND_TIME, partitions=1, brokers=None):
        self.administer(lambda admin: admin.delete_topics([f"{self.prefix}.{name}"]))
        eventually(lambda: not self.partitions(name), f"{name} to go")
        self.create(name, partitions, settings, brokers)
        eventually(lambda: self.partitions(name), f"{name} to come back")

    def grow(self, name, partitions):
        self.administer(lambda admin: admin.create_partitions({f"{self.prefix}.{name}": NewPartitions(partitions)}))
        eventually(lambda: self.partitions(name) == partitions, f"{name} to grow")

    def expire(self, name, before):
        """As retention does."""
        records = {TopicPartition(f"{self.prefix}.{name}", 0): RecordsToDelete(before)}
        self.administer(lambda admin: admin.delete_records(records))

    def partitions(self, name):
        (topic,) = self.administer(lambda admin: admin.describe_topics([f"{self.prefix}.{name}"]))
        return len(topic["partitions"])

    def alter(self, name, settings):
        """Kafka puts every other setting back to its default."""
        topic = ConfigResource(ConfigResourceType.TOPIC, f"{self.prefix}.{name}", settings)
        self.administer(lambda admin: admin.alter_configs([topic]))

    def _kcat(self, topic, *options, input=None):
        command = ["kcat", "-q", "-b", self.address, "-t", f"{self.prefix}.{topic}", *options]
        return subprocess.run(command, input=input, capture_output=True, check=True, timeout=60).stdout
