"""When pipeline crude trades for a delivery month, and when its index is due (ICE NGX guide)."""

from datetime import date
from typing import NamedTuple

from ....schemas.times import Instant, duration, first_day, month_of, month_start
from ...interface import (
    Calendar,
    ReferenceData,
    Schedule,
)
from .definition import CrudeDefinition


class IndexPeriod(NamedTuple):
    first: date
    last: date
    # The day from which the correction deadline is counted.
    anchor: date
    assumed: bool = False


def trade_month(calendar: Calendar, month: str) -> tuple[date, date]:
    """2.2.1.4: the 26th to the 25th, each end moved inwards to a business day."""
    delivery = first_day(month)
    return calendar.on_or_after(month_start(delivery, -2).replace(day=26)), calendar.on_or_before(
        month_start(delivery, -1).replace(day=25)
    )


def trade_month_of(day: date) -> str:
    return month_of(day, 2 if day.day > 25 else 1)


def index_period(
    definition: CrudeDefinition, calendar: Calendar, reference_data: ReferenceData, month: str
) -> IndexPeriod:
    if definition.period == "trade-month":
        first, last = trade_month(calendar, month)
        period = IndexPeriod(first, last, last)
    else:
        # 2.1.1.3: up to the last business day before the Notice of Shipment, which Enbridge announces.
        before, announced = month_start(first_day(month), -1), reference_data.nos(month)
        nos = announced or before.replace(day=definition.assumed_nos_day)
        last = calendar.on_or_before(nos) if definition.ends_on_nos else calendar.shift(nos, -1)
        period = IndexPeriod(calendar.on_or_after(before), last, nos, assumed=not announced)
    if definition.last_days:
        return period._replace(first=max(period.first, calendar.shift(period.last, 1 - definition.last_days)))
    return period


def month_traded(definition: CrudeDefinition, day: date) -> str:
    """The delivery month whose period a day falls in, for a row that names none."""
    return trade_month_of(day) if definition.period == "trade-month" else month_of(day, 1)


def deadlines(definition: CrudeDefinition, calendar: Calendar, period: IndexPeriod) -> Schedule:
    grace = duration(definition.final_after)
    final_at = calendar.close(period.last, definition.closes) + grace

    def cut_off(day: date, business_days: int) -> Instant:
        # An early close shortens trading; it does not bring a reporting deadline forward.
        return max(final_at, calendar.at(calendar.shift(day, business_days), definition.closes) + grace)

    correctable_until = cut_off(period.anchor, definition.correction_days)  # 3.3.3
    submit_until = min(cut_off(period.last, definition.late_days), correctable_until)  # 3.2.4
    return Schedule(final_at, submit_until, correctable_until)
