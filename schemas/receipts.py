"""What a sender is told of a submission."""

from datetime import datetime
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from .events import Event

REJECTIONS_LISTED = 2_000

# Rows that follow each other in the file and in one input partition: the first, how many, and where it lies.
RowRun = tuple[int, int, str, int]


class RejectedRow(Struct):
    row: int
    reason: str
    detail: str


class Replacement(Struct):
    """How a corrected file differs from the version that stood before it."""

    # The receipt that the sender named.
    of: str
    unchanged: int = 0
    changed: int = 0
    added: int = 0
    # Rows that are gone: those that were taken back, and those that still stand, which a warning explains.
    removed: int = 0
    left_standing: int = 0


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
    replacement: Replacement | None = None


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
    # As the journal holds it, if that was asked for.
    event: Event | None = None


# The columns of a table of rows.
ROW_COLUMNS = tuple(name for name in RowOutcome.__struct_fields__ if name != "event")


class Statement(Receipt, kw_only=True):
    """A receipt, with how many of its rows have ended in each way."""

    outcomes: dict[str, int]
    # Of those kept but not counted.
    reasons: dict[str, int]
    flagged: int
    # Of a replacement: how the cancellations and exclusions that took earlier rows back have ended.
    withdrawals: dict[str, int] = {}


class ListedReceipt(Statement, kw_only=True):
    """It lists no rejections, and only counts them."""

    # A corrected file has taken its place.
    replaced: bool


class ReceiptPart(Struct, kw_only=True, omit_defaults=True):
    """A message on the `receipts` topic: where a stretch of a submission's rows went."""

    format: int
    id: str
    first_row: int
    runs: list[RowRun] = []
    rejections: list[RejectedRow] = []
    # In the last part, without its rejections.
    receipt: Receipt | None = None
    # Four bytes for each accepted row and, in the last part, a few of the whole file's. They find a file sent before.
    fingerprints: bytes = b""
    sample: list[int] = []
    # Of a replacement: the receipt of the file's first version, and where the feed already had rows that were not sent.
    original: str = ""
    unchanged: list[RowRun] = []
    # In its last part: the versions that stood until then.
    supersedes: list[str] = []


def sent_id(receipt: str) -> str:
    """Under this id a replacement notes its events as it sends them, so that one cut short can be put right."""
    return f"{receipt}/sent"


def withdrawals_id(receipt: str) -> str:
    """Under this id a replacement lists the events that took rows back, by the numbers that those rows had."""
    return f"{receipt}/withdrawals"
