"""One run: workers that are replaced as they fail, until the senders are done and the feed has caught up."""

import asyncio
import logging
from collections import Counter
from random import Random
from unittest.mock import patch

from aiokafka import TopicPartition
from auditor.markets import FAMILIES

from indexfeed.schemas.times import instant
from indexfeed.streams.calculator.calculator import Calculator
from indexfeed.streams.calculator.state import PartitionState
from indexfeed.streams.journal.records import FeedSettings, LogEntry, read_record
from indexfeed.streams.kafka import snapshots
from indexfeed.streams.kafka.partition import KafkaPartition
from indexfeed.streams.kafka.sequencer_host import SequencerHost
from indexfeed.streams.kafka.snapshots import SnapshotTopic
from indexfeed.streams.runtime.feed import cancel, together
from indexfeed.streams.snapshots import stored
from indexfeed.streams.snapshots.keeper import SnapshotKeeper

from .broker import Broker
from .clients import SimulatedCluster
from .clock import Loop
from .faults import Process, Weather, World
from .senders import LANES, START, LiveSenders, ReplaySenders
from .snapshots import Snapshots
from .store import Connection, Store

PARTITIONS = 2
_PATIENCE_SECONDS = 120
# Most runs are short ones on the wall clock, where faults and deadlines meet.
_REPLAY_EVERY = 8


class _Unmeasured:
    """In place of a worker's metrics, which take longer to set up than a run does."""

    def __getattr__(self, name):
        return self

    def __call__(self, *arguments):
        return self

    def __enter__(self):
        pass

    def __exit__(self, *failure):
        pass


class _Tally(_Unmeasured):
    def __init__(self, counts):
        self._counts = counts

    def labels(self, label):
        self._counts[label] += 1
        return self


class Run:
    def __init__(self, seed, weather=None):
        random = Random(seed)
        self.world = World(random, weather or Weather.draw(random))
        counts = LANES | {"journal": PARTITIONS, "checkpoints": PARTITIONS, "catalogue": 1, "final": 1, "indicators": 1}
        counts |= {"api": 1, "snapshots": 2 * PARTITIONS}
        self.broker = Broker(self.world, instant(START) // 1000, {f"feed.{name}": n for name, n in counts.items()})
        self.broker.with_slow_followers = {f"feed.{name}" for name in LANES} if seed % 2 else set()
        self.store = Store(self.world)
        self.world.on_stall = self.store.wipe
        self.store.on_write = self._tempt_stale_owners
        # What is sent has its own chance, so that a change in the service's steps does not change a seed's story.
        story = World(Random(f"senders {seed}"), self.world.weather)
        if seed % _REPLAY_EVERY or weather:
            self.senders = LiveSenders(story, self.broker)
        else:
            self.senders = ReplaySenders(story, self.broker, FAMILIES[seed // _REPLAY_EVERY % len(FAMILIES)], seed)
        self.feed_settings = FeedSettings("simulated", self.senders.clock, PARTITIONS, self.senders.catalogue)
        self.snapshots = Snapshots(self.world, self.broker, PARTITIONS, seed)
        self.halted, self.recoveries = {}, Counter()
        self._states, self._serving = {}, {}

    def play(self):
        logging.disable()
        try:
            with (
                # So that a snapshot takes several transactions, with faults between them.
                patch.object(stored, "_PIECE_BYTES", 1000),
                patch.object(snapshots, "_PIECES_IN_A_TRANSACTION", 2),
                asyncio.Runner(loop_factory=Loop) as runner,
            ):
                runner.run(self._play())
        finally:
            logging.disable(logging.NOTSET)
        return self

    def read(self, topic, partition=0):
        return self.broker.committed(TopicPartition(f"feed.{topic}", partition))

    async def _play(self):
        roles = [self._keep("sequencer", self._sequence)]
        roles += [self._keep("calculator", lambda process, n=n: self._calculate(process, n)) for n in range(PARTITIONS)]
        await together(self._until_done(), self.snapshots.run(), *roles)

    async def _until_done(self):
        await self.senders.send()
        await asyncio.sleep(self.world.random.uniform(0, 4))
        self.world.calm()
        async with asyncio.timeout(_PATIENCE_SECONDS):
            while not self._is_done():
                await asyncio.sleep(0.5)

    def _is_done(self):
        """The journal has passed the end, and each calculator the journal."""
        until, broker = instant(self.senders.until), self.broker
        logs = [(partition, log) for partition, log in broker.logs.items() if partition.topic != "feed.snapshots"]
        if any(broker.stable_end(partition) < len(log) for partition, log in logs):
            return False
        for n in range(PARTITIONS):
            journal, calculator = self.read("journal", n), self._serving.get(n)
            if n in self.halted:
                continue
            if not (journal and calculator) or calculator.problem or calculator.times.now < until:
                return False
            if calculator.times.number < read_record(journal[-1].value).number:
                return False
        sent = sum(len(self.read(topic, lane)) for topic, lanes in LANES.items() for lane in range(lanes))
        return self.senders.clock == "replay" or len(self.journalled()) + len(self.read("rejected")) >= sent

    def journalled(self):
        """Each input's place, and when it was received."""
        records = (read_record(record.value) for n in range(PARTITIONS) for record in self.read("journal", n))
        return {
            (r.inputs[i], at): time for r in records for i, at, time in zip(r.input, r.offset, r.received, strict=True)
        }

    async def _keep(self, role, work):
        """As the consumer group does: one that is dead or silent is replaced, and learns of it only later."""
        tasks = []
        try:
            while True:
                process = Process(self.world, role)
                process.task = asyncio.create_task(work(process))
                tasks += (process.task, asyncio.create_task(self._depose(process)))
                await together(process.absent.wait(), asyncio.wait([process.task]))
                if process.task.done() and not process.dead:
                    process.task.result()
                await asyncio.sleep(self.world.random.uniform(0, 0.4))
        finally:
            await cancel(*tasks)

    async def _depose(self, process):
        await process.absent.wait()
        await process.awake.wait()
        await asyncio.sleep(self.world.random.uniform(0, 2))
        process.crash()

    def _cluster(self, process):
        return SimulatedCluster("", "feed", broker=self.broker, process=process)

    async def _sequence(self, process):
        await SequencerHost(
            self._cluster(process), Connection(self.store, process), self.feed_settings, lambda report: None
        ).lead()

    async def _calculate(self, process, partition):
        state = self._states[process] = PartitionState(Connection(self.store, process), "feed", partition)
        log = KafkaPartition(self._cluster(process), partition)
        metrics, topic = _Unmeasured(), SnapshotTopic(self._cluster(process), partition)
        metrics.recoveries = _Tally(self.recoveries)
        keeper = SnapshotKeeper(topic, log.store, metrics, self.snapshots.every, lambda: self.broker.now_ms() * 1000)
        calculator = self._serving[partition] = Calculator(partition, log, state, metrics, "feed", keeper)

        async def note_halt():
            await calculator.halted.wait()
            self.halted[partition] = calculator.problem
            await asyncio.Event().wait()

        await together(calculator.run(), self._deliver(calculator), note_halt())

    async def _deliver(self, calculator):
        """In Faust's place. A rebalance skips or repeats records, and is followed by a look at the journal."""
        journal, random = TopicPartition("feed.journal", calculator.partition), self.world.random
        position = self.broker.stable_end(journal)
        calculator.poll_journal()
        while True:
            while (end := self.broker.stable_end(journal)) == position:
                await self.broker.change(None)
            if self.world.chance("lost", "a delivery"):
                position = max(0, random.randint(position - 4, end))
                calculator.poll_journal()
            for record in self.broker.committed(journal, position, end):
                await calculator.offer(LogEntry(record.offset, record.value))
            position = end
            await asyncio.sleep(random.choice((0, 0, 0.3)))

    def _tempt_stale_owners(self, key):
        """Wake one that was about to save at the worst moment: when the state has reached the record that it left."""
        number = int(self.store.hashes[key.encode()][b"number"])
        for process, state in self._states.items():
            if process.paused_at == "calculator: before saving" and (state._keys[0], state._number) == (key, number):
                process.awake.set()
