"""What a method says of a period: its deadlines and its worth; and what it may consult to say so."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

from msgspec import Struct

from ...schemas.events import Deal
from ...schemas.times import Instant
from ...schemas.values import Value
from .arithmetic import ZERO

# Price, volume and count: what a revision must change, and what an approval is given to.
Figures = tuple[Decimal | None, Decimal, int]


class Schedule(NamedTuple):
    """A period's deadlines. What is received exactly on one is in time."""

    final_at: Instant
    submit_until: Instant
    correctable_until: Instant
    # The notice without which these times are only assumed, and nothing can be final.
    waiting_for: str | None = None
    # When a value that is still pending is given up.
    lapses_at: Instant | None = None


class Valuation(Struct, frozen=True, omit_defaults=True):
    """What a period is worth, rounded for publication. With `waiting_for`, it cannot be official."""

    value: Decimal | None = None
    volume: Decimal = ZERO
    trades: int = 0
    high: Decimal | None = None
    low: Decimal | None = None
    basis: str | None = None
    # What is missing, in words for an operator.
    waiting_for: str | None = None
    # Published as they are, so they hold only what JSON can: write each figure with `text`.
    details: dict[str, Any] | None = None
    differential: Decimal | None = None
    # Time alone may change it, so its live value is worked out again each second.
    moving: bool = False
    # The period has nothing in it. It is pending until its correction deadline, and then lapses.
    empty: bool = False
    # A price that applies only if nothing trades, and so is not shown before the close.
    fallback: bool = False
    # With `waiting_for`: when to value it again, even if no input has changed.
    retry_at: Instant | None = None

    @property
    def figures(self) -> Figures:
        return self.value, self.volume, self.trades

    @classmethod
    def of(cls, value: Value) -> "Valuation":
        figures = (value.value, value.volume, value.trades, value.high, value.low, value.basis)
        return cls(*figures, details=value.details, differential=value.differential)


NOTHING_TO_AVERAGE = Valuation(waiting_for="a counted event or a determination", empty=True)


class Inputs(NamedTuple):
    """What a valuation may depend on besides the period's own events."""

    # Another index's valuation of one of its periods: official for an official value, else live.
    valuation: Callable[[str, str], Valuation | None]
    # An index's last official valuation before a period, of those that can no longer change.
    previous: Callable[[str, str], Valuation | None]
    now: Instant
    # The last tick of a product and month that was not kept. An official value never sees one.
    last_tick: Callable[[str, str], Deal | None] = lambda product, month: None
    # The indices that are being valued around this one.
    valuing: frozenset[str] = frozenset()
    # As `valuation`, but worked out now if it is not published. It is given the inputs to use.
    preview: "Callable[[str, str, Inputs], Valuation | None] | None" = None

    def other(self, key: str, period: str, asker: str) -> Valuation | None:
        """A valuation that may itself depend on the asker's, and is then worked out without it."""
        if key == asker or key in self.valuing:
            return None
        if self.preview is None:
            return self.valuation(key, period)
        return self.preview(key, period, self._replace(valuing=self.valuing | {asker}))
