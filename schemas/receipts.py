"""What a sender is told of a submission."""

from datetime import datetime
from decimal import Decimal
from typing import Literal

from msgspec import Struct

REJECTIONS_LISTED = 2_000


class RejectedRow(Struct):
    row: int
    reason: str
    detail: str


class Receipt(Struct, kw_only=True):
    """`accepted` events are durable. Whether each one counts is decided when it is applied."""

    id: str
    # The name of the key that sent it.
    sender: str
    received: datetime
    events: int = 0
    accepted: int = 0
    rejected: int = 0
    # The first few thousand.
    rejections: list[RejectedRow] = []
    ignored_columns: list[str] = []
    # What the file's reader assumed or passed over.
    warnings: list[str] = []


class RowOutcome(Struct, omit_defaults=True):
    """What became of one row on arrival. A later notice or amendment may change whether a trade counts."""

    row: int
    # `accepted` until it has been applied.
    outcome: Literal["counted", "kept", "duplicate", "rejected", "accepted"]
    reason: str = ""
    detail: str = ""
    # The trade's id, which for a row without one is made from its content.
    id: str = ""
    # The market's price at the time, if the trade was flagged as far from it.
    far_from: Decimal | None = None


class Statement(Receipt, kw_only=True):
    """A receipt, with how many of its rows have ended in each way."""

    outcomes: dict[str, int]
    # Of those kept but not counted.
    reasons: dict[str, int]
    flagged: int


class ReceiptPart(Struct, kw_only=True, omit_defaults=True):
    """A message on the `receipts` topic: where a stretch of a submission's rows went."""

    format: int
    id: str
    first_row: int
    # Rows that follow each other in the file and in one input partition: the first, how many, and where it lies.
    runs: list[tuple[int, int, str, int]] = []
    rejections: list[RejectedRow] = []
    # In the last part, without its rejections.
    receipt: Receipt | None = None
