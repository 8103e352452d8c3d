"""One test's own Kafka topics."""

import asyncio
import json
import secrets
import subprocess

from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from market import lines
from running import eventually

from indexfeed.streams.kafka.cluster import Cluster, started

APPEND_TIME = {"message.timestamp.type": "LogAppendTime"}


class Topics:
    """Written and read through kcat, which shares no code with our own client."""

    def __init__(self, kafka, redis):
        self.address, self.prefix = kafka.address, f"t{secrets.token_hex(4)}"
        self.where = ["--kafka", kafka.address, "--topic-prefix", self.prefix]
        self.serve = ["serve", *self.where, "--redis", redis.url]

    def produce(self, topic, *events, options=()):
        self._kcat(topic, "-P", *options, input=lines(events))

    def consume(self, topic):
        read = self._kcat(topic, "-C", "-e", "-X", "isolation.level=read_committed", "-X", "fetch.wait.max.ms=20")
        return [json.loads(line) for line in read.splitlines()]

    def await_count(self, topic, count):
        return eventually(lambda: len(found := self.consume(topic)) >= count and found, f"{count} on {topic}")

    def administer(self, act):
        async def run():
            async with started(Cluster(self.address, self.prefix).admin()) as admin:
                await act(admin)

        asyncio.run(run())

    def create(self, name, partitions, settings):
        topic = NewTopic(f"{self.prefix}.{name}", partitions, 1, topic_configs=settings)
        self.administer(lambda admin: admin.create_topics([topic]))

    def alter(self, name, settings):
        """Kafka puts every other setting back to its default."""
        topic = ConfigResource(ConfigResourceType.TOPIC, f"{self.prefix}.{name}", settings)
        self.administer(lambda admin: admin.alter_configs([topic]))

    def _kcat(self, topic, *options, input=None):
        command = ["kcat", "-q", "-b", self.address, "-t", f"{self.prefix}.{topic}", *options]
        return subprocess.run(command, input=input, capture_output=True, check=True, timeout=60).stdout
