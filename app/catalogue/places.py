"""Zones and holidays, from their packages. The system's own zone files are never read: they may be old."""

from calendar import MONDAY, SUNDAY, THURSDAY
from collections.abc import Iterator
from datetime import date, timedelta
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo

import holidays

from ...processors.catalogue.calendars import zone_from
from ...schemas.catalogue import CalendarData, CalendarSource
from ...schemas.names import did_you_mean
from ...schemas.times import CALENDAR_YEARS

DEFAULT_ZONE = "America/Edmonton"


def zone(name: str) -> ZoneInfo:
    return zone_from(_tzif(name))


@cache
def resolve(source: CalendarSource) -> CalendarData:
    """Raises ValueError, naming the field."""
    try:
        tzif = _tzif(source.zone)
    except ValueError as error:
        raise ValueError(f"field 'zone': {error}") from None
    days = set(source.extra_holidays)
    if source.holidays == "NERC":
        days.update(_nerc_holidays())
    elif source.holidays == "BOC":
        days.update(_bank_of_canada_holidays())
    elif source.holidays:
        country, _, subdivision = source.holidays.partition("-")
        try:
            if len(country) > 2:
                days.update(holidays.financial_holidays(source.holidays, years=CALENDAR_YEARS))
            else:
                days.update(holidays.country_holidays(country, subdivision or None, years=CALENDAR_YEARS))
        except NotImplementedError:
            raise ValueError(f"field 'holidays': no calendar {source.holidays!r}; try CA-AB, SG or NYSE") from None
    return CalendarData(
        source,
        tzif,
        tuple(sorted(day for day in days - set(source.extra_business_days) if source.seven_days or day.weekday() < 5)),
    )


def _first(weekday: int, on_or_after: date) -> date:
    return on_or_after + timedelta((weekday - on_or_after.weekday()) % 7)


def _bank_of_canada_holidays() -> Iterator[date]:
    """The federal holidays, and the two of Ontario's that the Bank keeps."""
    yield from holidays.country_holidays("CA", years=CALENDAR_YEARS, categories=("government",))
    for year in CALENDAR_YEARS:
        yield _first(MONDAY, date(year, 8, 1))  # the Civic Holiday
        if year >= 2008:
            yield _first(MONDAY, date(year, 2, 15))  # Family Day


def _nerc_holidays() -> Iterator[date]:
    """One that falls on a Sunday is kept on the Monday; one on a Saturday is not moved."""
    for year in CALENDAR_YEARS:
        for day in (date(year, 1, 1), date(year, 7, 4), date(year, 12, 25)):
            yield day + timedelta(day.weekday() == SUNDAY)
        yield _first(MONDAY, date(year, 5, 25))  # Memorial Day
        yield _first(MONDAY, date(year, 9, 1))  # Labor Day
        yield _first(THURSDAY, date(year, 11, 22))  # Thanksgiving


def _tzif(name: str) -> bytes:
    zones = files("tzdata").joinpath("zones").read_text().split()
    if name not in zones:
        raise ValueError(f"no time zone {name!r}{did_you_mean(name, zones)}")
    return files("tzdata").joinpath("zoneinfo", *name.split("/")).read_bytes()
