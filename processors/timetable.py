"""The deadlines of an index's periods, for those who wait on its values."""

import heapq
from collections.abc import Iterable, Iterator
from datetime import date, datetime

from msgspec import Struct

from ..schemas.times import EVENT_YEARS, Instant, utc
from ..schemas.values import Status
from .catalogue.calendars import ONE_DAY
from .interface import AnyMethod, ask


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


# A deadline, an index and a period, by which steps sort.
_Deadline = tuple[Instant, str, str, Due | None]


def timetable(methods: Iterable[AnyMethod], start: Instant, end: Instant) -> Iterator[Due | None]:
    """The periods that close from `start` to before `end`, earliest first. One with no input may publish nothing.

    It looks no further ahead than it is read. None comes between two steps of its work, where the reader may pause.
    """
    steps = heapq.merge(*(_closing(method, start, end) for method in methods))
    return (due for *_, due in steps)


def _closing(method: AnyMethod, start: Instant, end: Instant) -> Iterator[_Deadline]:
    calendar, index = method.calendar, method.definition.id
    day = max(calendar.day_of(start), date(EVENT_YEARS[1], 1, 1))
    while day <= date(EVENT_YEARS[-1], 1, 1) and (since := max(start, calendar.at(day))) < end:
        # This sorts before all that closes on the day, so the merge comes back for the day only when it is reached.
        yield since, "", method.key, None
        until = min(end, calendar.at(day + ONE_DAY))
        for label in ask.periods_closing(method, day, since):
            final_at, submit_until, correctable_until, waiting_for, *_ = method.schedule(label)
            if since <= final_at < until:
                due = Due(utc(final_at), index, label, utc(submit_until), utc(correctable_until), waiting_for)
                yield final_at, index, label, due
        day += ONE_DAY
