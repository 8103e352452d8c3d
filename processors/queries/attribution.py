"""Sorts a market's events into those that one period counted and those that it left out, by the engine's own rules."""

from collections import Counter
from decimal import Decimal
from itertools import groupby
from typing import Any, NamedTuple

from ...schemas import explanations
from ...schemas.events import Amend, Assessment, Cancel, Deal, Priced, Quote, Review, Tick, Trade
from ...schemas.explanations import Entry, Point
from ...schemas.outcomes import Outcome, Reason
from ...schemas.times import Instant, delivery_days, instant, utc
from ..catalogue.editions import MarketRules
from ..interface import AnyMethod, Batch, Explains, Inputs, ScreensEvents, ask
from ..interface.arithmetic import ZERO, Vwap, plain
from ..trades.eligibility import Eligibility, nearest_miss
from ..trades.history import History, MarketEvent, identity, label_of

# Ticks and quotes that the engine never kept can run to millions a day.
_UNKEPT_LISTED = 1000
_POINTS = 120


class Arrival(NamedTuple):
    received: Instant
    event: MarketEvent
    # What became of it on arrival.
    outcome: Outcome
    # Whether the engine had it when it made the revision in question.
    before: bool
    far_from: Decimal | None = None
    # Its record's number in the journal, and its place in that record.
    position: tuple[int, int] = (0, 0)


class Attribution:
    """`add` the events in the journal's order, then `finish`."""

    def __init__(self, method: AnyMethod, label: str, rules: MarketRules) -> None:
        self.counted: list[Entry] = []
        self.left_out: list[Entry] = []
        # Each with its position, which orders those that were received at one instant.
        self.acts: list[tuple[tuple[int, int], Entry]] = []
        self.reasons: Counter[str] = Counter()
        self._method, self._label, self._rules, self._eligibility = method, label, rules, Eligibility(rules)
        self._schedule, self._window = method.schedule(label), ask.search_window(method, label)
        self._days = (
            delivery_days(label.partition("/")[0]) if isinstance(method, Explains) and method.by_delivery else None
        )
        self._histories: dict[object, list[Arrival]] = {}
        # Of each trade that lacks its original, the events that have been added.
        self._lacking: dict[object, set[MarketEvent]] = {}
        self._counting: list[tuple[Instant, Priced]] = []

    def add(self, arrival: Arrival) -> None:
        event = arrival.event
        key, concerns = identity(event, self._rules.names) or object(), self._concerns(event)
        if arrival.outcome.kind in ("duplicate", "rejected") or not arrival.before:
            if concerns:
                reason = arrival.outcome.reason if arrival.outcome.kind in ("kept", "rejected") else ""
                is_double_report = explanations.DUPLICATE if arrival.outcome.kind == "duplicate" else ""
                self._leave_out(arrival, reason or is_double_report or explanations.LATER)
            return
        if isinstance(event, Trade | Tick) and event.version is None and arrival.outcome.kind == "counted":
            self._histories.pop(key, None)  # whatever was sent under this id had been forgotten
        if concerns and key not in self._histories and isinstance(event, Tick | Quote) and not self._placed(event):
            reason = self._eligibility.refusal(event) or Reason.EVENT_TYPE_NOT_USED
            self._leave_out(arrival, reason, listed=self.reasons[reason] < _UNKEPT_LISTED)
        elif concerns or key in self._histories or restates(event):
            self._histories.setdefault(key, []).append(arrival)

    def lacks_originals(self) -> bool:
        """Whether an amendment has moved in, from outside the window, a trade whose first receipt matters."""
        lacking = ((key, history) for key, history in self._histories.items() if self._lacks_original(history))
        self._lacking = {key: {arrival.event for arrival in history} for key, history in lacking}
        return bool(self._lacking)

    def add_original(self, arrival: Arrival) -> None:
        """After `lacks_originals`."""
        known = self._lacking.get(key := identity(arrival.event, self._rules.names))
        usable = arrival.before and arrival.outcome.kind in ("counted", "kept") and isinstance(arrival.event, Priced)
        if known and usable and arrival.event not in known:
            known.add(arrival.event)
            self._histories[key].insert(0, arrival)
            if arrival.received <= self._schedule.submit_until:
                del self._lacking[key]

    def finish(self, now: Instant) -> None:
        names = self._rules.names
        for history in self._histories.values():
            for event in {h.event.id: h.event for h in history if isinstance(h.event, Quote | Assessment)}.values():
                # A cancel or a ruling names a quote by the id that it carries, if no trade has that id.
                acts = self._histories.get(label_of(event, names)[:2], [])
                if not any(isinstance(arrival.event, Priced) for arrival in acts):
                    history += (arrival for arrival in acts if label_of(arrival.event, names) == label_of(event, names))
            history.sort(key=lambda arrival: arrival.received)
            if any(self._concerns(arrival.event) for arrival in history):
                self._judge(history, now)
        self._histories.clear()
        self._counting.sort(key=lambda counted: counted[0])

    def accumulator(self, inputs: Inputs) -> tuple[Any, list[Point]]:
        """The period's sums, and how its value grew as they filled, in order of the inputs' own times."""
        accumulator, points = self._method.new_accumulator(self._label), []
        first, last = (self._counting[0][0], self._counting[-1][0]) if self._counting else (0, 0)
        for _, stretch in groupby(self._counting, lambda counted: (counted[0] - first) * _POINTS // (last - first + 1)):
            at, traded = first, Vwap()
            for at, event in stretch:
                batch = Batch((event,), at)
                accumulator.add(batch)
                if isinstance(event, Deal):
                    traded.add(batch.vwap)
            value = self._method.value(self._label, accumulator, inputs._replace(now=at)).value
            points.append(Point(utc(at), value, plain(traded.volume) if traded.trades else ZERO))
        if isinstance(self._method, ScreensEvents):
            valuation = self._method.value(self._label, accumulator, inputs)
            for entry in self.counted:
                if reason := self._method.unused(entry.event, self._label, accumulator, valuation):
                    entry.reason = str(reason)
                    self.reasons[entry.reason] += 1
                    self.left_out.append(entry)
        self.counted = [entry for entry in self.counted if not entry.reason]
        return accumulator, points

    def _judge(self, history: list[Arrival], now: Instant) -> None:
        found = self._eligibility.of(History((arrival.received, arrival.event) for arrival in history), now)
        allocations = {id(allocation.deal): allocation for allocation in found if allocation.label == self._label}
        for arrival in history:
            event = arrival.event
            if isinstance(event, Cancel | Review):
                self.acts.append((arrival.position, self._entry(arrival, None)))
            elif not self._concerns(event):
                # It took the trade away to another index or period.
                if isinstance(event, Amend):
                    self.acts.append((arrival.position, self._entry(arrival, None)))
            elif allocation := allocations.get(id(event)):
                if allocation.reason is None:
                    self._counting.append((allocation.at, event))
                if reason := allocation.reason or ask.disqualification(self._method, event):
                    self._leave_out(arrival, reason)
                else:
                    self.counted.append(self._entry(arrival, None))
            else:
                misplaced = self._method.place(event, instant(event.time))[1]
                refusal = self._eligibility.route(event).refusal or nearest_miss([misplaced])
                self._leave_out(arrival, refusal or Reason.EVENT_TYPE_NOT_USED)

    def _concerns(self, event: MarketEvent) -> bool:
        """Whether it is in the index's product, at about the period's time, and meant for no other period."""
        if not isinstance(event, Priced) or self._eligibility.route(event).product not in self._method.products:
            return False
        at, delivers = instant(event.time), delivery_days(event.delivery)
        if not self._window[0] <= at < self._window[1]:
            return False
        if labels := self._method.place(event, at)[0]:
            return self._label in labels
        return not (self._days and delivers and (delivers[1] < self._days[0] or delivers[0] > self._days[1]))

    def _placed(self, event: Priced) -> bool:
        return bool(self._eligibility.route(event).methods and self._method.place(event, instant(event.time))[0])

    def _lacks_original(self, history: list[Arrival]) -> bool:
        stated = [arrival for arrival in history if isinstance(arrival.event, Priced)]
        late = all(arrival.received > self._schedule.submit_until for arrival in stated)
        return late and any(restates(arrival.event) and self._concerns(arrival.event) for arrival in stated)

    def _leave_out(self, arrival: Arrival, reason: str, listed: bool = True) -> None:
        self.reasons[str(reason)] += 1
        if listed:
            self.left_out.append(self._entry(arrival, str(reason)))

    def _entry(self, arrival: Arrival, reason: str | None) -> Entry:
        return Entry(
            arrival.event, utc(arrival.received), reason, arrival.received > self._schedule.final_at, arrival.far_from
        )


def restates(event: Any) -> bool:
    """Whether it may change a trade that was made at some other time."""
    return isinstance(event, Amend | Cancel | Review) or event.version is not None
