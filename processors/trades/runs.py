"""Runs: new trades that are bound to fare exactly as an earlier one did.

Working out where a trade counts costs many times more than adding it up. Most trades lie in the same span of time as
an earlier one, and differ from it in nothing that the market's methods look at. So that one's allocations are kept, and
the later trades are added up together, once, however many indices they feed. No rule is stated here: a run only
remembers an answer of `Eligibility`, and the bounds within which that answer cannot change.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from operator import attrgetter
from typing import Any

from msgspec import Struct

from ...schemas.events import Priced, Quote, Reference, Tick, Trade
from ...schemas.outcomes import COUNTED, KEPT, Outcome
from ...schemas.times import END_OF_TIME, Instant
from ...speedups import compiled
from ..interface import ScreensEvents
from .eligibility import Allocation
from .ledger import IN_A_BLOCK, Histories, Ledger
from .outliers import PriceBand

_RUNS_KEPT, _ROUTES_KEPT = 4096, 16_384
_start = attrgetter("start")


class Run(Struct, kw_only=True):
    # An event joins if its id is new, its time lies from `start` to before `end`, and it is received in these bounds.
    start: Instant
    end: Instant
    received_from: Instant
    received_until: Instant
    allocations: list[Allocation]
    # Its bucket in the ledger, or None if such events are not kept.
    day: int | None
    outcome: Outcome = COUNTED
    # The methods that judge each event by its figures, and whether its prices are compared with the market's.
    screeners: list[ScreensEvents] = []
    is_reviewed: bool = False
    # Those that have joined and are not yet in the accumulators, the last time of receipt, and any quotes' keys.
    deals: list[Any] = []
    latest: Instant = 0
    quote_keys: list[str] = []

    def outcome_of(self, event: Priced) -> Outcome:
        return screened_out(self.screeners, event) or self.outcome


_NO_RUN = Run(start=0, end=0, received_from=0, received_until=0, allocations=[], day=None)


class Spans:
    """The runs of events that the methods treat alike, one for each span of time."""

    __slots__ = ("last", "runs")

    def __init__(self) -> None:
        self.last, self.runs = _NO_RUN, list[Run]()

    def find(self, at: Instant) -> Run | None:
        place = bisect_right(self.runs, at, key=_start)
        if not place or at >= self.runs[place - 1].end:
            return None
        self.last = self.runs[place - 1]
        return self.last

    def add(self, run: Run) -> None:
        place = bisect_right(self.runs, run.start, key=_start)
        is_replaced = place and self.runs[place - 1].start == run.start
        self.runs[place - bool(is_replaced) : place] = [run]
        self.last = run


class TradeRoute(Struct):
    """What follows from an event's terms, whatever its time."""

    market: "MarketRuns"
    spans: Spans
    contributor: str
    histories: Histories
    band: PriceBand | None
    # What a quote's key in the ledger begins with.
    subject: str


class MarketRuns:
    """One market's runs, and what they have taken that it has yet to deal with."""

    __slots__ = ("_count", "_in_use", "_keys", "_routes", "_spans", "bands", "events", "filling", "ledger", "unkept")

    def __init__(self, ledger: Ledger, routes: "Runs") -> None:
        self.ledger, self._routes = ledger, routes
        # All that the market has had.
        self.events = 0
        self.filling: list[Run] = []
        self.bands: list[PriceBand] = []
        # The last event of each product and delivery that was not kept.
        self.unkept: dict[tuple[str, str], Priced] = {}
        self._keys: list[object] = []
        self._spans: dict[object, Spans] = {}
        self._in_use: list[Spans] = []
        self._count = 0

    def add_route(
        self, event: Priced, alike: object, contributor: str, band: PriceBand | None, subject: str
    ) -> TradeRoute:
        """Events whose `alike` is equal share their runs."""
        if len(self._keys) >= _ROUTES_KEPT:
            self.forget_routes()
        spans = self._spans.get(alike) or self._spans.setdefault(alike, Spans())
        # Routes share their names, which keeps those in the processor's cache.
        self._keys.append(key := tuple([self._routes.names.setdefault(each, each) for each in terms_of(event)]))
        route = self._routes[key] = TradeRoute(
            self, spans, contributor, self.ledger.histories_of(contributor), band, subject
        )
        return route

    def begin(self, route: TradeRoute, run: Run) -> None:
        if self._count >= _RUNS_KEPT:
            self.end()
        if not route.spans.runs:
            self._in_use.append(route.spans)
        route.spans.add(run)
        self._count += 1

    def end(self) -> None:
        """No more events join the present runs. What they have taken stays in `filling`."""
        for spans in self._in_use:
            spans.last, spans.runs = _NO_RUN, []
        self._in_use, self._count = [], 0

    def forget_routes(self) -> None:
        self.end()
        for key in self._keys:
            del self._routes[key]
        self._keys, self._spans = [], {}
        self._routes.names.clear()


def terms_of(event: Any) -> tuple[object, ...]:
    return (
        type(event),
        event.contributor,
        event.product,
        event.location,
        event.pipeline,
        event.basis,
        event.flags,
        event.delivery,
        event.sent_by,
    )


class Runs(dict[object, TradeRoute]):
    """Every market's routes to its runs, by `terms_of`. `new_route` gives None for a market that is not yet made."""

    NEW, IN_A_BLOCK = frozenset({Trade, Tick, Quote}), IN_A_BLOCK

    def __init__(self, new_route: Callable[[Any], TradeRoute | None]) -> None:
        super().__init__()
        self._new_route = new_route
        self.names: dict[object, object] = {}
        # What is far from the market, each with the market's price; or reported twice, each with its own.
        self.flagged: list[tuple[Priced | Reference, Decimal]] = []

    @compiled
    def join(
        self, arrivals: Iterator[tuple[Any, Instant, Instant]], now: Instant, due: Instant, outcomes: list[Any]
    ) -> tuple[Any, Instant] | None:
        """Takes arrivals until one cannot join a run, or comes after something is `due`; returns that one, if any.

        An arrival is an event, its own time and its time of receipt. This is the engine's inner loop.
        """
        find, note, new = self.get, outcomes.append, self.NEW
        for event, at, received in arrivals:
            if received < now:
                received = now
            if type(event) not in new or received > due:
                return event, received
            if (route := find(terms_of(event)) or self._new_route(event)) is None:
                return event, received
            run = route.spans.last
            if not run.start <= at < run.end and (run := route.spans.find(at)) is None:
                return event, received
            subject, histories, market = route.subject, route.histories, route.market
            trade = f"{subject}{at}" if subject else event.id
            if not run.received_from <= received <= run.received_until or trade in histories:
                return event, received
            if subject and event.id in histories:
                return event, received
            if run.day is None:
                if trade and market.ledger.has(route.contributor, trade):
                    return event, received
                market.events += 1
                market.unkept[event.product, event.delivery] = event
                note(run.outcome)
                continue
            if not (trade and market.ledger.add_if_new(route.contributor, trade, received, event, run.day)):
                return event, received
            market.events += 1
            if not run.deals:
                market.filling.append(run)
            run.deals.append(event)
            if received > run.latest:
                run.latest = received
            if subject:
                run.quote_keys.append(trade)
            outcome = run.outcome_of(event) if run.screeners else run.outcome
            note(outcome)
            if run.is_reviewed and outcome is run.outcome and (band := route.band):
                if not band.unsaved:
                    market.bands.append(band)
                if received >= band.unsaved:
                    band.unsaved = received
                if (price := band.take_event(event) if subject else band.take(event.price)) is not None:
                    self.flagged.append((event, price))
        return None


def screened_out(methods: Sequence[ScreensEvents], deal: Priced) -> Outcome | None:
    """Kept, if its figures make the event add nothing to any accumulator that it is in."""
    reason = None
    for method in methods:
        if (reason := method.disqualification(deal)) is None:
            return None
    return KEPT[reason] if reason else None


def receipt_limits(
    allocations: list[Allocation], received: Instant, now: Instant, replay: bool
) -> tuple[Instant, Instant] | None:
    """The first and last time of receipt that these allocations hold for, if they can be repeated at all."""
    first, last = 0, END_OF_TIME
    for allocation in allocations:
        final_at, submit_until = allocation.schedule.final_at, allocation.schedule.submit_until
        if received <= final_at:
            last = min(last, final_at)
        elif received <= min(submit_until, now):
            first, last = max(first, final_at + 1), min(last, now if replay else submit_until)
        else:
            return None
    return first, last
