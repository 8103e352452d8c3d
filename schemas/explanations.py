"""How a value came about."""

from datetime import datetime
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from .events import Event, Reference
from .values import Value

# Why an input is left out of one revision, besides the reasons for which an event is kept or rejected.
DUPLICATE = "duplicate"
LATER = "received-after-this-revision"


class Entry(Struct, omit_defaults=True, gc=False):
    """One event from the journal."""

    event: Event
    received: datetime
    # Why it was left out or, of an act, why it changed nothing.
    reason: str | None = None
    # It came after the period was first final.
    late: bool = False
    # The market's price at the time, if the trade was flagged as far from it.
    far_from: Decimal | None = None
    # The operator whose key or topic it came by, if it did not come from the contributor itself.
    sent_by: str | None = None
    # Of a reference: the reason that its sender gave.
    sent_because: str | None = None

    def __post_init__(self) -> None:
        # The event is shown as it could be sent again, and as earlier releases' clients can read it.
        if self.event.sent_by:
            self.sent_by, self.event = self.event.sent_by, replace(self.event, sent_by="")
        if isinstance(self.event, Reference) and self.event.reason:
            self.sent_because, self.event = self.event.reason, replace(self.event, reason="")


class TradeHistory(Struct):
    # The trade or amendment that stands or, if it is cancelled, that last stood.
    terms: Event
    cancelled: bool
    # By an operator's ruling on this trade. One on its whole contributor does not show here.
    excluded: bool
    # In the journal's order, without duplicates and rejections. Each reason is as of arrival.
    entries: list[Entry]


class Point(Struct):
    """The value that the inputs up to `time` give, and the volume traded since the last point."""

    time: datetime
    value: Decimal | None
    volume: Decimal


class Explanation(Struct, kw_only=True):
    value: Value
    name: str
    method: str
    methodology: str
    # Whether the inputs listed give this price, volume and count again. Null for a value that is not official.
    reproduced: bool | None
    # Each kind of evidence, and its percentage of the value's weight.
    evidence: dict[str, Decimal]
    counted_total: int
    # How many inputs were left out, by reason.
    left_out_total: dict[str, int]
    counted: list[Entry]
    left_out: list[Entry]
    # Operators' events, and contributors' cancellations.
    acts: list[Entry]
    # Other values that it was built on.
    built_on: list[Value]
    # Every official revision of the period.
    revisions: list[Value]
