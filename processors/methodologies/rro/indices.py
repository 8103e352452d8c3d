"""`rro`: the Alberta electricity RRO indices. Section numbers are those of the NGX guide's Appendix A."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from datetime import date
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from msgspec.structs import replace

from ....schemas.events import Amend, Deal, Determination, Quote, Trade
from ....schemas.outcomes import Reason
from ....schemas.times import Instant, delivery_month, first_day, month_of
from ...interface import (
    NOTHING_TO_AVERAGE,
    ONE_DAY,
    OUTRIGHT,
    AnyMethod,
    Batch,
    Context,
    Explains,
    HasSessions,
    Inputs,
    ListsPeriods,
    Method,
    Placement,
    PublishesEveryPeriod,
    ScreensEvents,
    TakesBatches,
    Terms,
    UsesDeterminations,
    Valuation,
    Vwap,
    is_day,
    is_month,
    mean,
    next_month,
    plain,
    rounded,
    text,
)
from .definition import RroDefinition
from .posts import Post, Posts, disqualification, spreads_of

_VOLUME_DECIMALS = 2


class Session(NamedTuple):
    """One trading day's activity in one delivery month."""

    posts: Posts
    trades: Vwap


class DailyIndex(NamedTuple):
    """Unrounded, with each volume as it is weighted."""

    post: Post
    post_volume: Fraction
    traded_volume: Fraction
    notional: Fraction


class SessionAccumulator:
    def __init__(
        self, rules: RroDefinition, day_of: Callable[[Instant], date], hours: Callable[[date], tuple[Instant, Instant]]
    ) -> None:
        self.sessions: dict[date, Session] = {}
        self._rules, self._day_of, self._hours = rules, day_of, hours

    def add(self, batch: Batch) -> None:
        session = self._session(batch.at)
        if isinstance(batch.events[0], Quote):
            if id(self._rules) not in batch.shared:
                batch.shared[id(self._rules)] = spreads_of(batch.events, self._rules), {}
            session.posts.add(*batch.shared[id(self._rules)])
        else:
            session.trades.add(batch.vwap)

    def remove(self, event: Deal | Quote, at: Instant) -> None:
        session = self._session(at)
        if isinstance(event, Quote):
            session.posts.remove(*spreads_of([event], self._rules))
        else:
            session.trades.remove(event.price, event.volume)

    def _session(self, at: Instant) -> Session:
        day = self._day_of(at)
        if day not in self.sessions:
            self.sessions[day] = Session(Posts(*self._hours(day)), Vwap())
        return self.sessions[day]


class _Rro(Method[RroDefinition, SessionAccumulator], TakesBatches, ScreensEvents, HasSessions, Explains):
    by_delivery = True
    _NO_VOLUME = NOTHING_TO_AVERAGE

    def __init__(self, definition: RroDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self._location = context.names.canonical("location", definition.location)
        self.interval = lru_cache(64)(self._find_interval)
        self.hours = lru_cache(64)(self._find_hours)

    @abstractmethod
    def label(self, month: str, day: date) -> str: ...

    def refusal(self, terms: Terms) -> Reason | None:
        if terms.kind not in (Trade, Amend, Quote):
            return Reason.EVENT_TYPE_NOT_USED
        if self._location and terms.location not in ("", self._location):
            return Reason.UNLISTED_LOCATION
        return self.unlisted(terms) if terms.basis in OUTRIGHT else Reason.OTHER_BASIS

    def place(self, event: Deal | Quote, at: Instant) -> Placement:
        month, day = delivery_month(event.delivery), self.calendar.day_of(at)
        if month is None:
            return (), Reason.OTHER_DELIVERY
        first, last = self.interval(month)
        if not first <= day <= last:
            return (), Reason.OUTSIDE_INDEX_PERIOD
        if not self.calendar.is_business_day(day):  # 6.11
            return (), Reason.NOT_A_BUSINESS_DAY
        opens, closes = self.hours(day)
        if at >= closes or (at < opens and not isinstance(event, Quote)):
            return (), Reason.OUTSIDE_INDEX_HOURS
        return (self.label(month, day),), None

    def batch_key(self, event: Deal) -> str:
        return event.delivery

    def span(self, at: Instant) -> tuple[Instant, Instant]:
        return self.calendar.span(at, *self.hours(self.calendar.day_of(at)))

    def disqualification(self, event: Deal | Quote) -> Reason | None:
        return disqualification(event, self.definition) if isinstance(event, Quote) else None

    def new_accumulator(self, period: str) -> SessionAccumulator:
        return SessionAccumulator(self.definition, self.calendar.day_of, self.hours)

    def value(self, period: str, accumulator: SessionAccumulator, inputs: Inputs) -> Valuation:
        """6.6 for one day, and 6.10 for several: each day weighs as much as its capped volumes."""
        sessions = accumulator.sessions.values()
        days = [self._daily_index(session, inputs.now) for session in sessions]
        trades = Vwap.totals(session.trades for session in sessions)
        post_volume, traded_volume = (
            sum(volumes, Fraction(0)) for volumes in ([d.post_volume for d in days], [d.traded_volume for d in days])
        )
        volume = post_volume + traded_volume
        details = {
            "post_price": self._post_price(days),
            "post_volume": _figure(post_volume),
            "qualifying_minutes": _figure(sum((day.post.minutes for day in days), Fraction(0))),
            "traded_price": text(self.publishable(trades.average)) if trades.trades else None,
            "traded_volume": _figure(traded_volume),
        }
        moving = any(session.posts.standing(inputs.now) for session in sessions)
        if not volume:
            return replace(self._NO_VOLUME, details=details, moving=moving)
        return Valuation(
            self.publishable(sum((day.notional for day in days), Fraction(0)) / volume),
            plain(rounded(volume, _VOLUME_DECIMALS)),
            trades.trades,
            basis="-and-".join(name for name, weight in (("posts", post_volume), ("trades", traded_volume)) if weight),
            details=details,
            moving=moving,
        )

    def in_session_since(self, at: Instant) -> Instant | None:
        opens, closes = self.hours(day := self.calendar.day_of(at))
        return opens if opens <= at < closes and self.calendar.is_business_day(day) else None

    def session_opens(self, day: date) -> Instant:
        return self.hours(day)[0]

    def _window_of(self, first: date, last: date) -> tuple[Instant, Instant]:
        return self.session_opens(self.calendar.on_or_after(first)), self.hours(last)[1]

    def evidence(
        self, period: str, accumulator: SessionAccumulator, valuation: Valuation
    ) -> dict[str, Fraction] | None:
        if valuation.basis == "determination":
            return None
        details = valuation.details or {}
        return {"posts": Fraction(details["post_volume"]), "trades": Fraction(details["traded_volume"])}

    def _daily_index(self, session: Session, now: Instant) -> DailyIndex:
        rules, post = self.definition, session.posts.post(now)
        # 6.2: an hour of qualifying spreads or nothing, and at most 25 MWh. 6.3: at most 100 MWh of trades.
        post_volume = min(post.volume, Fraction(rules.post_cap)) if post.minutes >= rules.min_minutes else Fraction(0)
        traded_volume = Fraction(min(session.trades.volume, rules.trade_cap))
        notional = post_volume * (post.price or 0) + (traded_volume * session.trades.average if traded_volume else 0)
        return DailyIndex(post, post_volume, traded_volume, notional)

    def _post_price(self, days: list[DailyIndex]) -> str | None:
        """Of the posts that count or, while none does, of those that have qualified so far."""
        counted = any(day.post_volume for day in days)
        weighted = [(day.post_volume if counted else day.post.volume, day.post.price or 0) for day in days]
        total = sum((weight for weight, _ in weighted), Fraction(0))
        return text(self.publishable(sum(w * price for w, price in weighted) / total)) if total else None

    def _find_interval(self, month: str) -> tuple[date, date]:
        """6.9, as its example has it: six trading days lie between the interval and the month."""
        first, rules = first_day(month), self.definition
        return first - ONE_DAY * rules.calendar_days_before, self.calendar.shift(first, -rules.trading_days_between - 1)

    def _find_hours(self, day: date) -> tuple[Instant, Instant]:
        return self.calendar.at(day, self.definition.opens), self.calendar.close(day, self.definition.closes)


class RroDay(_Rro, ListsPeriods):
    """A period is the delivery month, then the trade date: `2006-06/2006-05-01`."""

    def __init__(self, definition: RroDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self.key = f"{definition.id}:day"

    def label(self, month: str, day: date) -> str:
        return f"{month}/{day}"

    def is_period(self, period: str) -> bool:
        month, _, day = period.partition("/")
        if not (is_month(month) and is_day(day)):
            return False
        first, last = self.interval(month)
        return first <= date.fromisoformat(day) <= last

    def order(self, period: str) -> str:
        return period.partition("/")[2]

    def window(self, period: str) -> tuple[Instant, Instant]:
        day = date.fromisoformat(self.order(period))
        return self._window_of(day, day)

    def search_window(self, period: str) -> tuple[Instant, Instant]:
        day = date.fromisoformat(self.order(period))
        return self.whole_days(day, day)

    def periods_closing(self, day: date, since: Instant) -> Iterable[str]:
        for traded in self.calendar.business_days(day - ONE_DAY, day):
            for month in (month_of(traded, ahead) for ahead in range(1, 5)):
                if self.interval(month)[0] <= traded <= self.interval(month)[1]:
                    yield self.label(month, traded)


class RroMonth(_Rro, PublishesEveryPeriod, UsesDeterminations):
    _NO_VOLUME = Valuation(waiting_for="a day with volume, or a determination")

    def label(self, month: str, day: date) -> str:
        return month

    def is_period(self, period: str) -> bool:
        return is_month(period)

    def window(self, period: str) -> tuple[Instant, Instant]:
        return self._window_of(*self.interval(period))

    def search_window(self, period: str) -> tuple[Instant, Instant]:
        return self.whole_days(self.interval(period)[0], first_day(period))

    def following(self, period: str) -> str | None:
        return next_month(period)

    def periods_determined(self, determination: Determination) -> Iterable[str]:
        month, _, day = determination.period.partition("/")
        return (month,) if day and determination.index == self.definition.id else ()

    def value(self, period: str, accumulator: SessionAccumulator, inputs: Inputs) -> Valuation:
        """A determined day has no volume, so it counts only in a month that has none either."""
        valuation = super().value(period, accumulator, inputs)
        if not (valuation.waiting_for or self.has_closed(period, inputs)):
            return valuation
        daily = {day: self._daily_index(session, inputs.now) for day, session in accumulator.sessions.items()}
        priced = {day for day, index in daily.items() if index.post_volume or index.traded_volume}
        days = [day for day in self.calendar.business_days(*self.interval(period)) if day not in priced]
        determined = {day: self.reference_data.determination(self.definition.id, f"{period}/{day}") for day in days}
        if self.has_closed(period, inputs):
            absent = [str(day) for day in days if not determined[day]]
            valuation = replace(valuation, details=(valuation.details or {}) | {"absent_days": absent})
        if valuation.waiting_for and (prices := [self.publishable(each.value) for each in determined.values() if each]):
            return replace(valuation, value=self.publishable(mean(prices)), basis="determination", waiting_for=None)
        return valuation


def rro_methods(definition: RroDefinition, context: Context) -> list[AnyMethod]:
    return [RroDay(definition, context), RroMonth(definition, context)]


def _figure(number: Fraction) -> str | None:
    return text(plain(rounded(number, _VOLUME_DECIMALS)))
