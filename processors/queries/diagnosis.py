"""Says why an index got no value from some events. The engine's own rules judge each event."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from ...schemas.events import Cancel, Priced, Reference, Review
from ...schemas.names import fold, nearest, quoted
from ...schemas.outcomes import Reason, Rejected
from ...schemas.statements import counted, joined
from ...schemas.times import END_OF_TIME, Instant, instant
from ...schemas.values import Value
from ..catalogue.editions import MarketRules
from ..engine.admission import check_time
from ..engine.engine import Engine
from ..interface import AnyMethod, Batch, Definition, Inputs, Valuation, ask
from ..trades.eligibility import Allocation, Eligibility, nearest_miss
from ..trades.history import History, identity

# An index with this many events in its periods almost always has a value, so the rest are not looked at.
_MOST_KEPT = 10_000


class _Watch:
    """One index: how many of its products' events had no place in it, and those that had."""

    def __init__(self, index: str) -> None:
        self.index, self.refused = index, Counter[str]()
        self.kept: list[tuple[Instant, Any]] = []

    def follow(self, market: MarketRules) -> None:
        own = {key: method for key, method in market.current.items() if method.definition.id == self.index}
        self.rules = market._replace(current=own, former={})
        self.products = frozenset[str]().union(*(method.products for method in own.values()))
        self._eligibility = Eligibility(self.rules)

    def add(self, alike: Sequence[tuple[Instant, Priced]]) -> None:
        """Events on the same terms and delivery."""
        start, end, refusal = 0, 0, None
        for received, event in alike:
            if not start <= (at := instant(event.time)) < end:
                start, end = self._eligibility.span(event)
                placed = any(method.place(event, at)[0] for method in self._eligibility.route(event).methods)
                refusal = None if placed else self._eligibility.refusal(event) or Reason.EVENT_TYPE_NOT_USED
            if refusal:
                self.refused[refusal] += 1
            else:
                self.kept.append((received, event))

    def judge(self) -> tuple[Counter[str], list[Allocation]]:
        """The reason for each event that was left out, and where each of the others counted."""
        reasons, counting = self.refused.copy(), list[Allocation]()
        histories = defaultdict[object, list[tuple[Instant, Any]]](list)
        for received, event in sorted(self.kept, key=lambda each: each[0]):
            try:
                check_time(event, received)
                histories[identity(event, self.rules.names) or object()].append((received, event))
            except Rejected as fault:
                reasons[fault.reason] += 1
        for history in histories.values():
            by_event = defaultdict[int, list[Allocation]](list)
            for allocation in self._eligibility.of(History(history), END_OF_TIME):
                allocation.reason = allocation.reason or ask.disqualification(allocation.method, allocation.deal)
                by_event[id(allocation.deal)].append(allocation)
            for allocations in by_event.values():
                if counts := [each for each in allocations if not each.reason]:
                    counting += counts
                else:
                    reasons[str(nearest_miss([each.reason for each in allocations]))] += 1
        return reasons, counting


class Diagnosis:
    """Let it `observe` each batch that an engine has applied, and then ask `why`."""

    def __init__(self, indices: Iterable[str]) -> None:
        self._watches = {index: _Watch(index) for index in indices}
        self._products, self._series = set[str](), set[str]()
        self._has_rules = False

    def start_over(self) -> None:
        """Forgets all that it has observed."""
        self.__init__(list(self._watches))

    def observe(self, engine: Engine, events: Sequence[Any], received: Sequence[Instant]) -> None:
        watches = [watch for watch in self._watches.values() if len(watch.kept) < _MOST_KEPT]
        if not watches:
            return
        alike = defaultdict[tuple[Any, ...], list[tuple[Instant, Any]]](list)
        acts: list[tuple[Instant, Any]] = []
        for at, e in zip(received, events, strict=True):
            if isinstance(e, Priced):
                terms = e.product, type(e), e.contributor, e.location, e.pipeline, e.basis, e.flags, e.delivery
                alike[terms].append((at, e))
            elif isinstance(e, Reference):
                self._series.add(e.series)
            elif isinstance(e, Cancel) or (isinstance(e, Review) and e.is_of_one_event and not e.series):
                acts.append((at, e))
            else:
                self._has_rules = False  # a notice may have moved a period
        if not self._has_rules:
            self._follow(engine)
        self._products.update(terms[0] for terms in alike)
        canonical = engine.rulebook.names.canonical
        for watch in watches:
            for terms, some in alike.items():
                if canonical("product", terms[0]) in watch.products:
                    watch.add(some)
            watch.kept += (each for each in acts if canonical("product", each[1].product) in watch.products)

    def why(self, index: str, values: Collection[Value]) -> str:
        """For an index that has no price among the values that the engine gave."""
        if not self._has_rules:
            return "there were no events"
        waits = (each for each in values if each.index == index and each.waiting_for)
        waiting = next((f"{each.period} is waiting for {each.waiting_for}" for each in waits), "")
        watch, priced = self._watches[index], {each.index for each in values if each.value is not None}
        methods = list(watch.rules.current.values())
        inputs = dict.fromkeys(ask.index_of(key) for method in methods for key in ask.indices_read(method))
        lacking = [each for each in inputs if each not in priced and each != index]
        causes = [
            self._from_events(watch, values, bool(waiting)) if watch.products else "",
            f"it is built on {joined(lacking)}, which had none" if lacking else "",
            "" if watch.products else self._from_series(watch.rules, methods),
            waiting,
        ]
        return "; ".join(filter(None, causes)) or "no period had all of its inputs"

    def _follow(self, engine: Engine) -> None:
        markets: dict[str, MarketRules] = {}
        for index, watch in self._watches.items():
            market = engine.market_of(index)
            watch.follow(markets.get(market) or markets.setdefault(market, engine.rules_of(market)))
        self._has_rules = True

    def _from_events(self, watch: _Watch, values: Collection[Value], is_pending: bool) -> str:
        reasons, counting = watch.judge()
        if counting and is_pending:
            return ""
        if counting:
            first = min(counting, key=lambda each: each.at)
            return f"some events counted, but {first.label} needed {_lack(first, counting, values)}"
        if not (total := reasons.total()):
            definition = next(iter(watch.rules.current.values())).definition
            named = getattr(definition, "products", None) or [getattr(definition, "product", "")]
            return _unseen(
                "event had its product",
                list(filter(None, named)) or _spelled(watch.products, definition),
                self._products,
            )
        tally = ", ".join(f"{count:,} {reason}" for reason, count in reasons.most_common())
        which = "its only event was" if total == 1 else f"all {counted(total, 'event')} of its product were"
        first = f" (of the first {total:,})" * (len(watch.kept) >= _MOST_KEPT)
        return f"{'every event was' if first else which} left out{first}: {tally}"

    def _from_series(self, rules: MarketRules, methods: Sequence[AnyMethod]) -> str:
        seen = {fold(rules.names.series(each)) for each in self._series}
        unseen = {series for method in methods for series in ask.series_read(method)} - seen
        names = _spelled(unseen, methods[0].definition)
        return _unseen("reference had its series", names, self._series) if unseen else ""


def _spelled(folded: Iterable[str], definition: Definition) -> list[str]:
    """Methods hold names folded. These are the same names as the definition writes them."""
    written: list[Any] = []
    for setting in definition.as_dict().values():
        written += (
            setting.values() if isinstance(setting, dict) else setting if isinstance(setting, tuple) else [setting]
        )
    spellings = {fold(each): each for each in written if isinstance(each, str)}
    return sorted(spellings.get(name, name) for name in folded)


def _unseen(what: str, wanted: Sequence[str], seen: Collection[str]) -> str:
    near = next(filter(None, (nearest(name, sorted(seen)) for name in wanted)), None)
    some = f"; the files have {', '.join(map(quoted, sorted(seen)[:5]))}{', …' * (len(seen) > 5)}" * bool(seen)
    hint = f"; the nearest that was seen is {quoted(near)}" if near else some
    return f"no {what} {joined(map(quoted, wanted), 'or')}{hint}"


def _lack(first: Allocation, counting: Iterable[Allocation], values: Collection[Value]) -> str:
    """What the method says of that period, given its events and the other indices' official values."""
    method, accumulator = first.method, first.method.new_accumulator(first.label)
    for each in counting:
        if (each.method, each.label) == (method, first.label):
            accumulator.add(Batch((each.deal,), each.at))
    official = {(each.index, each.period): Valuation.of(each) for each in values if each.official}
    now = first.schedule.final_at
    inputs = Inputs(lambda key, label: official.get((ask.index_of(key), label)), lambda *_: None, now)
    return method.value(first.label, accumulator, inputs).waiting_for or "more"
