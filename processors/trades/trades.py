"""Applies an event to its trade's history, and keeps every period's accumulator in step with where the trade counts."""

from operator import itemgetter
from typing import Any

from ...schemas.events import Amend, Assessment, Cancel, Deal, Exclude, Priced, Quote, Reinstate, Tick, Trade, author_of
from ...schemas.outcomes import COUNTED, COUNTED_LATE, KEPT, Outcome, Reason
from ...schemas.times import DAY, END_OF_TIME, Instant, instant, instants, next_whole
from ..engine.lifecycle import Lifecycle
from ..engine.period import Period
from ..engine.timers import Task, Timer, Timers
from ..interface import AnyMethod, Batch, FindsDoubleReports, ScreensEvents, ask
from ..state import Changes, Saved
from .eligibility import Allocation, Eligibility, nearest_miss
from .history import History, HistoryEntry, MarketEvent, identity, label_of, subject_of
from .ledger import Ledger
from .outliers import Outliers
from .quote_ids import QuoteIds
from .retention import Retention
from .runs import MarketRuns, Run, Runs, TradeRoute, receipt_limits, screened_out, terms_of

_CAUSES = {
    Trade: "late trade",
    Tick: "late trade",
    Quote: "late quote",
    Assessment: "assessment",
    Amend: "amendment",
    Cancel: "cancellation",
    Exclude: "exclusion",
    Reinstate: "reinstatement",
}
# A trade set aside for one of these still opens its period, as it would have had it come first.
_SET_ASIDE = (Reason.SUPERSEDED, Reason.TRADE_CANCELLED, Reason.TRADE_EXCLUDED, Reason.CONTRIBUTOR_EXCLUDED)
# When counting again, so many trades are unpacked before they are added up.
_REFILLED_AT_A_TIME = 4096


class Trades:
    def __init__(
        self, market: str, lifecycle: Lifecycle, timers: Timers, changes: Changes, stored: bool, runs: Runs
    ) -> None:
        self._market = market
        self._lifecycle = lifecycle
        self._timers = timers
        self._ledger = Ledger(market, changes if stored else None)
        self._eligibility = Eligibility(lifecycle.rules)
        # The allocations now in the accumulators, of each trade that has an event ahead of the replay clock.
        self._waiting: dict[tuple[str, str], list[Allocation]] = {}
        self.retention = Retention(market, self._ledger, lifecycle, timers)
        self.market_runs, self._runs = MarketRuns(self._ledger, runs), runs
        self._outliers = Outliers(market, changes)
        self._quote_ids = QuoteIds()

    def take_unkept_ticks(self) -> list[Deal]:
        """The last tick of each product and month that was not kept, unless no index would take such a tick."""
        ticks = [event for event in self.market_runs.unkept.values() if isinstance(event, Tick)]
        self.market_runs.unkept.clear()
        routes = map(self._eligibility.route, ticks)
        excluded = self._lifecycle.rules.reference_data.excluded
        return [
            t
            for t, route in zip(ticks, routes, strict=True)
            if route.methods and not excluded(route.contributor, route.product, END_OF_TIME)
        ]

    def enter_runs(self) -> None:
        """Bring the accumulators, the ledger and the price bands up to date, before anything reads them."""
        self._add_runs()
        self._ledger.close_blocks()
        for band in self.market_runs.bands:
            self._outliers.save(band, band.unsaved)
            band.unsaved = 0
        self.market_runs.bands.clear()

    def _add_runs(self, touch: bool = True) -> None:
        for run in self.market_runs.filling:
            deals, run.deals, keys, run.quote_keys = run.deals, [], run.quote_keys, []
            if keys:
                self._quote_ids.note(keys, deals, self._lifecycle.rules.names)
            assert run.day is not None
            self._ledger.count_towards(run.day, [(each.method.key, each.label) for each in run.allocations], len(deals))
            batch = Batch(deals, instant(deals[0].time))
            for allocation in run.allocations:
                if (period := self._add(allocation, batch)) and touch:
                    demand = ask.shows_demand(allocation.method, deals[0])
                    self._lifecycle.mark_dirty(period, run.latest, _CAUSES[type(deals[0])], demand)
            run.latest = 0
        self.market_runs.filling.clear()

    def end_runs(self, same_rules: bool = False) -> None:
        """Before anything that could change what becomes of a trade: a deadline, a notice, a ruling."""
        self.enter_runs()
        self.market_runs.end()
        if not same_rules:
            self.market_runs.forget_routes()

    def route(self, deal: Priced) -> TradeRoute:
        if route := self._runs.get(terms_of(deal)):
            return route
        rules, candidates = self._lifecycle.rules, self._eligibility.route(deal)
        band = self._outliers.band(candidates.terms, deal.delivery, rules) if candidates.methods else None
        subject = subject_of(deal, rules.names) if isinstance(deal, Quote) else ""
        return self.market_runs.add_route(deal, self._eligibility.alike(deal), candidates.contributor, band, subject)

    def sweep(self, at: Instant) -> None:
        self.retention.sweep(at)
        self._outliers.forget(at)
        self._quote_ids.keep(self._ledger.has)

    def has(self, contributor: str) -> bool:
        return self._ledger.has(contributor)

    def apply(self, event: MarketEvent, received: Instant, position: int) -> Outcome:
        names = self._lifecycle.rules.names
        # No contributor's folded name holds a space.
        contributor, trade = identity(event, names) or (" ", str(position))
        if event.id and isinstance(event, (Quote, Assessment)):
            for earlier in () if self._quote_ids.has(event, trade, names) else self._acts_on(contributor, event.id):
                if label_of(earlier[1], names) == label_of(event, names):
                    self._add_to_history(contributor, trade, earlier, copied=True)
        outcome = self._add_to_history(contributor, trade, (received, event))
        if event.id and isinstance(event, (Quote, Assessment)):
            if self._ledger.has(contributor, trade):
                self._quote_ids.note([trade], [event], names)
        elif outcome is KEPT[Reason.TRADE_NOT_KNOWN] and trade == event.id and self._is_news(contributor, event):
            # No trade has this id, so the act is added to the history of each quote or assessment that does.
            self._add_runs()
            outcomes = [
                self._add_to_history(contributor, key, (received, event), copied=True)
                for key in self._quote_ids.keys(event, names)
            ]
            outcome = COUNTED if COUNTED in outcomes else next(iter(outcomes), outcome)
        return outcome

    def _is_news(self, contributor: str, act: MarketEvent) -> bool:
        found = self._ledger.find(contributor, act.id)
        return not isinstance(act, Cancel) or bool(found and found[1].first_cancel == act)

    def _acts_on(self, contributor: str, id: str) -> list[HistoryEntry]:
        _, history = self._ledger.find(contributor, id) or (0, History())
        return history.acts if history.first_received == END_OF_TIME else []

    def _add_to_history(self, contributor: str, trade: str, entry: HistoryEntry, copied: bool = False) -> Outcome:
        """`copied` is for an act that was applied under its id, and is now added to a quote that has the id."""
        (received, event), now, rules = entry, self._timers.now, self._lifecycle.rules
        known = self._ledger.find(contributor, trade)
        bucket, history = known or (None, History([entry]))
        if known is None:
            allocations = self._eligibility.of(history, now)
            self._enter([], allocations, received, event)
            if allocations or not isinstance(event, (Tick, Quote)):
                bucket = self.retention.store(contributor, trade, history, allocations, None)
            else:
                self.market_runs.unkept[event.product, event.delivery] = event
        elif not copied and (outcome := history.repetition(event, rules.names)):
            if outcome.kind == "rejected":
                # Whoever took the id first has kept this trade out.
                self._note_authors(History(history[:1]), history[0][1], self._eligibility.of(History([entry]), now))
            return outcome
        else:
            allocations = self._restate(contributor, trade, known, entry)
        if history[-1][0] > now and self._wait(contributor, trade, history, allocations):
            allocations = self._eligibility.of(history, END_OF_TIME, _entries(allocations))
        if known or event.sent_by or isinstance(event, Assessment) or rules.reference_data.rulings:
            self._note_authors(history, event, allocations)
        outcome = self._outcome(event, received, history, allocations)
        if not isinstance(event, Priced):
            return outcome
        methods = self._counting(event, allocations)
        terms = self._eligibility.route(event).terms
        band = self._outliers.band(terms, event.delivery, rules) if outcome.kind == "counted" else None
        disqualification = screened_out(_screeners(methods), event)
        if not known and isinstance(event, (Trade, Tick, Quote)):
            if disqualification and not any(ask.screens_each_event(method) for method in methods):
                self._begin_run(event, received, allocations, disqualification, bucket, False)
            elif not any(isinstance(method, FindsDoubleReports) for method in methods):
                self._begin_run(event, received, allocations, outcome, bucket, bool(band))
        if band and not disqualification:
            market = band.take_event(event)
            self._outliers.save(band, received)
            if market is None and isinstance(event, Deal) and self._is_double_report(event, allocations):
                market = event.price
            self._runs.flagged += [] if market is None else [(event, market)]
        return disqualification or outcome

    def _note_authors(self, history: History, event: MarketEvent, allocations: list[Allocation]) -> None:
        """An act may come before its trade, so each event brings with it the authors of those that stand."""
        standing = [entry[1] for entry in (history.terms(), history.review()) if entry and entry[1] is not event]
        authors = set(map(author_of, filter(None, (event, history.first_cancel, *standing))))
        rulings = self._lifecycle.rules.reference_data.rulings
        for allocation in allocations if any(authors) or rulings else ():
            route, opens = self._eligibility.route(allocation.deal), allocation.method.window(allocation.label)[0]
            ruled_by = self._lifecycle.rules.reference_data.ruled_by(route.contributor, route.product, opens)
            self._lifecycle.note_authors(allocation.method, allocation.label, {*authors, ruled_by})

    def _restate(
        self, contributor: str, trade: str, known: tuple[int, History], entry: HistoryEntry
    ) -> list[Allocation]:
        """Add to a history. Returns its allocations or, of a long one, those that the event could change."""
        (bucket, history), (received, event), now = known, entry, self._timers.now
        self._add_runs()
        waiting = self._waiting.pop((contributor, trade), None)
        plain = not (history.has_quote and (history.has_act_by_id or not isinstance(event, Priced)))
        if plain and history.counting is not None and history.day is not None and received >= history[-1][0]:
            own = self._eligibility.of(history, now, [entry])
            if self.retention.day_for(history, own or history.counting) <= bucket and received < bucket * DAY:
                history.add(entry)
                self._ledger.append(contributor, trade, bucket, entry)
                self.retention.count_towards(bucket, history, own, 1)
                return self._recount(history, [entry], END_OF_TIME, received, event)
        held = self._eligibility.of(history, now)
        self.retention.count_towards(bucket, history, held, -1)
        history.add(entry)
        allocations = self._eligibility.of(history, now)
        self._enter(held if waiting is None else waiting, allocations, received, event)
        self.retention.store(contributor, trade, history, allocations, bucket)
        _note_allocations(history, allocations)
        return allocations

    def _recount(
        self, history: History, new: list[HistoryEntry], by: Instant, at: Instant, event: MarketEvent
    ) -> list[Allocation]:
        """In a long history, only what counts, what stands and what is new can change its place in an accumulator."""
        before = [allocation for allocation in history.counting or () if self._takes_changes(allocation)]
        # Whatever a cancel or a ruling does, it does to the terms that would stand without any cancel.
        changing = _entries(before, *new, *filter(None, [history.terms(by, bust_until=-1)]))
        allocations = self._eligibility.of(history, self._timers.now, changing)
        self._enter(before, allocations, at, event)
        _note_allocations(history, allocations)
        return allocations

    def _is_double_report(self, deal: Deal, allocations: list[Allocation]) -> bool:
        for each in allocations:
            if isinstance(each.method, FindsDoubleReports) and each.deal is deal and each.reason is None:
                period = self._lifecycle.find(each.method, each.label)
                if period and each.method.is_double_report(deal, each.at, period.accumulator):
                    return True
        return False

    def _begin_run(
        self,
        deal: Priced,
        received: Instant,
        allocations: list[Allocation],
        outcome: Outcome,
        day: int | None,
        is_reviewed: bool,
    ) -> None:
        limits = receipt_limits(allocations, received, self._timers.now, self._timers.replay)
        if day is not None and not allocations:
            # A trade that counts nowhere is kept for so long after its day of receipt, which its run must share.
            limits = received - received % DAY, next_whole(DAY, received) - 1
        start, end = self._eligibility.span(deal)
        if limits is None or start >= end:
            return
        methods = self._counting(deal, allocations)
        run = Run(
            start=start,
            end=end,
            received_from=limits[0],
            received_until=limits[1],
            allocations=allocations,
            day=day,
            outcome=outcome,
            screeners=_screeners(methods) if any(map(ask.screens_each_event, methods)) else [],
            is_reviewed=is_reviewed,
        )
        self.market_runs.begin(self.route(deal), run)

    def _counting(self, event: Priced, allocations: list[Allocation]) -> list[AnyMethod]:
        return [c.method for c in allocations if c.deal is event and c.reason is None and self._takes_changes(c)]

    def wake(self, contributor: str, trade: str) -> None:
        """The replay clock has reached an event that was waiting for it."""
        before, known = self._waiting.pop((contributor, trade), None), self._ledger.find(contributor, trade)
        if before is not None and known:
            history, now = known[1], self._timers.now
            received_now = history.between(now, now)
            if received_now and history.counting is not None and not history.is_labelled:
                allocations = self._recount(history, received_now, now, now, received_now[0][1])
            else:
                allocations = self._eligibility.of(history, now)
                for _, event in received_now[:1]:
                    self._enter(before, allocations, now, event)
            for _, event in received_now:
                self._note_authors(history, event, allocations)
            self._wait(contributor, trade, history, allocations)

    def refill(self) -> None:
        """Enter every trade in accumulators that have been emptied. Nothing is touched."""
        self._eligibility = Eligibility(self._lifecycle.rules)
        self._waiting.clear()
        self._quote_ids = QuoteIds()
        self.market_runs.forget_routes()
        for bucket in self._ledger.buckets.values():
            bucket.periods.clear()
        for kept in self._ledger.histories():
            self._refill_one(*kept)
        unpacked = 0
        for bucket, trades in self._ledger.in_blocks():
            self._refill_block(bucket, trades)
            if (unpacked := unpacked + len(trades)) >= _REFILLED_AT_A_TIME:
                self._add_runs(touch=False)
                unpacked = 0
        self._add_runs(touch=False)
        # Those runs say nothing of what a new trade's outcome would be.
        self.market_runs.end()

    def _refill_one(self, contributor: str, trade: str, bucket: int, history: History) -> list[Allocation]:
        allocations = self._eligibility.of(history, self._timers.now)
        _note_allocations(history, allocations)
        for _, event in history:
            self._quote_ids.note([trade], [event], self._lifecycle.rules.names)
        for allocation in allocations:
            self._add(allocation)
        self.retention.count_towards(bucket, history, allocations, 1)
        self._wait(contributor, trade, history, allocations)
        return allocations

    def _refill_block(self, bucket: int, trades: list[Any]) -> None:
        """The rules may have changed since the block was filled, so its trades are sorted into runs again."""
        times = instants([deal.time for *_, deal in trades])
        for (contributor, trade, received, deal), at in zip(trades, times, strict=True):
            route = self.route(deal)
            run = route.spans.last if route.spans.last.start <= at < route.spans.last.end else route.spans.find(at)
            if run and run.day == bucket and run.received_from <= received <= run.received_until:
                if not run.deals:
                    self.market_runs.filling.append(run)
                run.deals.append(deal)
                if route.subject:
                    run.quote_keys.append(trade)
            else:
                allocations = self._refill_one(contributor, trade, bucket, History([(received, deal)]))
                self._begin_run(deal, received, allocations, COUNTED, bucket, False)

    def restore(self, saved: Saved) -> None:
        chunks: dict[int, list[bytes]] = {}
        for (day, _), chunk in sorted(saved.get("trades", ()), key=itemgetter(0)):
            chunks.setdefault(day, []).append(chunk)
        for day, bucket in chunks.items():
            self._ledger.restore(day, bucket)
        self._outliers.restore(saved)
        self.refill()
        self.retention.plan_sweep(self._timers.passed)

    def discard(self) -> None:
        self.end_runs()
        for day in list(self._ledger.buckets):
            self._ledger.drop(day)
        self._outliers.forget(END_OF_TIME)

    def _enter(self, before: list[Allocation], after: list[Allocation], at: Instant, event: MarketEvent) -> None:
        if isinstance(event, (Exclude, Reinstate)):
            with self._timers.act_of(event.operator):
                self._move(before, after, at, _CAUSES[type(event)])
        else:
            self._move(before, after, at, _CAUSES[type(event)])

    def _move(self, before: list[Allocation], after: list[Allocation], at: Instant, cause: str) -> None:
        lifecycle = self._lifecycle
        for allocation in before:
            if allocation.reason is None and (period := lifecycle.find(allocation.method, allocation.label)):
                period.accumulator.remove(allocation.deal, allocation.at)
                period.entries -= 1
                if allocation not in after:
                    lifecycle.mark_dirty(
                        period,
                        self._effective_at(at, allocation),
                        cause,
                        ask.shows_demand(allocation.method, allocation.deal),
                    )
        for allocation in after:
            period = self._add(allocation)
            if period and allocation not in before:
                lifecycle.mark_dirty(
                    period,
                    self._effective_at(at, allocation),
                    cause,
                    ask.shows_demand(allocation.method, allocation.deal),
                )

    def _effective_at(self, received: Instant, allocation: Allocation) -> Instant:
        """A change made ahead of the replay clock belongs before the close."""
        return received if received <= self._timers.now else min(received, allocation.schedule.final_at)

    def _add(self, allocation: Allocation, batch: Batch | None = None) -> Period | None:
        """The period that the allocation changes, if any."""
        lifecycle = self._lifecycle
        if allocation.reason:
            opens = allocation.reason in _SET_ASIDE and lifecycle.can_open(allocation.method, allocation.label)
            return lifecycle.open(allocation.method, allocation.label) if opens else None
        period = lifecycle.find(allocation.method, allocation.label)
        if period is None:
            if not lifecycle.can_open(allocation.method, allocation.label):
                return None
            period = lifecycle.open(allocation.method, allocation.label)
        batch = batch or Batch((allocation.deal,), allocation.at)
        period.accumulator.add(batch)
        period.entries += len(batch.events)
        return period

    def _wait(self, contributor: str, trade: str, history: History, allocations: list[Allocation]) -> bool:
        first_final = min((allocation.schedule.final_at for allocation in allocations), default=END_OF_TIME)
        received = history.first_after(max(self._timers.now, min(first_final, history.first_final)))
        if received is not None:
            self._waiting[contributor, trade] = allocations
            if received != history.wakes_at:
                self._timers.add(Timer(received, Task.TRADE, 0, self._market, (contributor, trade)))
        history.wakes_at = received
        return received is not None

    def _outcome(
        self, event: MarketEvent, received: Instant, history: History, allocations: list[Allocation]
    ) -> Outcome:
        if isinstance(event, Priced):
            reasons: list[Reason | None] = []
            for allocation in allocations:
                if allocation.deal is event:
                    if allocation.reason is None and self._takes_changes(allocation):
                        return COUNTED if received <= allocation.schedule.final_at else COUNTED_LATE
                    if self._lifecycle.rules.governing(allocation.method.key, allocation.label) is allocation.method:
                        reasons.append(allocation.reason or Reason.AFTER_CORRECTION_DEADLINE)
            return KEPT[nearest_miss(reasons) or self._eligibility.refusal(event) or Reason.EVENT_TYPE_NOT_USED]
        if history.first_received == END_OF_TIME:
            return KEPT[Reason.TRADE_NOT_KNOWN]
        if allocations and not any(_is_in_time(event, received, history, allocation) for allocation in allocations):
            return KEPT[Reason.AFTER_CORRECTION_DEADLINE]
        stands = any(standing and standing[1] is event for standing in (history.terms(), history.review()))
        return COUNTED if stands else KEPT[Reason.SUPERSEDED]

    def _takes_changes(self, allocation: Allocation) -> bool:
        lifecycle = self._lifecycle
        return bool(lifecycle.find(allocation.method, allocation.label)) or lifecycle.can_open(
            allocation.method, allocation.label
        )


def _screeners(methods: list[AnyMethod]) -> list[ScreensEvents]:
    """None, if one of the methods takes every event."""
    screeners: list[ScreensEvents] = [method for method in methods if isinstance(method, ScreensEvents)]
    return screeners if len(screeners) == len(methods) else []


def _entries(allocations: list[Allocation], *others: HistoryEntry) -> list[HistoryEntry]:
    found: list[HistoryEntry] = [*((allocation.received, allocation.deal) for allocation in allocations), *others]  # pyright: ignore
    return list({id(entry[1]): entry for entry in found}.values())


def _note_allocations(history: History, allocations: list[Allocation]) -> None:
    if history.day is not None:
        history.counting = [allocation for allocation in allocations if allocation.reason is None]
        history.first_final = min([history.first_final, *(allocation.schedule.final_at for allocation in allocations)])


def _is_in_time(act: MarketEvent, received: Instant, history: History, allocation: Allocation) -> bool:
    if received > allocation.schedule.correctable_until:
        return False
    if isinstance(act, Cancel):
        return received <= ask.bust_until(allocation.method, allocation.deal)
    return (
        isinstance(act, Exclude)
        or history.review(reinstatable=ask.reinstatement_limit(allocation.method)) is history.review()
    )
