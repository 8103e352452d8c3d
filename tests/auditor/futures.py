"""The calendars of the Brent and WTI futures contracts."""

from datetime import date

from .calendars import month_of


def brent_expiry(london, month):
    day = london.before(month_of(month, -1))
    holiday_eves = london.before(date(day.year, 12, 25)), london.before(date(day.year + 1, 1, 1))
    return london.before(day) if day in holiday_eves else day


def brent_front_month(london, day):
    """A month is the first up to and including the day that it expires."""
    month = month_of(day, 2)
    return month if day <= brent_expiry(london, month) else month_of(month, 1)


def wti_expiry(exchange, month):
    """Three business days before the 25th, or before the last business day that precedes it."""
    return exchange.before(exchange.before(month_of(month, -1).replace(day=26)), 3)


def wti_prompt_month(exchange, day):
    month = month_of(day, 1)
    return month if day <= wti_expiry(exchange, month) else month_of(month, 1)


def wti_front_month(day):
    """The physical market rolls on the 25th, some days after the futures."""
    return month_of(day, 1 if day.day < 25 else 2)
