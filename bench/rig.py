"""One benchmark's topics, backlog and service, on a real broker."""

import asyncio
import re
import secrets
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import aclosing, contextmanager, suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import msgspec
from aiokafka.admin import NewTopic
from servers import Kafka, Redis, free_port
from workloads import MINUTE_CATALOGUE

from indexfeed import Client, ServiceError
from indexfeed.streams.kafka.cluster import Cluster, started

INPUT_PARTITIONS = 4


class Rig:
    def __init__(self, kafka: Kafka, redis: Redis) -> None:
        self.kafka, self.redis = kafka, redis
        self.cluster = Cluster(kafka.address, f"bench{secrets.token_hex(4)}")
        self.port = free_port()
        asyncio.run(self._create_inputs())

    def produce(self, topic: str, events: Iterable[bytes]) -> None:
        asyncio.run(self._produce(self.cluster.topic(topic), events))

    def read_alone(self, count: int) -> float:
        """Seconds for aiokafka to read the trades and msgspec to parse them, with nothing else done."""
        return asyncio.run(self._read(count))

    @contextmanager
    def service(self, clock: str, *more: str, port: int | None = None) -> Iterator["subprocess.Popen[bytes]"]:
        """One worker in all three roles, as `indexfeed serve` runs by default."""
        catalogue = Path(self.redis.folder, "bench.toml")
        catalogue.write_text(MINUTE_CATALOGUE)
        settings = {"kafka": self.kafka.address, "redis": self.redis.url, "topic-prefix": self.cluster.prefix}
        settings |= {"clock": clock, "catalogue": catalogue, "port": port or self.port}
        command = [sys.executable, "-m", "indexfeed", "serve", *(f"--{name}={v}" for name, v in settings.items())]
        with subprocess.Popen([*command, *more], stdout=subprocess.DEVNULL) as process:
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

    async def _create_inputs(self) -> None:
        stamps = {"message.timestamp.type": "LogAppendTime"}
        async with started(self.cluster.admin()) as admin:
            await admin.create_topics(
                [
                    NewTopic(self.cluster.topic(name), partitions, 1, topic_configs=stamps)
                    for name, partitions in (("trades", INPUT_PARTITIONS), ("control", 1))
                ]
            )
        await asyncio.sleep(0.5)

    async def _produce(self, topic: str, events: Iterable[bytes]) -> None:
        async with started(self.cluster.producer(linger_ms=20)) as producer:
            for number, event in enumerate(events):
                await producer.send(topic, event, b"%d" % number)
            await producer.flush()

    async def _read(self, count: int) -> float:
        async with started(self.cluster.consumer()) as consumer:
            consumer.assign([self.cluster.partition("trades", n) for n in range(INPUT_PARTITIONS)])
            await consumer.seek_to_beginning()
            began, decode = time.perf_counter(), msgspec.json.Decoder().decode
            while count > 0:
                for records in (await consumer.getmany(timeout_ms=1000)).values():
                    for record in records:
                        decode(record.value)
                    count -= len(records)
            return time.perf_counter() - began


def megabytes(pid: int, measure: str = "VmRSS") -> float:
    """Resident now or, with VmHWM, at the most."""
    return int(re.findall(rf"{measure}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def family(pid: int) -> list[int]:
    """A worker and its sequencer."""
    return [pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())]
