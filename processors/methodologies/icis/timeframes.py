"""Which loading days and months an ICIS assessment covers."""

from datetime import date

from ....schemas.times import month_end, month_of, month_start
from ...interface import (
    ONE_DAY,
    Calendar,
)

_WTI_ROLL_DAY = 25


def north_sea(calendar: Calendar, day: date) -> tuple[date, date]:
    """From 10 days to one month ahead, with the guide's four exceptions."""
    next_month = month_start(day, 1)
    second_to_last, reopens = month_end(next_month) - ONE_DAY, calendar.shift(day, 1)
    # 1: the eve of a weekend or holiday also covers the days that would have been added on those.
    end = next_month + ONE_DAY * (day.day - 1) + (reopens - day - ONE_DAY)
    # 4: the last working day before a longer month.
    if reopens >= next_month and month_end(next_month).day > month_end(day).day:
        end = second_to_last
    # 2 and 3: never the next month's last day, nor a day that it lacks.
    return day + 10 * ONE_DAY, min(end, second_to_last)


def whole_month(day: date, ahead: int) -> tuple[date, date]:
    first = month_start(day, ahead)
    return first, month_end(first)


def wti_months_ahead(day: date) -> int:
    """The physical front month rolls on the 25th, and so on the next business day if that is none."""
    return 1 if day.day < _WTI_ROLL_DAY else 2


def wti_prompt(calendar: Calendar, day: date) -> str:
    """NYMEX's first contract, which expires three business days before the last one up to the 25th."""
    expiry = calendar.shift(calendar.on_or_before(day.replace(day=_WTI_ROLL_DAY)), -3)
    return month_of(day, 1 if day <= expiry else 2)
