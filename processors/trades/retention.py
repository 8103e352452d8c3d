"""How long a trade is kept: until no period that it bears on can change."""

from ...schemas.events import Assessment
from ...schemas.times import DAY, Instant, next_whole
from ..engine.lifecycle import Lifecycle
from ..engine.timers import Agenda, Item, Task
from .eligibility import Claim
from .history import History, Statement
from .ledger import Ledger, PeriodKey

# How long to keep a statement that bears on no period, such as a cancel whose trade has not come.
_UNCLAIMED_MEMORY = 40 * DAY
# No notice moves a deadline further than this, so what is later still need not wait for one.
_FURTHEST_MOVE = 31 * DAY


class Retention:
    def __init__(self, market: str, ledger: Ledger, lifecycle: Lifecycle, agenda: Agenda) -> None:
        self._market, self._ledger, self._lifecycle, self._agenda = market, ledger, lifecycle, agenda
        self._sweep_at: Instant | None = None

    def day_for(self, history: History, claims: list[Claim]) -> int:
        until = history[-1][0]
        for claim in claims:
            until = max(until, claim.schedule.correctable_until + claim.method.memory)
        return (until + (0 if claims else _UNCLAIMED_MEMORY)) // DAY + 1

    def shelve(self, contributor: str, trade: str, history: History, claims: list[Claim], was: int | None) -> int:
        day = self.day_for(history, claims)
        self._ledger.write(contributor, trade, history, day, was)
        self.bears(day, history, claims, 1)
        if self._sweep_at is None or day * DAY < self._sweep_at:
            self.plan_sweep(self._agenda.passed)
        return day

    def bears(self, day: int, history: list[Statement], claims: list[Claim], count: int) -> None:
        """Count a trade, or with -1 stop counting it, towards the periods that its shelf must be kept for."""
        earliest = history[0][0] - _FURTHEST_MOVE
        bearing = (c for c in claims if earliest <= c.schedule.correctable_until or isinstance(c.deal, Assessment))
        self._ledger.bears_on(day, [(claim.method.key, claim.label) for claim in bearing], count)

    def _needs_trades(self, key: PeriodKey, at: Instant) -> bool:
        period = self._lifecycle.periods.get(key)
        method = period.method if period else self._lifecycle.rules.current.get(key[0])
        if method is None or not (period or self._lifecycle.can_open(method, key[1])):
            return False
        schedule = method.schedule(key[1])
        return bool(schedule.waiting_for or schedule.correctable_until >= at or (period and period.entries))

    def plan_sweep(self, after: Instant) -> None:
        if self._ledger.shelves:
            self._sweep_at = max(min(self._ledger.shelves) * DAY, next_whole(DAY, after))
            self._agenda.add(Item(self._sweep_at, Task.SWEEP, 0, self._market))

    def sweep(self, at: Instant) -> None:
        """At midnight, drop the shelves on which no trade can matter any more."""
        if at != self._sweep_at:
            return
        self._sweep_at = None
        for day in self._ledger.due(at):
            periods = self._ledger.shelves[day].periods
            if not any(count > 0 and self._needs_trades(key, at) for key, count in periods.items()):
                self._ledger.drop(day)
        self.plan_sweep(at)
