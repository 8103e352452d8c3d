"""A user's own `period-average` indices (docs/own-indices.md)."""

from datetime import date

from .arithmetic import mean
from .calendars import DAY, days, month_end
from .lifecycle import Figure, Period


def title_of(day, kind):
    year, week, _ = day.isocalendar()
    longer = {"week": f"{year}-W{week:02}", "month": f"{day:%Y-%m}", "quarter": f"{day.year}-Q{(day.month + 2) // 3}"}
    return (longer | {"day": str(day), "year": str(day.year)})[kind]


def days_of(title, kind):
    """A week can begin in the year before its own, or end in the next."""
    year = int(title[:4])
    near = days(date(year, 1, 1) - 3 * DAY, month_end(date(year, 12, 1)) + 3 * DAY)
    return [day for day in near if title_of(day, kind) == title]


def selects(own, index, day):
    return index.days == "every" or own.calendar(index.calendar).is_business_day(day)


class Average:
    touches = ()

    def __init__(self, own, index, title):
        chosen = [day for day in days_of(title, index.period) if selects(own, index, day)]
        self.sources = list(filter(None, (own.life(index.of, str(day)) for day in chosen)))
        self.owed_from = own.first_published(index, before=title)

        def figure(known, at):
            values = [day.value(at) for day in self.sources]
            return Figure(None if None in values else mean(values))

        history = own.history_of(index, title, lambda event: False)
        deadlines, reads = own.deadlines_after(index, self.sources), [r for day in self.sources for r in day.revisions]
        self.period = Period(index, title, history, *deadlines, figure, lambda known: True, reads=tuple(reads))

    @staticmethod
    def kind(own, index):
        return index.period

    @staticmethod
    def is_period(own, index, title):
        return True
