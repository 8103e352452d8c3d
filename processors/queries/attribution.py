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
from ..interface.arithmetic import ZERO, Vwap, plain
from ..interface.method import AnyMethod, Inputs, Lot
from ..trades.eligibility import Claims, nearest_miss
from ..trades.history import History, Said, identity, label_of

# Ticks and quotes that the engine never kept can run to millions a day.
_UNKEPT_LISTED = 1000
_POINTS = 120


class Heard(NamedTuple):
    received: Instant
    said: Said
    # What became of it on arrival.
    outcome: Outcome
    # Whether the engine had it when it made the revision in question.
    before: bool
    far_from: Decimal | None = None


class Sifting:
    """`hear` the events in the journal's order, then `finish`."""

    def __init__(self, method: AnyMethod, label: str, rules: MarketRules) -> None:
        self.counted: list[Entry] = []
        self.left_out: list[Entry] = []
        self.acts: list[Entry] = []
        self.reasons: Counter[str] = Counter()
        self._method, self._label, self._rules, self._claims = method, label, rules, Claims(rules)
        self._schedule, self._window = method.schedule(label), method.window(label)
        self._days = delivery_days(label.partition("/")[0]) if method.by_delivery else None
        self._histories: dict[object, list[Heard]] = {}
        # Of each trade that lacks its original, what has been heard.
        self._lacking: dict[object, set[Said]] = {}
        self._booked: list[tuple[Instant, Priced]] = []

    def hear(self, heard: Heard) -> None:
        said = heard.said
        key, concerns = identity(said, self._rules.names) or object(), self._concerns(said)
        if heard.outcome.kind in ("duplicate", "rejected") or not heard.before:
            if concerns:
                reason = heard.outcome.reason if heard.outcome.kind in ("kept", "rejected") else ""
                repeated = explanations.DUPLICATE if heard.outcome.kind == "duplicate" else ""
                self._leave_out(heard, reason or repeated or explanations.LATER)
            return
        if isinstance(said, Trade | Tick) and said.version is None and heard.outcome.kind == "counted":
            self._histories.pop(key, None)  # whatever was said under this id had been forgotten
        if concerns and key not in self._histories and isinstance(said, Tick | Quote) and not self._placed(said):
            reason = self._claims.refusal(said) or Reason.EVENT_TYPE_NOT_USED
            self._leave_out(heard, reason, listed=self.reasons[reason] < _UNKEPT_LISTED)
        elif concerns or key in self._histories or restates(said):
            self._histories.setdefault(key, []).append(heard)

    def lacks_originals(self) -> bool:
        """Whether an amendment has moved in, from outside the window, a trade whose first receipt matters."""
        lacking = ((key, history) for key, history in self._histories.items() if self._lacks_original(history))
        self._lacking = {key: {heard.said for heard in history} for key, history in lacking}
        return bool(self._lacking)

    def hear_original(self, heard: Heard) -> None:
        """After `lacks_originals`."""
        known = self._lacking.get(key := identity(heard.said, self._rules.names))
        usable = heard.before and heard.outcome.kind in ("counted", "kept") and isinstance(heard.said, Priced)
        if known and usable and heard.said not in known:
            known.add(heard.said)
            self._histories[key].insert(0, heard)
            if heard.received <= self._schedule.submit_until:
                del self._lacking[key]

    def finish(self, now: Instant) -> None:
        names = self._rules.names
        for history in self._histories.values():
            for said in {h.said.id: h.said for h in history if isinstance(h.said, Quote | Assessment)}.values():
                # A cancel or a ruling names a quote by the id that it bears, if no trade has that id.
                acts = self._histories.get(label_of(said, names)[:2], [])
                if not any(isinstance(heard.said, Priced) for heard in acts):
                    history += (heard for heard in acts if label_of(heard.said, names) == label_of(said, names))
            history.sort(key=lambda heard: heard.received)
            if any(self._concerns(heard.said) for heard in history):
                self._judge(history, now)
        self._histories.clear()
        self._booked.sort(key=lambda booked: booked[0])

    def book(self, inputs: Inputs) -> tuple[Any, list[Point]]:
        """The period's sums, and how its value grew as they filled, in order of the inputs' own times."""
        book, points = self._method.new_book(self._label), []
        first, last = (self._booked[0][0], self._booked[-1][0]) if self._booked else (0, 0)
        for _, stretch in groupby(self._booked, lambda booked: (booked[0] - first) * _POINTS // (last - first + 1)):
            at, traded = first, Vwap()
            for at, event in stretch:
                lot = Lot((event,), at)
                book.add(lot)
                if isinstance(event, Deal):
                    traded.add(lot.vwap)
            value = self._method.reading(self._label, book, inputs._replace(now=at)).value
            points.append(Point(utc(at), value, plain(traded.volume) if traded.trades else ZERO))
        for entry in [entry for entry in self.counted if self._method.unused(entry.event, self._label, book)]:
            entry.reason = str(self._method.unused(entry.event, self._label, book))
            self.reasons[entry.reason] += 1
            self.left_out.append(entry)
        self.counted = [entry for entry in self.counted if not entry.reason]
        return book, points

    def _judge(self, history: list[Heard], now: Instant) -> None:
        found = self._claims.of(History((heard.received, heard.said) for heard in history), now)
        claims = {id(claim.deal): claim for claim in found if claim.label == self._label}
        for heard in history:
            said = heard.said
            if isinstance(said, Cancel | Review):
                self.acts.append(self._entry(heard, None))
            elif not self._concerns(said):
                # It took the trade away to another index or period.
                if isinstance(said, Amend):
                    self.acts.append(self._entry(heard, None))
            elif claim := claims.get(id(said)):
                if claim.reason is None:
                    self._booked.append((claim.at, said))
                if reason := claim.reason or self._method.remark(said):
                    self._leave_out(heard, reason)
                else:
                    self.counted.append(self._entry(heard, None))
            else:
                misplaced = self._method.place(said, instant(said.time))[1]
                refusal = self._claims.route(said).refusal or nearest_miss([misplaced])
                self._leave_out(heard, refusal or Reason.EVENT_TYPE_NOT_USED)

    def _concerns(self, said: Said) -> bool:
        """Whether it is in the index's product, at about the period's time, and meant for no other period."""
        if not isinstance(said, Priced) or self._claims.route(said).product not in self._method.products:
            return False
        at, delivers = instant(said.time), delivery_days(said.delivery)
        if not self._window[0] <= at < self._window[1]:
            return False
        if labels := self._method.place(said, at)[0]:
            return self._label in labels
        return not (self._days and delivers and (delivers[1] < self._days[0] or delivers[0] > self._days[1]))

    def _placed(self, said: Priced) -> bool:
        return bool(self._claims.route(said).methods and self._method.place(said, instant(said.time))[0])

    def _lacks_original(self, history: list[Heard]) -> bool:
        stated = [heard for heard in history if isinstance(heard.said, Priced)]
        late = all(heard.received > self._schedule.submit_until for heard in stated)
        return late and any(restates(heard.said) and self._concerns(heard.said) for heard in stated)

    def _leave_out(self, heard: Heard, reason: str, listed: bool = True) -> None:
        self.reasons[str(reason)] += 1
        if listed:
            self.left_out.append(self._entry(heard, str(reason)))

    def _entry(self, heard: Heard, reason: str | None) -> Entry:
        return Entry(heard.said, utc(heard.received), reason, heard.received > self._schedule.final_at, heard.far_from)


def restates(said: Any) -> bool:
    """Whether it may change a trade that was made at some other time."""
    return isinstance(said, Amend | Cancel | Review) or said.version is not None
