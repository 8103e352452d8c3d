"""`period-average`: the plain mean of a daily index's official values."""

import dataclasses
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import Any

from ....schemas.times import Instant
from ...interface import (
    NOTHING_TO_AVERAGE,
    ONE_DAY,
    AcceptsLateInputs,
    BuildsOnIndices,
    Context,
    EventList,
    Inputs,
    ListsPeriods,
    Method,
    Placement,
    PublishesEveryPeriod,
    Reason,
    Schedule,
    Valuation,
    daily_method,
    days_from,
    is_day,
    left_out,
    listed,
    mean,
    plain,
    text,
)
from .definition import AverageDefinition
from .spans import ends_of, name_of


class PeriodAverage(
    Method[AverageDefinition, EventList], BuildsOnIndices, AcceptsLateInputs, PublishesEveryPeriod, ListsPeriods
):
    def __init__(self, definition: AverageDefinition, context: Context) -> None:
        self._daily = daily_method(context, definition, "of", definition.of)
        of = self._daily.definition
        inherited = {"unit": definition.unit or of.unit, "calendar": definition.calendar or of.calendar}
        super().__init__(dataclasses.replace(definition, **inherited), context)
        self.reads = (self._daily.key,)
        self._days = lru_cache(16)(self._find_days)

    def place(self, event: Any, at: Instant) -> Placement:
        return left_out(Reason.EVENT_TYPE_NOT_USED)

    def is_period(self, period: str) -> bool:
        return ends_of(self.definition.period, period) is not None

    def window(self, period: str) -> tuple[Instant, Instant]:
        """It closes when its last day is final."""
        if days := self._days(period):
            return self._daily.window(days[0])[0], max(self._daily.schedule(day).final_at for day in days[-7:])
        return self.whole_days(*self._ends(period))

    def deadlines(self, period: str) -> Schedule:
        """It can be corrected for at least as long as its days can."""
        own = super().deadlines(period)
        until = max(
            [own.correctable_until, *(self._daily.schedule(day).correctable_until for day in self._days(period)[-7:])]
        )
        return Schedule(own.final_at, until, until)

    def value(self, period: str, accumulator: EventList, inputs: Inputs) -> Valuation:
        """Until every day has a value, it shows the mean so far."""
        found = {day: inputs.valuation(self._daily.key, day) for day in self._days(period)}
        if not found:
            return NOTHING_TO_AVERAGE
        prices = {
            day: each.value
            for day, each in found.items()
            if each and each.value is not None and self._has_begun(day, each, inputs)
        }
        missing = [day for day in found if day not in prices]
        waiting_for = f"{self.definition.of} for {listed(missing)}" if missing else None
        if not prices:
            return Valuation(waiting_for=waiting_for)
        rows = [{"for": day, "value": text(price)} for day, price in prices.items()]
        return Valuation(
            self.publishable(mean(prices.values())),
            high=plain(max(prices.values())),
            low=plain(min(prices.values())),
            basis="daily-values",
            waiting_for=waiting_for,
            details={"days": len(found), "rows": rows},
        )

    def periods_read(self, period: str) -> Iterable[tuple[str, str]]:
        return ((self._daily.key, day) for day in self._days(period))

    def periods_reading(self, key: str, period: str) -> Iterable[str]:
        own = name_of(self.definition.period, date.fromisoformat(period)) if is_day(period) else ""
        return (own,) if self.is_period(own) and period in self._days(own) else ()

    def following(self, period: str) -> str | None:
        after = name_of(self.definition.period, self._ends(period)[1] + ONE_DAY)
        return after if self.is_period(after) else None

    def periods_closing(self, day: date, since: Instant) -> Iterable[str]:
        nearby = (name_of(self.definition.period, each) for each in days_from(day - 7 * ONE_DAY, day + 11 * ONE_DAY))
        return filter(self.is_period, dict.fromkeys(nearby))

    def _has_begun(self, day: str, found: Valuation, inputs: Inputs) -> bool:
        """A day's fallback price is no part of the mean so far, while that day may yet trade."""
        return not found.fallback or inputs.now >= self._daily.schedule(day).final_at

    def _ends(self, period: str) -> tuple[date, date]:
        ends = ends_of(self.definition.period, period)
        assert ends
        return ends

    def _find_days(self, period: str) -> list[str]:
        days = (days_from if self.definition.days == "every" else self.calendar.business_days)(*self._ends(period))
        return list(filter(self._daily.is_period, map(str, days)))
