"""One period of one index: its sums, where it stands, and how it is written as a value."""

from typing import Any

from msgspec import Struct

from ...schemas.times import Instant, utc
from ...schemas.values import Status, Value, value_id
from ..interface import AnyMethod, Valuation, ask
from .approval import Approval
from .transitions import Stage

# A method's key, and one of its periods.
PeriodKey = tuple[str, str]


class PeriodState(Struct, omit_defaults=True):
    """What is stored of a period. Its sums are not: they follow from the stored trades."""

    as_of: Instant = 0
    # When it is next valued officially.
    due: Instant | None = None
    revision: int = 0
    published: Valuation | None = None
    # What has changed since it was published.
    causes: tuple[str, ...] = ()
    # False for a period that is open only because its index has published before.
    touched: bool = False
    # Once it has shown a price, it must also show that the price is gone.
    priced: bool = False
    # The earlier catalogue under which it was published, and which still governs it.
    edition: int | None = None
    approval: Approval | None = None


class Period:
    __slots__ = ("accumulator", "entries", "field", "key", "label", "method", "opens", "schedule", "state")

    def __init__(self, market: str, method: AnyMethod, label: str, state: PeriodState) -> None:
        self.key = (method.key, label)
        self.field = ("period", market, *self.key)
        self.label = label
        self.state = state
        self.restart(method)

    def restart(self, method: AnyMethod) -> None:
        """Empty the sums, to be filled again under these rules."""
        self.method = method
        self.schedule = method.schedule(self.label)
        self.opens = method.window(self.label)[0]
        self.accumulator: Any = method.new_accumulator(self.label)
        self.entries = 0

    @property
    def stage(self) -> Stage:
        state = self.state
        if state.revision:
            return Stage.CORRECTING if state.causes else Stage.OFFICIAL
        return Stage.INDICATIVE if state.due is not None and state.due <= self.schedule.final_at else Stage.PENDING

    def to_value(
        self, status: Status, valuation: Valuation, as_of: Instant, position: int, previous: Valuation | None = None
    ) -> Value:
        definition, state = self.method.definition, self.state
        official = status in ("final", "corrected")
        until = max(self.schedule.correctable_until, as_of)
        shortfall = self.method.reference_data.coverage.shortfall(ask.products_behind(self.method), self.opens, until)
        if cutover := self.method.reference_data.coverage.cutover:
            missed = cutover.shortfall(self.opens, self.schedule.correctable_until)
            shortfall = "; ".join(filter(None, (missed, shortfall))) or None
        due = self.schedule.final_at if status == "final" or not state.revision else as_of
        return Value(
            index=definition.id,
            period=self.label,
            status=status,
            revision=state.revision,
            id=value_id(definition.id, self.label, state.revision) if official else None,
            value=valuation.value,
            unit=definition.unit,
            volume=valuation.volume,
            trades=valuation.trades,
            high=valuation.high,
            low=valuation.low,
            basis=valuation.basis,
            as_of=utc(as_of),
            final_at=utc(self.schedule.final_at),
            correctable_until=utc(self.schedule.correctable_until),
            methodology=definition.methodology,
            position=position,
            differential=valuation.differential,
            waiting_for=valuation.waiting_for if status == "pending" else None,
            previous_value=previous.value if previous else None,
            reason=", ".join(state.causes) if previous else None,
            indicator=definition.indicator,
            details=valuation.details,
            rules=self.method.version,
            partial=shortfall is not None,
            partial_reason=shortfall,
            backfilled=bool(cutover and status != "indicative" and cutover.is_history(due)),
        )
