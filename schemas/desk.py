"""What the operator's desk lists: the work that waits for a person, and what people have done."""

from datetime import datetime
from typing import Any, Literal

from msgspec import Struct

from .explanations import Entry
from .oversight import ChangeRecord
from .values import Value


class WorkItem(Struct, kw_only=True, omit_defaults=True):
    """One thing that needs a person. Its `kind` says which of the other fields it has."""

    kind: Literal["fault", "approval", "pending", "flagged", "nos", "silent", "catalogue"]
    # By when it should be dealt with, which may be past. Null if it has no deadline.
    due: datetime | None
    # Of a fault: what is wrong.
    detail: str = ""
    # Of an approval, or of a value that is pending for another reason.
    value: Value | None = None
    # What was flagged, and whether `due` is the correction deadline, because its finals are out.
    entry: Entry | None = None
    after_final: bool = False
    # The indices in which what was flagged counts, or that need the NOS date.
    indices: list[str] = []
    # The month that has no NOS date.
    delivery: str = ""
    # Who is silent, and when its last event was received.
    contributor: str = ""
    last_heard: datetime | None = None
    change: ChangeRecord | None = None


class LoggedAct(Struct, kw_only=True):
    """An operator's event and its outcome on arrival. A reference is one if an operator sent it, or gave a reason."""

    received: datetime
    operator: str
    # Whether an API key or the operator's own topic proves the name.
    proven: bool
    # As it was sent, but without a whole catalogue.
    event: dict[str, Any]
    # `accepted` if it had to wait for the replay clock.
    outcome: Literal["counted", "kept", "duplicate", "rejected", "accepted"]
    reason: str = ""
