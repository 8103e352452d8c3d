"""Indicative and pending values: worked out once for each batch, and never a cause of an official one."""

from msgspec.structs import replace

from ...schemas.events import Deal
from ...schemas.times import SECOND, Instant, delivery_month
from ...schemas.values import Status, Value
from ..interface.method import Inputs, Reading
from ..trades.ledger import PeriodKey
from .lifecycle import Lifecycle
from .period import Period
from .timers import Agenda


class LiveValues:
    def __init__(self, lifecycle: Lifecycle, agenda: Agenda) -> None:
        self._lifecycle, self._agenda = lifecycle, agenda
        # Periods that time alone may move, each with what it last showed.
        self._moving: dict[PeriodKey, Reading] = {}
        self._last_look: Instant = 0
        self._glimpses: dict[tuple[str, str | None], Deal] = {}
        self._readings: dict[PeriodKey, Reading] = {}

    def take(self, position: int, glimpsed: list[Deal]) -> list[Value]:
        """The present state of every period that has moved and is not settled. `glimpsed` are ticks not kept."""
        for tick in glimpsed:
            key = self._lifecycle.rules.names.canonical("product", tick.product), delivery_month(tick.delivery)
            if key not in self._glimpses or self._glimpses[key].time <= tick.time:
                self._glimpses[key] = tick
        lifecycle, now = self._lifecycle, self._agenda.now
        moved = list(lifecycle.moved.values())
        as_of = {period.key: period.standing.as_of for period in moved}
        lifecycle.moved.clear()
        if self._moving and (glimpsed or now - self._last_look >= SECOND):
            self._last_look = now
            for key, shown in list(self._moving.items()):
                period = lifecycle.periods.get(key)
                if period is None or period.standing.revision:
                    del self._moving[key]
                elif key not in as_of and self._reading(period) != shown:
                    moved.append(period)
                    as_of[key] = max(now, period.standing.as_of)
        for period in moved:  # grows, to take in the readers of readers
            for reader in lifecycle.readers(*period.key):
                if reader.key not in as_of:
                    moved.append(reader)
                as_of[reader.key] = max(as_of.get(reader.key, reader.standing.as_of), as_of[period.key])
        values = []
        for period in sorted(moved, key=lambda period: (period.method.rank, period.key)):
            if shown := self._shown(period):
                time = max(as_of[period.key], now) if shown[1].moving else as_of[period.key]
                values.append(period.value(*shown, time, position))
        self._readings.clear()
        return values

    def _shown(self, period: Period) -> tuple[Status, Reading] | None:
        lifecycle, standing = self._lifecycle, period.standing
        self._moving.pop(period.key, None)
        if standing.revision:
            # A correction that lacks an input: the published value stands, and the wait is shown.
            return ("pending", lifecycle.official(period)) if standing.causes and standing.due is None else None
        reading = self._reading(period)
        if reading.moving:
            self._moving[period.key] = reading
        if not lifecycle.is_wanted(period) and (reading.value is None or not period.method.publishes_unasked):
            return None
        if period.schedule.final_at <= self._agenda.passed:
            official = lifecycle.official(period)
            if not official.waiting_for and standing.due == self._agenda.now:
                return None  # final as soon as the clock ticks
            waiting_for = official.waiting_for or "the next whole minute"
            return "pending", replace(official if reading.value is None else reading, waiting_for=waiting_for)
        # A fallback price is no news while trades may still come.
        if not standing.priced and (period.entries or (reading.value is not None and reading.basis != "settlement")):
            standing.priced = True
            lifecycle.save(period)
        return ("indicative", reading) if standing.priced else None

    def _reading(self, period: Period) -> Reading:
        reading = self._readings.get(period.key)
        if reading is None:
            previous, now = self._lifecycle.archive.previous, self._agenda.now
            inputs = Inputs(self._input, previous, now, self._glimpse, foresee=self._foresee)
            reading = self._readings[period.key] = period.method.reading(period.label, period.book, inputs)
        return reading

    def _foresee(self, key: str, label: str, inputs: Inputs) -> Reading | None:
        period = self._lifecycle.periods.get((key, label))
        if period and not period.standing.revision:
            return period.method.reading(label, period.book, inputs)
        return self._lifecycle.official_input(key, label)

    def _glimpse(self, product: str, month: str) -> Deal | None:
        return self._glimpses.get((product, month))

    def _input(self, key: str, label: str) -> Reading | None:
        period = self._lifecycle.periods.get((key, label))
        if period and not period.standing.revision:
            return self._reading(period)
        return self._lifecycle.official_input(key, label)
