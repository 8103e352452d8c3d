"""Which gas product stands for which delivery days (NGX guide, Appendix A, 1.2, 1.3, 3 and 3.5)."""

from calendar import SATURDAY
from collections.abc import Callable
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from ....schemas.events import Notice
from ....schemas.times import delivery_days
from ...interface import (
    ONE_DAY,
    Calendar,
    days_from,
)

# No product is traded longer than this before its last delivery day, other than the month ahead.
LONGEST_STRIP_DAYS = 10


class Strip(NamedTuple):
    """A product on one trade date: a row of the guide's tables."""

    traded: date
    first: date
    last: date

    @property
    def days(self) -> list[date]:
        return days_from(self.first, self.last)


class GasDays:
    """`notices` gives, for a trade date, one hub's notices for one kind of product. There need be none."""

    def __init__(self, calendar: Calendar, notices: Callable[[date], list[Notice]] | tuple[()]) -> None:
        self._calendar, self._notices = calendar, notices
        self._substitutes, self._substitute = (
            lru_cache(256)(self._find_substitutes),
            lru_cache(256)(self._find_substitute),
        )

    def saturday_products(self, day: date) -> list[Strip]:
        """For a Saturday or a Sunday, the product for those two days: traded with the Weekend#, or on the Friday."""
        weekend, saturday = self.weekend(day), day - ONE_DAY * (day.weekday() - SATURDAY)
        if weekend is None or day.weekday() < SATURDAY:
            return []
        return [Strip(traded, saturday, saturday + ONE_DAY) for traded in (weekend.traded, saturday - ONE_DAY)]

    def weekend(self, day: date) -> Strip | None:
        """The Weekend# that covers a day: from the last business day through the weekend and its holidays."""
        if substitute := self._substitute(day):
            return substitute
        eve = self._calendar.on_or_before(day)
        usual = Strip(eve, eve, self._calendar.shift(eve, 1) - ONE_DAY)
        if self._substitutes(eve) or any(map(self._substitute, usual.days)):
            return None
        return usual if any(covered.weekday() >= SATURDAY for covered in usual.days[1:]) else None

    def day_ahead(self, day: date) -> Strip:
        """The product that prices a day: from the day after a business day through the next business day."""
        if substitute := self._substitute(day):
            return substitute
        traded = self._calendar.shift(day, -1)
        # Days that a substitute leaves out still trade, as a product of their own.
        first = last = day
        while first - ONE_DAY > traded and not self._substitute(first - ONE_DAY):
            first -= ONE_DAY
        while not self._calendar.is_business_day(last) and not self._substitute(last + ONE_DAY):
            last += ONE_DAY
        return Strip(traded, first, last)

    def _find_substitutes(self, traded: date) -> list[Strip]:
        """A hub's own notices replace the general ones."""
        notices = self._notices(traded) if self._notices else []
        standing = [notice for notice in notices if notice.location] or notices
        return [Strip(traded, *days) for notice in standing if (days := delivery_days(notice.delivery))]

    def _find_substitute(self, day: date) -> Strip | None:
        strips = (
            strip
            for traded in days_from(day - LONGEST_STRIP_DAYS * ONE_DAY, day)
            for strip in self._substitutes(traded)
        )
        return max((strip for strip in strips if strip.first <= day <= strip.last), default=None)
