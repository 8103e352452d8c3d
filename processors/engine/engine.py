"""The engine. It has two verbs, `apply` an event and `advance` to a time, and knows no other clock."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from heapq import heappop
from typing import Any

import msgspec
from msgspec.structs import replace

from ...schemas.catalogue import Catalogue
from ...schemas.events import (
    Approve,
    CatalogueChange,
    Clock,
    Determination,
    Event,
    Exclude,
    Gap,
    Notice,
    Reference,
    Review,
    is_shared,
)
from ...schemas.names import fold
from ...schemas.outcomes import COUNTED, KEPT, Outcome, Reason
from ...schemas.times import END_OF_TIME, Instant, instant, month_start, utc
from ...schemas.values import Value
from .. import state
from ..catalogue.editions import Editions
from ..catalogue.rulebook import Rulebook
from ..reference_data.reference_data import ContributorRuling, ReferenceData, SharedEvent
from ..trades.outliers import Outliers
from ..trades.runs import Runs
from .earlier_values import Adopted, EarlierValues
from .market import Market, Valuations
from .period import Period
from .timers import Task, Timer, Timers

# An event that concerns no one market is reported by whoever owns this name.
NO_MARKET = ""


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
        self._owns, self._stored = owns, stored
        self._changes: state.Changes = {}
        self._timers = Timers(replay)
        self._reference_data = ReferenceData(self._changes)
        self._editions = Editions(catalogue, self._changes)
        self._markets: dict[str, Market] = {}
        self._by_product: dict[str, Market] = {}
        self._shared_events = 0
        self._held: dict[str, tuple[Instant, SharedEvent]] = {}
        self._official: list[Value] = []
        self._outcomes: list[Outcome | None] = []
        self._runs = Runs()
        self._earlier = EarlierValues(self._timers, {})
        self._adopted: list[Adopted] = []
        self._noticed: dict[Market, Valuations] = {}
        self._outliers = Outliers(NO_MARKET, self._changes)
        self._reference_data.figures.judge_by(self._objection)

    @property
    def rulebook(self) -> Rulebook:
        return self._editions.rulebook

    @property
    def reference_data(self) -> ReferenceData:
        return self._reference_data

    @property
    def now(self) -> Instant:
        return self._timers.now

    @property
    def next_due(self) -> Instant | None:
        return self._timers.pending[0].at if self._timers.pending else None

    def apply(self, event: Event, received: Instant) -> Outcome | None:
        """The event's outcome; None if another engine reports it, or it waits for the replay clock."""
        return self.apply_all((event,), (received,))[0]

    def apply_all(self, events: Sequence[Event], received: Sequence[Instant]) -> list[Outcome | None]:
        """As `apply` on each in turn."""
        timers, outcomes, arrivals = self._timers, list[Outcome | None](), zip(events, received, strict=True)
        while True:
            joined, due = len(outcomes), timers.pending[0].at if timers.pending and not timers.replay else END_OF_TIME
            odd = self._runs.join(arrivals, timers.now, due, outcomes)
            if len(outcomes) > joined:
                self._reach(max(received[joined : len(outcomes)]))
            if odd is None or not isinstance(odd[0], Notice):
                self._recount_after_notices()
            if odd is None:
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
            self._do(timer)
        timers.now, timers.passed = max(timers.now, to), max(timers.passed, to)
        if not self._stored:
            self._changes.clear()

    def begin(self, at: Instant) -> None:
        """The feed heard nothing before this time, so a window that had already opened is partial."""
        self._reference_data.coverage.begin(at)

    def withhold(self, families: Iterable[str], published: dict[str, list[bytes]]) -> None:
        """Before any event: in these families, the values `published` by index stand in place of the engine's."""
        self._timers.withheld = set(families)
        self._earlier = EarlierValues(self._timers, published)
        self._earlier.schedule(self.rulebook, self._owns)

    def resume(self, family: str) -> None:
        """From here on, the engine publishes a family that it has withheld."""
        for timer in self._earlier.remaining(family):
            self._adopt(timer, None)
        self._timers.withheld.discard(family)
        for market in self._markets.values():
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

    def market_of(self, index: str) -> str:
        return self._editions.market_of(index)

    def position(self, market: str) -> int:
        """How many events the market has had."""
        return self._position(self._markets[market]) if market in self._markets else self._shared_events

    def take_official(self) -> list[Value]:
        official, self._official = self._official, []
        return official

    def take_outcomes(self) -> Counter[tuple[str, str]]:
        """How many events ended in each way, by kind and reason, since the last call."""
        outcomes: Counter[tuple[str, str]] = Counter()
        for outcome, count in Counter(self._outcomes).items():
            if outcome:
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
        for market in self._markets.values():
            market.trades.enter_runs()

    def take_live(self) -> list[Value]:
        """The latest indicative or pending value of each period that moved since the last call."""
        values: list[Value] = []
        for market in self._markets.values():
            market.trades.enter_runs()
            values += market.live.take(self._position(market), market.trades.take_unkept_ticks())
        return values

    def take_lapsed(self) -> list[tuple[str, str]]:
        """The periods whose live value has gone since the last call, with no official one to follow."""
        lapsed = [place for market in self._markets.values() for place in market.lifecycle.lapsed]
        for market in self._markets.values():
            market.lifecycle.lapsed.clear()
        return lapsed

    def take_changes(self) -> dict[bytes, bytes | None]:
        """The fields of stored state to write, or to delete where None."""
        self._changes["head",] = (self._timers.now, self._timers.passed, self._shared_events)
        for name, market in self._markets.items():
            if market.trades.market_runs.events != market.events_saved:
                market.trades.enter_runs()
                market.events_saved = self._changes["market", name] = market.trades.market_runs.events
        return state.take(self._changes)

    @classmethod
    def restore(cls, fields: Mapping[bytes, bytes], *, replay: bool, owns: Callable[[str], bool]) -> "Engine":
        saved, decode = state.sort(fields), msgspec.msgpack.decode
        engine = cls(Catalogue(indices=(), calendars={}, aliases={}), replay=replay, owns=owns, stored=True)
        engine._editions = Editions.restore(saved, engine._changes)
        timers = engine._timers
        timers.now, timers.passed, engine._shared_events = decode(saved["head"][0][1])
        for _, packed in saved.get("fact", ()):
            engine._reference_data.record(*decode(packed, type=tuple[Notice | Determination, Instant]))
        engine._reference_data.coverage.restore(saved)
        for (contributor, _), packed in sorted(saved.get("ruling", ())):
            engine._reference_data.add_ruling(contributor, decode(packed, type=ContributorRuling))
        engine._reference_data.figures.restore(saved)
        for (number,), packed in saved.get("unheard", ()):
            engine._hold(number, *decode(packed, type=tuple[Instant, SharedEvent]))
        of_market: defaultdict[str, defaultdict[str, list]] = defaultdict(lambda: defaultdict(list))
        for kind in ("period", "past", "trades", "recent"):
            for (name, *key), packed in saved.get(kind, ()):
                of_market[name][kind].append((key, packed))
        engine._outliers.restore(of_market[NO_MARKET])
        for (name,), packed in saved.get("market", ()):
            market = engine._market(name)
            market.trades.market_runs.events = decode(packed)
            market.restore(of_market[name])
        engine._changes.clear()
        return engine

    def _reach(self, received: Instant) -> None:
        """On the wall clock, an event's receipt is the time."""
        timers = self._timers
        if received > timers.now and not timers.replay:
            self._recount_after_notices()
            if timers.pending and timers.pending[0].at < received:
                self.advance(received - 1)
            timers.passed, timers.now = received - 1, received

    def _apply_in_full(self, event: Any, received: Instant) -> Outcome | None:
        if is_shared(event):
            return self._apply_shared(event, received)
        trades = (self._by_product.get(event.product) or self._market_of_product(event.product)).trades
        trades.market_runs.events += 1
        return trades.apply(event, received, trades.market_runs.events)

    def _apply_shared(self, event: Event, received: Instant) -> Outcome | None:
        outcome = COUNTED
        if isinstance(event, Clock):
            if instant(event.time) < self.now:
                outcome = KEPT[Reason.CLOCK_ALREADY_PAST]
            self.advance(instant(event.time))
            return outcome if self._owns(NO_MARKET) else None
        self._shared_events += 1
        if isinstance(event, CatalogueChange):
            self._change_catalogue(Rulebook(event.catalogue))
        elif isinstance(event, Gap):
            self._reference_data.coverage.add_gap(event, self.now)
            for market in self._markets.values():
                market.lifecycle.moved |= market.lifecycle.periods
        else:
            assert isinstance(event, SharedEvent)
            if isinstance(event, Reference):
                self._band(event, received)
            if (
                isinstance(event, Reference | Review)
                and (series := self.rulebook.names.series(event.series)) != event.series
            ):
                event = replace(event, series=series)
            if received <= self.now or _is_advance_notice(event, received):
                return self._apply_now(event, received)
            self._hold(f"{self._shared_events:020d}", received, event)
            return None
        return outcome if self._owns(NO_MARKET) else None

    def _hold(self, number: str, received: Instant, event: SharedEvent) -> None:
        self._held[number] = self._changes["unheard", number] = (received, event)
        self._timers.add(Timer(received, Task.SHARED_EVENT, key=(number,)))

    def _apply_now(self, event: SharedEvent, received: Instant) -> Outcome | None:
        if isinstance(event, Approve):
            return self._apply_approval(event)
        if isinstance(event, Determination):
            return self._apply_determination(event)
        if isinstance(event, Reference) or (isinstance(event, Review) and event.series):
            return self._apply_reference(event)
        outcome = self._apply_notice(event, received) if isinstance(event, Notice) else self._apply_ruling(event)
        return outcome if self._owns(NO_MARKET) else None

    def _apply_approval(self, approve: Approve) -> Outcome | None:
        name = self.rulebook.market_of_index.get(approve.index, NO_MARKET)
        if not self._owns(name):
            return None
        return self._market(name).approve(approve, self.now) if name else KEPT[Reason.APPROVAL_NOT_REQUIRED]

    def _apply_notice(self, notice: Notice, received: Instant) -> Outcome:
        outcome = self._reference_data.judge(notice, received)
        if outcome is COUNTED:
            for market in self._markets.values():
                if market not in self._noticed and any(
                    each.is_affected_by(notice) for each in market.lifecycle.rules.all()
                ):
                    self._noticed[market] = market.valuations_now()
            self._reference_data.record(notice, received)
        return outcome

    def _recount_after_notices(self) -> None:
        """Notices that come together, such as a year's dates in one file, have each market counted again only once."""
        if self._noticed:
            earlier, self._noticed = self._noticed, {}
            self._recount(earlier, "notice")

    def _apply_ruling(self, ruling: Review) -> Outcome:
        names = self.rulebook.names
        contributor = names.canonical("contributor", ruling.contributor)
        sent_figures = any(
            names.canonical("contributor", each) == contributor for each in self._reference_data.figures.senders
        )
        for market in self._markets.values():
            market.trades.end_runs()
        moved = (market for market in self._markets.values() if sent_figures or market.trades.has(contributor))
        earlier = {market: market.valuations_now() for market in moved}
        outcome = self._reference_data.rule_on(
            contributor, names.canonical("product", ruling.product), ruling, self.now
        )
        if outcome is COUNTED:
            if sent_figures:
                self._reference_data.figures.judge_by(self._objection)
            with self._timers.act_of(ruling.operator):
                self._recount(earlier, _cause(ruling))
        return outcome

    def _apply_determination(self, determination: Determination) -> Outcome | None:
        name = self.rulebook.market_of_index.get(determination.index, NO_MARKET)
        outcome = self._reference_data.judge(determination, self.now) if name else KEPT[Reason.SERIES_NOT_USED]
        if outcome is COUNTED and self._owns(name):
            return self._market(name).determine(determination, self.now)
        if outcome is COUNTED:
            self._reference_data.record(determination, self.now)
        return outcome if self._owns(name) else None

    def _apply_reference(self, event: Reference | Review) -> Outcome | None:
        names = self.rulebook.markets_of_series.get(fold(event.series))
        if not names:
            return KEPT[Reason.SERIES_NOT_USED] if self._owns(NO_MARKET) else None
        if isinstance(event, Reference):
            outcome = self._reference_data.figures.record(event, self.now)
            if outcome in (COUNTED, KEPT[Reason.SUPERSEDED]):
                used = [self._market(name).use(event, self.now) for name in names if self._owns(name)]
                outcome = used[0] if used and outcome is COUNTED else outcome
        else:
            outcome, changed = self._reference_data.figures.rule_on(event)
            with self._timers.act_of(event.operator):
                for name, reference in itertools.product(filter(self._owns, names), changed):
                    self._market(name).review(reference, self.now, _cause(event))
        return outcome if self._owns(names[0]) else None

    def _objection(self, reference: Reference) -> Reason | None:
        if self._reference_data.excluded(
            self.rulebook.names.canonical("contributor", reference.contributor), "", END_OF_TIME
        ):
            return Reason.CONTRIBUTOR_EXCLUDED
        # The range may have come into the catalogue after the figure was accepted.
        return None if self.rulebook.series_of(reference.series).admits(reference.value) else Reason.OUT_OF_RANGE

    def _band(self, reference: Reference, received: Instant) -> None:
        names = self.rulebook.markets_of_series.get(fold(self.rulebook.names.series(reference.series)))
        if names and self._owns(names[0]):
            band = self._outliers.band_of_series(reference, self.rulebook)
            if (market := band.take(reference.value)) is not None:
                self._runs.flagged.append((reference, market))
            self._outliers.save(band, received)

    def _change_catalogue(self, rulebook: Rulebook) -> None:
        """A published period keeps the definition that it was published under."""
        in_use: set[tuple[str, int]] = set()
        changed = (
            m for m in self._markets.values() if m.lifecycle.rules.former or not self.rulebook.agrees(rulebook, m.name)
        )
        earlier = {market: market.valuations_now() for market in changed}
        for market in earlier:
            for period in list(market.lifecycle.periods.values()):
                state, key = period.state, period.method.key
                if state.revision and state.edition is None and self._editions.differs(key, rulebook):
                    state.edition = self._editions.number
                    market.lifecycle.save(period)
                elif not state.revision and key not in rulebook.methods:
                    market.lifecycle.drop(period)
                if state.edition is not None:
                    in_use.add((key, state.edition))
        self._reference_data.coverage.add_products(
            rulebook.market_of_product.keys() - self.rulebook.market_of_product, self.now
        )
        self._editions.change(rulebook, self.now, in_use)
        self._earlier.schedule(rulebook, self._owns)
        self._reference_data.figures.judge_by(self._objection)
        self._by_product.clear()
        self._recount(earlier, "catalogue")

    def _recount(self, earlier: dict[Market, Valuations], cause: str) -> None:
        for market, before in earlier.items():
            market.recount(before, self._editions.rules_of(market.name, self._reference_data), self.now, cause)

    def _do(self, timer: Timer) -> None:
        if timer.task is Task.SHARED_EVENT:
            received, event = self._held.pop(timer.key[0])
            self._changes["unheard", timer.key[0]] = None
            if outcome := self._apply_now(event, received):
                self._outcomes.append(outcome)
            self._recount_after_notices()
            return
        if timer.task is Task.PERIOD and not timer.key[0]:
            self._adopt(timer, self.position(timer.market))
            return
        market = self._markets[timer.market]
        market.trades.end_runs()
        if timer.task is Task.PERIOD:
            key, label = timer.key
            if value := market.lifecycle.settle((key, label), self.now, self._position(market)):
                self._official.append(value)
        elif timer.task is Task.TRADE:
            market.trades.wake(*timer.key)
        else:
            market.trades.sweep(timer.at)

    def _adopt(self, timer: Timer, position: int | None) -> None:
        if taken := self._earlier.take(timer, position):
            (key, rules, value), market = taken, self._market(timer.market)
            market.trades.end_runs()
            self._adopted.append(Adopted(value, rules, market.lifecycle.adopt(key, value, self.now)))

    def _market_of_product(self, product: str) -> Market:
        rulebook = self.rulebook
        market = self._market(rulebook.market_of_product[rulebook.names.canonical("product", product)])
        if len(self._by_product) > 65_536:
            self._by_product.clear()
        self._by_product[product] = market
        return market

    def _market(self, name: str) -> Market:
        market = self._markets.get(name)
        if market is None:
            rules = self._editions.rules_of(name, self._reference_data)
            market = Market(name, rules, self._timers, self._changes, self._stored, self._runs)
            self._markets[name] = market
        return market

    def _position(self, market: Market) -> int:
        return market.trades.market_runs.events + self._shared_events

    def _periods(self) -> Iterator[Period]:
        return (period for market in self._markets.values() for period in market.lifecycle.periods.values())

    def _touched(self) -> list[Period]:
        return [period for period in self._periods() if period.state.touched or period.entries]


def _cause(ruling: Review) -> str:
    return "exclusion" if isinstance(ruling, Exclude) else "reinstatement"


def _is_advance_notice(event: SharedEvent, received: Instant) -> bool:
    """So far ahead of its month that it need not wait for the replay clock: no close can come between."""
    return isinstance(event, Notice) and (month_start(event.date) - utc(received).date()).days > 7
