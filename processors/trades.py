"""A market's trades: keeps their histories, and keeps every period's sums in step with them."""

from bisect import insort
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

from ..schemas.events import Amend, Assessment, Cancel, Deal, Exclude, Priced, Quote, Reinstate, Tick, Trade
from ..schemas.outcomes import COUNTED, COUNTED_LATE, KEPT, Outcome, Reason
from ..schemas.times import END_OF_TIME, Instant, instant, utc
from .agenda import Agenda, Item, Task
from .claims import Claim, Claims, nearest_miss
from .ledger import Ledger
from .lifecycle import Lifecycle
from .method import AnyMethod, Lot
from .outliers import Outliers, Watch
from .period import Period
from .retention import Retention
from .runs import Host, Run, Runs, receipt_limit, remarked, run_key
from .state import Changes, Saved
from .statements import Said, Statement, identity, repetition, standing_review, standing_terms, subject_of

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

    def hear(self, said: Said, received: Instant, position: int) -> Outcome:
        names = self._lifecycle.rules.names
        # No contributor's folded name holds a space.
        contributor, trade = identity(said, names) or (" ", str(position))
        known = self._ledger.find(contributor, trade)
        now, shelf, before = self._agenda.now, None, []
        if known is None:
            history: list[Statement] = [(received, said)]
        else:
            shelf, history = known
            if outcome := repetition(said, history, names):
                return outcome
            self.enter_runs()
            before = self._waiting.pop((contributor, trade), None) or self._claims.of(history, now)
            self.retention.bears(shelf, history, before, -1)
            insort(history, (received, said), key=itemgetter(0))

        claims = self._claims.of(history, now)
        self._enter(before, claims, received, said)
        if claims or known or not isinstance(said, Tick | Quote):
            shelf = self.retention.shelve(contributor, trade, history, claims, shelf)
        else:
            self.host.glimpsed[said.product, said.delivery] = said
        if history[-1][0] > now and self._wait(contributor, trade, history, claims):
            claims = self._claims.of(history, END_OF_TIME)
        outcome = self._outcome(said, received, history, claims)
        rules = self._lifecycle.rules
        watch = self._outliers.watch(said, rules) if isinstance(said, Deal) and outcome.kind == "counted" else None
        if not known and isinstance(said, Trade | Tick | Quote) and (claims or shelf is None):
            self._begin_run(said, received, claims, outcome, shelf, watch)
        if isinstance(said, Priced) and (remark := remarked(self._counting(said, claims), said)):
            return remark
        if watch and isinstance(said, Deal):
            if (market := watch.take(said.price)) is not None:
                self._runs.flagged.append((said, market))
            self._outliers.save(watch, received)
        return outcome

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
            claims = self._claims.of(history, now)
            for received, said in history:
                if received == now:
                    self._enter(before, claims, now, said)
                    break
            self._wait(contributor, trade, history, claims)

    def refill(self) -> None:
        """Enter every trade in books that have been emptied. Nothing is touched."""
        self._claims = Claims(self._lifecycle.rules)
        self._waiting.clear()
        for shelf in self._ledger.shelves.values():
            shelf.periods.clear()
        for kept in self._ledger.histories():
            self._refill_one(*kept)
        for contributor, shelf, ids, received, deals in self._ledger.blocks():
            if not self._refill_alike(shelf, received, deals):
                for trade, statement in zip(ids, zip(received, deals, strict=True), strict=True):
                    self._refill_one(contributor, trade, shelf, [statement])

    def _refill_one(self, contributor: str, trade: str, shelf: int, history: list[Statement]) -> None:
        claims = self._claims.of(history, self._agenda.now)
        for claim in claims:
            self._add(claim)
        self.retention.bears(shelf, history, claims, 1)
        self._wait(contributor, trade, history, claims)

    def _refill_alike(self, shelf: int, received: Sequence[Instant], deals: Sequence[Any]) -> bool:
        """Enters a block's trades together, if they would still make one run."""
        first: list[Statement] = [(min(received), deals[0])]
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

    def _wait(self, contributor: str, trade: str, history: list[Statement], claims: list[Claim]) -> bool:
        if not claims:
            return False
        unheard_after = max(self._agenda.now, min(claim.schedule.final_at for claim in claims))
        for received, _ in history:
            if received > unheard_after:
                self._waiting[contributor, trade] = claims
                self._agenda.add(Item(received, Task.TRADE, 0, self._market, (contributor, trade)))
                return True
        return False

    def _outcome(self, said: Said, received: Instant, history: list[Statement], claims: list[Claim]) -> Outcome:
        if isinstance(said, Priced):
            reasons: list[Reason | None] = []
            for claim in claims:
                if claim.deal is said:
                    if claim.reason is None and self._takes_changes(claim):
                        return COUNTED if received <= claim.schedule.final_at else COUNTED_LATE
                    if self._lifecycle.rules.current.get(claim.method.key) is claim.method:
                        reasons.append(claim.reason or Reason.AFTER_CORRECTION_DEADLINE)
            return KEPT[nearest_miss(reasons) or self._claims.refusal(said) or Reason.EVENT_TYPE_NOT_USED]
        if not any(isinstance(other, Priced) for _, other in history):
            return KEPT[Reason.TRADE_NOT_KNOWN]
        if claims and not any(received <= c.schedule.correctable_until for c in claims):
            return KEPT[Reason.AFTER_CORRECTION_DEADLINE]
        stands = said is standing_terms(history) or said is standing_review(history)
        return COUNTED if stands else KEPT[Reason.SUPERSEDED]

    def _takes_changes(self, claim: Claim) -> bool:
        lifecycle = self._lifecycle
        return bool(lifecycle.find(claim.method, claim.label)) or lifecycle.can_open(claim.method, claim.label)
