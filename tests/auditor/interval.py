"""A user's own `interval-vwap` indices (docs/catalogue.md)."""

from datetime import UTC, datetime

from .catalogue import admits, define, duration, name
from .lifecycle import Period, average_of

A_MIDNIGHT = datetime(1970, 1, 1, tzinfo=UTC)


def _period(index, history, start):
    end, calendar = start + duration(index.interval), history.calendar(index.calendar)

    def counts(deal):
        return deal.product == name("product", index.product) and start <= deal.time < end and admits(index, deal)

    def figure(known, at):
        return average_of([deal for deal in known.deals() if counts(deal)])

    deadline = calendar.end(calendar.after(calendar.day_of(end - end.resolution), index.correction_days))
    title = f"{start:%Y-%m-%dT%H:%M:%SZ}"
    return Period(index, title, history.concerning(index, counts), end + index.final_after, deadline, figure)


def periods(history, own):
    for settings in own:
        index = define({"method": "interval-vwap", **settings})
        times = [event.time for event in history.events if event.product == name("product", index.product)]
        times += [datetime.fromisoformat(event.period) for event in history.events if event.index == index.id]
        for start in sorted({time - (time - A_MIDNIGHT) % duration(index.interval) for time in times}):
            yield _period(index, history, start)
