"""Which gas product stands for which delivery day: Appendix A, sections 1 to 4 of the NGX guide."""

from datetime import date
from typing import NamedTuple

from .calendars import DAY, SATURDAY, days, month_days, month_of
from .catalogue import name

LONGEST_TERM = 10 * DAY


class Row(NamedTuple):
    """One product on one trade date."""

    traded_on: date
    first: date
    last: date

    def delivers(self, day):
        return self.first <= day <= self.last

    def overlaps(self, other):
        return self.first <= other.last and other.first <= self.last


def _substitutes(index, notices):
    """1.3 and 3.5: the weekend products that have been announced for an index's hub."""
    by_place = {"": [], name("location", index.location): []}
    for notice in notices:
        if (notice.kind, notice.term or "same-day") == ("weekend-product", index.term) and notice.location in by_place:
            new, rows = Row(notice.date, *notice.delivery), by_place[notice.location]
            rows[:] = [*(row for row in rows if row.traded_on != new.traded_on or not row.overlaps(new)), new]
    general, own = by_place.values()
    return sorted(own + [row for row in general if all(row.traded_on != other.traded_on for other in own)])


class Products:
    """The rows that one index expects, given the notices that it has heard."""

    def __init__(self, index, calendar, notices):
        self.index, self.calendar, self.notices = index, calendar, notices
        self.substitutes = _substitutes(index, notices)

    def _substitute(self, flow):
        return next((row for row in reversed(self.substitutes) if row.delivers(flow)), None)

    def _weekend(self, flow):
        """1.2: the Weekend# that delivers on a day, if one does."""
        day = self.calendar.before(flow + DAY)
        usual = Row(day, day, self.calendar.after(day) - DAY)
        is_weekend = any(idle.weekday() >= SATURDAY for idle in days(day + DAY, usual.last))
        replaced = any(row.traded_on == day or row.overlaps(usual) for row in self.substitutes)
        return self._substitute(flow) or (usual if is_weekend and not replaced else None)

    def weekend(self, flow):
        """1.4: the Weekend# that the index uses for a day, if it uses one."""
        rule = self.index.weekend
        unused = rule == "none" or (rule == "non-business-days" and self.calendar.is_business_day(flow))
        return None if unused else self._weekend(flow)

    def saturday_to_sunday(self, flow, weekend):
        """1.4, Index 4A: the rows that may stand in for a Weekend#, the better first."""
        if self.index.weekend != "non-business-days" or flow.weekday() < SATURDAY:
            return []
        saturday = flow - (flow.weekday() - SATURDAY) * DAY
        holiday = [] if self.calendar.is_business_day(saturday - DAY) else [saturday - DAY]
        return [Row(day, saturday, saturday + DAY) for day in (weekend.traded_on, *holiday)]

    def _day_ahead(self, flow):
        """3.3 and 3.5: days that the substitutes leave out trade as a product of their own."""
        day = self.calendar.before(flow)
        first = max([day, *(row.last for row in self.substitutes if row.last < flow)]) + DAY
        last = min([self.calendar.after(day), *(row.first - DAY for row in self.substitutes if row.first > flow)])
        return self._substitute(flow) or Row(day, first, last)

    def daily(self, flow):
        """The Same Day, Yesterday or Day Ahead row that the index uses for a day, if it uses one."""
        term, rule = self.index.term, self.index.weekend
        if term == "day-ahead":
            return self._day_ahead(flow)
        if term == "yesterday":
            return Row(flow + DAY, flow, flow)
        if rule in ("once", "non-business-days") and not self.calendar.is_business_day(flow):
            return None
        return None if rule == "every-day" and self._weekend(flow) else Row(flow, flow, flow)

    def month_ahead(self, first, last):
        """2.2."""
        trade_dates = month_days(month_of(first, -1))
        if self.index.term == "bidweek":
            announced = [notice for notice in self.notices if (notice.kind, notice.month) == ("bid-week", first)]
            trade_dates = list(filter(self.calendar.is_business_day, trade_dates))[-5:]
            if announced:
                trade_dates = self.calendar.business_days(announced[-1].date, announced[-1].last_date)
        return [Row(day, first, last) for day in trade_dates]

    def is_missed(self, flow, traded):
        """Whether a day without a row was delivered by another product than the one expected (docs/gas.md)."""
        others = [
            row
            for row in traded
            if row.delivers(flow) and row.traded_on <= row.first and row.last - row.traded_on <= LONGEST_TERM
        ]
        if self.index.term == "day-ahead":
            return any(row.traded_on < row.first for row in others)
        if weekend := self.weekend(flow):
            return any(row.traded_on >= weekend.traded_on for row in others)
        if self.index.weekend == "none" or not self.daily(flow):
            return False
        return any(row.traded_on == row.first < row.last and row != self._weekend(row.first) for row in others)
