"""What a sender is told of a file that has been read, and not sent."""

from typing import Any

from msgspec import Struct

from .receipts import RejectedRow, Replacement


class ColumnRead(Struct):
    # From 1.
    number: int
    heading: str
    # Empty if the column is not used.
    field: str
    note: str


class PeriodRows(Struct, omit_defaults=True):
    """Rows in one period of one index. They would count there unless there is a `reason`.

    The index and period are empty for rows that no index takes, and for a reference that any period may read.
    """

    index: str
    period: str
    rows: int
    reason: str = ""
    # The notice without which the period's dates are only assumed.
    waiting_for: str = ""


class PreviewRow(Struct):
    row: int
    # As it would be sent.
    event: dict[str, Any]
    # Each as INDEX/PERIOD.
    counts_in: list[str]
    # Why it would count nowhere.
    reason: str = ""


class Preview(Struct, kw_only=True):
    """Each row is judged by itself, as if the feed had not had it."""

    events: int = 0
    # Rows that would count somewhere, that would be kept and count nowhere, and that would be rejected.
    counted: int = 0
    kept: int = 0
    rejected: int = 0
    # Cancels and operators' events, whose effect depends on what the feed holds.
    acts: int = 0
    # Empty for JSON.
    columns: list[ColumnRead] = []
    first_rows: list[PreviewRow] = []
    # Where rows would count, and then why the others would not. The first few hundred of each.
    placements: list[PeriodRows] = []
    rejections: list[RejectedRow] = []
    warnings: list[str] = []
    # The receipt of a file whose corrected form this one seems to be.
    repeats: str = ""
    replacement: Replacement | None = None
