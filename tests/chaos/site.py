"""The brokers, Redis and workers of one run, and each fault that can be done to them."""

import asyncio
import os
import shutil
import signal
import time
from collections import Counter
from contextlib import ExitStack, suppress

from aiokafka.admin import NewPartitions
from aiokafka.errors import KafkaError
from auditor.markets import catalogue_text
from msgspec.structs import replace
from redis import Redis as RedisClient
from running import INDEXFEED, Service
from servers import Kafka, Redis

from indexfeed.streams.kafka.cluster import Cluster, Message, send_all, started
from indexfeed.streams.kafka.snapshots import SnapshotTopic
from indexfeed.streams.kafka.topics import partition_counts
from indexfeed.streams.runtime.errors import CannotRun
from indexfeed.streams.snapshots.stored import UnusableSnapshot, read_snapshot_header

from .link import Link

INDICES = [
    {"id": f"own-{n}", "product": f"P{n}", "interval": "2s", "final_after": "1s", "decimals": 4} for n in range(8)
]
# Beyond the consumer groups' time-out.
_PAUSE_SECONDS = 8
_OUTPUTS = ("final", "indicators", "live", "trail", "receipts", "rejected")


class Site(ExitStack):
    def __init__(self, folder, brokers, workers, random):
        super().__init__()
        self._random, self._folder = random, folder
        self.brokers, self.redis = Kafka.cluster(folder, brokers), Redis(folder / "redis")
        self._links = [self._linked(broker.port) for broker in self.brokers]
        for broker, link in zip(self.brokers, self._links, strict=True):
            broker.settings["advertised.listeners"] = f"PLAINTEXT://127.0.0.1:{link.port}"
        self.address = ",".join(f"127.0.0.1:{link.port}" for link in self._links)
        (folder / "own.toml").write_text(catalogue_text(INDICES))
        self._links += (to_redis := [self._linked(self.redis.port) for _ in range(workers)])
        serve = [*INDEXFEED, "serve", "--kafka", self.address, "--catalogue", folder / "own.toml"]
        serve += ["--snapshot-every", "2"]
        self.workers = [
            Service(
                folder / f"worker-{n}.log", [*serve, "--redis", f"redis://127.0.0.1:{link.port}", "--data", f"api-{n}"]
            )
            for n, link in enumerate(to_redis)
        ]
        # The last words of workers that stopped by themselves.
        self.exits = Counter()

    def start(self):
        for server in (self.redis, *self.brokers):
            self.callback(server.stop, kill=True)
        self.redis.start()
        self._start_brokers(self.brokers)
        for worker in self.workers:
            self.callback(self._end, worker.start(wait=False))
        for worker in self.workers:
            worker.wait_until_ready()
        self._save_redis()

    def supervise(self):
        """As Kubernetes would."""
        for worker in self.workers:
            if worker.process.poll() is not None:
                self.exits[worker.log.read_text().splitlines()[-1][:160]] += 1
                worker.start(wait=False)

    def kill_a_worker(self):
        self._end(worker := self._victim())
        self._wait(0, 3)
        worker.start(wait=False)

    def kill_every_worker(self):
        for worker in self.workers:
            self._end(worker)
        self._wait(2, 4)
        for worker in self.workers:
            worker.start(wait=False)

    def pause_a_worker(self):
        family = self._victim().family()
        for number, seconds in ((signal.SIGSTOP, _PAUSE_SECONDS), (signal.SIGCONT, 0)):
            for pid in family:
                with suppress(ProcessLookupError):
                    os.kill(pid, number)
            time.sleep(seconds)

    def let_a_worker_leave_and_join(self):
        # One that has only just been started has no handler yet.
        if (status := (worker := self._victim()).stop()) not in (0, -signal.SIGTERM):
            self.exits[f"status {status} on SIGTERM"] += 1
        self._wait(0, 2)
        worker.start(wait=False)

    def kill_a_broker(self):
        (broker := self._random.choice(self.brokers)).stop(kill=True)
        self._wait(0, 12)
        self._start_brokers([broker])

    def freeze_a_broker(self):
        """It accepts connections and says nothing, and for a while it is still counted as in sync."""
        (broker := self._random.choice(self.brokers)).process.send_signal(signal.SIGSTOP)
        self._wait(4, 25)
        broker.process.send_signal(signal.SIGCONT)

    def add_partitions_to_the_outputs(self):
        async def grow():
            async with started(Cluster(self.address, "indexfeed").admin()) as admin:
                counts = await partition_counts(admin, [f"indexfeed.{name}" for name in _OUTPUTS])
                await admin.create_partitions({topic: NewPartitions(count + 1) for topic, count in counts.items()})

        asyncio.run(grow())

    def restart_every_broker(self):
        for broker in self.brokers:
            broker.stop(kill=True)
        self._start_brokers(self.brokers)

    def kill_redis(self):
        self._save_redis()
        self._wait(0, 1)
        self.redis.stop(kill=True)
        self._wait(0, 2)
        self.redis.start()

    def wipe_redis(self):
        with RedisClient.from_url(self.redis.url) as client:
            client.flushall()

    def lose_redis_and_the_snapshots(self):
        """The topic is deleted, perhaps in the middle of a snapshot, and the workers make it again."""

        async def delete():
            async with started(Cluster(self.address, "indexfeed").admin()) as admin:
                await admin.delete_topics(["indexfeed.snapshots"])

        asyncio.run(delete())
        self._wait(0, 1)
        self.wipe_redis()

    def lose_redis_and_damage_the_snapshots(self):
        """A header that is cut short, or a true one that has come back after its pieces have gone."""

        async def damage(cluster, partition):
            async with started(cluster.writer()) as producer:
                for slot, sealed in (await SnapshotTopic(cluster, partition).headers()).items():
                    with suppress(UnusableSnapshot):
                        header = read_snapshot_header(sealed)
                        bad = self._random.choice((sealed[:-9], replace(header, start=header.start + 1).sealed()))
                        await send_all(
                            producer, [Message("indexfeed.snapshots", bad, slot.encode(), 2 * partition + 1)]
                        )

        for partition in self._random.sample(range(4), 2):
            with suppress(KafkaError, CannotRun, TimeoutError):  # the last fault may not be over
                asyncio.run(damage(Cluster(self.address, "indexfeed"), partition))
        self.wipe_redis()

    def restore_an_old_redis(self):
        self.redis.stop(kill=True)
        shutil.copy(self._random.choice(sorted(self._folder.glob("*.rdb"))), self.redis.folder / "dump.rdb")
        self.redis.start()

    def cut_and_heal_a_connection(self):
        """One worker's to Redis, or everyone's to one broker."""
        (link := self._random.choice(self._links)).cut()
        self._wait(1, _PAUSE_SECONDS)
        link.heal(reset=self._random.random() < 0.5)

    def _victim(self):
        """Half the time, the sequencer."""
        self.supervise()
        for worker in self.workers if self._random.random() < 0.5 else ():
            with suppress(OSError):
                if worker.metric("sequencer_active"):
                    return worker
        return self._random.choice(self.workers)

    def _save_redis(self):
        with RedisClient.from_url(self.redis.url) as client:
            client.save()
        shutil.copy(self.redis.folder / "dump.rdb", self._folder / f"{time.time_ns()}.rdb")

    def _start_brokers(self, brokers):
        for broker in brokers:
            broker.start(wait=False)
        for broker in brokers:
            broker.wait()

    def _linked(self, port):
        self.callback((link := Link(port)).close)
        return link

    def _wait(self, least, most):
        time.sleep(self._random.uniform(least, most))

    @staticmethod
    def _end(worker):
        if worker.process.poll() is None:
            worker.kill()
