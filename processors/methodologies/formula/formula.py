"""`formula`: arithmetic over official values of one period. It is worked out exactly, and rounded once."""

import dataclasses
from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any

from ....schemas.events import Reference
from ....schemas.names import fold
from ....schemas.times import DAY, Instant, delivery_month, first_day, month_end
from ...interface import (
    ONE_DAY,
    AcceptsLateInputs,
    AnyMethod,
    BuildsOnIndices,
    Context,
    DefinitionError,
    EventList,
    Inputs,
    ListsPeriods,
    Method,
    Placement,
    PublishesEveryPeriod,
    ReadsReferences,
    Reason,
    Schedule,
    Valuation,
    days_from,
    is_day,
    is_month,
    left_out,
    methods_of,
    next_month,
    period_kind,
    periods_closing,
    plain,
    text,
)
from .definition import FormulaDefinition
from .expression import parse

# A day or an interval waits this long for a late input. Longer periods wait for ever.
_PENDING_FOR = {"day": 31 * DAY, "interval": 7 * DAY, "delivery": 7 * DAY}
# No price is this large, and a figure that is would not fit where values are stored.
_LARGEST = 10**18


class Formula(
    Method[FormulaDefinition, EventList],
    BuildsOnIndices,
    ReadsReferences,
    AcceptsLateInputs,
    PublishesEveryPeriod,
    ListsPeriods,
):
    """Of one kind of period. `indices` and `series` give the input for each name in the formula."""

    def __init__(
        self,
        definition: FormulaDefinition,
        context: Context,
        kind: str,
        indices: dict[str, AnyMethod],
        series: dict[str, str],
    ) -> None:
        self._first = next(iter(indices.values()), None)
        calendar = definition.calendar or (self._first.definition.calendar if self._first else "")
        super().__init__(dataclasses.replace(definition, calendar=calendar), context)
        self._kind, self._indices, self._series = kind.partition(" ")[0], indices, series
        self._expression = parse(definition.formula)
        self._series_calendar = context.calendar(definition.series_calendar) if definition.series_calendar else None
        self.reads = tuple(dict.fromkeys(method.key for method in indices.values()))
        self.series, self.opens_on_reference = frozenset(map(fold, series.values())), not indices

    def place(self, event: Any, at: Instant) -> Placement:
        return left_out(Reason.EVENT_TYPE_NOT_USED)

    def is_period(self, period: str) -> bool:
        if self._indices:
            return all(method.is_period(period) for method in self._indices.values()) and (
                self._kind != "day" or not self._series or is_day(period)
            )
        if self._kind == "month":
            return is_month(period)
        return is_day(period) and self.calendar.is_business_day(date.fromisoformat(period))

    def window(self, period: str) -> tuple[Instant, Instant]:
        """It closes when the last of its indices is final or, with none, at the end of its day or month."""
        if methods := self._indices.values():
            return min(each.window(period)[0] for each in methods), max(
                each.schedule(period).final_at for each in methods
            )
        first = date.fromisoformat(period) if self._kind == "day" else first_day(period)
        return self.whole_days(first, first if self._kind == "day" else month_end(first))

    def deadlines(self, period: str) -> Schedule:
        """It can be corrected for at least as long as its indices can."""
        own, theirs = super().deadlines(period), [each.schedule(period) for each in self._indices.values()]
        until = max(each.correctable_until for each in (own, *theirs))
        waiting_for = next(filter(None, (each.waiting_for for each in theirs)), None)
        lapses_at = until + _PENDING_FOR[self._kind] if self._kind in _PENDING_FOR else None
        return Schedule(own.final_at, until, until, waiting_for, lapses_at)

    def value(self, period: str, accumulator: EventList, inputs: Inputs) -> Valuation:
        found = {name: inputs.valuation(method.key, period) for name, method in self._indices.items()}
        figures = {name: each.value if each else None for name, each in found.items()}
        sources = {name: f"{method.definition.id} for {period}" for name, method in self._indices.items()}
        for name, series in self._series.items():
            figures[name], sources[name] = self._figure(series, period)
        known = {name: figure for name, figure in figures.items() if figure is not None}
        if len(known) < len(figures):
            waiting_for = "; ".join(dict.fromkeys(sources[name] for name in figures if name not in known))
            # A day on which one leg did not trade at all lapses, as that leg's day does.
            return Valuation(waiting_for=waiting_for, empty=self._kind in _PENDING_FOR and None in found.values())
        details = {
            "rows": [{"name": name, "for": sources[name], "value": text(figure)} for name, figure in known.items()]
        }
        try:
            result = self._expression.evaluate({name: Fraction(figure) for name, figure in known.items()})
        except ZeroDivisionError:
            return Valuation(waiting_for="a determination, because the formula divides by zero", details=details)
        if abs(result) >= _LARGEST:
            return Valuation(waiting_for="a determination, because the result is 1e18 or more", details=details)
        provisional = any(each and each.fallback for each in found.values())
        return Valuation(self.publishable(result), basis="formula", details=details, fallback=provisional)

    def periods_read(self, period: str) -> Iterable[tuple[str, str]]:
        return ((key, period) for key in self.reads)

    def periods_reading(self, key: str, period: str) -> Iterable[str]:
        return filter(self.is_period, [period])

    def periods_using(self, reference: Reference) -> Iterable[str]:
        if self._kind == "month":
            return filter(self.is_period, [delivery_month(reference.delivery) or ""])
        if reference.date is None or reference.delivery:
            return ()
        until = self._series_calendar.shift(reference.date, 1) - ONE_DAY if self._series_calendar else reference.date
        days = days_from(reference.date, until)
        if self._kind == "day":
            return filter(self.is_period, map(str, days))
        nearby = (
            period for day in (*days, until + ONE_DAY) for period in self.periods_closing(day, self.calendar.at(day))
        )
        return (period for period in nearby if self._day_of(period) in days)

    def following(self, period: str) -> str | None:
        return next_month(period) if self._kind == "month" else None

    def periods_closing(self, day: date, since: Instant) -> Iterable[str]:
        if self._kind == "interval":
            last = max(self._indices.values(), key=lambda each: each.final_after)
            return _intervals(last, since - self.final_after, self.calendar.at(day + ONE_DAY) - self.final_after)
        days = days_from(day - 2 * ONE_DAY, day + ONE_DAY)
        found = {str(each)[: 7 if self._kind == "month" else None] for each in days}
        for method in self._indices.values():
            found.update(period for each in days for period in periods_closing(method, each, method.calendar.at(each)))
        return sorted(filter(self.is_period, found), key=lambda period: (self.schedule(period).final_at, period))

    def order(self, period: str) -> str:
        return self._first.order(period) if isinstance(self._first, ListsPeriods) else period

    def _figure(self, series: str, period: str) -> tuple[Decimal | None, str]:
        """The series' figure for a period, and in words which that is."""
        if self._kind == "month":
            reference, when = self.reference_data.monthly_figure(series, period), period
        else:
            day = self._day_of(period)
            day = self._series_calendar.on_or_before(day) if self._series_calendar else day
            reference, when = self.reference_data.references(series).get(day), str(day)
        return reference and plain(reference.value), f"{series} for {when}"

    def _day_of(self, period: str) -> date:
        return date.fromisoformat(period) if self._kind == "day" else self.calendar.day_of(self.window(period)[0])


def _intervals(method: AnyMethod, since: Instant, until: Instant) -> Iterable[str]:
    """Those of a method that are final between two times, which may lie on two of its local days."""
    for day in days_from(method.calendar.day_of(since), method.calendar.day_of(until)):
        start, end = method.whole_days(day, day)
        for period in periods_closing(method, day, max(since, start)):
            if (final_at := method.schedule(period).final_at) >= min(until, end):
                break
            if final_at >= max(since, start):
                yield period


def formula_methods(definition: FormulaDefinition, context: Context) -> list[Formula]:
    """One for each kind of period that all of its indices have."""
    definition.check()
    series = dict(definition.series)
    kinds: dict[str, dict[str, AnyMethod]] = {}
    for name, input in definition.inputs.items():
        if input not in context.definitions and fold(input) in context.series:
            series[name] = input
        else:
            kinds[name] = {period_kind(each): each for each in methods_of(context, definition, "inputs", input)}
    series = {name: context.names.series(each) for name, each in series.items()}
    if not (kinds or definition.calendar):
        raise DefinitionError(definition.id, "calendar", "is needed when there is no index to take it from")
    shared = _shared_kinds(definition, kinds, bool(series))
    methods = [
        Formula(definition, context, kind, {name: each[kind] for name, each in kinds.items()}, series)
        for kind in shared
    ]
    for method, kind in zip(methods[1:], shared[1:], strict=True):
        method.key = f"{definition.id}:{kind}"
    return methods


def _shared_kinds(definition: FormulaDefinition, kinds: dict[str, dict[str, AnyMethod]], has_series: bool) -> list[str]:
    """A month comes first, because the first method's key is the index's id."""
    shared = set.intersection(*map(set, kinds.values())) if kinds else {definition.period or "day"}
    if not (shared := shared & {definition.period} if definition.period else shared):
        has = "; ".join(f"{definition.inputs[name]} has one each {' and '.join(each)}" for name, each in kinds.items())
        problem = f"a formula needs values of the same period, but {has}. A period-average makes months of days"
        raise DefinitionError(definition.id, "period" if definition.period else "inputs", problem)
    if has_series and not (
        shared := {each for each in shared if each in ("day", "month") or each.startswith("interval")}
    ):
        problem = "a series has figures for days and months only; apply it to the daily index, and average that"
        raise DefinitionError(definition.id, "series", problem)
    return sorted(shared, key=lambda kind: (kind != "month", kind))
