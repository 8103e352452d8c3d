"""`fixing`: one value each business day, from a window of local time or, failing that, from its fallbacks."""

from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from decimal import ROUND_CEILING
from decimal import Context as DecimalContext
from functools import lru_cache
from typing import Any

from msgspec.structs import replace

from ....schemas.events import Deal, Quote
from ....schemas.outcomes import Reason
from ....schemas.times import DAY, EVENT_YEARS, Instant, instant, stamp
from ...interface import (
    NOTHING_TO_AVERAGE,
    ONE_DAY,
    OUTRIGHT,
    Batch,
    BuildsOnIndices,
    Context,
    EventList,
    Inputs,
    Method,
    Opening,
    Placement,
    PublishesEveryPeriod,
    Schedule,
    ScreensEvents,
    TakesBatches,
    Terms,
    Valuation,
    counts_in,
    daily_method,
    is_day,
    left_out,
    mean,
    plain,
    rounded,
    text,
)
from .definition import Fallback, FixingDefinition, Window
from .quotes import middle, standing_quotes
from .selection import Selection
from .window import WindowTrades, capped_weights, part_at, part_start

# A day with too little data keeps its trades, and waits this long for an operator's determination.
_PENDING_FOR = 31 * DAY
_PART_DECIMALS = 12
# A value's `basis`, for each kind of fallback.
_WIDER, _QUOTES, _INDEX, _PREVIOUS = "wider-window", "quotes", "other-index", "previous-value"


class FixingDay:
    """A day's trades in each window, the index's own being under None, and its quotes."""

    def __init__(self, method: "Fixing", day: date) -> None:
        windows = method.windows(day)
        self.trades = {each: WindowTrades(method.definition, *windows[each]) for each in method.trade_windows}
        self.quotes = EventList()
        self._method = method

    def add(self, batch: Batch) -> None:
        if isinstance(batch.events[0], Quote):
            self.quotes.add(batch)
            return
        if least := self._method.definition.min_volume:
            batch = Batch([deal for deal in batch.events if deal.volume >= least], batch.at)
        for window in self.trades.values() if batch.events else ():
            window.add(self._sender(batch.events[0]), batch)

    def remove(self, event: Deal | Quote, at: Instant) -> None:
        if isinstance(event, Quote):
            self.quotes.remove(event, at)
        elif not self._method.disqualification(event):
            for window in self.trades.values():
                window.remove(self._sender(event), event, at)

    def _sender(self, deal: Deal) -> str:
        return self._method.context.names.canonical("contributor", deal.contributor)


class Fixing(Method[FixingDefinition, FixingDay], TakesBatches, ScreensEvents, BuildsOnIndices, PublishesEveryPeriod):
    def __init__(self, definition: FixingDefinition, context: Context) -> None:
        super().__init__(definition, context)
        fallbacks = definition.fallbacks
        self.screens_each_event = bool(definition.min_volume)
        self.trade_windows: list[Window | None] = [None, *(each.window for each in fallbacks if each.use == "window")]
        self.windows = lru_cache(64)(self._find_windows)
        self._quote_windows = [each.window for each in fallbacks if each.use == "quotes"]
        self._selection = Selection(definition, self.calendar, context.names)
        self._bases = context.names.all("basis", ("", definition.basis)) if definition.basis else OUTRIGHT
        self._others = {
            each.index: daily_method(context, definition, "fallbacks", each.index) for each in fallbacks if each.index
        }
        self.reads = tuple(other.key for other in self._others.values())
        # A value that is carried follows any correction of the day that it came from.
        self._days_carried = max((each.days or 0 for each in fallbacks), default=0)
        self.peers = (self.key,) if self._days_carried else ()

    def refusal(self, terms: Terms) -> Reason | None:
        if not (issubclass(terms.kind, Deal) or (terms.kind is Quote and self._quote_windows)):
            return Reason.EVENT_TYPE_NOT_USED
        other_basis = None if terms.basis in self._bases else Reason.OTHER_BASIS
        return self._selection.elsewhere(terms) or other_basis or self.unlisted(terms)

    def place(self, event: Deal | Quote, at: Instant) -> Placement:
        kinds = self._quote_windows if isinstance(event, Quote) else self.trade_windows
        days = [
            day
            for day in self._days_around(at)
            if any(a <= at < b for a, b in map(self.windows(day).__getitem__, kinds))
        ]
        if not days:
            return left_out(Reason.OUTSIDE_INDEX_HOURS)
        if not (days := list(filter(self.calendar.is_business_day, days))):
            return left_out(Reason.NOT_A_BUSINESS_DAY)
        periods = [str(day) for day in days if not self._selection.other_delivery(event, day)]
        return counts_in(*periods) if periods else left_out(Reason.OTHER_DELIVERY)

    def batch_key(self, event: Deal) -> tuple[str, str]:
        return event.contributor, event.delivery if self.definition.delivery else ""

    def span(self, at: Instant) -> tuple[Instant, Instant]:
        edges, parts = list[Instant](), self.definition.partitions
        for start, end in (window for day in self._days_around(at) for window in self.windows(day).values()):
            edges += start, end
            if start <= at < end:
                number = part_at(start, end, parts, at)
                edges += part_start(start, end, parts, number), part_start(start, end, parts, number + 1)
        return self.calendar.span(at, *edges)

    def is_period(self, period: str) -> bool:
        return is_day(period) and self.calendar.is_business_day(date.fromisoformat(period))

    def window(self, period: str) -> tuple[Instant, Instant]:
        """A day closes when the widest of its windows does."""
        starts, ends = zip(*self.windows(date.fromisoformat(period)).values(), strict=True)
        return min(starts), max(ends)

    def deadlines(self, period: str) -> Schedule:
        schedule = super().deadlines(period)
        return schedule._replace(lapses_at=schedule.correctable_until + _PENDING_FOR)

    def new_accumulator(self, period: str) -> FixingDay:
        return FixingDay(self, date.fromisoformat(period))

    def value(self, period: str, accumulator: FixingDay, inputs: Inputs) -> Valuation:
        day = date.fromisoformat(period)
        if not self.calendar.is_business_day(day):
            return NOTHING_TO_AVERAGE  # a notice has made it a holiday
        if unknown := self._selection.unknown_contract(day):
            return Valuation(waiting_for=unknown)
        own = self._from_trades(day, accumulator.trades[None], inputs.now)
        if not own.waiting_for:
            return own
        for fallback in self.definition.fallbacks:
            if found := self._from_fallback(fallback, day, accumulator, inputs):
                if found.waiting_for:
                    found = replace(own, waiting_for=found.waiting_for, retry_at=found.retry_at)
                return replace(found, details=(found.details or {}) | {"lacking": own.waiting_for})
        has_data = any(window.sample().band or window.sample().totals.trades for window in accumulator.trades.values())
        waiting_for = f"{own.waiting_for}{', a fallback' * bool(self.definition.fallbacks)}, or a determination"
        return replace(own, waiting_for=waiting_for, empty=not has_data)

    def disqualification(self, event: Deal | Quote) -> Reason | None:
        return self._selection.too_small(event)

    def unused(self, event: Deal | Quote, period: str, accumulator: FixingDay, valuation: Valuation) -> Reason | None:
        used = (valuation.details or {}).get("window")
        if valuation.basis in (_INDEX, _PREVIOUS) or isinstance(event, Quote) != (valuation.basis == _QUOTES):
            return (
                Reason.FALLBACK_NOT_NEEDED
                if isinstance(event, Quote) and not valuation.fallback
                else Reason.TOO_LITTLE_DATA
            )
        if isinstance(event, Quote):
            return None
        window = next((each for each in accumulator.trades.values() if _ends(each.start, each.end) == used), None)
        if window and not window.start <= instant(event.time) < window.end:
            return Reason.FALLBACK_NOT_NEEDED
        return Reason.FAR_FROM_MEDIAN if window and not window.sample().admits(event.price) else None

    def following(self, period: str) -> str | None:
        """A day that nothing touches has a value only if it can be carried."""
        day = self.calendar.shift(date.fromisoformat(period), 1)
        return str(day) if self._days_carried and day.year in EVENT_YEARS else None

    def periods_read(self, period: str) -> Iterable[tuple[str, str]]:
        earlier = self._business_days(date.fromisoformat(period), -self._days_carried)
        return [*((key, period) for key in self.reads), *((self.key, each) for each in earlier)]

    def periods_reading(self, key: str, period: str) -> Iterable[str]:
        if key == self.key:
            return self._business_days(date.fromisoformat(period), self._days_carried)
        return filter(self.is_period, [period])

    def opens_with(self, key: str) -> Opening:
        return Opening.NEVER if key == self.key else Opening.ON_TOUCH

    def _from_trades(self, day: date, window: WindowTrades, now: Instant) -> Valuation:
        """With too little data it is `waiting_for` more, and shows the price so far."""
        sample, definition = window.sample(), self.definition
        lacking = self._selection.shortfall(sample.totals.trades, len(sample.volumes), sample.totals.volume)
        weights = capped_weights(sample.volumes, definition.max_contributor_percent)
        if weights is None:
            needed = DecimalContext().divide(100, definition.max_contributor_percent).to_integral_value(ROUND_CEILING)
            lacking = lacking or f"{needed:f} contributors, for the cap (it has {len(sample.volumes)})"
            return Valuation(None, plain(sample.totals.volume), sample.totals.trades, waiting_for=lacking)
        parts = window.part_prices(weights, now)
        details: dict[str, Any] = {"window": _ends(window.start, window.end)}
        if delivery := self._selection.delivery_on(day):
            details["delivery"] = delivery
        if definition.partitions > 1:
            details["rows"] = [
                {"part": n + 1, "value": text(plain(rounded(p, _PART_DECIMALS)))} for n, p in parts.items()
            ]
        moving = definition.average == "time" and now < window.end
        return replace(self.traded(sample.totals, mean(parts.values()), details), waiting_for=lacking, moving=moving)

    def _from_fallback(self, fallback: Fallback, day: date, accumulator: FixingDay, inputs: Inputs) -> Valuation | None:
        """None if it has nothing to give. One that may yet have is waited for, so that the order is kept."""
        if fallback.use == "window":
            wider = self._from_trades(day, accumulator.trades[fallback.window], inputs.now)
            return None if wider.waiting_for else replace(wider, basis=_WIDER)
        if fallback.use == "quotes":
            window = self.windows(day)[fallback.window]
            price = middle(standing_quotes(accumulator.quotes, *window, self.context.names), fallback.max_spread)
            found = Valuation(basis=_QUOTES, details={"window": _ends(*window)}, fallback=True)
            return None if price is None else replace(found, value=self.publishable(price))
        if fallback.index:
            other = self._others[fallback.index]
            found = inputs.valuation(other.key, str(day))
            if found is None and other.is_period(str(day)) and inputs.now < (due := other.schedule(str(day)).final_at):
                return Valuation(waiting_for=f"{fallback.index} for {day}", retry_at=due)
            return found and self._taken_from(found, fallback.index, str(day), _INDEX)
        for earlier in self._business_days(day, -(fallback.days or 0)):
            if (found := inputs.valuation(self.key, earlier)) and found.basis != _PREVIOUS:
                return self._taken_from(found, self.key, earlier, _PREVIOUS)
        return None

    def _taken_from(self, found: Valuation, index: str, period: str, basis: str) -> Valuation:
        if found.value is None:
            return Valuation(waiting_for=f"{index} for {period}")
        return Valuation(
            self.publishable(found.value), basis=basis, details={"from": f"{index}/{period}"}, fallback=True
        )

    def _business_days(self, day: date, count: int) -> list[str]:
        """So many after the day or, if negative, before it; the nearest first."""
        return [str(self.calendar.shift(day, n if count > 0 else -n)) for n in range(1, abs(count) + 1)]

    def _days_around(self, at: Instant) -> list[date]:
        return [self.calendar.day_of(at) + ONE_DAY * n for n in (-1, 0, 1)]

    def _find_windows(self, day: date) -> dict[Window | None, tuple[Instant, Instant]]:
        """A `sampling-time` notice that names the window's end moves all of that day's windows by as much."""
        usual, midnight = self.definition.window[1], datetime.combine(day, time.min)
        moved = self.calendar.sampling_time(day, usual) - self.calendar.at(day, usual)

        def at(offset: int) -> Instant:
            local = midnight + timedelta(microseconds=offset)
            return self.calendar.first_at(local.date(), local.time()) + moved

        ends = {each: self.definition.offsets(each) for each in (*self.trade_windows, *self._quote_windows)}
        return {each: (at(start), at(end)) for each, (start, end) in ends.items()}


def _ends(start: Instant, end: Instant) -> str:
    return f"{stamp(start)}/{stamp(end)}"
