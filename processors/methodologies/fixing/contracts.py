"""Which futures contract is the front month on a day, by a rule or a table of last trading days."""

from collections.abc import Mapping
from datetime import date
from itertools import islice
from typing import Annotated, Literal, get_args

from pydantic import Field

from ....schemas.times import first_day, month_end, month_of, month_start
from ...interface import ONE_DAY, Calendar, Days, TomlTable

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday"]
_Month = Annotated[int, Field(ge=1, le=12)]


class ExpiryRule(TomlTable):
    """A day in or before the delivery month, moved back to a business day, and then back by some more."""

    months_before: Annotated[int, Field(ge=0, le=12)] = Field(default=0, description="1 for the month before delivery.")
    day: Annotated[int, Field(ge=1, le=31)] = Field(default=31, description="The day of that month; 31 for its last.")
    weekday: Weekday | None = Field(default=None, description="In place of 'day': this weekday,")
    week: Annotated[int, Field(ge=1, le=4)] | None = Field(
        default=None, description="the first to fourth of the month."
    )
    business_days_before: Days = Field(default=0, description="How many business days before that day trading ends.")
    months: Annotated[tuple[_Month, ...], Field(min_length=1)] = Field(
        default=tuple(range(1, 13)), description="The months that have a contract: [3, 6, 9, 12]."
    )

    def last_day(self, month: str, calendar: Calendar) -> date:
        first = month_start(first_day(month), -self.months_before)
        day = first.replace(day=min(self.day, month_end(first).day))
        if self.weekday and self.week:
            day = first + ONE_DAY * (
                (get_args(Weekday).index(self.weekday) - first.weekday()) % 7 + 7 * (self.week - 1)
            )
        return calendar.shift(calendar.on_or_before(day), -self.business_days_before)


class Contracts:
    def __init__(self, rule: ExpiryRule | None, table: Mapping[str, date], calendar: Calendar) -> None:
        self._rule, self._table, self._calendar = rule, table, calendar

    def nth(self, day: date, position: int) -> str | None:
        """A contract is still the front one on its last trading day. None if a table alone does not reach so far."""
        months = set(self._table)
        if rule := self._rule:
            ahead = range(rule.months_before + 12 * (position + 1) // len(set(rule.months)) + 13)
            months |= {month_of(day, n) for n in ahead if month_start(day, n).month in rule.months}
        trading = (month for month in sorted(months) if self._last_day(month) >= day)
        return next(islice(trading, position - 1, None), None)

    def _last_day(self, month: str) -> date:
        return (
            self._rule.last_day(month, self._calendar)
            if self._rule and month not in self._table
            else self._table[month]
        )
