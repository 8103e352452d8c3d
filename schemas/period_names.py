"""What a period's name says by itself: its kind, and the time that it stands for."""

import re
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta
from typing import Literal, NamedTuple

from .times import DAY, EVENT_YEARS, Instant, instant, month_start, stamp, utc

# `month/day` is one trading day's value for a delivery month: `2024-06/2024-05-07`.
PeriodKind = Literal["year", "quarter", "month", "week", "day", "month/day", "interval"]

# How long each kind is beside the others.
_RANKS: dict[PeriodKind, int] = {
    "interval": 0,
    "day": 1,
    "month/day": 1,
    "week": 2,
    "month": 3,
    "quarter": 4,
    "year": 5,
}
_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d.*", re.ASCII)
_DAY = r"(\d{4})-(\d\d)-(\d\d)"
# Each kind's pattern, its first day from the pattern's numbers, and its length in months and days.
_SHAPES: list[tuple[PeriodKind, re.Pattern[str], Callable[..., date], int, int]] = [
    ("day", re.compile(_DAY, re.ASCII), date, 0, 1),
    ("month", re.compile(r"(\d{4})-(\d\d)", re.ASCII), lambda year, month: date(year, month, 1), 1, 0),
    ("month/day", re.compile(rf"\d{{4}}-(?:0[1-9]|1[0-2])/{_DAY}", re.ASCII), date, 0, 1),
    ("week", re.compile(r"(\d{4})-W(\d\d)", re.ASCII), lambda year, week: date.fromisocalendar(year, week, 1), 0, 7),
    ("quarter", re.compile(r"(\d{4})-Q(\d)", re.ASCII), lambda year, quarter: date(year, 3 * quarter - 2, 1), 3, 0),
    ("year", re.compile(r"(\d{4})", re.ASCII), lambda year: date(year, 1, 1), 12, 0),
]
# It sorts after every name.
LAST_NAME = "\U0010ffff"


class NamedPeriod(NamedTuple):
    """Days are taken in UTC, and `last` is included. An interval's name gives only its start, so that is both ends."""

    name: str
    kind: PeriodKind
    first: Instant
    last: Instant

    def holds(self, kind: PeriodKind) -> bool:
        """Whether periods of that kind fall within this one. A day holds that day's value for each delivery month."""
        return _RANKS[kind] < _RANKS[self.kind] or (self.kind, kind) == ("day", "month/day")


def read_period(text: str) -> NamedPeriod | None:
    """None for a name of no usual kind, as a plug-in's may be. A time with any offset gets its name in UTC."""
    try:
        if _TIME.fullmatch(text):
            start = datetime.fromisoformat(text)
            at = instant(start) if start.tzinfo else None
            return None if at is None else NamedPeriod(stamp(at), "interval", at, at)
        for kind, pattern, first_day, months, days in _SHAPES:
            if match := pattern.fullmatch(text):
                first = first_day(*map(int, match.groups()))
                after = month_start(first, months) if months else first + timedelta(days - 1)
                return NamedPeriod(text, kind, _midnight(first), _midnight(after) + (0 if months else DAY) - 1)
    except (ValueError, OverflowError):
        pass
    return None


class PeriodRange(NamedTuple):
    """The periods that overlap a stretch of time, and whose names lie between two names. Every end is included."""

    first: Instant | None = None
    last: Instant | None = None
    first_name: str = ""
    last_name: str = LAST_NAME

    def covers(self, name: str) -> bool:
        """A name that says nothing of time is judged by the two names alone."""
        if not self.first_name <= name <= self.last_name:
            return False
        period = None if self.first is None and self.last is None else read_period(name)
        return period is None or (
            (self.first is None or period.last >= self.first) and (self.last is None or period.first <= self.last)
        )

    @property
    def times(self) -> tuple[datetime, datetime]:
        """Its ends, brought within the years in which there can be periods."""
        earliest, latest = _midnight(date(EVENT_YEARS[0] - 1, 1, 1)), _midnight(date(EVENT_YEARS[-1] + 100, 1, 1))
        first, last = earliest if self.first is None else self.first, latest if self.last is None else self.last
        return utc(min(max(first, earliest), latest)), utc(min(max(last, earliest), latest))

    def name_ranges(self) -> list[tuple[str, str]]:
        """Where its periods sort, with few others among them. This leaves out the kind `month/day`."""
        first, last = self.times
        # These began before the range did, and so sort before it.
        begun = [(name, name) for name in (f"{first:%Y}", f"{first:%Y-%m}", f"{first:%F}")]
        # A year's quarters and weeks sort after all its days.
        years = {f"{end:{year}}" for end in (first, last) for year in ("%Y", "%G")}
        return [*begun, (f"{first:%FT%T}", f"{last:%FT%T}Z"), *((f"{year}-Q", f"{year}-X") for year in years)]


def _midnight(day: date) -> Instant:
    return instant(datetime.combine(day, time.min, UTC))
