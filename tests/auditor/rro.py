"""Alberta RRO power: Appendix A, section 6 of the NGX guide."""

from datetime import date, time, timedelta
from fractions import Fraction

from .arithmetic import mean, rounded, volume, vwap, weighted
from .calendars import DAY
from .catalogue import admits, indices, name
from .lifecycle import Figure, Period

OPENS, CLOSES = time(7), time(16)
LEAST_MW, LEAST_HOURS, MOST_POSTED, MOST_TRADED = 5, 1, 25, 100  # 6.2 and 6.3


def _qualifies(index, quote):
    """6.2."""
    if None in (quote.bid, quote.offer, quote.bid_volume, quote.offer_volume):
        return False
    return 0 <= quote.offer - quote.bid <= index.max_spread and min(quote.bid_volume, quote.offer_volume) >= LEAST_MW


def _hours(length):
    return Fraction(length // timedelta.resolution, timedelta(hours=1) // timedelta.resolution)


def _post(index, quotes, opens, closes):
    """6.4: the day's post price, and its weight."""
    posts, hours_posted = [], 0
    for quote, ends in zip(quotes, [*(later.time for later in quotes[1:]), closes], strict=False):
        hours = _hours(min(ends, closes) - max(quote.time, opens))
        if hours > 0 and _qualifies(index, quote):
            hours_posted += hours
            posts.append(((quote.bid + quote.offer) / 2, hours * min(quote.bid_volume, quote.offer_volume)))
    weight = min(sum(size for _, size in posts), MOST_POSTED) if hours_posted >= LEAST_HOURS else 0
    return weighted(posts), weight


def _on_screen(index, month, events):
    return [
        event
        for event in events
        if (event.product, event.month) == (name("product", index.product), month)
        and event.location in ("", name("location", index.location))
        and event.is_outright
        and admits(index, event)
    ]


def _figure(index, month, trading_days, known):
    """6.6 and 6.10. Weighting the days by their volumes is the same as weighting all their parts at once."""
    calendar, parts, count = known.calendar(index.calendar), [], 0
    quotes, deals = _on_screen(index, month, known.quotes()), _on_screen(index, month, known.deals())
    for day in {calendar.day_of(event.time) for event in quotes + deals} & set(trading_days):
        opens, closes = calendar.at(day, OPENS), calendar.close(day, CLOSES)
        traded = [deal for deal in deals if opens <= deal.time < closes]
        parts.append(_post(index, [quote for quote in quotes if calendar.day_of(quote.time) == day], opens, closes))
        parts.append((vwap(traded), min(volume(traded), MOST_TRADED)))
        count += len(traded)
    parts = [(price, weight) for price, weight in parts if weight]
    if not parts:
        # A determined day has no volume, so it tells only where no day has any.
        determined = (known.determination(index, f"{month:%Y-%m}/{day}") for day in trading_days)
        return Figure(mean(event.value for event in determined if event))
    return Figure(weighted(parts), rounded(sum(weight for _, weight in parts), 2), count)


def _period(index, title, history, month, trading_days):
    calendar, last = history.calendar(index.calendar), trading_days[-1]
    final_at, deadline = calendar.close(last, CLOSES) + index.final_after, calendar.end(calendar.after(last))
    return Period(
        index, title, history, final_at, deadline, lambda known, at: _figure(index, month, trading_days, known)
    )


def _month(index, history, record, month, interval):
    calendar = history.calendar(index.calendar)
    period = _period(index, f"{month:%Y-%m}", history, month, interval)

    def waits(known):
        sent = _on_screen(index, month, known.of_type("trade", "amend", "quote"))
        touched = any(calendar.day_of(event.time) in interval for event in sent)
        return touched or record.has_published_before(index.id, period.name, period.correctable_until)

    return period._replace(waits=waits)


def _day(index, history, month, day):
    calendar = history.calendar(index.calendar)
    history = history.concerning(index, lambda event: event.month == month and calendar.day_of(event.time) == day)
    return _period(index, f"{month:%Y-%m}/{day}", history, month, [day])


def _periods_of(index, history, record):
    calendar = history.calendar(index.calendar)
    history = history.concerning(index, lambda event: event.product == name("product", index.product))
    determined = {date.fromisoformat(f"{event.period[:7]}-01") for event in history.of_type("determination")}
    for month in sorted({event.month for event in history.events} - {None} | determined):
        # 6.9, whose example leaves six trading days between the interval and the month.
        interval = calendar.business_days(month - 45 * DAY, calendar.before(month, 7))
        yield _month(index, history, record, month, interval)
        for day in interval:
            yield _day(index, history, month, day)


def periods(history, record):
    for index in indices("rro"):
        yield from _periods_of(index, history, record)
