"""`crude-vwap`: the ICE NGX and older NGX crude indices, and the WAP indicators. Sections are ICE NGX's."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import date
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from msgspec.structs import replace

from ....schemas.events import Amend, Assessment, Deal, Notice, Reference, Trade
from ....schemas.names import fold
from ....schemas.outcomes import Reason
from ....schemas.times import DAY, END_OF_TIME, Instant, delivery_month, duration, instant, month_end
from ...interface import (
    EXACT,
    ONE_DAY,
    AcceptsLateInputs,
    AnyMethod,
    Context,
    DailyAccumulator,
    Explains,
    FollowsNotices,
    HasSessions,
    Inputs,
    LimitsRestatements,
    Method,
    Opening,
    Placement,
    PublishesEveryPeriod,
    ReadsIndices,
    ReadsReferences,
    Schedule,
    TakesBatches,
    Terms,
    Valuation,
    Vwap,
    is_month,
    listed,
    mean,
    next_month,
    plain,
    text,
)
from . import periods
from .definition import CrudeDefinition

DEFAULT_BASIS = "WTI CMA"


class _Place(NamedTuple):
    location: str
    pipelines: frozenset[str]
    except_pipelines: frozenset[str]

    def takes(self, pipeline: str) -> bool:
        return pipeline in self.pipelines if self.pipelines else pipeline not in self.except_pipelines


class CrudeVwap(
    Method[CrudeDefinition, DailyAccumulator],
    TakesBatches,
    HasSessions,
    FollowsNotices,
    ReadsReferences,
    ReadsIndices,
    PublishesEveryPeriod,
    AcceptsLateInputs,
    LimitsRestatements,
    Explains,
):
    retention = 25 * DAY
    by_delivery = True

    def __init__(self, definition: CrudeDefinition, context: Context) -> None:
        super().__init__(definition, context)
        names = context.names
        self._grades = names.all("product", definition.products)
        self._own_product = names.canonical("product", definition.own_product)
        self.products = self._grades | names.short_names(self._grades)
        self._period_calendar = context.calendar(definition.period_calendar or definition.calendar)
        self._points = [
            _Place(
                names.canonical("location", point.location),
                names.all("pipeline", point.pipelines),
                names.all("pipeline", point.except_pipelines),
            )
            for point in definition.points
        ]
        self._basis = names.canonical("basis", definition.basis)
        self._default_basis = names.canonical("basis", DEFAULT_BASIS)
        self._settlement = f"settlement.{definition.id}"
        if definition.no_volume == "settlement":
            self.series = frozenset({fold(self._settlement)})
        if definition.added_to:
            self.reads = (definition.added_to,)
        self.accepts_late_inputs = definition.average == "daily" and bool(definition.min_daily_volume)
        self._index_period = lru_cache(64)(self._find_index_period)
        self._session = lru_cache(64)(self._find_session)

    def refusal(self, terms: Terms) -> Reason | None:
        if terms.kind not in (Trade, Amend) and not (terms.kind is Assessment and self.accepts_late_inputs):
            return Reason.EVENT_TYPE_NOT_USED
        points = [point for point in self._points if point.location in ("", terms.location)]
        named = terms.product == self._own_product
        if not (named or (points and terms.product in self._grades)):
            return Reason.UNLISTED_LOCATION
        if (unlisted := self.unlisted(terms)) is Reason.UNLISTED_CONTRIBUTOR:
            return unlisted
        if (terms.basis or self._default_basis) != self._basis:
            return Reason.OTHER_BASIS
        if not named:
            if not terms.pipeline and self.definition.pipeline_required:
                return Reason.PIPELINE_REQUIRED
            if terms.pipeline and not any(point.takes(terms.pipeline) for point in points):
                return Reason.UNLISTED_PIPELINE
        return unlisted

    def place(self, event: Deal, at: Instant) -> Placement:
        day = self.calendar.day_of(at)
        month = delivery_month(event.delivery) if event.delivery else periods.month_traded(self.definition, day)
        if month is None:
            return (), Reason.OTHER_DELIVERY
        period = self._index_period(month)
        if not period.first <= day <= period.last:
            # A later NOS date may yet bring in a trade of the same month, but none from before it.
            return (month,) if day.month == period.last.month else (), Reason.OUTSIDE_INDEX_PERIOD
        session = self._session(day)
        if session is None:
            return (month,), Reason.NOT_A_BUSINESS_DAY
        # 2.1.1.3: "after 7:00 a.m. and before 3:00 p.m.", so both ends are out.
        return (month,), None if session[0] < at < session[1] else Reason.OUTSIDE_INDEX_HOURS

    def batch_key(self, event: Deal) -> str:
        return event.delivery

    def span(self, at: Instant) -> tuple[Instant, Instant]:
        session = self._session(self.calendar.day_of(at))
        return self.calendar.span(at, *((session[0] + 1, session[1]) if session else ()))

    def is_period(self, period: str) -> bool:
        return is_month(period)

    def deadlines(self, period: str) -> Schedule:
        days = self._index_period(period)
        if self.definition.all_day:
            schedule = super().deadlines(period)
        else:
            schedule = periods.deadlines(self.definition, self.calendar, days)
        return schedule._replace(waiting_for=f"the NOS date (a nos notice for {period})") if days.assumed else schedule

    def search_window(self, period: str) -> tuple[Instant, Instant]:
        days = self._index_period(period)
        return self.whole_days(days.first.replace(day=1), month_end(days.last))

    def window(self, period: str) -> tuple[Instant, Instant]:
        days, definition = self._index_period(period), self.definition
        closes = (
            self.calendar.at(days.last + ONE_DAY)
            if definition.all_day
            else self.calendar.close(days.last, definition.closes)
        )
        return self.session_opens(self.calendar.on_or_after(days.first)), closes

    def session_opens(self, day: date) -> Instant:
        return self.calendar.at(day) if self.definition.all_day else self.calendar.at(day, self.definition.opens)

    def bust_until(self, deal: Deal) -> Instant:
        """The older NGX guide's 7.1."""
        if "bilateral" not in deal.flags:
            return END_OF_TIME
        at = instant(deal.time)
        closes = (self._session(self.calendar.day_of(at)) or (at, at))[1]
        limits = ((at, self.definition.bust_within), (closes, self.definition.bust_after_close))
        return min((start + duration(length) for start, length in limits if length), default=END_OF_TIME)

    def in_session_since(self, at: Instant) -> Instant | None:
        day = self.calendar.day_of(at)
        period, session = self._index_period(periods.month_traded(self.definition, day)), self._session(day)
        trading = session and period.first <= day <= period.last and not self.definition.all_day
        return session[0] if session and trading and session[0] <= at < session[1] else None

    def evidence(self, period: str, accumulator: DailyAccumulator, valuation: Valuation) -> dict[str, Fraction] | None:
        if not self.accepts_late_inputs:
            return None
        days = Counter(kind for _, kind, price in self._priced_days(period, accumulator) if price is not None)
        return {kind or "trades": Fraction(count) for kind, count in days.items()}

    def new_accumulator(self, period: str) -> DailyAccumulator:
        return DailyAccumulator(self.calendar.day_of)

    def value(self, period: str, accumulator: DailyAccumulator, inputs: Inputs) -> Valuation:
        if self.accepts_late_inputs:
            return self._with_assessed_days(period, accumulator)
        if not accumulator.days:
            return self._without_volume(period)
        whole = Vwap.totals(accumulator.days.values())
        # 3.4.1 for a 1a index, 3.4.2 for a 1b.
        average = whole.average if self.definition.average == "volume" else self._daily_average(period, accumulator)
        valuation = self.traded(whole, average)
        if self.definition.average == "daily" and self.has_closed(period, inputs):
            days = self.calendar.business_days(*self._index_period(period)[:2])
            valuation = replace(
                valuation, details={"absent_days": [str(day) for day in days if day not in accumulator.days]}
            )
        return self._on_base(valuation, period, inputs) if self.definition.added_to else valuation

    def following(self, period: str) -> str | None:
        return next_month(period)

    def follows(self, notice: Notice) -> bool:
        return notice.kind == "nos" and self.definition.period == "before-nos"

    def can_read(self, other: AnyMethod) -> bool:
        return isinstance(other, CrudeVwap)

    def opens_with(self, key: str) -> Opening:
        return Opening.NEVER

    def periods_using(self, reference: Reference) -> Iterable[str]:
        month = delivery_month(reference.delivery)
        return (month,) if month else ()

    def _daily_average(self, month: str, accumulator: DailyAccumulator) -> Fraction:
        days = len(accumulator.days)
        if self.definition.daily_divisor == "period-days":
            period = self._index_period(month)
            days = len(self.calendar.business_days(period.first, period.last))
        return sum((day.average for day in accumulator.days.values()), Fraction(0)) / days

    def _with_assessed_days(self, month: str, accumulator: DailyAccumulator) -> Valuation:
        """The older NGX guide's 7.4: a day below the minimum volume, or with none, takes an assessed price."""
        days = list(self._priced_days(month, accumulator))
        prices = [price for _, _, price in days if price is not None]
        missing = [day for day, kind, _ in days if kind is None]
        waiting_for = f"an assessment for {listed(missing)}" if missing else None
        if not prices:
            return Valuation(waiting_for=waiting_for)
        whole = Vwap.totals(accumulator.days.values())
        valuation = (
            self.traded(whole, mean(prices))
            if whole.trades
            else Valuation(self.publishable(mean(prices)), basis="assessments")
        )
        return replace(valuation, waiting_for=waiting_for)

    def _priced_days(
        self, month: str, accumulator: DailyAccumulator
    ) -> Iterator[tuple[date, str | None, Fraction | None]]:
        """Each day, what prices it, and at what. A day that nothing prices yet may have a provisional price."""
        period = self._index_period(month)
        for day in self.calendar.business_days(period.first, period.last):
            vwap, assessed = accumulator.days.get(day), accumulator.assessed(day)
            if vwap and vwap.volume >= self.definition.min_daily_volume:
                yield day, "trades", vwap.average
            elif assessed is not None:
                yield day, "assessments", Fraction(assessed)
            else:
                yield day, None, vwap.average if vwap else None

    def _on_base(self, spread: Valuation, month: str, inputs: Inputs) -> Valuation:
        """2.1.3: the base index as published, plus the rounded average of the spread trades."""
        average, high, low = spread.value, spread.high, spread.low
        assert average is not None and high is not None and low is not None
        base = inputs.valuation(self.definition.added_to, month)
        spread = replace(spread, differential=average)
        if base is None or base.value is None:
            waiting_for = f"{self.definition.added_to} for {month}"
            return replace(spread, value=None, high=None, low=None, waiting_for=waiting_for)
        return replace(
            spread,
            value=self.publishable(EXACT.add(base.value, average)),
            high=plain(EXACT.add(base.value, high)),
            low=plain(EXACT.add(base.value, low)),
            details=(spread.details or {}) | {"base": text(base.value)},
        )

    def _without_volume(self, month: str) -> Valuation:
        """3.2.5: the settlement price of the last trading day. An earlier day's will not do."""
        if self.definition.no_volume == "pending":
            return Valuation(waiting_for="a trade or a determination")
        last = self._index_period(month).last
        dated = self.reference_data.references(self._settlement, month)
        undated = self.reference_data.figures.undated(self._settlement, month, self.calendar)
        day = min((day for day in (*dated, *undated) if day and day >= last), default=date.max)
        settlement = dated.get(day) or undated.get(day)
        if settlement is None:
            return Valuation(waiting_for=f"{self._settlement} for {month}, dated {last}")
        return Valuation(self.publishable(settlement.value), basis="settlement", fallback=True)

    def _find_index_period(self, month: str) -> periods.IndexPeriod:
        return periods.index_period(self.definition, self._period_calendar, self.reference_data, month)

    def _find_session(self, day: date) -> tuple[Instant, Instant] | None:
        if not self.calendar.is_business_day(day):
            return None
        if self.definition.all_day:
            return self.calendar.at(day) - 1, self.calendar.at(day + ONE_DAY)
        return self.calendar.at(day, self.definition.opens), self.calendar.close(day, self.definition.closes)
