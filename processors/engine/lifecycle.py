"""Moves each of a market's periods through the table in `transitions.py`. No other module publishes.

Official values come only from `settle`, which only a timer calls, so they cannot depend on how events were batched.
`live.py` shows the rest, whenever it is asked.
"""

from collections.abc import Iterator, Set

import msgspec

from ...schemas.events import Refuse, SignOff
from ...schemas.names import fold
from ...schemas.outcomes import COUNTED, KEPT, Outcome, Reason
from ...schemas.times import MINUTE, Instant, next_whole
from ...schemas.values import Status, Value
from ..catalogue.editions import MarketRules
from ..interface import AnyMethod, BuildsOnIndices, Opening, PublishesEveryPeriod, Valuation, ask
from ..state import Changes, Saved
from .approval import Approval, names_other_figures
from .archive import Archive
from .authors import authors_of
from .links import Links
from .official import OfficialValuer, lacks_only_approval
from .past_figures import KEPT_FOR, PastFigures, is_always_kept
from .period import Period, PeriodKey, PeriodState
from .timers import Task, Timer, Timers
from .touches import Touches
from .transitions import ENDED, Stage, Trigger, transition

_NOT_YET = Valuation(waiting_for="its official value")
_decode_state = msgspec.msgpack.Decoder(PeriodState).decode


class Lifecycle:
    def __init__(self, market: str, rules: MarketRules, timers: Timers, changes: Changes, links: Links) -> None:
        self.rules = rules
        self.periods: dict[PeriodKey, Period] = {}
        self.moved: dict[PeriodKey, Period] = {}
        # The index and period of each that was dropped unpublished, or whose correction came to nothing.
        self.lapsed: list[tuple[str, str]] = []
        self.market, self._links = market, links
        self.past_figures = PastFigures(market, changes)
        self.touches = Touches(market, changes)
        self._timers = timers
        self._changes = changes
        self.archive = Archive(market, changes)
        self.official = OfficialValuer(self.periods, self.archive, timers, self._official_input)

    def find(self, method: AnyMethod, label: str) -> Period | None:
        period = self.periods.get((method.key, label))
        return period if period and period.method is method else None

    def can_open(self, method: AnyMethod, label: str) -> bool:
        return (
            self.rules.governing(method.key, label) is method
            and (method.key, label) not in self.periods
            and not self.archive.is_retired(method, label)
            and method.schedule(label).final_at >= self.rules.since.get(method.key, 0)
        )

    def open(self, method: AnyMethod, label: str) -> Period:
        """The caller must `touch` or `plan` it."""
        period = Period(self.market, method, label, PeriodState(edition=self.rules.edition_for(method.key, label)))
        self.periods[period.key] = period
        return period

    def touch(self, period: Period, at: Instant, cause: str, gather: bool = True) -> None:
        """An input of the period changed. After the close, changes are gathered to the whole minute."""
        self.plan(period, at, cause, gather)
        if not period.state.touched:
            period.state.touched = True
            self._open_readers(period, at, cause, gather)
            self.open_built_on(period, at, cause)

    def note_authors(self, method: AnyMethod, label: str, authors: Set[str]) -> None:
        """These people have touched the period, whether or not it is open, or its figures have moved."""
        if not (authors := authors - {""}):
            return
        self.touches.add((method.key, label), authors, method.schedule(label).correctable_until)
        period = self.periods.get((method.key, label))
        if period and period.state.revision and period.method.definition.needs_approval:
            approval = period.state.approval = period.state.approval or Approval()
            approval.authors = sorted({*approval.authors, *authors})
            self.save(period)

    def mark_dirty(self, period: Period, at: Instant, cause: str, shows_demand: bool, gather: bool = True) -> None:
        """An input changed that touches the period only if `shows_demand`, or if its index has published before."""
        wanted = shows_demand or self.archive.has_published(period.method.key)
        (self.touch if wanted else self.plan)(period, at, cause, gather)

    def is_wanted(self, period: Period) -> bool:
        if not ask.is_on_demand(period.method) or period.state.touched or self.archive.has_published(period.method.key):
            return True
        # A value that is published only on request is not asked for by evidence that has been taken back.
        asking = (
            reader for reader in self.readers(*period.key) if ask.publishes_unasked(period.method) or reader.entries
        )
        return any(reader.state.touched for reader in asking)

    def still_open(self, method: AnyMethod, label: str, at: Instant, due: bool = False) -> Period | None:
        """The period, opened if need be, unless it is too late for that. The caller must `touch` it.

        It is never too late for one that is `due` because of another, or that a pending value waits for.
        """
        period = self.find(method, label)
        if period or (method.key, label) in self.periods:
            return period
        awaited = due or any(r.state.touched and not r.state.revision for r in self.readers(method.key, label))
        if not self.can_open(method, label):
            # Later periods have ended, but a pending value still waits for this one.
            current = self.rules.governing(method.key, label) is method
            skipped = self.archive.skipped(method, label) or self._may_fill_gap(method, label, at, due)
            return self.open(method, label) if awaited and current and skipped else None
        schedule = method.schedule(label)
        in_time = at <= schedule.correctable_until or schedule.waiting_for or ask.accepts_late_inputs(method)
        return self.open(method, label) if in_time or awaited else None

    def plan(self, period: Period, at: Instant, cause: str, gather: bool) -> None:
        state, schedule = period.state, period.schedule
        self._changed(period, at)
        if self._timers.acting and period.method.definition.needs_approval:
            state.approval = state.approval or Approval()
            state.approval.note_acts([self._timers.acting])
        if self._timers.author:
            self.note_authors(period.method, period.label, {fold(self._timers.author)})
        due = schedule.final_at
        if state.revision and transition(period.stage, Trigger.INPUT).to is Stage.CORRECTING:
            state.causes = tuple(sorted({*state.causes, cause}))
        if at > due or state.revision:
            gathered = min(next_whole(MINUTE, at), schedule.correctable_until) if gather else at
            due = max(due, at, gathered)
        if state.due is None or due < state.due:
            state.due = due
            self._set_timer(period, due)

    def reschedule(self, period: Period, at: Instant, cause: str) -> None:
        """Its deadlines have moved."""
        period.state.due = None
        self.plan(period, at, cause, gather=bool(period.state.revision))
        if period.state.revision:
            self._set_timer(period, max(at, period.schedule.correctable_until))

    def settle(self, key: PeriodKey, at: Instant, position: int) -> Value | None:
        """Do what is due for a period, and return the official value if that makes one."""
        period = self.periods.get(key)
        if period is None:
            return None
        due = period.state.due
        value = self._revalue(period, at, position) if due is not None and due <= at else None
        past_deadline = period.state.due is None and at >= period.schedule.correctable_until
        if past_deadline and transition(period.stage, self._at_deadline(period, at)).to in ENDED:
            self._retire(period)
        return value

    def withdraw(self, period: Period) -> None:
        """Its index has left the catalogue."""
        if transition(period.stage, Trigger.WITHDRAWN).to in ENDED:
            self.drop(period)

    def adopt(self, key: str, value: Value, at: Instant) -> Valuation | None:
        """Take a value of earlier rules as published. Returns what today's rules would have published instead."""
        period, method = self.periods.get((key, value.period)), self.rules.current.get(key)
        valuation = Valuation.of(value)
        self.archive.note_publication(key)
        if period is None:
            if method is None:
                return None
            if not (method.is_period(value.period) and self.can_open(method, value.period)):
                self._archive(method, value.period, valuation)
                return None
            period = self.open(method, value.period)
        state, today = period.state, self.official.before_approval(period)
        state.revision, state.published, state.causes, state.approval = value.revision, valuation, (), None
        # Settling it does all else that follows a publication.
        state.due = at
        self._set_timer(period, at)
        for reader in self.readers(*period.key):
            if not reader.state.revision:
                self.plan(reader, at, "", gather=False)
            elif reader.method.family not in self._timers.withheld:
                # Its own rules have not changed, so it must give again the correction that it gave at the time.
                self.plan(reader, at, f"{period.method.definition.id} corrected", gather=False)
        self._pass_on(period, at)
        return None if today.waiting_for else today

    def resume(self, family: str, at: Instant) -> None:
        """Today's rules take over. What they find complete is published, though it was pending before."""
        for period in list(self.periods.values()):
            state = period.state
            if period.method.family == family and state.due is None and not state.revision:
                self.plan(period, at, "", gather=False)

    def drop(self, period: Period) -> None:
        del self.periods[period.key]
        self.moved.pop(period.key, None)
        if not period.state.revision or period.state.causes:
            self.lapsed.append((period.method.definition.id, period.label))
        self._changes[period.field] = None

    def save(self, period: Period) -> None:
        self._changes[period.field] = period.state

    def restore(self, saved: Saved) -> None:
        self.archive.restore(saved)
        self.past_figures.restore(saved)
        self.touches.restore(saved)
        for (key, label), packed in saved.get("period", ()):
            state = _decode_state(packed)
            period = Period(self.market, self.rules.method(key, state.edition), label, state)
            # The last live value may not have been delivered before the restart.
            self.periods[period.key] = self.moved[period.key] = period
            if state.due is not None:
                self._set_timer(period, state.due)
            self._set_end_timers(period, self._timers.passed)

    def discard(self) -> None:
        self._changes |= {period.field: None for period in self.periods.values()}
        self.archive.discard()
        self.past_figures.discard()
        self.touches.discard()

    def open_inputs(self, period: Period) -> Iterator[Period]:
        """The periods that one is built on, of those that can still change."""
        for key in period.method.periods_read(period.label) if isinstance(period.method, BuildsOnIndices) else ():
            if (source := self._links.source(self.market, key[0])) and (found := source.lifecycle.periods.get(key)):
                yield found

    def built_on(self, period: Period) -> Iterator[tuple["Lifecycle", Period]]:
        """The open periods, in any market, that are built on this one."""
        for lifecycle in self._with_readers_of(period):
            for reader in lifecycle.readers(*period.key):
                if isinstance(reader.method, BuildsOnIndices):
                    yield lifecycle, reader

    def open_built_on(self, period: Period, at: Instant, cause: str) -> None:
        key = period.method.key
        for lifecycle in self._with_readers_of(period):
            for method in lifecycle.rules.readers.get(key, ()):
                if isinstance(method, BuildsOnIndices) and method.opens_with(key):
                    for label in method.periods_reading(*period.key):
                        reader = lifecycle.still_open(
                            method, label, at, due=bool(period.state.revision and not method.products)
                        )
                        if reader and not reader.state.touched:
                            lifecycle.touch(reader, at, cause, gather=False)

    def _with_readers_of(self, period: Period) -> list["Lifecycle"]:
        return [self, *(market.lifecycle for market in self._links.built_on(period.method.key))]

    def _pass_on(self, period: Period, at: Instant) -> None:
        """A value has been published. What is built on it is valued next, at the same instant."""
        cause = f"{period.method.definition.id} corrected"
        self.open_built_on(period, at, cause)
        for lifecycle, reader in self.built_on(period):
            lifecycle.plan(reader, at, cause, gather=False)

    def _official_input(self, key: str, label: str) -> Valuation | None:
        if (source := self._links.source(self.market, key)) is None:
            return None
        if period := source.lifecycle.periods.get((key, label)):
            return period.state.published or _NOT_YET
        return source.lifecycle.past_figures.find(key, label)

    def _may_fill_gap(self, method: AnyMethod, label: str, at: Instant, due: bool) -> bool:
        """For a period that is built on, or is built on another: whether it is certain never to have been published."""
        readers = self.readers(method.key, label)
        awaited = any(isinstance(each.method, BuildsOnIndices) and not each.state.revision for each in readers)
        if not (awaited or (due and isinstance(method, BuildsOnIndices))) or not is_always_kept(label):
            return False
        since = max(at - KEPT_FOR, 0 if awaited else self.rules.since.get(method.key, 0))
        return method.schedule(label).final_at > since and self.past_figures.find(method.key, label) is None

    def _revalue(self, period: Period, at: Instant, position: int) -> Value | None:
        state, stage, value = period.state, period.stage, None
        state.due = None
        self._changed(period, at)
        valuation = self.official.value(period)
        if state.approval and state.approval.strict:
            state.approval.see(valuation.figures)
        finding = self._finding(period, valuation)
        step = transition(stage, finding)
        if step.publishes:
            value = self._publish(period, step.publishes, valuation, at, position)
        if step.to is Stage.OFFICIAL and stage is not Stage.OFFICIAL:
            if finding is Trigger.UNCHANGED:
                self.lapsed.append((period.method.definition.id, period.label))
            state.causes, state.approval = (), state.approval if finding is Trigger.WITHHELD else None
        if finding is Trigger.INCOMPLETE and valuation.retry_at and valuation.retry_at > at:
            state.due = valuation.retry_at
            self._set_timer(period, state.due)
        if finding is not Trigger.UNWANTED:
            self._open_following(period, at)
            if ask.values_kept(period.method):
                state.touched = True
                self._open_readers(period, at, "", gather=False)
        if finding is not Trigger.UNWANTED or at < period.schedule.correctable_until:
            self._set_end_timers(period, at)
        return value

    def _finding(self, period: Period, valuation: Valuation) -> Trigger:
        published = period.state.published
        unasked = not (published or self.is_wanted(period))
        if unasked and (valuation.waiting_for or not ask.publishes_unasked(period.method)):
            return Trigger.UNWANTED
        if valuation.waiting_for:
            return Trigger.INCOMPLETE
        if period.method.family in self._timers.withheld:
            return Trigger.WITHHELD
        return Trigger.UNCHANGED if published and published.figures == valuation.figures else Trigger.COMPLETE

    def _at_deadline(self, period: Period, at: Instant) -> Trigger:
        lapses_at, stage = period.schedule.lapses_at, period.stage
        if lapses_at is not None and lapses_at <= at:
            return Trigger.TIME_UP
        if stage is Stage.PENDING and (not self.is_wanted(period) or self.official.value(period).empty):
            return Trigger.DEADLINE_EMPTY
        if stage is Stage.CORRECTING and lacks_only_approval(period, waiting := self.official.before_approval(period)):
            refused = period.state.approval and period.state.approval.is_turned_down(waiting.figures)
            return Trigger.DEADLINE_REFUSED if refused else Trigger.DEADLINE_UNAPPROVED
        # An input that may itself be corrected for longer does not extend a deadline that has been published.
        until = period.schedule.correctable_until
        overdue = (each for each in self.open_inputs(period) if each.schedule.correctable_until <= until)
        if period.state.revision and any(each.state.revision for each in overdue):
            return Trigger.DEADLINE_INPUT_OPEN
        return Trigger.DEADLINE

    def _publish(self, period: Period, status: Status, valuation: Valuation, at: Instant, position: int) -> Value:
        state, previous = period.state, period.state.published
        if period.method.definition.id in self._links.rulebook.guarded:
            # Its readers take these over, and may ask when its own inputs have long been retired.
            self.touches.add(period.key, authors_of(period, self, self._links), period.schedule.correctable_until)
        state.revision, state.published = state.revision + 1, valuation
        for reader in self.readers(*period.key):
            self.plan(reader, at, f"{period.method.definition.id} corrected", gather=False)
        self._pass_on(period, at)
        self.archive.note_publication(period.method.key)
        return period.to_value(status, valuation, at, position, previous)

    def decide(self, period: Period, verdict: SignOff, at: Instant) -> Outcome:
        """An operator approves or refuses the figures that are waiting."""
        valuation = self.official.before_approval(period)
        if not lacks_only_approval(period, valuation) or at < period.schedule.final_at:
            return KEPT[Reason.NOTHING_TO_APPROVE]
        if names_other_figures(verdict, valuation.figures):
            return KEPT[Reason.OTHER_VALUE_APPROVED]
        approval = period.state.approval = period.state.approval or Approval()
        self.save(period)
        if self._timers.strict:
            approval.strict = True
            approval.note_acts(authors_of(period, self, self._links))
        if isinstance(verdict, Refuse):
            approval.refuse(verdict.operator, verdict.reason, valuation.figures)
            if at >= period.schedule.correctable_until:
                self._set_timer(period, at)
            return COUNTED
        approval.give(verdict.operator, valuation.figures)
        if not approval.covers(valuation.figures):
            return KEPT[Reason.SECOND_PERSON_NEEDED]
        self.plan(period, at, "approval", gather=False)
        return COUNTED

    def _open_following(self, period: Period, at: Instant) -> None:
        """An index that has published must account for each later period, touched or not."""
        method = self.rules.current.get(period.method.key)
        if not (isinstance(method, PublishesEveryPeriod) and self.archive.has_published(method.key)):
            return
        label = method.following(period.label)
        while label:
            if (governing := self.rules.governing(method.key, label)) and self.can_open(governing, label):
                self.plan(self.open(governing, label), at, "", gather=False)
            following = self.periods.get((method.key, label))
            if following and following.state.due is not None:
                return
            label = method.following(label)

    def _open_readers(self, period: Period, at: Instant, cause: str, gather: bool) -> None:
        for method in self.rules.readers.get(period.method.key, ()):
            if isinstance(method, BuildsOnIndices):
                continue
            reached = Opening.ON_PUBLICATION if period.state.revision else Opening.ON_TOUCH
            needed = Opening.IF_KNOWN if self.archive.has_published(method.key) else reached
            for label in method.periods_reading(*period.key) if method.opens_with(period.method.key) >= needed else ():
                # A value that is carried follows its base, however late that comes.
                reader = self.still_open(
                    method, label, at, due=bool(ask.values_kept(method) and ask.values_kept(period.method))
                )
                if reader and not reader.state.touched:
                    self.touch(reader, at, cause, gather)

    def _set_end_timers(self, period: Period, after: Instant) -> None:
        for end in (period.schedule.correctable_until, period.schedule.lapses_at):
            if end is not None and end > after and not (period.state.revision and end == period.schedule.lapses_at):
                self._set_timer(period, end)

    def _retire(self, period: Period) -> None:
        self.drop(period)
        self._archive(period.method, period.label, period.state.published)
        now = self._timers.now
        self.touches.retire(period.key, now, self.periods)
        for lifecycle, reader in self.built_on(period):
            if not (reader.state.revision or period.state.revision):
                lifecycle.plan(reader, now, "", gather=False)  # it may have been waiting for this
            elif now >= reader.schedule.correctable_until:
                lifecycle._set_timer(reader, now)  # it may have been kept open for this

    def _archive(self, method: AnyMethod, label: str, published: Valuation | None) -> None:
        if published and (is_always_kept(label) or self._links.is_built_on(method.key)):
            self.past_figures.add(method.key, label, published, self._timers.now)
        kept = published if method.key in self.rules.readers or ask.values_kept(method) else None
        self.archive.retire(method, label, kept, lambda earlier: any(self.readers(method.key, earlier)))

    def readers(self, key: str, label: str) -> Iterator[Period]:
        for method in self.rules.readers.get(key, ()):
            for reader_label in method.periods_reading(key, label):
                reader = self.find(method, reader_label)
                if reader and method.depends_on(key, reader.accumulator):
                    yield reader

    def _changed(self, period: Period, at: Instant) -> None:
        if at > period.state.as_of:
            period.state.as_of = at
        self.moved[period.key] = period
        self._changes[period.field] = period.state

    def _set_timer(self, period: Period, at: Instant) -> None:
        self._timers.add(Timer(at, Task.PERIOD, period.method.rank, self.market, period.key))
