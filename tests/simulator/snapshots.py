"""What befalls the snapshots' topic: Kafka compacts it at the worst moments, and its records are lost or damaged."""

import asyncio
from hashlib import sha256
from random import Random

from aiokafka import TopicPartition

from indexfeed.streams.snapshots.stored import read_snapshot_header

MISHAPS = ("lost", "damaged", "stale", "foreign")


class Snapshots:
    """It has its own chance, so that a seed's other faults do not depend on it."""

    def __init__(self, world, broker, partitions, seed):
        self._world, self._broker, self._partitions = world, broker, partitions
        self._random = Random(f"snapshots {seed}")
        self.every, self._odds = self._random.choice((0.2, 0.2, 1)), self._random.choice((0, 0, 0.1))
        self.spoiled = []

    async def run(self):
        while True:
            await asyncio.sleep(0.2)
            for partition in range(self._partitions):
                pieces, headers = self._logs(partition)
                self._compact(pieces)
                if not self._odds:
                    self._check_the_last_is_whole(partition)
                elif self._random.random() < self._odds and self._committed(headers):
                    getattr(self, kind := self._random.choice(MISHAPS))(partition)
                    self._world.befell[f"{kind} snapshot", "Kafka"] += 1

    def whole(self, partition):
        """Each header that was ever committed and whose pieces remain, with those pieces. None if damage is done."""
        found = ((header, self._pieces(header)) for header in self._headers(partition))
        return [(header, pieces) for header, pieces in found if len(pieces) == header.pieces]

    def lost(self, partition):
        for log in self._random.sample(self._logs(partition), self._random.choice((1, 2))):
            for record in self._committed(log):
                self._put(record, None)

    def damaged(self, partition):
        for record in self._committed(self._random.choice(self._logs(partition)))[-1:]:
            flipped = bytearray(record.value)
            flipped[self._random.randrange(len(flipped))] ^= 1
            self._put(record, bytes(flipped))

    def stale(self, partition):
        """Old headers come back, and name pieces that may have been compacted away."""
        headers = self._committed(self._logs(partition)[1])
        for record in headers[self._random.randint(1, len(headers)) :]:
            self._put(record, None)

    def foreign(self, partition):
        for other in self._committed(self._logs(1 - partition)[1])[-1:]:
            self._put(self._committed(self._logs(partition)[1])[-1], other.value)

    def _check_the_last_is_whole(self, partition):
        """Neither a snapshot that is half written nor an owner that has been replaced may cost the last good one."""
        for header in self._headers(partition)[-1:]:
            if len(self._pieces(header)) < header.pieces:
                self.spoiled.append(header)

    def _headers(self, partition):
        return [
            read_snapshot_header(each.value) for each in self._committed(self._logs(partition)[1]) if not self._odds
        ]

    def _pieces(self, header):
        """None, unless all are there."""
        ours = (r for r in self._committed(self._logs(header.partition)[0]) if r.offset >= header.start)
        ours = [r for r in ours if r.key.startswith(f"{header.slot}/".encode())][: header.pieces]
        in_order = [r.key for r in ours] == [f"{header.slot}/{n}".encode() for n in range(header.pieces)]
        pieces = [r.value for r in ours]
        return pieces if in_order and sha256(b"".join(pieces)).hexdigest() == header.digest else []

    def _compact(self, log):
        records = self._broker.committed(log)
        last = {record.key: record.offset for record in records}
        for record in records:
            if record.offset < last[record.key]:
                self._put(record, None)

    def _committed(self, log):
        return self._broker.committed(log, 0, len(self._broker.logs[log]))

    def _put(self, record, value):
        self._broker.logs[TopicPartition(record.topic, record.partition)][record.offset] = record._replace(value=value)

    @staticmethod
    def _logs(partition):
        return [TopicPartition("feed.snapshots", 2 * partition + n) for n in (0, 1)]
