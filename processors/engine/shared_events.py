"""Applies the events that every market receives: notices, references, operators' acts, gaps and new catalogues."""

import itertools

import msgspec

from ...schemas.events import (
    Approve,
    CatalogueChange,
    Determination,
    Event,
    Exclude,
    Gap,
    Notice,
    Proposal,
    Reference,
    Refuse,
    Review,
)
from ...schemas.names import fold
from ...schemas.outcomes import COUNTED, DUPLICATE, KEPT, Outcome, Reason
from ...schemas.times import END_OF_TIME, Instant, month_start, utc
from ..catalogue.reciprocals import as_indices_read_it
from ..catalogue.rulebook import Rulebook
from ..interface import ask
from ..reference_data.reference_data import SharedEvent
from ..state import Saved
from ..trades.outliers import Outliers
from .market import Market, Valuations
from .markets import NO_MARKET, Markets
from .timers import Task, Timer


class SharedEvents:
    """Every engine of a journal applies each of these, and only one reports its outcome. The others return None."""

    def __init__(self, markets: Markets) -> None:
        self.count = 0
        self.outliers = Outliers(NO_MARKET, markets.changes)
        self._markets, self._owns, self._timers = markets, markets.owns, markets.timers
        self._reference_data, self._is_run = markets.reference_data, markets.is_run
        # Those that wait for the replay clock, by their number.
        self._held: dict[str, tuple[Instant, SharedEvent]] = {}
        # The markets that notices have changed, each with its valuations from before them.
        self._noticed: dict[Market, Valuations] = {}
        self._reference_data.figures.judge_by(self._objection)

    def apply(self, event: Event, received: Instant) -> Outcome | None:
        self.count += 1
        if isinstance(event, CatalogueChange):
            self._change_catalogue(event)
            return self._reported(COUNTED)
        # The sequencer routes by the catalogue, so it is the one that holds proposals and decides on them.
        if isinstance(event, Proposal):
            return self._reported(KEPT[Reason.SECOND_PERSON_NEEDED])
        if isinstance(event, Refuse) and event.change:
            return self._reported(COUNTED)
        if isinstance(event, Gap):
            self._reference_data.coverage.add_gap(event, self._timers.now)
            for market in self._markets:
                market.lifecycle.moved |= market.lifecycle.periods
            return self._reported(COUNTED)
        assert isinstance(event, SharedEvent)
        if isinstance(event, Reference):
            self._flag_if_far(event, received)
        if isinstance(event, Reference | Review):
            event = as_indices_read_it(event, self._markets.rulebook)
        if received <= self._timers.now or _is_advance_notice(event, received):
            return self._apply_now(event, received)
        self._hold(f"{self.count:020d}", received, event)
        return None

    def release(self, number: str) -> Outcome | None:
        """The replay clock has reached an event that was held for it."""
        received, event = self._held.pop(number)
        self._markets.changes["unheard", number] = None
        outcome = self._apply_now(event, received)
        self.recount_after_notices()
        return outcome

    def recount_after_notices(self) -> None:
        """Notices that come together, such as a year's dates in one file, have each market counted again only once."""
        if self._noticed:
            before, self._noticed = self._noticed, {}
            self._recount(before, "notice")

    def restore(self, saved: Saved) -> None:
        for (number,), packed in saved.get("unheard", ()):
            self._hold(number, *msgspec.msgpack.decode(packed, type=tuple[Instant, SharedEvent]))

    def _reported(self, outcome: Outcome, market: str = NO_MARKET) -> Outcome | None:
        return outcome if self._owns(market) else None

    def _hold(self, number: str, received: Instant, event: SharedEvent) -> None:
        self._held[number] = self._markets.changes["unheard", number] = (received, event)
        self._timers.add(Timer(received, Task.SHARED_EVENT, key=(number,)))

    def _apply_now(self, event: SharedEvent, received: Instant) -> Outcome | None:
        if isinstance(event, Approve | Refuse):
            return self._apply_verdict(event)
        if isinstance(event, Determination):
            return self._apply_determination(event)
        if isinstance(event, Reference) or (isinstance(event, Review) and event.series):
            return self._apply_reference(event)
        if isinstance(event, Notice):
            return self._reported(self._apply_notice(event, received))
        return self._reported(self._apply_ruling(event))

    def _apply_verdict(self, verdict: Approve | Refuse) -> Outcome | None:
        name = self._markets.rulebook.market_of_index.get(verdict.index, NO_MARKET)
        if name and self._is_run(name):
            return self._reported(self._markets.named(name).decide(verdict, self._timers.now), name)
        return self._reported(KEPT[Reason.APPROVAL_NOT_REQUIRED], name)

    def _apply_notice(self, notice: Notice, received: Instant) -> Outcome:
        outcome = self._reference_data.judge(notice, received)
        if outcome is COUNTED:
            for market in self._markets:
                methods = market.lifecycle.rules.all()
                if market not in self._noticed and any(ask.is_affected_by(each, notice) for each in methods):
                    self._noticed[market] = market.valuations_now()
            self._reference_data.record(notice, received)
        return outcome

    def _apply_ruling(self, ruling: Review) -> Outcome:
        """An operator excludes or reinstates a whole contributor."""
        canonical, data = self._markets.rulebook.names.canonical, self._reference_data
        contributor = canonical("contributor", ruling.contributor)
        sent_figures = any(canonical("contributor", each) == contributor for each in data.figures.senders)
        for market in self._markets:
            market.trades.end_runs()
        moved = (market for market in self._markets if sent_figures or market.trades.has(contributor))
        before = {market: market.valuations_now() for market in moved}
        outcome = data.rule_on(contributor, canonical("product", ruling.product), ruling, self._timers.now)
        if outcome is COUNTED:
            if sent_figures:
                data.figures.judge_by(self._objection)
            with self._timers.act_of(ruling.operator):
                self._recount(before, _cause(ruling))
        return outcome

    def _apply_determination(self, determination: Determination) -> Outcome | None:
        name, now = self._markets.rulebook.market_of_index.get(determination.index, NO_MARKET), self._timers.now
        outcome = self._reference_data.judge(determination, now) if name else KEPT[Reason.SERIES_NOT_USED]
        if outcome is COUNTED and self._is_run(name):
            market, rulebook = self._markets.named(name), self._markets.rulebook
            if rulebook.has_period(determination.index, determination.period) or market.has_period(determination):
                return self._reported(market.determine(determination, now), name)
            return self._reported(KEPT[Reason.NOT_A_BUSINESS_DAY], name)
        if outcome is COUNTED:
            self._reference_data.record(determination, now)
        return self._reported(outcome, name)

    def _apply_reference(self, event: Reference | Review) -> Outcome | None:
        names, now = self._markets.rulebook.markets_of_series.get(fold(event.series)), self._timers.now
        if not names:
            return self._reported(KEPT[Reason.SERIES_NOT_USED])
        if isinstance(event, Reference):
            outcome = self._reference_data.figures.record(event, now)
            for name in filter(self._is_run, names) if outcome is not DUPLICATE else ():
                self._markets.named(name).note_authors(event)
            if outcome in (COUNTED, KEPT[Reason.SUPERSEDED]):
                used = [self._markets.named(name).use(event, now) for name in names if self._is_run(name)]
                outcome = used[0] if used and outcome is COUNTED else outcome
        else:
            outcome, changed = self._reference_data.figures.rule_on(event)
            for market in self._markets if self._timers.strict else ():
                market.trades.enter_runs()  # or the trades just before it would pass for part of this act
            with self._timers.act_of(event.operator):
                for name, reference in itertools.product(filter(self._is_run, names), changed):
                    self._markets.named(name).review(reference, now, _cause(event))
        return self._reported(outcome, names[0])

    def _objection(self, reference: Reference) -> Reason | None:
        rulebook = self._markets.rulebook
        if self._reference_data.excluded(
            rulebook.names.canonical("contributor", reference.contributor), "", END_OF_TIME
        ):
            return Reason.CONTRIBUTOR_EXCLUDED
        # The range may have come into the catalogue after the figure was accepted.
        return None if rulebook.series_of(reference.series).admits(reference.value) else Reason.OUT_OF_RANGE

    def _flag_if_far(self, sent: Reference, received: Instant) -> None:
        rulebook = self._markets.rulebook
        reference = as_indices_read_it(sent, rulebook)
        names = rulebook.markets_of_series.get(fold(reference.series))
        if names and self._owns(names[0]):
            band = self.outliers.band_of_series(reference, rulebook)
            if (market := band.take(reference.value)) is not None:
                self._markets.runs.flagged.append((sent, market))
            self.outliers.save(band, received)

    def _change_catalogue(self, change: CatalogueChange) -> None:
        """A published period keeps the definition that it was published under."""
        rulebook = Rulebook(change.catalogue)
        self._markets.change_mirrors(rulebook)
        rulebook.require_plugins(self._is_run)
        editions, former, now = self._markets.editions, self._markets.rulebook, self._timers.now
        changed = (m for m in self._markets if m.lifecycle.rules.former or not former.agrees(rulebook, m.name))
        before = {market: market.valuations_now() for market in changed}
        in_use: set[tuple[str, int]] = set()
        for market in before:
            for period in list(market.lifecycle.periods.values()):
                state, key = period.state, period.method.key
                if key not in rulebook.methods:
                    market.lifecycle.withdraw(period)
                if state.revision and state.edition is None and editions.differs(key, rulebook):
                    state.edition = editions.number
                    market.lifecycle.save(period)
                if state.revision and state.edition is not None:
                    in_use.add((key, state.edition))
        self._reference_data.coverage.add_products(rulebook.market_of_product.keys() - former.market_of_product, now)
        editions.change(rulebook, now, in_use, change.effective_from)
        for market in before:
            for period in list(market.lifecycle.periods.values()):
                if not period.state.revision and (edition := editions.edition_for(*period.key)) != period.state.edition:
                    period.state.edition = edition
                    market.lifecycle.save(period)
        self._reference_data.figures.judge_by(self._objection)
        self._markets.by_product.clear()
        self._timers.author = "" if change.approves else change.operator
        self._recount(before, "catalogue")
        self._timers.author = ""
        # A new index may be built on periods that are already open.
        for market in self._markets if rulebook.markets_built_on else ():
            for period in list(market.lifecycle.periods.values()):
                if period.state.touched or period.state.revision:
                    market.lifecycle.open_built_on(period, now, "catalogue")

    def _recount(self, before: dict[Market, Valuations], cause: str) -> None:
        """Every accumulator is filled again before any is valued, since one market's value may read another's."""
        for market in before:
            market.refill(self._markets.editions.rules_of(market.name, self._reference_data), before[market])
        for market, valuations in before.items():
            market.replan(valuations, self._timers.now, cause)


def _cause(ruling: Review) -> str:
    return "exclusion" if isinstance(ruling, Exclude) else "reinstatement"


def _is_advance_notice(event: SharedEvent, received: Instant) -> bool:
    """So far ahead of its month that it need not wait for the replay clock: no close can come between."""
    return isinstance(event, Notice) and (month_start(event.date) - utc(received).date()).days > 7
