"""Instants as whole microseconds since 1970, and the spellings of months, days and durations."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache

from ..speedups import compiled

Instant = int

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
END_OF_TIME = 2**62

# Holidays are resolved for these years. Events keep a year's margin on each side, because a
# period's deadlines lie months away from its trades.
CALENDAR_YEARS = range(1970, 2101)
EVENT_YEARS = range(1971, 2099)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS = {"s": SECOND, "m": MINUTE, "h": HOUR, "d": DAY}
_DELIVERY = re.compile(r"(\d{4}-\d\d)(?:(-\d\d)(?:/(\d{4}-\d\d-\d\d))?)?", re.ASCII)


@compiled
def instant(time: datetime) -> Instant:
    since = time - _EPOCH
    return (since.days * 86_400 + since.seconds) * SECOND + since.microseconds


class _Epochs(dict[tzinfo | None, datetime]):
    """Two times with the very same zone are subtracted by their faces, which is quick, and right for a fixed offset."""

    def __missing__(self, zone: tzinfo | None) -> datetime:
        self[zone] = epoch = _EPOCH.astimezone(zone) if isinstance(zone, timezone) else _EPOCH
        return epoch


@compiled
def instants(times: Iterable[datetime]) -> list[Instant]:
    """As `instant` on each, but faster."""
    epochs = _Epochs()
    return [((t := time - epochs[time.tzinfo]).days * 86_400 + t.seconds) * SECOND + t.microseconds for time in times]


def utc(at: Instant) -> datetime:
    return _EPOCH + timedelta(microseconds=at)


def stamp(at: Instant) -> str:
    return utc(at).isoformat().replace("+00:00", "Z")


def next_whole(unit: int, at: Instant) -> Instant:
    """The first whole minute, day or other unit strictly after `at`."""
    return at - at % unit + unit


def duration(text: str) -> int:
    """Microseconds in `5s`, `1m`, `2h` or `1d`."""
    match = re.fullmatch(r"(\d{1,5})([smhd])", text, re.ASCII)
    if not match:
        raise ValueError(f"{text!r} is not a duration such as 5s, 1m, 2h or 1d")
    return int(match[1]) * _UNITS[match[2]]


def month_start(day: date, months_later: int = 0) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 + months_later, 12)
    return date(year, month + 1, 1)


def month_end(day: date) -> date:
    return month_start(day, 1) - timedelta(days=1)


def month_of(day: date, months_later: int = 0) -> str:
    return month_start(day, months_later).isoformat()[:7]


def first_day(month: str) -> date:
    return date.fromisoformat(month + "-01")


@lru_cache(maxsize=4096)
def delivery_days(delivery: str) -> tuple[date, date] | None:
    """The first and last day of a month, day or inclusive range; None if it is none of them."""
    match = _DELIVERY.fullmatch(delivery)
    if not match:
        return None
    month, day, end = match.groups()
    try:
        first = date.fromisoformat(month + (day or "-01"))
        last = date.fromisoformat(end) if end else first if day else month_end(first)
    except ValueError:
        return None
    if first <= last and first.year in EVENT_YEARS and last.year in EVENT_YEARS:
        return first, last
    return None


@lru_cache(maxsize=4096)
def delivery_month(delivery: str) -> str | None:
    """The month, if the delivery is exactly one calendar month."""
    days = delivery_days(delivery)
    if days and days[0].day == 1 and days[1] == month_end(days[0]):
        return month_of(days[0])
    return None


def canonical_delivery(delivery: str) -> str:
    """A range that is exactly one calendar month is that month."""
    return delivery_month(delivery) or delivery
