"""Pipeline crude: the ICE NGX indices and WAP indicators, and the older NGX indices.

Section numbers are the ICE NGX guide's, unless they say NGX.
"""

from datetime import date, time

from .arithmetic import mean, rounded, total, volume, vwap
from .calendars import DAY, month_of
from .catalogue import admits, fold, indices, name, names, products
from .lifecycle import Figure, Period

OPENS, CLOSES, REPORTS_DUE = time(7), time(15), time(15, 5)


def _delivered_at(index, point, deal):
    # A short name that is left as it was sent names another place too, and counts only in its own indicator.
    if deal.product == name("product", index.own_product):
        return True
    location = name("location", point.get("location", ""))
    if location and deal.location != location:
        return False
    if not deal.pipeline:
        return not index.pipeline_required
    listed, barred = (names("pipeline", point.get(field, [])) for field in ("pipelines", "except_pipelines"))
    return deal.pipeline not in barred and (not listed or deal.pipeline in listed)


def _has_terms(index, deal):
    return (
        deal.product in products(index)
        and admits(index, deal)
        and (deal.basis or name("basis", "WTI CMA")) == name("basis", index.basis)
        and any(_delivered_at(index, point, deal) for point in index.points)
    )


class Month:
    """One index's trading period for one delivery month."""

    def __init__(self, index, month, history, record):
        self.index, self.month, self.history, self.record = index, month, history, record
        self.name = f"{month:%Y-%m}"
        self.calendar = calendar = history.calendar(index.calendar)
        self.nos_notices = [notice for notice in history.notices("nos") if notice.month == month]
        before = month_of(month, -1)
        if index.period == "trade-month":  # 2.2.1.4
            exchange = history.calendar(index.period_calendar or index.calendar)
            open_days = exchange.business_days(month_of(month, -2).replace(day=26), before.replace(day=25))
            self.days = calendar.business_days(open_days[0], open_days[-1])
            errors_counted_from = last = open_days[-1]
        else:  # 2.1.1.3, and 3.3.3 for errors
            errors_counted_from = nos = self.nos_notices[-1].date if self.nos_notices else before.replace(day=20)
            self.days = calendar.business_days(before, nos - DAY)
            last = self.days[-1]
        self.days, self.last_day = self.days[-index.last_days :], last
        if index.all_day:
            self.final_at = calendar.end(last) + index.final_after
            self.reported_by = self.correctable_until = calendar.end(calendar.after(last))
        else:
            self.final_at = calendar.close(last, CLOSES) + index.final_after
            self.reported_by = calendar.at(calendar.after(last, 2), REPORTS_DUE)  # 3.2.4
            self.correctable_until = calendar.at(calendar.after(errors_counted_from, 2), REPORTS_DUE)

    def _counts(self, event):
        day = self.calendar.day_of(event.time)
        if day not in self.days or (event.delivery and event.month != self.month):
            return False
        in_hours = self.calendar.at(day, OPENS) < event.time < self.calendar.close(day, CLOSES)
        return _has_terms(self.index, event) and (in_hours or self.index.all_day)

    def _on(self, day, events):
        return [event for event in events if self.calendar.day_of(event.time) == day]

    def _daily_weighted(self, deals, known):
        """NGX 7.4: a thin day's price is assessed instead."""
        assessments, prices = list(filter(self._counts, known.assessments())), []
        for day in self.days:
            traded, assessed = self._on(day, deals), self._on(day, assessments)
            if volume(traded) >= self.index.min_daily_volume:
                prices.append(vwap(traded))
            elif assessed:
                prices.append(assessed[-1].price)
            else:
                return None
        return mean(prices)

    def _settlement(self, known):
        """3.2.5: the price of the contract's last trading day, so an earlier one will not do."""

        def dated(event):
            """One without a date is dated by its time, and gives way to a dated one of that day."""
            return event.date or self.calendar.day_of(event.time), not event.date

        sent = known.references(f"settlement.{self.index.id}", lambda event: (dated(event), event.delivery))
        usable = [event for event in sent if event.month == self.month and dated(event)[0] >= self.last_day]
        return min(usable, key=dated).value if usable else None

    def _value(self, deals, known, at):
        index = self.index
        if index.min_daily_volume:
            return self._daily_weighted(deals, known)
        if not deals:
            return self._settlement(known) if index.no_volume == "settlement" else None
        if index.added_to:  # 2.1.3
            return total(self.record.value(index.added_to, self.name, at), rounded(vwap(deals), index.decimals))
        if index.average == "daily":  # 3.4.2
            return mean(vwap(self._on(day, deals)) for day in self.days if self._on(day, deals))
        return vwap(deals)  # 3.4.1

    def figure(self, known, at):
        if self.index.period == "before-nos" and not any(notice.received <= at for notice in self.nos_notices):
            return None
        deals = list(filter(self._counts, known.deals(self.reported_by)))
        return Figure(self._value(deals, known, at), volume(deals), len(deals))

    def _is_awaited_by(self, spread_index):
        """2.1.3: an index that has traded as a spread to this one is pending until this one has a value."""
        spread = Month(spread_index, self.month, self.history, self.record)
        known = _history_of(spread_index, self.history).as_of(self.correctable_until, self.correctable_until, ())
        return any(map(spread._counts, known.deals(spread.reported_by)))

    def waits(self, known):
        sent = known.unbusted()
        return (
            any(self._counts(deal) for stage in sent.stages() for deal in stage.deals(self.reported_by))
            or any(event.month == self.month for event in sent.of_type("reference"))
            or sent.determination(self.index, self.name)
            or self.record.has_published_before(self.index.id, self.name, self.correctable_until)
            or any(self._is_awaited_by(other) for other in indices("crude-vwap") if other.added_to == self.index.id)
            # Every day of the daily weighted index can be assessed, however late.
            or self.index.min_daily_volume
        )

    def period(self, history):
        period = Period(self.index, self.name, history, self.final_at, self.correctable_until, self.figure, self.waits)
        reads = self.record.revisions(self.index.added_to, self.name)
        return period._replace(awaits=(*period.awaits, "assessment"), reads=reads)


def _history_of(index, history):
    grades, series = products(index), fold(f"settlement.{index.id}")
    return history.concerning(index, lambda event: event.product in grades or event.series == series)


def _periods_of(index, everything, record):
    history = _history_of(index, everything)
    # A month that nothing names or could have traded in has nothing to be worked out from.
    named = {event.month for event in history.events if event.month}
    named |= {date.fromisoformat(f"{event.period}-01") for event in history.of_type("determination")}
    undated = [event for event in history.events if event.price is not None and not event.delivery]
    named |= {month_of(event.time.date(), later) for event in undated for later in (0, 1, 2)}
    for month in sorted(named):
        yield Month(index, month, everything, record).period(history)


def periods(history, record):
    # WCS 1a goes before the indices that are spreads to it.
    for index in sorted(indices("crude-vwap"), key=lambda index: bool(index.added_to)):
        yield from _periods_of(index, history, record)
