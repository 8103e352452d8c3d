"""Where a trade counts, and why not elsewhere: a function of its history, the rules and the clock."""

from collections.abc import Iterable
from typing import NamedTuple

from msgspec import Struct

from ...schemas.events import Assessment, Cancel, Exclude, Priced, Quote, Review
from ...schemas.outcomes import Reason
from ...schemas.times import DAY, END_OF_TIME, Instant, instant
from ..catalogue.editions import MarketRules
from ..catalogue.vocabulary import Terms
from ..interface import AnyMethod, Schedule, ask
from .history import History, HistoryEntry

_ROUTES_KEPT = 4096
_ORDER = {reason: rank for rank, reason in enumerate(Reason)}


class Allocation(Struct):
    """One version of a trade, laid against one period. It counts there if it has no `reason`."""

    method: AnyMethod
    label: str
    schedule: Schedule
    deal: Priced
    at: Instant
    reason: Reason | None
    received: Instant


class Candidates(NamedTuple):
    """The indices that take events with certain terms, and the nearest refusal among the rest."""

    contributor: str
    product: str
    terms: Terms
    methods: list[AnyMethod]
    refusal: Reason | None


def nearest_miss(reasons: list[Reason | None]) -> Reason | None:
    return max(filter(None, reasons), key=_ORDER.__getitem__, default=None)


class Eligibility:
    def __init__(self, rules: MarketRules) -> None:
        self._rules = rules
        self._routes: dict[tuple[object, ...], Candidates] = {}

    def route(self, deal: Priced) -> Candidates:
        key = (type(deal), deal.contributor, deal.product, deal.location, deal.pipeline, deal.basis, deal.flags)
        route = self._routes.get(key)
        if route is None:
            terms = self._rules.names.terms(deal)
            verdicts = [(m, m.refusal(terms)) for m in self._rules.all() if terms.product in m.products]
            methods = [method for method, refusal in verdicts if refusal is None]
            refusal = nearest_miss([refusal for _, refusal in verdicts])
            if len(self._routes) >= _ROUTES_KEPT:
                self._routes.clear()
            route = self._routes[key] = Candidates(terms.contributor, terms.product, terms, methods, refusal)
        return route

    def of(self, history: History, now: Instant, only: Iterable[HistoryEntry] | None = None) -> list[Allocation]:
        """Under the replay clock, what was received after a period's close has no effect until `now` gets there."""
        allocations: list[Allocation] = []
        for received, deal in history if only is None else only:
            if isinstance(deal, (Cancel, Review)):
                continue
            route, at = self.route(deal), instant(deal.time)
            plain = len(history) == 1 and route.contributor not in self._rules.reference_data.rulings
            for method in route.methods:
                labels, misplaced = method.place(deal, at)
                for label in labels:
                    schedule, reason = method.schedule(label), misplaced
                    if reason is None and not (plain and received <= schedule.final_at):
                        # Once a period is published its deadline retires it, so only a pending one is affected.
                        endless = ask.accepts_late_inputs(method) and isinstance(deal, Assessment)
                        deadlines = (
                            schedule._replace(submit_until=END_OF_TIME, correctable_until=END_OF_TIME)
                            if endless
                            else schedule
                        )
                        reason = self._objection(history, (received, deal), method, deadlines, now)
                    allocations.append(Allocation(method, label, schedule, deal, at, reason, received))
        return allocations

    def span(self, deal: Priced) -> tuple[Instant, Instant]:
        """The times at which a deal on the same terms would have the same allocations."""
        at = instant(deal.time)
        spans = [ask.span(method, at) for method in self.route(deal).methods] or [(at - DAY, at + DAY)]
        return max(start for start, _ in spans), min(end for _, end in spans)

    def alike(self, deal: Priced) -> object:
        """Equal for two new deals only if, within one span, they have the same allocations and can be one batch."""
        route = self.route(deal)
        # The engine itself looks at who sent a quote, and at anyone who has been ruled on.
        is_apart = isinstance(deal, Quote) or route.contributor in self._rules.reference_data.rulings
        read = [ask.batch_key(method, deal) for method in route.methods]
        apart = (route.terms, deal.delivery) if is_apart else None
        return type(deal), route.product, deal.sent_by, route.refusal, apart, *route.methods, *read

    def refusal(self, deal: Priced) -> Reason | None:
        """Why the deal has no place in any period."""
        route, at = self.route(deal), instant(deal.time)
        return nearest_miss([route.refusal, *(method.place(deal, at)[1] for method in route.methods)])

    def _objection(
        self, history: History, entry: tuple[Instant, Priced], method: AnyMethod, schedule: Schedule, now: Instant
    ) -> Reason | None:
        (received, deal), by = entry, min(schedule.correctable_until, max(now, schedule.final_at))
        if history.first_received > schedule.submit_until and received == history.first_received:
            return Reason.AFTER_SUBMISSION_DEADLINE
        if received > by:
            return Reason.AFTER_CORRECTION_DEADLINE
        if history.first_received > schedule.submit_until:
            return Reason.AFTER_SUBMISSION_DEADLINE
        if history.is_labelled:
            whole = history
            if reason := _taken_out(whole.acts_on(deal.id), by, method):
                return reason
            history = whole.without(lambda id: _taken_out(whole.acts_on(id), by, method))
        _, standing = history.terms(by, ask.bust_until(method, deal)) or (0, None)
        if standing is not deal:
            return Reason.TRADE_CANCELLED if isinstance(standing, Cancel) else Reason.SUPERSEDED
        if _is_excluded(history, by, method):
            return Reason.TRADE_EXCLUDED
        route = self.route(deal)
        return (
            Reason.CONTRIBUTOR_EXCLUDED
            if self._rules.reference_data.excluded(route.contributor, route.product, by)
            else None
        )


def _taken_out(acts: History, by: Instant, method: AnyMethod) -> Reason | None:
    if acts.terms(by):
        return Reason.TRADE_CANCELLED
    return Reason.TRADE_EXCLUDED if _is_excluded(acts, by, method) else None


def _is_excluded(history: History, by: Instant, method: AnyMethod) -> bool:
    review = history.review(by, ask.reinstatement_limit(method))
    return review is not None and isinstance(review[1], Exclude)
