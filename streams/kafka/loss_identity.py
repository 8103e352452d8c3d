"""What tells one loss of records from another, and how a gap event names the loss that it accepts.

`indexfeed gap` writes the identity as the key of the gap's record on `control`. The event's `lost_input` is for people.
"""

import re
from contextlib import suppress
from enum import StrEnum

import msgspec
from msgspec import Struct


class LossKind(StrEnum):
    # The topic was deleted and created again.
    RECREATED = "recreated"
    # A partition no longer holds the records that were read from it.
    TRUNCATED = "truncated"
    # Retention removed records before they were read.
    EXPIRED = "expired"
    # An operator described a loss that the feed cannot see.
    REPORTED = "reported"


class LossId(Struct, frozen=True, omit_defaults=True):
    """No two losses have the same, so a gap accepts exactly one. Its JSON is stored in Kafka."""

    kind: LossKind
    # With its prefix.
    topic: str = ""
    topic_id: str = ""
    partition: int = 0
    # Truncated: the offset that had been reached. Expired: the first and the last offset that were lost.
    offset: int = 0
    last_offset: int = 0
    generation: int = 0
    # Reported: the operator's words.
    note: str = ""

    def record_key(self) -> bytes:
        return msgspec.json.encode(_RecordKey(1, self))

    def __str__(self) -> str:
        partition = f"{self.topic}/{self.partition}"
        match self.kind:
            case LossKind.RECREATED:
                return f"{self.topic}, which was deleted and made again (id {self.topic_id})"
            case LossKind.TRUNCATED:
                which = f"(id {self.topic_id}, generation {self.generation})"
                return f"{partition}, which was made again or cut back below offset {self.offset} {which}"
            case LossKind.EXPIRED:
                offsets = f"{partition} at offsets {self.offset} to {self.last_offset}"
                return f"{offsets}, which have expired and were never journalled (id {self.topic_id})"
            case LossKind.REPORTED:
                return self.note


class _RecordKey(Struct):
    format: int
    loss: LossId


# Earlier releases wrote no key, and named the loss only in these words. This is a stored format: never reword it.
_PARTITION, _ID = r"(?P<topic>\S+)/(?P<partition>\d+)", r"\(id (?P<topic_id>\w+)"
_KEYLESS = {
    LossKind.RECREATED: rf"(?P<topic>\S+), which was deleted and made again {_ID}\)",
    LossKind.TRUNCATED: (
        rf"{_PARTITION}, which was made again or cut back below offset (?P<offset>\d+) "
        rf"{_ID}, generation (?P<generation>\d+)\)"
    ),
    LossKind.EXPIRED: (
        rf"{_PARTITION} at offsets (?P<offset>\d+) to (?P<last_offset>\d+), "
        rf"which have expired and were never journalled {_ID}\)"
    ),
}


def accepted_by(lost_input: str, record_key: bytes | None = None) -> LossId:
    """The loss that a gap event accepts. Anyone who may write to `control` can choose both arguments."""
    with suppress(msgspec.DecodeError, UnicodeDecodeError):
        if (key := msgspec.json.decode(record_key or b"", type=_RecordKey)).format == 1:
            return key.loss
    for kind, pattern in _KEYLESS.items():
        if match := re.fullmatch(pattern, lost_input):
            with suppress(msgspec.ValidationError):
                return msgspec.convert({"kind": kind, **match.groupdict()}, LossId, strict=False)
    return LossId(LossKind.REPORTED, note=lost_input)
