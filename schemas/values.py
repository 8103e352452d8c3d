"""The values that come out."""

from datetime import datetime
from decimal import Decimal
from typing import Any, Literal

import msgspec
from msgspec import Struct

Status = Literal["indicative", "pending", "final", "corrected"]
# What a value is `waiting_for` when it lacks nothing but a second person.
APPROVAL = "approval"


class Value(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One index's value for one period. Only `final` and `corrected` values are official."""

    index: str
    period: str
    status: Status
    revision: int
    id: str | None = None
    value: Decimal | None
    unit: str
    volume: Decimal
    trades: int
    high: Decimal | None
    low: Decimal | None
    basis: str | None
    as_of: datetime
    final_at: datetime
    correctable_until: datetime
    methodology: str
    position: int
    differential: Decimal | None = None
    waiting_for: str | None = None
    previous_value: Decimal | None = None
    reason: str | None = None
    indicator: bool = False
    details: dict[str, Any] | None = None
    # The version of the family's rules that made it: `gas/2`.
    rules: str | None = None
    # The feed may not have had all of the period's events.
    partial: bool = False
    partial_reason: str | None = None
    # It fell due before the feed began to serve, so it is history: do not settle on it.
    backfilled: bool = False

    @property
    def official(self) -> bool:
        return self.status in ("final", "corrected")

    @property
    def figures(self) -> tuple[Decimal | None, Decimal, int]:
        """A change to any of these makes a correction."""
        return self.value, self.volume, self.trades

    def to_json(self) -> bytes:
        """The value as it is published: decimals are strings, and never in exponent form."""
        fields = msgspec.to_builtins(self, builtin_types=(Decimal,))
        for name, field in fields.items():
            if isinstance(field, Decimal):
                fields[name] = format(field, "f")
        return msgspec.json.encode(fields)


decode_value = msgspec.json.Decoder(Value).decode


def value_id(index: str, period: str, revision: int) -> str:
    return f"{index}/{period}/{revision}"


def output_of(value: Value) -> str:
    """The output topic that a value belongs on."""
    return "indicators" if value.indicator else "final" if value.official else "live"
