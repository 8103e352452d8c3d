"""Other publishers' prices, averaged or passed on: Appendix B of the NGX guide."""

from datetime import date
from fractions import Fraction
from math import floor

from .arithmetic import HALF, mean, rounded
from .calendars import DAY, SATURDAY, days, month_days, month_of
from .catalogue import fold, indices
from .events import REVIEWS
from .lifecycle import Figure, Period

LONGEST_RANGE = 28


def _period(index, title, history, last_day, uses, value):
    calendar = history.calendar(index.calendar)
    final_at, deadline = calendar.end(last_day) + index.final_after, calendar.end(calendar.after(last_day))
    history = history.only(
        lambda event: (event.index, event.period) == (index.id, title) or event.type in REVIEWS or uses(event)
    )
    return Period(index, title, history, final_at, deadline, lambda known, at: Figure(value(known)), lambda known: True)


def _days_priced(index, reference):
    if index.over == "flow-days" and reference.delivery and not reference.month:
        flow_days = days(*reference.delivery)
        return flow_days if len(flow_days) <= LONGEST_RANGE else []
    # A settlement that names a delivery is not the prompt contract's.
    return [] if reference.delivery else [reference.date]


def _daily_twin(index):
    """The index that passes on, day by day, the series that this one averages."""
    return next((other for other in indices("reference-daily") if [other.series] == index.series), None)


def _determined(daily, known, title):
    determination = daily and known.determination(daily, title)
    return determination and rounded(determination.value, daily.decimals)


def _of_last_trading_day(index, calendar, month, references):
    """Henry's figure is that day's settlement. An earlier one will not do, and a later one only for want of it."""
    if not index.expires_days_before:
        return references
    last = calendar.before(month, index.expires_days_before)
    on_the_day = [reference for reference in references if reference.date in (None, last)]
    return on_the_day or [reference for reference in references if reference.date > last]


def _series_average(index, references, month, wanted, determined):
    whole = [reference.value for reference in references if reference.month == month]
    if whole and (index.over == "month" or index.monthly_figure):
        return whole[-1]
    prices = determined | {day: reference.value for reference in references for day in _days_priced(index, reference)}
    if index.over == "month" or any(prices[day] is None for day in wanted):
        return None
    if index.half_cent_up:
        return mean(Fraction(floor(prices[day] * 100 + HALF), 100) for day in wanted)
    return mean(prices[day] for day in wanted)


def _month(index, series, history, month):
    calendar = history.calendar(index.calendar)
    if index.over == "trade-month":
        wanted = calendar.business_days(month_of(month, -2).replace(day=26), month_of(month, -1).replace(day=25))
    elif index.over == "trading-days":
        wanted = list(filter(calendar.is_business_day, month_days(month)))
    else:
        wanted = month_days(month)

    daily = _daily_twin(index)

    def value(known):
        determined = {day: _determined(daily, known, str(day)) for day in wanted}
        sent = (_of_last_trading_day(index, calendar, month, known.references(one)) for one in series)
        averages = [_series_average(index, references, month, wanted, determined) for references in sent]
        return None if None in averages else mean(averages)

    def uses(event):
        if event.type != "reference":
            return event.period in map(str, wanted)
        return event.month == month or any(day in wanted for day in _days_priced(index, event))

    return _period(index, f"{month:%Y-%m}", history, month - DAY if index.over == "month" else wanted[-1], uses, value)


def _averages(index, history):
    series = index.series or [index.id]
    folded, daily = set(map(fold, series)), _daily_twin(index)
    history = history.concerning(index, lambda event: event.series in folded or (daily and event.index == daily.id))
    named = [day for event in history.of_type("reference") for day in event.delivery or [event.date]]
    months = {month_of(day, later) for day in named for later in ((1, 2) if index.over == "trade-month" else (0,))}
    months |= {date.fromisoformat(f"{event.period[:7]}-01") for event in history.of_type("determination")}
    return [_month(index, series, history, month) for month in sorted(months)]


def _day(index, history, day, contract):
    calendar = history.calendar(index.calendar)
    settled_on = day if calendar.is_business_day(day) else calendar.before(day)

    def title(day):
        return f"{contract:%Y-%m}/{day}" if contract else str(day)

    def uses(event):
        if event.type != "reference":
            return event.period == title(settled_on)
        return (event.date, event.month) == (settled_on, contract)

    def value(known):
        determined = _determined(index, known, title(settled_on))
        return next((reference.value for reference in known.references(index.series)), determined)

    return _period(index, title(day), history, day, uses, value)


def _settlements(index, history):
    series, calendar = fold(index.series), history.calendar(index.calendar)
    history = history.concerning(index, lambda event: event.series == series)
    settled = {(event.date, event.month) for event in history.of_type("reference") if event.date}
    for event in history.of_type("determination"):
        contract, _, day = event.period.rpartition("/")
        settled.add((date.fromisoformat(day), date.fromisoformat(f"{contract}-01") if contract else None))
    return [
        _day(index, history, day, contract)
        for settled_on, contract in settled
        if calendar.is_business_day(settled_on)
        for day in days(settled_on, calendar.after(settled_on) - DAY)
        if day == settled_on or day.weekday() < SATURDAY
    ]


def _has_input(period, at):
    """Whether a determination, or a reference that is not excluded, had come by then."""
    known = period.history.as_of(at, period.correctable_until, period.awaits)
    return known.of_type("determination") or any(known.references(e.series) for e in known.of_type("reference"))


def _sent_in_order(periods, record):
    """A period cannot begin once a later one has passed its deadline (docs/published.md)."""
    touched = [
        (period, sent[0].received)
        for period in periods
        if (sent := period.history.of_type("reference", "determination"))
    ]
    for period, begun in touched:
        overtaken = any(
            later.final_at > period.final_at
            and max(later_begun, later.correctable_until) < begun
            and _has_input(later, begun)
            for later, later_begun in touched
        )
        owed = period.index.method == "reference-average" and record.has_published_before(
            period.index.id, period.name, begun
        )
        if owed or not overtaken:
            yield period


def periods(history, record):
    for index in indices("reference-average"):
        yield from _sent_in_order(_averages(index, history), record)
    for index in indices("reference-daily"):
        yield from _sent_in_order(_settlements(index, history), record)
