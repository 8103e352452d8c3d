"""How long a trade is kept: until no period that it affects can change."""

from ...schemas.events import Amend, Assessment, Cancel, Review
from ...schemas.times import DAY, Instant, next_whole
from ..engine.lifecycle import Lifecycle
from ..engine.period import PeriodKey
from ..engine.timers import Task, Timer, Timers
from ..interface import ask
from .eligibility import Allocation
from .history import History, HistoryEntry
from .ledger import Ledger

# How long to keep an event that affects no period, such as a cancel whose trade has not come.
_UNALLOCATED_MEMORY = 40 * DAY
# No notice moves a deadline further than this, so what is later still need not wait for one.
_FURTHEST_MOVE = 31 * DAY


class Retention:
    def __init__(self, market: str, ledger: Ledger, lifecycle: Lifecycle, timers: Timers) -> None:
        self._market, self._ledger, self._lifecycle, self._timers = market, ledger, lifecycle, timers
        self._sweep_at: Instant | None = None

    def day_for(self, history: History, allocations: list[Allocation]) -> int:
        until = history[-1][0]
        if allocations and isinstance(history[0][1], (Amend, Cancel, Review)):
            # It has overtaken its trade, whose own time may lie in a period that can be corrected for longer.
            until = max(until, history[0][0] + _UNALLOCATED_MEMORY)
        for allocation in allocations:
            until = max(until, allocation.schedule.correctable_until + ask.retention(allocation.method))
        return (until + (0 if allocations else _UNALLOCATED_MEMORY)) // DAY + 1

    def store(
        self, contributor: str, trade: str, history: History, allocations: list[Allocation], was: int | None
    ) -> int:
        day = self.day_for(history, allocations)
        self._ledger.write(contributor, trade, history, day, was)
        self.count_towards(day, history, allocations, 1)
        if self._sweep_at is None or day * DAY < self._sweep_at:
            self.plan_sweep(self._timers.passed)
        return day

    def count_towards(self, day: int, history: list[HistoryEntry], allocations: list[Allocation], count: int) -> None:
        """Count a trade, or with -1 stop counting it, towards the periods that its bucket must be kept for."""
        earliest = history[0][0] - _FURTHEST_MOVE
        bearing = (c for c in allocations if earliest <= c.schedule.correctable_until or isinstance(c.deal, Assessment))
        self._ledger.count_towards(day, [(allocation.method.key, allocation.label) for allocation in bearing], count)

    def _needs_trades(self, key: PeriodKey, at: Instant) -> bool:
        period = self._lifecycle.periods.get(key)
        method = period.method if period else self._lifecycle.rules.current.get(key[0])
        if method is None or not (period or self._lifecycle.can_open(method, key[1])):
            return False
        schedule = method.schedule(key[1])
        return bool(schedule.waiting_for or schedule.correctable_until >= at or (period and period.entries))

    def plan_sweep(self, after: Instant) -> None:
        if self._ledger.buckets:
            self._sweep_at = max(min(self._ledger.buckets) * DAY, next_whole(DAY, after))
            self._timers.add(Timer(self._sweep_at, Task.SWEEP, 0, self._market))

    def sweep(self, at: Instant) -> None:
        """At midnight, drop the buckets in which no trade can matter any more."""
        if at != self._sweep_at:
            return
        self._sweep_at = None
        for day in self._ledger.due(at):
            periods = self._ledger.buckets[day].periods
            if not any(count > 0 and self._needs_trades(key, at) for key, count in periods.items()):
                self._ledger.drop(day)
        self.plan_sweep(at)
