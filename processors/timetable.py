"""The deadlines of an index's periods, for those who wait on its values."""

from collections.abc import Iterator
from datetime import date, datetime

from msgspec import Struct

from ..schemas.times import EVENT_YEARS, Instant, utc
from ..schemas.values import Status
from .calendars import ONE_DAY, days_from
from .method import AnyMethod


class Due(Struct, order=True):
    """One period's deadlines."""

    final_at: datetime
    index: str
    period: str
    submit_until: datetime
    correctable_until: datetime
    # The notice without which these times are only assumed.
    waiting_for: str | None
    # Of its latest value, if it has one.
    status: Status | None = None


def due_between(method: AnyMethod, start: Instant, end: Instant) -> Iterator[Due]:
    """The periods that close from `start` to before `end`, earliest first. One with no input may publish nothing."""
    day_of = method.calendar.day_of
    first, last = max(day_of(start), date(EVENT_YEARS[1], 1, 1)), min(day_of(end), date(EVENT_YEARS[-1], 1, 1))
    for day in days_from(first, last):
        since, until = max(start, method.calendar.at(day)), min(end, method.calendar.at(day + ONE_DAY))
        found = []
        for label in method.periods_closing(day):
            schedule = method.schedule(label)
            if since <= schedule.final_at < until:
                deadlines = utc(schedule.submit_until), utc(schedule.correctable_until)
                found.append(Due(utc(schedule.final_at), method.definition.id, label, *deadlines, schedule.waiting_for))
        yield from sorted(found)
