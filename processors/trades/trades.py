"""A market's trades: keeps their histories, and keeps every period's sums in step with them."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any

from ...schemas.events import Amend, Assessment, Cancel, Deal, Exclude, Priced, Quote, Reinstate, Tick, Trade
from ...schemas.outcomes import COUNTED, COUNTED_LATE, KEPT, Outcome, Reason
from ...schemas.times import DAY, END_OF_TIME, Instant, instant, utc
from ..engine.lifecycle import Lifecycle
from ..engine.period import Period
from ..engine.timers import Agenda, Item, Task
from ..interface.method import AnyMethod, Lot
from ..state import Changes, Saved
from .eligibility import Claim, Claims, nearest_miss
from .history import History, Said, Statement, identity, label_of, subject_of
from .ledger import Ledger
from .outliers import Outliers, Watch
from .quote_ids import Labels
from .retention import Retention
from .runs import Host, Run, Runs, receipt_limit, remarked, run_key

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
_RUNS_KEPT = 4096


class Trades:
    def __init__(
        self, market: str, lifecycle: Lifecycle, agenda: Agenda, changes: Changes, stored: bool, runs: Runs
    ) -> None:
        self._market = market
        self._lifecycle = lifecycle
        self._agenda = agenda
        self._ledger = Ledger(market, changes if stored else None)
        self._claims = Claims(lifecycle.rules)
        # The claims now in the books, of each trade that has a statement ahead of the replay clock.
        self._waiting: dict[tuple[str, str], list[Claim]] = {}
        self.retention = Retention(market, self._ledger, lifecycle, agenda)
        self.host = Host()
        self._runs, self._own_runs = runs, set[object]()
        self._outliers = Outliers(market, changes)
        self._labels = Labels()

    def take_glimpsed(self) -> list[Deal]:
        """The last tick of each product and month that was not kept, unless no index would take such a tick."""
        ticks = [said for said in self.host.glimpsed.values() if isinstance(said, Tick)]
        self.host.glimpsed.clear()
        routes = map(self._claims.route, ticks)
        excluded = self._lifecycle.rules.facts.excluded
        return [
            t
            for t, route in zip(ticks, routes, strict=True)
            if route.methods and not excluded(route.contributor, route.product, END_OF_TIME)
        ]

    def enter_runs(self) -> None:
        """Bring the books and the ledger up to date, before anything reads them."""
        for run in self.host.filling:
            blocks, run.blocks, run.room = run.blocks, [], 0
            deals = blocks[0].deals if len(blocks) == 1 else [deal for block in blocks for deal in block.deals]
            received = max(max(block.received) for block in blocks)
            for block in blocks:
                self._labels.note(block.ids, block.deals, self._lifecycle.rules.names)
                self._ledger.shelve(run.contributor, block)
            self._ledger.bears_on(blocks[0].day, [(claim.method.key, claim.label) for claim in run.claims], len(deals))
            lot = Lot(deals, run.claims[0].at)
            for claim in run.claims:
                if period := self._add(claim, lot):
                    self._lifecycle.stir(period, received, _CAUSES[type(deals[0])], claim.method.touches(deals[0]))
            if run.watch:
                self._outliers.save(run.watch, received)
        self.host.filling.clear()

    def end_runs(self) -> None:
        """Before anything that could change what becomes of a trade: a deadline, a notice, a ruling."""
        self.enter_runs()
        while self._own_runs:
            del self._runs[self._own_runs.pop()]

    def sweep(self, at: Instant) -> None:
        self.retention.sweep(at)
        self._outliers.forget(at)
        self._labels.keep(self._ledger.has)

    def has(self, contributor: str) -> bool:
        return self._ledger.has(contributor)

    def hear(self, said: Said, received: Instant, position: int) -> Outcome:
        names = self._lifecycle.rules.names
        # No contributor's folded name holds a space.
        contributor, trade = identity(said, names) or (" ", str(position))
        if said.id and isinstance(said, Quote | Assessment):
            for earlier in () if self._labels.has(said, trade, names) else self._acts_on(contributor, said.id):
                if label_of(earlier[1], names) == label_of(said, names):
                    self._hear(contributor, trade, earlier, copied=True)
        outcome = self._hear(contributor, trade, (received, said))
        if said.id and isinstance(said, Quote | Assessment):
            if self._ledger.has(contributor, trade):
                self._labels.note([trade], [said], names)
        elif outcome is KEPT[Reason.TRADE_NOT_KNOWN] and trade == said.id and self._is_news(contributor, said):
            # No trade has this id, so the act is added to the history of each quote or assessment that does.
            self.enter_runs()
            outcomes = [
                self._hear(contributor, key, (received, said), copied=True) for key in self._labels.keys(said, names)
            ]
            outcome = COUNTED if COUNTED in outcomes else next(iter(outcomes), outcome)
        return outcome

    def _is_news(self, contributor: str, act: Said) -> bool:
        found = self._ledger.find(contributor, act.id)
        return not isinstance(act, Cancel) or bool(found and found[1].first_cancel == act)

    def _acts_on(self, contributor: str, id: str) -> list[Statement]:
        _, history = self._ledger.find(contributor, id) or (0, History())
        return history.acts if history.first_heard == END_OF_TIME else []

    def _hear(self, contributor: str, trade: str, statement: Statement, copied: bool = False) -> Outcome:
        """`copied` is for an act that has been heard under its id, and is now added to a quote that bears the id."""
        (received, said), now, rules = statement, self._agenda.now, self._lifecycle.rules
        known = self._ledger.find(contributor, trade)
        shelf, history = known or (None, History([statement]))
        if known is None:
            claims = self._claims.of(history, now)
            self._enter([], claims, received, said)
            if claims or not isinstance(said, Tick | Quote):
                shelf = self.retention.shelve(contributor, trade, history, claims, None)
            else:
                self.host.glimpsed[said.product, said.delivery] = said
        elif not copied and (outcome := history.repetition(said, rules.names)):
            return outcome
        else:
            claims = self._restate(contributor, trade, known, statement)
        if history[-1][0] > now and self._wait(contributor, trade, history, claims):
            claims = self._claims.of(history, END_OF_TIME, _statements(claims))
        outcome = self._outcome(said, received, history, claims)
        if not isinstance(said, Priced):
            return outcome
        methods = self._counting(said, claims)
        watch = self._outliers.watch(said, rules) if outcome.kind == "counted" else None
        remark = remarked(methods, said)
        if not known and isinstance(said, Trade | Tick | Quote) and (claims or shelf is None):
            if remark and not any(method.remarks for method in methods):
                self._begin_run(said, received, claims, remark, shelf, None)
            elif not any(method.finds_repeats for method in methods):
                self._begin_run(said, received, claims, outcome, shelf, watch)
        if watch and not remark:
            market = watch.take_event(said)
            self._outliers.save(watch, received)
            if market is None and isinstance(said, Deal) and self._is_repeated(said, claims):
                market = said.price
            self._runs.flagged += [] if market is None else [(said, market)]
        return remark or outcome

    def _restate(self, contributor: str, trade: str, known: tuple[int, History], statement: Statement) -> list[Claim]:
        """Add to a history. Returns its claims or, of a long one, those that the statement could change."""
        (shelf, history), (received, said), now = known, statement, self._agenda.now
        self.enter_runs()
        waiting = self._waiting.pop((contributor, trade), None)
        plain = not (history.has_quote and (history.has_act_by_id or not isinstance(said, Priced)))
        if plain and history.counting is not None and history.day is not None and received >= history[-1][0]:
            own = self._claims.of(history, now, [statement])
            if self.retention.day_for(history, own or history.counting) <= shelf and received < shelf * DAY:
                history.add(statement)
                self._ledger.append(contributor, trade, shelf, statement)
                self.retention.bears(shelf, history, own, 1)
                return self._recount(history, [statement], END_OF_TIME, received, said)
        held = self._claims.of(history, now)
        self.retention.bears(shelf, history, held, -1)
        history.add(statement)
        claims = self._claims.of(history, now)
        self._enter(held if waiting is None else waiting, claims, received, said)
        self.retention.shelve(contributor, trade, history, claims, shelf)
        _note_claims(history, claims)
        return claims

    def _recount(self, history: History, new: list[Statement], by: Instant, at: Instant, said: Said) -> list[Claim]:
        """In a long history, only what counts, what stands and what is new can change its place in a book."""
        before = [claim for claim in history.counting or () if self._takes_changes(claim)]
        # Whatever a cancel or a ruling does, it does to the terms that would stand without any cancel.
        changing = _statements(before, *new, *filter(None, [history.terms(by, bust_until=-1)]))
        claims = self._claims.of(history, self._agenda.now, changing)
        self._enter(before, claims, at, said)
        _note_claims(history, claims)
        return claims

    def _is_repeated(self, deal: Deal, claims: list[Claim]) -> bool:
        periods = (self._lifecycle.find(c.method, c.label) for c in claims if c.deal is deal and c.reason is None)
        return any(period.method.repeated(deal, instant(deal.time), period.book) for period in periods if period)

    def _begin_run(
        self,
        deal: Priced,
        received: Instant,
        claims: list[Claim],
        outcome: Outcome,
        day: int | None,
        watch: Watch | None,
    ) -> None:
        until = receipt_limit(claims, received, self._agenda.now, self._agenda.replay)
        if until is None:
            return
        if len(self._own_runs) >= _RUNS_KEPT:
            self.end_runs()
        contributor, (start, end) = self._claims.route(deal).contributor, self._claims.span(deal)
        methods = self._counting(deal, claims)
        self._own_runs.add(run_key(deal))
        self._runs[run_key(deal)] = Run(
            host=self.host,
            watch=watch,
            claims=claims,
            outcome=outcome,
            start=utc(start),
            end=utc(end),
            until=until,
            contributor=contributor,
            known=self._ledger.known(contributor),
            day=day,
            subject=subject_of(deal, self._lifecycle.rules.names) if isinstance(deal, Quote) else "",
            remarking=methods if all(method.remarks for method in methods) else [],
        )

    def _counting(self, said: Priced, claims: list[Claim]) -> list[AnyMethod]:
        return [c.method for c in claims if c.deal is said and c.reason is None and self._takes_changes(c)]

    def wake(self, contributor: str, trade: str) -> None:
        """The replay clock has reached a statement that was waiting for it."""
        before, known = self._waiting.pop((contributor, trade), None), self._ledger.find(contributor, trade)
        if before is not None and known:
            history, now = known[1], self._agenda.now
            heard = history.between(now, now)
            if heard and history.counting is not None and not history.is_labelled:
                claims = self._recount(history, heard, now, now, heard[0][1])
            else:
                claims = self._claims.of(history, now)
                for _, said in heard[:1]:
                    self._enter(before, claims, now, said)
            self._wait(contributor, trade, history, claims)

    def refill(self) -> None:
        """Enter every trade in books that have been emptied. Nothing is touched."""
        self._claims = Claims(self._lifecycle.rules)
        self._waiting.clear()
        self._labels = Labels()
        for shelf in self._ledger.shelves.values():
            shelf.periods.clear()
        for kept in self._ledger.histories():
            self._refill_one(*kept)
        for contributor, shelf, ids, received, deals in self._ledger.blocks():
            self._labels.note(ids, deals, self._lifecycle.rules.names)
            if not self._refill_alike(shelf, received, deals):
                for trade, statement in zip(ids, zip(received, deals, strict=True), strict=True):
                    self._refill_one(contributor, trade, shelf, History([statement]))

    def _refill_one(self, contributor: str, trade: str, shelf: int, history: History) -> None:
        claims = self._claims.of(history, self._agenda.now)
        _note_claims(history, claims)
        for _, said in history:
            self._labels.note([trade], [said], self._lifecycle.rules.names)
        for claim in claims:
            self._add(claim)
        self.retention.bears(shelf, history, claims, 1)
        self._wait(contributor, trade, history, claims)

    def _refill_alike(self, shelf: int, received: Sequence[Instant], deals: Sequence[Any]) -> bool:
        """Enters a block's trades together, if they would still make one run."""
        first = History([(min(received), deals[0])])
        now, times = self._agenda.now, [deal.time for deal in deals]
        claims, (start, end) = self._claims.of(first, now), self._claims.span(deals[0])
        until = receipt_limit(claims, first[0][0], now, self._agenda.replay)
        if until is None or max(received) > until or not utc(start) <= min(times) <= max(times) < utc(end):
            return False
        lot = Lot(deals, instant(times[0]))
        for claim in claims:
            self._add(claim, lot)
        self.retention.bears(shelf, first, claims, len(deals))
        return True

    def restore(self, saved: Saved) -> None:
        chunks: dict[int, list[bytes]] = {}
        for (day, _), chunk in sorted(saved.get("trades", ()), key=itemgetter(0)):
            chunks.setdefault(day, []).append(chunk)
        for day, shelf in chunks.items():
            self._ledger.restore(day, shelf)
        self._outliers.restore(saved)
        self.refill()
        self.retention.plan_sweep(self._agenda.passed)

    def _enter(self, before: list[Claim], after: list[Claim], at: Instant, said: Said) -> None:
        if isinstance(said, Exclude | Reinstate):
            with self._agenda.act_of(said.operator):
                self._move(before, after, at, _CAUSES[type(said)])
        else:
            self._move(before, after, at, _CAUSES[type(said)])

    def _move(self, before: list[Claim], after: list[Claim], at: Instant, cause: str) -> None:
        lifecycle = self._lifecycle
        for claim in before:
            if claim.reason is None and (period := lifecycle.find(claim.method, claim.label)):
                period.book.remove(claim.deal, claim.at)
                period.entries -= 1
                if claim not in after:
                    lifecycle.stir(period, self._heard_at(at, claim), cause, claim.method.touches(claim.deal))
        for claim in after:
            period = self._add(claim)
            if period and claim not in before:
                lifecycle.stir(period, self._heard_at(at, claim), cause, claim.method.touches(claim.deal))

    def _heard_at(self, received: Instant, claim: Claim) -> Instant:
        """A change made ahead of the replay clock belongs before the close."""
        return received if received <= self._agenda.now else min(received, claim.schedule.final_at)

    def _add(self, claim: Claim, lot: Lot | None = None) -> Period | None:
        """The period that the claim changes, if any."""
        lifecycle = self._lifecycle
        if claim.reason:
            opens = claim.reason in _SET_ASIDE and lifecycle.can_open(claim.method, claim.label)
            return lifecycle.open(claim.method, claim.label) if opens else None
        period = lifecycle.find(claim.method, claim.label)
        if period is None:
            if not lifecycle.can_open(claim.method, claim.label):
                return None
            period = lifecycle.open(claim.method, claim.label)
        lot = lot or Lot((claim.deal,), claim.at)
        period.book.add(lot)
        period.entries += len(lot.events)
        return period

    def _wait(self, contributor: str, trade: str, history: History, claims: list[Claim]) -> bool:
        first_final = min((claim.schedule.final_at for claim in claims), default=END_OF_TIME)
        received = history.first_after(max(self._agenda.now, min(first_final, history.first_final)))
        if received is not None:
            self._waiting[contributor, trade] = claims
            if received != history.wakes_at:
                self._agenda.add(Item(received, Task.TRADE, 0, self._market, (contributor, trade)))
        history.wakes_at = received
        return received is not None

    def _outcome(self, said: Said, received: Instant, history: History, claims: list[Claim]) -> Outcome:
        if isinstance(said, Priced):
            reasons: list[Reason | None] = []
            for claim in claims:
                if claim.deal is said:
                    if claim.reason is None and self._takes_changes(claim):
                        return COUNTED if received <= claim.schedule.final_at else COUNTED_LATE
                    if self._lifecycle.rules.current.get(claim.method.key) is claim.method:
                        reasons.append(claim.reason or Reason.AFTER_CORRECTION_DEADLINE)
            return KEPT[nearest_miss(reasons) or self._claims.refusal(said) or Reason.EVENT_TYPE_NOT_USED]
        if history.first_heard == END_OF_TIME:
            return KEPT[Reason.TRADE_NOT_KNOWN]
        if claims and not any(_is_in_time(said, received, history, claim) for claim in claims):
            return KEPT[Reason.AFTER_CORRECTION_DEADLINE]
        stands = any(standing and standing[1] is said for standing in (history.terms(), history.review()))
        return COUNTED if stands else KEPT[Reason.SUPERSEDED]

    def _takes_changes(self, claim: Claim) -> bool:
        lifecycle = self._lifecycle
        return bool(lifecycle.find(claim.method, claim.label)) or lifecycle.can_open(claim.method, claim.label)


def _statements(claims: list[Claim], *others: Statement) -> list[Statement]:
    found: list[Statement] = [*((claim.received, claim.deal) for claim in claims), *others]  # pyright: ignore
    return list({id(statement[1]): statement for statement in found}.values())


def _note_claims(history: History, claims: list[Claim]) -> None:
    if history.day is not None:
        history.counting = [claim for claim in claims if claim.reason is None]
        history.first_final = min([history.first_final, *(claim.schedule.final_at for claim in claims)])


def _is_in_time(act: Said, received: Instant, history: History, claim: Claim) -> bool:
    if received > claim.schedule.correctable_until:
        return False
    if isinstance(act, Cancel):
        return received <= claim.method.bust_until(claim.deal)
    return isinstance(act, Exclude) or history.review(reinstatable=claim.method.reinstatable) is history.review()
