"""Reads a topic a batch at a time. aiokafka's own record objects would cost more than checking an event does.

aiokafka still checks each batch and passes over aborted ones. Only its last step is replaced, and
only for a consumer that is given `WHOLE_BATCHES`.
"""

from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

from aiokafka.consumer import fetcher

_value, _offset = attrgetter("value"), attrgetter("offset")


class RecordBatch(NamedTuple):
    """A broker stamps all the records of a batch alike."""

    timestamp: int
    timestamp_type: int
    offsets: Sequence[int]
    values: list[bytes | None]


def _marker(value: bytes) -> bytes:
    return value


WHOLE_BATCHES = {"value_deserializer": _marker}


class _AsOneRecord:
    """A batch that yields itself in place of its records."""

    def __init__(self, batch: Any) -> None:
        self.batch, self.offset = batch, batch.next_offset - 1

    def __getattr__(self, name: str) -> Any:
        return getattr(self.batch, name)

    def __next__(self) -> Any:
        return next(self.batch)

    def __iter__(self) -> Iterator["_AsOneRecord"]:
        yield self


class _Wrapping:
    def __init__(self, records: Any) -> None:
        self.has_next, self._next = records.has_next, records.next_batch

    def next_batch(self) -> _AsOneRecord:
        return _AsOneRecord(self._next())


class _PartitionRecords(fetcher.PartitionRecords):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if self._value_deserializer is _marker:
            self._records = _Wrapping(self._records)

    def _consumer_record(self, tp: Any, record: Any) -> Any:
        if not isinstance(record, _AsOneRecord):
            return super()._consumer_record(tp, record)
        records, start = list(record.batch), self.next_fetch_offset
        if records and records[0].offset < start:
            records = [each for each in records if each.offset >= start]
        if not records:
            return RecordBatch(0, 1, (), [])
        first, last = records[0], records[-1].offset
        unbroken = last - first.offset + 1 == len(records)
        offsets = range(first.offset, last + 1) if unbroken else list(map(_offset, records))
        return RecordBatch(first.timestamp, first.timestamp_type, offsets, list(map(_value, records)))


fetcher.PartitionRecords = _PartitionRecords
