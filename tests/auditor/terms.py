"""Which trades count in a fixing or an interval, and whether they are enough (docs/own-indices.md)."""

from datetime import date
from fractions import Fraction

from .arithmetic import volume
from .calendars import DAY, month_days, month_end, month_of, whole_month
from .catalogue import admits, name
from .events import read_delivery

WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
NO_CONTRACT = "the table of expiries has run out"


def _last_trading_day(index, calendar, month):
    """None if the month has no contract."""
    rule = index.expiry
    if stated := index.expiries.get(f"{month:%Y-%m}"):
        return stated
    if rule is None or month.month not in rule.get("months", range(1, 13)):
        return None
    month = month_of(month, -rule.get("months_before", 0))
    if "weekday" in rule:
        day = [day for day in month_days(month) if WEEKDAYS[day.weekday()] == rule["weekday"]][rule["week"] - 1]
    else:
        day = date(month.year, month.month, min(rule.get("day", 31), month_end(month).day))
    return calendar.before(day + DAY, 1 + rule.get("business_days_before", 0))


def delivery_on(index, calendar, day):
    """The delivery that a trade must name, or None for any."""
    if index.delivery != "front" and not index.delivery.startswith("M"):
        return read_delivery(index.delivery) if index.delivery else None
    place, found = 1 if index.delivery == "front" else int(index.delivery[1:]), 0
    for month in (month_of(day, later) for later in range(-1, 12 * (place + 2))):
        last = _last_trading_day(index, calendar, month)
        found += last is not None and (found > 0 or last >= day)
        if found == place:
            return whole_month(month)
    return NO_CONTRACT


def has_terms(index, event, delivery):
    return (
        event.product == name("product", index.product)
        and (not index.location or event.location == name("location", index.location))
        and delivery in (None, event.delivery)
        and (event.type == "quote" or (event.volume or 0) >= Fraction(index.min_volume))
        and admits(index, event)
    )


def meet_minimums(index, deals):
    return (
        len(deals) >= index.min_trades
        and len({deal.contributor for deal in deals}) >= index.min_contributors
        and volume(deals) >= Fraction(index.min_total_volume)
    )
