"""NGX gas: Appendix A, sections 1 to 4 of the NGX guide."""

from datetime import date
from fractions import Fraction
from typing import NamedTuple

from .arithmetic import rounded, volume, vwap, weighted
from .calendars import DAY, SATURDAY, days, month_days, month_of
from .catalogue import admits, fold, indices, name
from .lifecycle import Figure, Period, average_of

GJ_PER_MMBTU = Fraction("1.055056")


class Row(NamedTuple):
    """One product on one trade date, and the number of times that an index counts it."""

    traded_on: date
    delivery: tuple
    times: int = 1


class Hub:
    """One index's view of its hub: which rows make each period, and what they come to."""

    def __init__(self, index, history, record):
        self.index, self.record, self.calendar = index, record, history.calendar(index.calendar)
        self.location = name("location", index.location)
        self.history = history.concerning(index, self._bears_on)

    def _bears_on(self, event):
        if event.type == "reference":
            return self.index.in_us_dollars and event.series == fold(self.index.exchange_rate)
        return (event.product, event.location) == (self.index.product, self.location)

    def _substitute(self, day):
        """1.3 and 3.5."""
        announced = [
            notice.delivery
            for notice in self.history.notices("weekend-product")
            if (notice.date, notice.term or "same-day") == (day, self.index.term)
            and notice.location in ("", self.location)
        ]
        return announced[-1] if announced else None

    def _weekend(self, day):
        """1.2: what the Weekend# traded on this day delivers, if one is."""
        if substitute := self._substitute(day):
            return substitute
        last = self.calendar.after(day) - DAY
        before_weekend = any(idle.weekday() >= SATURDAY for idle in days(day + DAY, last))
        return (day, last) if before_weekend and self.calendar.is_business_day(day) else None

    def _same_day_rows(self, flow_days):
        """1.4."""
        rule, rows, replaced = self.index.weekend, [], set()
        for day in days(flow_days[0] - 7 * DAY, flow_days[-1]) if rule != "none" else []:
            if weekend := self._weekend(day):
                covered = [flow for flow in days(*weekend) if flow in flow_days]
                idle = [flow for flow in covered if not self.calendar.is_business_day(flow)]
                stands_for = {"added": [], "once": idle, "non-business-days": idle, "every-day": covered}[rule]
                replaced.update(stands_for)
                rows.append(Row(day, weekend, int(bool(covered)) if rule in ("added", "once") else len(stands_for)))
        return rows + [Row(day, (day, day)) for day in flow_days if day not in replaced]

    def _day_ahead_rows(self, flow_days):
        """3.3 and 3.4: a row counts for each day that it delivers."""
        products = []
        for flow in flow_days:
            day = self.calendar.before(flow)
            first, last = day + DAY, self.calendar.after(day)
            if substitute := self._substitute(day):
                if flow < substitute[0]:
                    last = substitute[0] - DAY
                elif flow > substitute[1]:
                    first = substitute[1] + DAY
                else:
                    first, last = substitute
            products.append((day, (first, last)))
        return [Row(*product, products.count(product)) for product in dict.fromkeys(products)]

    def _rows(self, flow_days):
        term, delivery = self.index.term, (flow_days[0], flow_days[-1])
        if term == "same-day":
            return [row for row in self._same_day_rows(flow_days) if row.times]
        if term == "day-ahead":
            return self._day_ahead_rows(flow_days)
        if term == "yesterday":
            return [Row(day + DAY, (day, day)) for day in flow_days]
        trade_dates = month_days(month_of(flow_days[0], -1))
        if term == "bidweek":
            trade_dates = list(filter(self.calendar.is_business_day, trade_dates))[-5:]
        return [Row(day, delivery) for day in trade_dates]

    def _close(self, day):
        return self.calendar.close(day, self.index.cut_off) if self.index.cut_off else self.calendar.end(day)

    def _in_us_dollars(self, price, day, known):
        rates = {event.date: event.value for event in known.references(self.index.exchange_rate)}
        usable = [day] if self.calendar.is_business_day(day) else days(self.calendar.before(day), day - DAY)
        dated = [rates[other] for other in usable if other in rates]
        return rounded(price * GJ_PER_MMBTU * dated[-1], 4) if dated else None

    def _figure(self, rows, known):
        index, traded = self.index, {}
        for deal in known.deals():
            day = self.calendar.day_of(deal.time)
            if self._bears_on(deal) and admits(index, deal) and deal.time < self._close(day):
                traded.setdefault((day, deal.delivery), []).append(deal)
        table = [(row, traded[row[:2]]) for row in rows if row[:2] in traded]
        if not table:
            return Figure()

        if index.average == "trades":  # 2.2
            figure = average_of([deal for _, deals in table for deal in deals])
            if not index.in_us_dollars:
                return figure
            first_business_day = self.calendar.after(rows[0].delivery[0] - DAY)
            return figure._replace(value=self._in_us_dollars(rounded(figure.value, 4), first_business_day, known))

        prices = [rounded(vwap(deals), 4) for _, deals in table]
        if index.in_us_dollars:
            prices = [self._in_us_dollars(p, row.traded_on, known) for p, (row, _) in zip(prices, table, strict=True)]
        quantities = [row.times * volume(deals) for row, deals in table]
        # Table 1's totals repeat a weekend's trades with its quantity, and Table 2's do not.
        trades = sum(len(deals) * (row.times if index.term == "same-day" else 1) for row, deals in table)
        weights = quantities if index.average == "volume" else [row.times for row, _ in table]
        value = None if None in prices else weighted(zip(prices, weights, strict=True))
        return Figure(value, sum(quantities), trades)

    def _period(self, title, flow_days):
        rows = self._rows(flow_days)
        last = flow_days[-1] if self.index.term == "same-day" else max(row.traded_on for row in rows)
        final_at, deadline = self._close(last) + self.index.final_after, self.calendar.end(self.calendar.after(last))

        def figure(known, at):
            return self._figure(rows, known)

        def waits(known):
            if len(flow_days) == 1:
                return self._figure(rows, known).trades
            touched = any(self._figure(rows, stage).trades for stage in known.unbusted().stages())
            return touched or self.record.has_published_before(self.index.id, title, deadline)

        deliveries = {row.delivery for row in rows}
        history = self.history.concerning(self.index, lambda event: event.series or event.delivery in deliveries)
        return Period(self.index, title, history, final_at, deadline, figure, waits)

    def periods(self):
        deliveries = {event.delivery for event in self.history.events if event.delivery}
        flow_days = {day for delivery in deliveries for day in days(*delivery)}
        determined = {event.period for event in self.history.of_type("determination")}
        titles = {f"{day:%Y-%m}" for day in flow_days} | {str(day) for day in flow_days if self.index.daily}
        for title in sorted(titles | determined):
            if len(title) == len("2024-05"):
                yield self._period(title, month_days(date.fromisoformat(f"{title}-01")))
            else:
                yield self._period(title, [date.fromisoformat(title)])


def periods(history, record):
    for index in indices("gas"):
        yield from Hub(index, history, record).periods()
