"""One benchmark's topics, backlog and service, on a real broker."""

import asyncio
import os
import re
import secrets
import subprocess
import sys
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import aclosing, contextmanager, suppress
from pathlib import Path
from typing import IO
from urllib.request import ProxyHandler, build_opener

from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from redis import Redis as RedisClient
from servers import Kafka, Redis, free_port
from workloads import PRODUCTS, minute_catalogue

from indexfeed import Client, ServiceError
from indexfeed.streams.kafka.cluster import Cluster, started
from indexfeed.streams.kafka.topics import partition_counts

INPUT_PARTITIONS = 4
COUNTED = 'events_total{outcome="counted"'


class Rig:
    def __init__(self, kafka: Kafka, redis: Redis) -> None:
        self.kafka, self.redis = kafka, redis
        self.cluster = Cluster(kafka.address, f"bench{secrets.token_hex(4)}")
        self.port = free_port()
        self.products, self.first_product = PRODUCTS, 0
        self.create({self.cluster.topic("trades"): INPUT_PARTITIONS, self.cluster.topic("control"): 1})

    def create(self, topics: dict[str, int]) -> None:
        stamps = {"message.timestamp.type": "LogAppendTime"}
        self._administer(
            lambda admin: admin.create_topics([NewTopic(*each, 1, topic_configs=stamps) for each in topics.items()])
        )

    def delete(self, chosen: Callable[[str], bool]) -> None:
        async def delete(admin: AIOKafkaAdminClient) -> None:
            await admin.delete_topics(list(filter(chosen, await admin.list_topics())))

        self._administer(delete)

    def forget_all_but_input(self) -> None:
        self.delete(lambda topic: topic.startswith(self.cluster.prefix) and topic != self.cluster.topic("trades"))
        RedisClient.from_url(self.redis.url).flushall()

    async def partitions(self, topics: list[str]) -> list[TopicPartition]:
        async with started(self.cluster.admin()) as admin, asyncio.timeout(60):
            while not set(topics) <= set(await admin.list_topics()):
                await asyncio.sleep(0.05)
            counts = await partition_counts(admin, topics)
        return [TopicPartition(topic, n) for topic, count in counts.items() for n in range(count)]

    @contextmanager
    def piped(self, topic: str) -> Iterator[IO[bytes]]:
        """kcat sends each line written: a key, a tab and an event."""
        command = ["kcat", "-P", "-b", self.kafka.address, "-t", self.cluster.topic(topic), "-K", "\t"]
        with subprocess.Popen(command, stdin=subprocess.PIPE) as kcat:
            assert kcat.stdin
            yield kcat.stdin
        assert kcat.returncode == 0

    def produce(self, topic: str, events: Iterable[bytes]) -> None:
        with self.piped(topic) as pipe:
            pipe.writelines(b"%d\t%s\n" % each for each in enumerate(events))

    @contextmanager
    def service(self, clock: str, *more: str, port: int | None = None) -> Iterator["subprocess.Popen[bytes]"]:
        """One worker in all three roles, as `indexfeed serve` runs by default."""
        catalogue = Path(self.redis.folder, f"bench-{secrets.token_hex(4)}.toml")
        catalogue.write_text(minute_catalogue(self.products, self.first_product))
        settings = {"kafka": self.kafka.address, "redis": self.redis.url, "topic-prefix": self.cluster.prefix}
        settings |= {"clock": clock, "catalogue": catalogue, "port": port or self.port}
        command = [sys.executable, "-m", "indexfeed", "serve", *(f"--{name}={v}" for name, v in settings.items())]
        with (
            (self.redis.folder / "service.log").open("a") as log,
            subprocess.Popen([*command, *more], stdout=subprocess.DEVNULL, stderr=log) as process,
        ):
            try:
                yield process
            finally:
                process.terminate()

    def when(self, sample: str, reaches: int) -> float:
        """Wait for the metric's samples that begin with `sample` to add up to `reaches`."""
        give_up = time.monotonic() + 600
        while self.metric(sample) < reaches:
            if time.monotonic() > give_up:
                raise TimeoutError(f"{sample} stopped at {self.metric(sample)} of {reaches}")
            time.sleep(0.1)
        return time.time()

    def wait_until_ready(self) -> Client:
        client = Client(f"http://127.0.0.1:{self.port}", timeout=600)
        for _ in range(1200):
            with suppress(ServiceError):
                client.get("/readyz", dict)
                return client
            time.sleep(0.05)
        raise TimeoutError("the service did not become ready")

    def journal_begun(self) -> float:
        async def first_stamp() -> float:
            async with aclosing(self.cluster.read(self.cluster.partition("journal", 0), 0)) as batches:
                return (await anext(batches))[0].timestamp / 1000

        return asyncio.run(first_stamp())

    def metric(self, sample: str) -> float:
        with suppress(OSError), build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{self.port}/metrics") as page:
            return sum(map(float, re.findall(rf"^indexfeed_{re.escape(sample)}.* (\S+)$", page.read().decode(), re.M)))
        return 0

    def _administer(self, act: Callable[[AIOKafkaAdminClient], Awaitable[object]]) -> None:
        async def run() -> None:
            async with started(self.cluster.admin()) as admin:
                await act(admin)

        asyncio.run(run())
        time.sleep(0.5)


def megabytes(pid: int, measure: str = "VmRSS") -> float:
    """Resident now or, with VmHWM, at the most."""
    return int(re.findall(rf"{measure}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def cpu_seconds(pid: int) -> float:
    """Its own, and that of its children which have ended."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")


def family(pid: int) -> list[int]:
    """A worker and its sequencer."""
    return [pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())]
