"""What an operator reads before acting or approving: what would change, what waits, and who has had a hand in it."""

from datetime import date, datetime
from decimal import Decimal
from typing import Any, Literal

from msgspec import Struct

from .explanations import Entry
from .receipts import RowOutcome
from .values import Value

ChangeStatus = Literal["waiting", "applied", "refused", "overtaken"]


class SettingChange(Struct, kw_only=True):
    """One difference between two catalogues."""

    section: Literal["index", "calendar", "alias", "series", "feed"]
    name: str
    kind: Literal["added", "withdrawn", "changed"]
    # Of one that is changed.
    field: str = ""
    before: Any = None
    after: Any = None
    # It takes away something that a user had set, as when a catalogue file is left out by mistake.
    undoes: bool = False


class Estimate(Struct):
    """What a period would be worth if it were valued now, with every approval given."""

    value: Decimal | None
    volume: Decimal
    trades: int
    final_at: datetime
    waiting_for: str | None = None


class ValueChange(Struct, kw_only=True):
    index: str
    period: str
    # Null where the period is not open.
    before: Estimate | None
    after: Estimate | None
    # The change of price, if both have one.
    difference: Decimal | None
    # The standing official revision, or 0. If there is one, the change would be a correction.
    revision: int
    needs_approval: bool


class DryRun(Struct, kw_only=True):
    """What some events would change. None of them has been sent."""

    rows: list[RowOutcome]
    values: list[ValueChange]
    # The official values that would go out at once, as after an approval.
    published: list[Value]
    settings: list[SettingChange]
    # The indices on whose account a catalogue among them would wait for a second operator.
    waits_for_approval_of: list[str]


class UnknownName(Struct):
    """A name that neither the catalogue nor the journal has."""

    field: str
    name: str
    nearest: str | None


class Decision(Struct):
    operator: str
    time: datetime
    reason: str
    # Whether an API key or the operator's own topic proves the name.
    proven: bool


class ChangeRecord(Struct, kw_only=True):
    """One change of the catalogue, from when it was first sent."""

    id: str
    status: ChangeStatus
    proposed: Decision
    effective_from: date | None
    # From the catalogue that was in force when it was sent.
    settings: list[SettingChange]
    # The indices that need approval, and on which it bears.
    affects: list[str]
    approvals: list[Decision] = []
    refused: Decision | None = None
    # Only when one waiting change is asked for: the event that approves it, less `time`, `operator` and `reason`.
    approval: dict[str, Any] | None = None


class ApprovalCase(Struct, kw_only=True):
    """A value that waits, with all that its approver should read."""

    waiting: Value
    # The revision that it would correct.
    published: Value | None
    # Folded names. None of these can approve it alone.
    touched_by: list[str]
    # Of the waiting figures: who has approved them, and who has refused them and why.
    approved_by: list[str]
    refused_by: dict[str, str]
    # Every act, every event that an operator sent, and all that came after the last revision; the latest last.
    changes: list[Entry]
    changes_total: int
