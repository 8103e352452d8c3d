"""The end of one partition's chain of journal records, and the events that wait to be added to it."""

from bisect import bisect_right
from itertools import accumulate
from typing import Any

import msgspec
from msgspec import Raw

from ...schemas.times import Instant
from ..journal.records import JOURNAL_FORMAT, Record, Sender, digest, read_header

# Under Kafka's default limit of 1 MB for a message, with room for the largest event's overshoot.
_RECORD_BYTES = 700_000
_BYTES_BESIDE_AN_EVENT = 48
_read_sender = msgspec.json.Decoder(Sender | None).decode

# Four items for each event: its bytes, its time of receipt, its source's origin and its offset.
Accepted = list[Any]


class Chain:
    def __init__(self, last: bytes | None) -> None:
        header = read_header(last) if last else empty_record()
        self.number, self.total = header.number, header.total
        self.hash = digest(last) if last else ""
        self.clock: Instant = 0
        self._stated_rules: dict[str, int] = {}
        self.accepted: Accepted = []

    def draft(self) -> list[Record[Raw]]:
        """The accepted events as records, split by bytes. With no events, one empty record."""
        if not self.accepted:
            return [empty_record()]
        columns = [self.accepted[n::4] for n in range(4)]
        self.accepted.clear()
        sizes, records, start = [0, *accumulate(map(len, columns[0]))], [], 0
        while start < len(columns[0]):
            limit = sizes[start] + start * _BYTES_BESIDE_AN_EVENT + _RECORD_BYTES
            fitting = bisect_right(range(len(sizes)), limit, key=lambda n: sizes[n] + n * _BYTES_BESIDE_AN_EVENT) - 1
            end = max(start + 1, fitting)
            records.append(_record_of(*(column[start:end] for column in columns)))
            start = end
        return records

    def seal(self, record: Record[Raw], cycle: int, rules: dict[str, int]) -> bytes:
        self.number, self.total = self.number + 1, self.total + len(record.offset)
        record.number, record.previous, record.cycle, record.total = self.number, self.hash, cycle, self.total
        record.rules, self._stated_rules = {} if rules == self._stated_rules else rules, rules
        sealed = msgspec.json.encode(record)
        self.hash = digest(sealed)
        return sealed


def empty_record() -> Record[Raw]:
    return Record(format=JOURNAL_FORMAT, number=0, previous="")


def _record_of(events: list[bytes], received: list[Instant], origins: list[str], offsets: list[int]) -> Record[Raw]:
    """Fit only to be sealed: its events are one piece of JSON, with the commas between them."""
    record, inputs = empty_record(), {origin: n for n, origin in enumerate(dict.fromkeys(origins))}
    names, _, senders = zip(*(origin.partition("\n") for origin in inputs), strict=True)
    record.events, record.received, record.offset = [Raw(b",".join(events))], received, offsets
    record.inputs, record.input = list(names), list(map(inputs.__getitem__, origins))
    record.senders = [_read_sender(each or "null") for each in senders] if any(senders) else []
    return record
