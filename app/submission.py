"""Takes a file's rows to the feed, and writes the sender's receipt."""

from itertools import islice

from msgspec import Struct

from ..schemas.events import ProductEvent, input_of
from ..schemas.names import fold
from ..schemas.outcomes import Rejected
from ..schemas.parsing import MAX_EVENT_BYTES
from ..streams.feed import Feed, Submitted, wall_clock
from ..streams.gate import Gate
from .rows import Row, Rows

_ROWS_AT_A_TIME = 2_000
_REJECTIONS_LISTED = 2_000


class RejectedRow(Struct):
    row: int
    reason: str
    detail: str


class Receipt(Struct):
    """`accepted` events are durable. Whether each one counts is decided when it is applied."""

    events: int = 0
    accepted: int = 0
    rejected: int = 0
    rejections: list[RejectedRow] = []
    ignored_columns: list[str] = []


async def submit(feed: Feed, rows: Rows) -> Receipt:
    """Raises NotDurable."""
    assert feed.rulebook
    gate, remaining = Gate(feed.rulebook, feed.clock), iter(rows)
    receipt = Receipt(ignored_columns=rows.ignored_columns)
    while chunk := list(islice(remaining, _ROWS_AT_A_TIME)):
        events = []
        for row in chunk:
            receipt.events += 1
            event = _addressed(row)
            fault = row.event if isinstance(row.event, Rejected) else _screen(gate, event)
            if fault is None:
                receipt.accepted += 1
            else:
                receipt.rejected += 1
                if len(receipt.rejections) < _REJECTIONS_LISTED:
                    receipt.rejections.append(RejectedRow(row.number, fault.reason, fault.detail))
            if fault and row.raw is None:
                feed.metrics.note_rejected(fault.reason)
            else:
                # What is rejected here goes on too, so that the feed's own record of rejections is whole.
                events.append(event)
        await feed.send(events)
    return receipt


def _addressed(row: Row) -> Submitted:
    if isinstance(row.event, Rejected):
        return Submitted("trades", b"", (row.raw or b"")[: MAX_EVENT_BYTES + 1])
    topic = input_of(row.event)
    ordered_by = row.event.contributor if isinstance(row.event, ProductEvent) else ""
    return Submitted(topic, fold(ordered_by).encode(), row.raw or b"")


def _screen(gate: Gate, event: Submitted) -> Rejected | None:
    try:
        gate.screen(event.raw, event.topic, wall_clock())
    except Rejected as fault:
        return fault
    return None
