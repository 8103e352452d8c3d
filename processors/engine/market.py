"""A market: indices that may share inputs, and that therefore live in one journal partition."""

from collections.abc import Iterable

from ...schemas.events import Approve, Determination, Reference, Refuse, author_of
from ...schemas.names import fold
from ...schemas.outcomes import COUNTED, KEPT, Outcome, Reason
from ...schemas.times import Instant
from ..catalogue.editions import MarketRules
from ..interface import AnyMethod, BuildsOnIndices, ReadsReferences, Schedule, Valuation, ask, is_month
from ..state import Changes, Saved
from ..trades.runs import Runs
from ..trades.trades import Trades
from .lifecycle import Lifecycle
from .links import Links
from .live import LiveValues
from .period import PeriodKey
from .timers import Timers

Valuations = dict[PeriodKey, tuple[Schedule, Valuation | None]]


class Market:
    def __init__(
        self, name: str, rules: MarketRules, timers: Timers, changes: Changes, stored: bool, runs: Runs, links: Links
    ) -> None:
        self.name = name
        self._timers, self._changes = timers, changes
        self.events_saved: int | None = None
        self.lifecycle = Lifecycle(name, rules, timers, changes, links)
        self.live = LiveValues(self.lifecycle, timers, links)
        self.trades = Trades(name, self.lifecycle, timers, changes, stored, runs)

    def determine(self, determination: Determination, at: Instant) -> Outcome:
        """Record a determination, and bring it to its own period and to those that are built on that."""
        self.trades.enter_runs()
        lifecycle, methods = self.lifecycle, self.lifecycle.rules.all()
        places = [(method, label) for method in methods for label in ask.periods_determined(method, determination)]
        for place in places:
            lifecycle.note_authors(*place, {author_of(determination)})
        were_open = {(method.key, label) for method, label in places if lifecycle.find(method, label)}
        periods = filter(None, (lifecycle.still_open(*place, at) for place in places))
        before = [(period, lifecycle.official.by_method(period)) for period in periods]
        lifecycle.rules.reference_data.record(determination, at)
        outcome = self.use(determination, at)
        for period, valuation in before:
            if lifecycle.official.by_method(period) != valuation:
                outcome = COUNTED
                with self._timers.act_of(determination.operator):
                    lifecycle.touch(period, at, "determination", bool(period.state.revision))
            elif period.key not in were_open:
                lifecycle.drop(period)
        return outcome

    def has_period(self, determination: Determination) -> bool:
        """Under the notices that have come, which may have made the day a business day."""
        return any(self._addressed(determination))

    def review(self, reference: Reference, at: Instant, cause: str) -> None:
        """A figure has been excluded or reinstated."""
        self.trades.enter_runs()
        for method, label in self._addressed(reference):
            self.lifecycle.note_authors(method, label, {fold(self._timers.author)})
            if period := self.lifecycle.find(method, label):
                self.lifecycle.plan(period, at, cause, bool(period.state.revision))

    def note_authors(self, reference: Reference) -> None:
        """A figure has come. Even if it does not count, that may be because an operator has ruled on its sender."""
        data, names = self.lifecycle.rules.reference_data, self.lifecycle.rules.names
        contributor = names.canonical("contributor", reference.contributor)
        authors = {author_of(reference), *data.figures.ruled_by(reference)} - {""}
        for method, label in self._addressed(reference) if authors or contributor in data.rulings else ():
            ruled_by = data.ruled_by(contributor, "", method.window(label)[0])
            self.lifecycle.note_authors(method, label, {*authors, ruled_by})

    def use(self, event: Reference | Determination, at: Instant) -> Outcome:
        """Bring a newly recorded figure to the periods that it affects."""
        self.trades.enter_runs()
        outcome = KEPT[Reason.SERIES_NOT_USED]
        for method, label in self._addressed(event):
            if isinstance(event, Determination):
                self.lifecycle.note_authors(method, label, {author_of(event)})
            if isinstance(event, Reference) and isinstance(method, ReadsReferences) and not method.opens_on_reference:
                outcome = COUNTED
                if period := self.lifecycle.find(method, label):
                    self.lifecycle.plan(period, at, "reference", bool(period.state.revision))
                continue
            # The past figures tell whether such a period was ever published, though later ones have ended.
            fills_gap = isinstance(event, Reference) and isinstance(method, BuildsOnIndices)
            period = self.lifecycle.still_open(method, label, at, due=fills_gap)
            if period is None:
                outcome = outcome if outcome is COUNTED else KEPT[Reason.AFTER_CORRECTION_DEADLINE]
                continue
            # What a pending value waits for makes it final at once; a correction is gathered.
            shows_demand = isinstance(event, Determination) or ask.shows_demand(method, event)
            with self._timers.act_of(event.operator if isinstance(event, Determination) else ""):
                cause = str(event.__struct_config__.tag)
                self.lifecycle.mark_dirty(period, at, cause, shows_demand, bool(period.state.revision))
            overdue = isinstance(event, Determination) and at > period.schedule.final_at
            unneeded = overdue and not self.lifecycle.official.by_method(period).waiting_for
            outcome = KEPT[Reason.DETERMINATION_NOT_NEEDED] if unneeded else COUNTED
        return outcome

    def decide(self, verdict: Approve | Refuse, at: Instant) -> Outcome:
        self.trades.enter_runs()
        outcome = KEPT[Reason.APPROVAL_NOT_REQUIRED]
        for method, label in self._addressed(verdict):
            if method.definition.needs_approval:
                outcome = KEPT[Reason.NOTHING_TO_APPROVE]
                if period := self.lifecycle.find(method, label):
                    return self.lifecycle.decide(period, verdict, at)
        return outcome

    def valuations_now(self) -> Valuations:
        """Before a change of rules. Calendars read the notices directly, so afterwards would be too late."""
        self.trades.end_runs()
        return {
            key: (period.schedule, self.lifecycle.official.by_method(period))
            for key, period in self.lifecycle.periods.items()
        }

    def refill(self, rules: MarketRules, before: Valuations) -> None:
        """Count every kept trade again, after a notice, a contributor's exclusion or a new catalogue."""
        self.lifecycle.rules = rules
        for key, period in self.lifecycle.periods.items():
            needed_approval = period.method.definition.needs_approval
            period.restart(rules.method(period.method.key, period.state.edition))
            if needed_approval and not period.method.definition.needs_approval:
                before[key] = before[key][0], None  # it is free to be published, though its figures are the same
        self.trades.refill()

    def replan(self, before: Valuations, at: Instant, cause: str) -> None:
        """After `refill`: each period whose deadlines or valuation have moved is due again."""
        lifecycle = self.lifecycle
        for key, period in list(lifecycle.periods.items()):
            schedule, valuation = before.get(key, (None, None))
            if schedule is None:
                lifecycle.mark_dirty(period, at, cause, not ask.is_on_demand(period.method), gather=False)
            elif schedule != period.schedule:
                lifecycle.reschedule(period, at, cause)
            elif valuation != lifecycle.official.by_method(period):
                lifecycle.plan(period, at, cause, gather=True)

    def restore(self, saved: Saved, events: int) -> None:
        self.trades.market_runs.events = events
        self.lifecycle.restore(saved)
        self.trades.restore(saved)

    def discard(self) -> None:
        """Delete all that is stored of it."""
        self.trades.discard()
        self.lifecycle.discard()
        self._changes["market", self.name] = None

    def _addressed(self, event: Reference | Determination | Approve | Refuse) -> Iterable[tuple[AnyMethod, str]]:
        for method in self.lifecycle.rules.all():
            if not isinstance(event, Reference):
                if method.definition.id == event.index and method.is_period(event.period):
                    yield method, event.period
            elif isinstance(method, ReadsReferences) and fold(event.series) in method.series:
                # The days around a figure at the very end of the years allowed may lie outside them.
                labels = (each for each in method.periods_using(event) if is_month(each[:7]) or method.is_period(each))
                yield from ((method, label) for label in labels)
