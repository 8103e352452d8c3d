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
        # Those of a hub's own replace the general ones of the same trade date.
        by_trade_date: dict[date, list[Notice]] = {}
        for notice in substitutions:
            alike = [other for other in by_trade_date.get(notice.date, ()) if other.location or not notice.location]
            by_trade_date[notice.date] = [*alike, notice]
        notices = (notice for notices in by_trade_date.values() for notice in notices)
        strips = sorted(Strip(each.date, *days) for each in notices if (days := delivery_days(each.delivery)))
        self._substituted = {day: strip for strip in strips for day in strip.days}
        self._replaced = set(by_trade_date)

    def saturday_products(self, day: date) -> list[Strip]:
        """For a Saturday or a Sunday, the product for those two days: traded with the Weekend#, or on the Friday."""
        weekend, saturday = self.weekend(day), day - ONE_DAY * (day.weekday() - SATURDAY)
        if weekend is None or day.weekday() < SATURDAY:
            return []
        return [Strip(traded, saturday, saturday + ONE_DAY) for traded in (weekend.traded, saturday - ONE_DAY)]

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
