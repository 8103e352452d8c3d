"""Business days and local time in one place, as the catalogue and operators' notices give them."""

from bisect import bisect_left
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from io import BytesIO
from zoneinfo import ZoneInfo

from ...schemas.catalogue import CalendarData
from ...schemas.events import Notice
from ...schemas.names import fold
from ...schemas.times import Instant, instant, utc
from ..reference_data.reference_data import ReferenceData

ONE_DAY = timedelta(days=1)


@lru_cache(maxsize=64)
def zone_from(tzif: bytes) -> ZoneInfo:
    return ZoneInfo.from_file(BytesIO(tzif))


def days_from(first: date, last: date) -> list[date]:
    return [first + ONE_DAY * n for n in range((last - first).days + 1)]


class Calendar:
    def __init__(
        self, name: str, data: CalendarData, reference_data: ReferenceData, included: "Calendar | None" = None
    ) -> None:
        self.name = name
        self._zone = zone_from(data.tzif)
        self._holidays = frozenset(data.holidays)
        self._reference_data = reference_data
        self._included, self._seven_days = included, data.source.seven_days
        self._last_day = (0, 0, date.min)

    def day_of(self, at: Instant) -> date:
        start, end, day = self._last_day
        if not start <= at < end:
            day = utc(at).astimezone(self._zone).date()
            self._last_day = (self.at(day), self.at(day + ONE_DAY), day)
        return day

    def at(self, day: date, clock: time = time.min) -> Instant:
        return instant(datetime.combine(day, clock, self._zone))

    def first_at(self, day: date, clock: time) -> Instant:
        """When local clocks first show that time or, where a change of clocks skips it, when they skip it."""
        if (after := self.at(day, clock.replace(fold=1))) >= (before := self.at(day, clock)):
            return before
        wanted = datetime.combine(day, clock)
        moments = range(after, before + 1)
        return moments[bisect_left(moments, wanted, key=lambda at: utc(at).astimezone(self._zone).replace(tzinfo=None))]

    def span(self, at: Instant, *edges: Instant) -> tuple[Instant, Instant]:
        """The stretch of its day that `at` lies in, when the day is cut at `edges`."""
        self.day_of(at)
        start, end, _ = self._last_day
        return max([start, *(e for e in edges if e <= at)]), min([end, *(e for e in edges if e > at)])

    def close(self, day: date, usual: time) -> Instant:
        return self.at(day, self._reference_data.moved_time(self.name, day) or usual)

    def sampling_time(self, day: date, usual: time) -> Instant:
        return self.at(day, self._reference_data.moved_time(self.name, day, usual) or usual)

    def is_business_day(self, day: date) -> bool:
        noticed = self._reference_data.business_day(self.name, day)
        if noticed is not None:
            return noticed
        if day.weekday() >= 5 and self._seven_days:
            return day not in self._holidays
        return day not in self._holidays and (
            self._included.is_business_day(day) if self._included else day.weekday() < 5
        )

    def is_affected_by(self, notice: Notice) -> bool:
        return fold(notice.calendar) == fold(self.name) or bool(
            self._included and self._included.is_affected_by(notice)
        )

    def shift(self, day: date, business_days: int) -> date:
        """The nth business day after `day`, or before it when negative."""
        step = ONE_DAY if business_days > 0 else -ONE_DAY
        for _ in range(abs(business_days)):
            day += step
            while not self.is_business_day(day):
                day += step
        return day

    def on_or_after(self, day: date) -> date:
        return self.shift(day - ONE_DAY, 1)

    def on_or_before(self, day: date) -> date:
        return self.shift(day + ONE_DAY, -1)

    def business_days(self, first: date, last: date) -> list[date]:
        return [day for day in days_from(first, last) if self.is_business_day(day)]
