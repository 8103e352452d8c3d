"""Days, months, business days and local time."""

from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo

import holidays

from .catalogue import CALENDARS

DAY = timedelta(days=1)
MINUTE = timedelta(minutes=1)
MONDAY, WEDNESDAY, THURSDAY, SATURDAY, SUNDAY = 0, 2, 3, 5, 6


def days(first, last):
    return [first + DAY * n for n in range((last - first).days + 1)]


def month_of(day, later=0):
    """A month is held as its first day."""
    year, month = divmod(day.year * 12 + day.month - 1 + later, 12)
    return date(year, month + 1, 1)


def month_end(day):
    return month_of(day, 1) - DAY


def month_days(month):
    return days(month, month_end(month))


def months(first, last):
    return [month_of(first, n) for n in range((last.year - first.year) * 12 + last.month - first.month + 1)]


def whole_month(month):
    """The month as a delivery: its first and last days."""
    return month, month_end(month)


@cache
def zone(key):
    # The system's files may not know that Alberta stays on UTC-6 from November 2026.
    with files("tzdata").joinpath("zoneinfo", *key.split("/")).open("rb") as file:
        return ZoneInfo.from_file(file, key)


def _weekdays(year, month, weekday):
    return [day for day in month_days(date(year, month, 1)) if day.weekday() == weekday]


def _nerc_holidays(year):
    fixed = [date(year, 1, 1), date(year, 7, 4), date(year, 12, 25)]
    floating = {_weekdays(year, 5, MONDAY)[-1], _weekdays(year, 9, MONDAY)[0], _weekdays(year, 11, THURSDAY)[3]}
    return floating | {day + DAY if day.weekday() == SUNDAY else day for day in fixed}


def _bank_of_canada_holidays(year):
    """The days without an exchange rate. One that falls on a weekend is kept on the next free weekday."""
    victoria_day = [day for day in _weekdays(year, 5, MONDAY) if day.day < 25][-1]
    (good_friday,) = holidays.country_holidays("CA", years=year, language="en_US").get_named("Good Friday")
    closed = {good_friday, victoria_day}
    closed |= {_weekdays(year, month, MONDAY)[place] for month, place in ((8, 0), (9, 0), (10, 1))}
    if year >= 2008:
        closed.add(_weekdays(year, 2, MONDAY)[2])
    fixed = [(1, 1), (7, 1), (11, 11), (12, 25), (12, 26), *([(9, 30)] if year >= 2021 else [])]
    for day in (date(year, *each) for each in fixed):
        closed.add(next(kept for kept in days(day, day + 4 * DAY) if kept.weekday() < SATURDAY and kept not in closed))
    return closed


@cache
def _holidays(source, year):
    if source == "NERC":
        return _nerc_holidays(year)
    if source == "BOC":
        return _bank_of_canada_holidays(year)
    if source == "NYSE":
        return set(holidays.financial_holidays(source, years=year))
    country, _, part = source.partition("-")
    return set(holidays.country_holidays(country, subdiv=part or None, years=year)) if source else set()


class Calendar:
    """A place's business days and clock, as operators' notices have changed them."""

    def __init__(self, title, notices=(), places=CALENDARS):
        self._place = places[title]
        self._zone = zone(self._place["zone"])
        self._notices = [notice for notice in notices if notice.calendar == title]
        self._included = Calendar(self._place["includes"], notices, places) if "includes" in self._place else None

    def _announced(self, day, *kinds):
        return [notice for notice in self._notices if notice.date == day and notice.kind in kinds]

    def is_business_day(self, day):
        if announced := self._announced(day, "holiday", "business-day"):
            return announced[-1].kind == "business-day"
        if day in self._place.get("extra_business_days", []):
            return True
        if day in _holidays(self._place.get("holidays", ""), day.year) or day in self._place.get("extra_holidays", []):
            return False
        if self._place.get("seven_days") and day.weekday() >= SATURDAY:
            return True
        return self._included.is_business_day(day) if self._included else day.weekday() < SATURDAY

    def business_days(self, first, last):
        return [day for day in days(first, last) if self.is_business_day(day)]

    def after(self, day, count=1):
        for _ in range(count):
            day += DAY
            while not self.is_business_day(day):
                day += DAY
        return day

    def before(self, day, count=1):
        for _ in range(count):
            day -= DAY
            while not self.is_business_day(day):
                day -= DAY
        return day

    def at(self, day, local_time):
        return datetime.combine(day, local_time, self._zone).astimezone(UTC)

    def first_instant(self, local):
        """When clocks first show this time, or else when they skip it."""
        moment = self.at(local.date(), local.time())
        if moment.astimezone(self._zone).replace(tzinfo=None) == local:
            return moment
        moment = moment.replace(second=0, microsecond=0)
        while (moment - MINUTE).astimezone(self._zone).replace(tzinfo=None) > local:
            moment -= MINUTE
        return moment

    def start(self, day):
        return self.at(day, time(0))

    def end(self, day):
        return self.start(day + DAY)

    def day_of(self, moment):
        return moment.astimezone(self._zone).date()

    def close(self, day, usual):
        moved = self._announced(day, "close")
        return self.at(day, moved[-1].at if moved else usual)

    def sampling_time(self, day, usual):
        moved = [notice for notice in self._announced(day, "sampling-time") if notice.usual == usual]
        return self.at(day, moved[-1].at if moved else usual)
