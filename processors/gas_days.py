"""Which gas product stands for which delivery days (NGX guide, Appendix A, 1.2, 1.3, 3 and 3.5)."""

from calendar import SATURDAY
from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from ..schemas.events import Notice
from ..schemas.times import delivery_days
from .calendars import ONE_DAY, Calendar, days_from


class Strip(NamedTuple):
    """A product on one trade date: a row of the guide's tables."""

    traded: date
    first: date
    last: date

    @property
    def days(self) -> list[date]:
        return days_from(self.first, self.last)


class GasDays:
    """`substitutions` are one hub's notices for one kind of product, the most specific last."""

    def __init__(self, calendar: Calendar, substitutions: Iterable[Notice]) -> None:
        self._calendar = calendar
        by_trade_date = {notice.date: delivery_days(notice.delivery) for notice in substitutions}
        strips = sorted(Strip(traded, *days) for traded, days in by_trade_date.items() if days)
        self._substituted = {day: strip for strip in strips for day in strip.days}
        self._replaced = set(by_trade_date)

    def weekend(self, day: date) -> Strip | None:
        """The Weekend# that covers a day: from the last business day through the weekend and its holidays."""
        if day in self._substituted:
            return self._substituted[day]
        eve = self._calendar.on_or_before(day)
        usual = Strip(eve, eve, self._calendar.shift(eve, 1) - ONE_DAY)
        if eve in self._replaced or any(covered in self._substituted for covered in usual.days):
            return None
        return usual if any(covered.weekday() >= SATURDAY for covered in usual.days[1:]) else None

    def day_ahead(self, day: date) -> Strip:
        """The product that prices a day: from the day after a business day through the next business day."""
        if day in self._substituted:
            return self._substituted[day]
        traded = self._calendar.shift(day, -1)
        # Days that a substitute leaves out still trade, as a product of their own.
        first = last = day
        while first - ONE_DAY > traded and first - ONE_DAY not in self._substituted:
            first -= ONE_DAY
        while not self._calendar.is_business_day(last) and last + ONE_DAY not in self._substituted:
            last += ONE_DAY
        return Strip(traded, first, last)
