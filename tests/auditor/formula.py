"""A user's own `formula` indices (docs/own-indices.md)."""

import re
from datetime import date, datetime
from fractions import Fraction
from functools import partial

from .calendars import DAY, month_end
from .catalogue import series_name
from .events import REVIEWS
from .lifecycle import Figure, Period

TOO_LARGE = 10**18


def worked_out(text, figures):
    """None for a division by zero."""
    words = re.findall(r"[\w.]+|\S", text)

    def term():
        word = words.pop(0)
        if word in ("+", "-"):
            return term() if word == "+" else -term()
        if word == "(":
            inside = total()
            words.pop(0)
            return inside
        return figures[word] if word in figures else Fraction(word)

    def product():
        result = term()
        while words[:1] in (["*"], ["/"]):
            result = result * term() if words.pop(0) == "*" else result / term()
        return result

    def total():
        result = product()
        while words[:1] in (["+"], ["-"]):
            result = result + product() if words.pop(0) == "+" else result - product()
        return result

    try:
        return total()
    except ZeroDivisionError:
        return None


class Formula:
    owed_from = None

    def __init__(self, own, index, title):
        self._index, kind, calendar = index, self.kind(own, index), own.calendar(index.calendar)
        self._inputs = {word: own.life(other, title) for word, other in index.inputs.items()}
        self.sources, self._month, self._day = list(self._inputs.values()), None, None
        if kind == "month":
            self._month = date.fromisoformat(f"{title}-01")
        elif kind in ("day", "interval"):
            self._day = date.fromisoformat(title) if kind == "day" else calendar.day_of(datetime.fromisoformat(title))
        if self.sources:
            final_at, deadline = own.deadlines_after(index, self.sources)
        else:
            final_at, deadline = own.deadlines(index, calendar.end(self._day or month_end(self._month)))
        if self._day and index.series_calendar:
            self._day = own.calendar(index.series_calendar).before(self._day + DAY)
        waits = partial(self.waits, at=deadline)
        history = own.history_of(index, title, self._uses)
        history = history.only(lambda event: event.type != "reference" or self._uses(event))
        self.touches = [] if self.sources else [event.received for event in history.of_type("reference")]
        reads = tuple(revision for source in self.sources for revision in source.revisions)
        self.period = Period(index, title, history, final_at, deadline, self._figure, waits, reads=reads)
        if self._day:
            self.period = self.period._replace(given_up_at=deadline + (31 if kind == "day" else 7) * DAY)

    @staticmethod
    def kind(own, index):
        return own.kind(next(iter(index.inputs.values()))) if index.inputs else index.period or "day"

    @staticmethod
    def is_period(own, index, title):
        if index.inputs:
            return all(own.life(other, title) for other in index.inputs.values())
        return index.period == "month" or own.calendar(index.calendar).is_business_day(date.fromisoformat(title))

    def waits(self, known, at):
        return not self._day or all(one.standing(at) or one.is_pending(at) for one in self.sources)

    def _uses(self, event):
        if event.type in REVIEWS or event.series not in map(series_name, self._index.series.values()):
            return False
        return event.month == self._month if self._month else (event.date, event.delivery) == (self._day, None)

    def _figure(self, known, at):
        figures = {word: source.value(at) for word, source in self._inputs.items()}
        for word, series in self._index.series.items():
            best = max(known.references(series), key=lambda reference: reference.date or date.max, default=None)
            figures[word] = best and best.value
        result = None if None in figures.values() else worked_out(self._index.formula, figures)
        return Figure(None if result is None or abs(result) >= TOO_LARGE else result)
