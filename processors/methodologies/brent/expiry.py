"""The ICE Brent futures calendar."""

from datetime import date
from functools import lru_cache

from ....schemas.times import first_day, month_end, month_of, month_start
from ...interface import (
    Calendar,
)


class Expiries:
    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self.expiry = lru_cache(64)(self._find_expiry)

    def month(self, day: date, position: int) -> str:
        """The first or second futures month on a day. A contract is still first on its expiry day."""
        return month_of(day, position + (1 if day <= self.expiry(month_of(day, 2)) else 2))

    def expiring(self, day: date) -> str | None:
        month = self.month(day, 1)
        return month if self.expiry(month) == day else None

    def cash_month(self, day: date) -> str:
        """The month of cash BFOE, which has moved on by expiry day."""
        return self.month(day, 2 if self.expiring(day) else 1)

    def _find_expiry(self, month: str) -> date:
        """The last business day of the second month before, unless that is the last before Christmas or New Year."""
        calendar = self._calendar
        last = calendar.on_or_before(month_end(month_start(first_day(month), -2)))
        eves = (calendar.shift(date(last.year, 12, 25), -1), calendar.shift(date(last.year + 1, 1, 1), -1))
        return calendar.shift(last, -1) if last in eves else last
