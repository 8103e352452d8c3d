"""The engine. It has two verbs, `apply` an event and `advance` to a time, and knows no other clock."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cache
from heapq import heappop
from typing import Any

import msgspec

from ...schemas.catalogue import Catalogue
from ...schemas.events import (
    CatalogueChange,
    Clock,
    Event,
    Notice,
    Reference,
    is_shared,
)
from ...schemas.outcomes import COUNTED, KEPT, Outcome, Reason
from ...schemas.times import END_OF_TIME, Instant, instant, instants
from ...schemas.values import Value
from .. import state
from ..catalogue.editions import Editions, MarketRules
from ..catalogue.rulebook import Rulebook
from ..queries.outlook import Outlook
from ..reference_data.cutover import Cutover
from ..reference_data.reference_data import ReferenceData
from .earlier_values import Adopted, EarlierValues
from .market import Market
from .markets import NO_MARKET, Markets
from .period import Period
from .shared_events import SharedEvents
from .timers import ADOPTION, Task, Timer


class Engine:
    """Applies admitted events in order of receipt.

    With `replay`, an event does not move the clock. `owns` says which markets this engine runs,
    when several share a journal. With `stored`, it keeps what `take_changes` needs.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        *,
        replay: bool = False,
        owns: Callable[[str], bool] = lambda market: True,
        stored: bool = False,
    ) -> None:
        self._markets = Markets(catalogue, replay, owns, stored)
        self._timers, self._changes, self._runs = self._markets.timers, self._markets.changes, self._markets.runs
        self._shared = SharedEvents(self._markets)
        self._earlier = EarlierValues(self._timers, {})
        self._official: list[Value] = []
        self._outcomes: list[Outcome | None] = []
        self._adopted: list[Adopted] = []
        self.rulebook.require_plugins(self.is_run)

    def is_run(self, market: str) -> bool:
        """Whether the engine owns the market, or mirrors it."""
        return self._markets.is_run(market)

    @property
    def edition(self) -> int:
        """How many times the catalogue has been replaced."""
        return self._markets.editions.number

    @property
    def rulebook(self) -> Rulebook:
        return self._markets.rulebook

    @property
    def reference_data(self) -> ReferenceData:
        return self._markets.reference_data

    @property
    def now(self) -> Instant:
        return self._timers.now

    @property
    def next_due(self) -> Instant | None:
        return self._timers.pending[0].at if self._timers.pending else None

    def apply(self, event: Event, received: Instant) -> Outcome | None:
        """The event's outcome; None if another engine reports it, or it waits for the replay clock."""
        return self.apply_all((event,), (received,))[0]

    def apply_all(
        self, events: Sequence[Event], received: Sequence[Instant], times: Sequence[Instant] = ()
    ) -> list[Outcome | None]:
        """As `apply` on each in turn. A caller that has the instant of each event's own time may give those."""
        arrivals = zip(events, times or instants([event.time for event in events]), received, strict=True)
        timers, outcomes = self._timers, list[Outcome | None]()
        mirrored = self._markets.mirrors
        while True:
            joined, due = len(outcomes), timers.pending[0].at if timers.pending and not timers.replay else END_OF_TIME
            odd = self._runs.join(arrivals, timers.now, due, outcomes)
            if len(outcomes) > joined:
                self._reach(max(received[joined : len(outcomes)]))
            if odd is None or not isinstance(odd[0], Notice):
                self._shared.recount_after_notices()
            if odd is None:
                if mirrored or self._markets.mirrors:
                    self._hide_mirrored(events, outcomes, mirrored | self._markets.mirrors)
                self._outcomes += outcomes
                return outcomes
            self._reach(odd[1])
            outcomes.append(self._apply_in_full(odd[0], max(odd[1], timers.now)))

    def advance(self, to: Instant) -> None:
        """Everything received up to and including `to` has been applied."""
        timers = self._timers
        self._earlier.try_again()
        while timers.pending and timers.pending[0].at <= to:
            timer = heappop(timers.pending)
            timers.now = max(timers.now, timer.at)
            self._run_timer(timer)
        timers.now, timers.passed = max(timers.now, to), max(timers.passed, to)
        if not self._markets.stored:
            self._changes.clear()

    def begin(self, at: Instant) -> None:
        """The feed received nothing before this time, so a window that had already opened is partial."""
        self.reference_data.coverage.begin(at)

    def judge_strictly(self) -> None:
        """From here on, nobody who has touched a period in any way can approve it alone."""
        self._timers.strict = True

    def outlook(self) -> Outlook:
        return Outlook(self._markets)

    def cut_over(self, cutover: Cutover) -> None:
        """Before a backfill's first event, and again when the service begins, which may make live values partial."""
        self.reference_data.coverage.set_cutover(cutover)
        for market in self._markets:
            market.lifecycle.moved |= market.lifecycle.periods

    def withhold(self, families: Iterable[str], published: dict[str, list[bytes]]) -> None:
        """Before any event: in these families, the values `published` by index stand in place of the engine's."""
        self._timers.withheld = set(families)
        self._earlier = EarlierValues(self._timers, published)
        self._earlier.schedule(self.rulebook, self.is_run)

    def supply(self, edition: int, markets: Iterable[str], fields: Mapping[bytes, bytes]) -> None:
        """Another engine's stored state, from just before a catalogue that makes this one mirror its markets."""
        saved = state.sort(fields)
        self._markets.supplied |= {(edition, market): saved for market in markets}

    def resume(self, family: str) -> None:
        """From here on, the engine publishes a family that it has withheld."""
        for timer in self._earlier.remaining(family):
            self._adopt(timer, None)
        self._timers.withheld.discard(family)
        self._earlier.schedule(self.rulebook, self.is_run)
        for market in self._markets:
            market.trades.end_runs()
            market.lifecycle.resume(family, self.now)

    def take_adopted(self) -> list[Adopted]:
        adopted, self._adopted = self._adopted, []
        return adopted

    def close_all(self) -> None:
        """Advance until every period that an event touched has closed and nothing is left to correct."""
        self.advance(self.now)
        while dues := [period.state.due for period in self._touched() if period.state.due is not None]:
            self.advance(max(dues))

    def touched(self) -> set[tuple[str, str]]:
        """The index and period of all that events have touched and that can still change."""
        return {(period.method.definition.id, period.label) for period in self._touched()}

    def open_periods(self) -> set[tuple[str, str]]:
        """The index and period of all that can still change, touched or not."""
        return {(period.method.definition.id, period.label) for period in self._periods()}

    def rules_of(self, market: str) -> MarketRules:
        """A market's methods, built anew with the notices known now."""
        return self._markets.editions.rules_of(market, self._markets.reference_data)

    def market_of(self, index: str) -> str:
        return self._markets.editions.market_of(index)

    def position(self, market: str) -> int:
        """How many events the market has had."""
        return self._position(self._markets.by_name[market]) if market in self._markets.by_name else self._shared.count

    def take_official(self) -> list[Value]:
        official, self._official = self._official, []
        return official

    def take_outcomes(self) -> Counter[tuple[str, str]]:
        """How many events ended in each way, by kind and reason, since the last call."""
        outcomes: Counter[tuple[str, str]] = Counter()
        others = Counter([outcome for outcome in self._outcomes if outcome is not COUNTED])
        for outcome, count in ((COUNTED, len(self._outcomes) - others.total()), *others.items()):
            if outcome and count:
                outcomes[outcome.kind, outcome.reason] += count
        self._outcomes.clear()
        return outcomes

    def take_flagged(self, applied: Sequence[Event]) -> list[tuple[int, Decimal]]:
        """Of the events applied since the last call, the places of those far from the market, each with its price."""
        far = {id(deal): market for deal, market in self._runs.flagged}
        self._runs.flagged.clear()
        return [(place, far[id(event)]) for place, event in enumerate(applied if far else ()) if id(event) in far]

    def enter_runs(self) -> None:
        """Packs what has been applied, so that the caller's events can be freed."""
        for market in self._markets:
            market.trades.enter_runs()

    def take_live(self) -> list[Value]:
        """The latest indicative or pending value of each period that moved since the last call."""
        self.enter_runs()
        values: dict[tuple[str, str], Value] = {}
        markets = list(self._markets)
        while markets:
            for market in markets:
                moved = market.live.take(self._position(market), market.trades.take_unkept_ticks())
                if market.name not in self._markets.mirrors:
                    values |= {(value.index, value.period): value for value in moved}
            # Those that are built on a market that came later in the round.
            markets = [market for market in self._markets if market.lifecycle.moved]
        for market in self._markets:
            market.live.forget()
        return list(values.values())

    def take_lapsed(self) -> list[tuple[str, str]]:
        """The periods whose live value has gone since the last call, with no official one to follow."""
        own = (market for market in self._markets if market.name not in self._markets.mirrors)
        lapsed = [place for market in own for place in market.lifecycle.lapsed]
        for market in self._markets:
            market.lifecycle.lapsed.clear()
        return lapsed

    def take_changes(self) -> dict[bytes, bytes | None]:
        """The fields of stored state to write, or to delete where None."""
        self._changes["head",] = (self._timers.now, self._timers.passed, self._shared.count)
        for name, market in list(self._markets.by_name.items()):
            if market.trades.market_runs.events != market.events_saved:
                market.trades.enter_runs()
                market.events_saved = self._changes["market", name] = market.trades.market_runs.events
        return state.take(self._changes)

    @classmethod
    def restore(cls, fields: Mapping[bytes, bytes], *, replay: bool, owns: Callable[[str], bool]) -> "Engine":
        saved, decode = state.sort(fields), msgspec.msgpack.decode
        engine = cls(Catalogue(indices=(), calendars={}, aliases={}), replay=replay, owns=owns, stored=True)
        engine._markets.editions = Editions.restore(saved, engine._changes)
        engine._markets.mirrors = engine.rulebook.mirrors(owns)
        engine.rulebook.require_plugins(engine.is_run)
        timers = engine._timers
        timers.now, timers.passed, engine._shared.count = decode(saved["head"][0][1])
        engine.reference_data.restore(saved)
        engine._shared.restore(saved)
        series = [(key[1:], packed) for key, packed in saved.get("recent", ()) if key[0] == NO_MARKET]
        engine._shared.outliers.restore({"recent": series})
        for (name,), _ in saved.get("market", ()):
            engine._markets.restore(name, saved)
        engine._changes.clear()
        return engine

    def _reach(self, received: Instant) -> None:
        """On the wall clock, an event's receipt is the time."""
        timers = self._timers
        if received > timers.now and not timers.replay:
            self._shared.recount_after_notices()
            if timers.pending and timers.pending[0].at < received:
                self.advance(received - 1)
            timers.passed, timers.now = received - 1, received

    def _apply_in_full(self, event: Any, received: Instant) -> Outcome | None:
        if not is_shared(event):
            trades = (self._markets.by_product.get(event.product) or self._markets.of_product(event.product)).trades
            trades.market_runs.events += 1
            return trades.apply(event, received, trades.market_runs.events)
        if isinstance(event, Clock):
            outcome = KEPT[Reason.CLOCK_ALREADY_PAST] if instant(event.time) < self.now else COUNTED
            self.advance(instant(event.time))
            return outcome if self._markets.owns(NO_MARKET) else None
        outcome = self._shared.apply(event, received)
        if isinstance(event, CatalogueChange):
            self._earlier.schedule(self.rulebook, self.is_run)
        return outcome

    def _run_timer(self, timer: Timer) -> None:
        if timer.task is Task.SHARED_EVENT:
            if outcome := self._shared.release(*timer.key):
                self._outcomes.append(outcome)
            return
        if timer.task is Task.PERIOD and timer.key[0] == ADOPTION:
            self._adopt(timer, self.position(timer.market))
            return
        if (market := self._markets.by_name.get(timer.market)) is None:
            return  # it is no longer mirrored
        # A sweep drops what the routes refer to.
        market.trades.end_runs(same_rules=timer.task is not Task.SWEEP)
        if timer.task is Task.PERIOD:
            key, label = timer.key
            value = market.lifecycle.settle((key, label), self.now, self._position(market))
            if value and market.name not in self._markets.mirrors:
                self._official.append(value)
        elif timer.task is Task.TRADE:
            market.trades.wake(*timer.key)
        else:
            market.trades.sweep(timer.at)

    def _adopt(self, timer: Timer, position: int | None) -> None:
        if (taken := self._earlier.take(timer, position)) and self.is_run(timer.market):
            (key, rules, value), market = taken, self._markets.named(timer.market)
            market.trades.end_runs()
            today = market.lifecycle.adopt(key, value, self.now)
            if market.name not in self._markets.mirrors:
                self._adopted.append(Adopted(value, rules, today))

    def _hide_mirrored(self, events: Sequence[Any], outcomes: list[Outcome | None], mirrors: set[str]) -> None:
        """The engine that owns a market reports on its events."""
        rulebook = self.rulebook

        @cache
        def is_mirrored(product: str) -> bool:
            return rulebook.market_of_product.get(rulebook.names.canonical("product", product)) in mirrors

        for place, event in enumerate(events):
            if not is_shared(event) and is_mirrored(event.product):
                outcomes[place] = None
        flagged = self._runs.flagged
        flagged[:] = [each for each in flagged if isinstance(each[0], Reference) or not is_mirrored(each[0].product)]

    def _position(self, market: Market) -> int:
        return market.trades.market_runs.events + self._shared.count

    def _periods(self) -> Iterator[Period]:
        return (period for market in self._markets for period in market.lifecycle.periods.values())

    def _touched(self) -> list[Period]:
        return [period for period in self._periods() if period.state.touched or period.entries]
