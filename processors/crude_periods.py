"""When pipeline crude trades for a delivery month, and when its index is due (ICE NGX guide)."""

from datetime import date
from typing import NamedTuple

from ..schemas.definitions import CrudeDefinition
from ..schemas.times import Instant, duration, first_day, month_of, month_start
from .calendars import Calendar
from .facts import Facts
from .method import Schedule


class IndexPeriod(NamedTuple):
    first: date
    last: date
    # The day from which the correction deadline is counted.
    anchor: date
    assumed: bool = False


def index_period(definition: CrudeDefinition, calendar: Calendar, facts: Facts, month: str) -> IndexPeriod:
    delivery = first_day(month)
    before = month_start(delivery, -1)
    if definition.period == "trade-month":
        # 2.2.1.4: the 26th to the 25th, each end moved inwards to a business day.
        last = calendar.on_or_before(before.replace(day=25))
        return IndexPeriod(calendar.on_or_after(month_start(delivery, -2).replace(day=26)), last, last)
    # 2.1.1.3: up to the last business day before the Notice of Shipment, which Enbridge announces.
    announced = facts.nos(month)
    nos = announced or before.replace(day=definition.assumed_nos_day)
    return IndexPeriod(calendar.on_or_after(before), calendar.shift(nos, -1), nos, assumed=not announced)


def month_traded(definition: CrudeDefinition, day: date) -> str:
    """The delivery month whose period a day falls in, for a row that names none."""
    return month_of(day, 2 if definition.period == "trade-month" and day.day > 25 else 1)


def deadlines(definition: CrudeDefinition, calendar: Calendar, month: str, period: IndexPeriod) -> Schedule:
    grace = duration(definition.final_after)
    final_at = calendar.close(period.last, definition.closes) + grace

    def cut_off(day: date, business_days: int) -> Instant:
        # An early close shortens trading; it does not bring a reporting deadline forward.
        return max(final_at, calendar.at(calendar.shift(day, business_days), definition.closes) + grace)

    correctable_until = cut_off(period.anchor, definition.correction_days)  # 3.3.3
    submit_until = min(cut_off(period.last, definition.late_days), correctable_until)  # 3.2.4
    waiting_for = f"the NOS date (a nos notice for {month})" if period.assumed else None
    return Schedule(final_at, submit_until, correctable_until, waiting_for)
