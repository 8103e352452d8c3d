"""Indicative and pending values: worked out once for each batch, and never a cause of an official one."""

from msgspec.structs import replace

from ...schemas.events import Deal
from ...schemas.times import SECOND, Instant, delivery_month
from ...schemas.values import Status, Value
from ..interface import BuildsOnIndices, Inputs, Valuation, ask
from .lifecycle import Lifecycle
from .links import Links
from .period import Period, PeriodKey
from .timers import Timers
from .transitions import Stage


class LiveValues:
    def __init__(self, lifecycle: Lifecycle, timers: Timers, links: Links) -> None:
        self._lifecycle, self._timers, self._links = lifecycle, timers, links
        # Periods that time alone may move, each with what it last showed.
        self._moving: dict[PeriodKey, Valuation] = {}
        self._last_look: Instant = 0
        self._last_ticks: dict[tuple[str, str | None], Deal] = {}
        self._valuations: dict[PeriodKey, Valuation] = {}

    def take(self, position: int, unkept_ticks: list[Deal]) -> list[Value]:
        """The present state of every period that has moved and is not settled. `unkept_ticks` are ticks not kept."""
        for tick in unkept_ticks:
            key = self._lifecycle.rules.names.canonical("product", tick.product), delivery_month(tick.delivery)
            if key not in self._last_ticks or self._last_ticks[key].time <= tick.time:
                self._last_ticks[key] = tick
        lifecycle, now = self._lifecycle, self._timers.now
        moved = list(lifecycle.moved.values())
        as_of = {period.key: period.state.as_of for period in moved}
        lifecycle.moved.clear()
        if self._moving and (unkept_ticks or now - self._last_look >= SECOND):
            self._last_look = now
            for key, shown in list(self._moving.items()):
                period = lifecycle.periods.get(key)
                if period is None or period.state.revision:
                    del self._moving[key]
                elif key not in as_of and self._valuation(period) != shown:
                    moved.append(period)
                    as_of[key] = max(now, period.state.as_of)
        for period in moved:  # grows, to take in the readers of readers
            for reader in lifecycle.readers(*period.key):
                if reader.key not in as_of:
                    moved.append(reader)
                as_of[reader.key] = max(as_of.get(reader.key, reader.state.as_of), as_of[period.key])
            for other, reader in lifecycle.built_on(period):
                if other is not lifecycle:
                    other.moved[reader.key] = reader
        values = []
        for period in sorted(moved, key=lambda period: (period.method.rank, period.key)):
            if shown := self._shown(period):
                time = max(as_of[period.key], now) if shown[1].moving else as_of[period.key]
                time = max(time, self._inputs_as_of(period))
                values.append(period.to_value(*shown, time, position))
        return values

    def forget(self) -> None:
        """Once every market's values are taken, since one may ask for another's."""
        self._valuations.clear()

    def _inputs_as_of(self, period: Period) -> Instant:
        """Readers drop a value that is older than the last, so it must not matter which input has just moved."""
        inputs = [(each, self._source(each.method.key)) for each in self._lifecycle.open_inputs(period)]
        times = [
            max(each.state.as_of, source._inputs_as_of(each) if source and each.method.rank < period.method.rank else 0)
            for each, source in inputs
        ]
        return max(self._timers.now, *times) if times else 0

    def _source(self, key: str) -> "LiveValues | None":
        market = self._links.source(self._lifecycle.market, key)
        return market.live if market else None

    def _built_on(self, key: str, label: str) -> Valuation | None:
        if (source := self._source(key)) is None:
            return None
        period = source._lifecycle.periods.get((key, label))
        if period is None:
            return source._lifecycle.past_figures.find(key, label)
        return period.state.published or source._valuation(period)

    def _shown(self, period: Period) -> tuple[Status, Valuation] | None:
        lifecycle, state = self._lifecycle, period.state
        self._moving.pop(period.key, None)
        if state.revision:
            # A correction that lacks an input: the published value stands, and the wait is shown.
            return (
                ("pending", lifecycle.official.value(period))
                if period.stage is Stage.CORRECTING and state.due is None
                else None
            )
        valuation = self._valuation(period)
        if valuation.moving:
            self._moving[period.key] = valuation
        if not lifecycle.is_wanted(period) and (valuation.value is None or not ask.publishes_unasked(period.method)):
            return None
        if period.schedule.final_at <= self._timers.passed:
            official = lifecycle.official.value(period)
            if not official.waiting_for and state.due == self._timers.now:
                return None  # final as soon as the clock ticks
            waiting_for = official.waiting_for or "the next whole minute"
            return "pending", replace(official if valuation.value is None else valuation, waiting_for=waiting_for)
        # A fallback price is no news while trades may still come.
        if not state.priced and (period.entries or (valuation.value is not None and not valuation.fallback)):
            state.priced = True
            lifecycle.save(period)
        return ("indicative", valuation) if state.priced else None

    def _valuation(self, period: Period) -> Valuation:
        valuation = self._valuations.get(period.key)
        if valuation is None:
            previous, now = self._lifecycle.archive.previous, self._timers.now
            other = self._built_on if isinstance(period.method, BuildsOnIndices) else self._input
            inputs = Inputs(other, previous, now, self._last_tick, preview=self._preview)
            valuation = self._valuations[period.key] = period.method.value(period.label, period.accumulator, inputs)
        return valuation

    def _preview(self, key: str, label: str, inputs: Inputs) -> Valuation | None:
        period = self._lifecycle.periods.get((key, label))
        if period and not period.state.revision:
            return period.method.value(label, period.accumulator, inputs)
        return self._lifecycle.official.published(key, label)

    def _last_tick(self, product: str, month: str) -> Deal | None:
        return self._last_ticks.get((product, month))

    def _input(self, key: str, label: str) -> Valuation | None:
        period = self._lifecycle.periods.get((key, label))
        if period and not period.state.revision:
            return self._valuation(period)
        return self._lifecycle.official.published(key, label)
