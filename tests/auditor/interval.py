"""A user's own `interval-vwap` indices (docs/own-indices.md)."""

from datetime import UTC, datetime

from .catalogue import duration, name
from .history import DEALS
from .lifecycle import Period, average_of
from .terms import NO_CONTRACT, delivery_on, has_terms, meet_minimums

A_MIDNIGHT = datetime(1970, 1, 1, tzinfo=UTC)


def titles(index, history):
    """The intervals in which anything was traded."""
    times = [event.time for event in history.events if event.product == name("product", index.product)]
    return {f"{time - (time - A_MIDNIGHT) % duration(index.interval):%Y-%m-%dT%H:%M:%SZ}" for time in times}


class Interval:
    sources, owed_from = (), None

    def __init__(self, own, index, title):
        start, calendar = datetime.fromisoformat(title), own.calendar(index.calendar)
        end, delivery = start + duration(index.interval), delivery_on(index, calendar, calendar.day_of(start))

        # With no contract, a trade of any delivery makes the interval pending, though none counts.
        def touches(deal):
            wanted = None if delivery == NO_CONTRACT else delivery
            return start <= deal.time < end and deal.type in DEALS and has_terms(index, deal, wanted)

        def figure(known, at):
            deals = [] if delivery == NO_CONTRACT else list(filter(touches, known.deals()))
            return average_of(deals) if meet_minimums(index, deals) else average_of(deals)._replace(value=None)

        history = own.history_of(index, title, touches)
        self.touches = [event.received for event in history.events if touches(event)]
        self.period = Period(index, title, history, *own.deadlines(index, end), figure)

    @staticmethod
    def kind(own, index):
        return "interval"

    @staticmethod
    def is_period(own, index, title):
        return True
