"""NGX gas: what the rows of each period come to. Appendix A, sections 1 to 4 of the NGX guide."""

from collections import Counter
from datetime import date
from fractions import Fraction

from .arithmetic import mean, rounded, volume, vwap, weighted
from .calendars import DAY, days, month_days
from .catalogue import admits, fold, indices, name
from .gas_rows import Products, Row
from .lifecycle import Figure, Period, average_of

GJ_PER_MMBTU = Fraction("1.055056")
MONTHLY = ("month-ahead", "bidweek")


def _sibling(index, **settings):
    """The index in the hub's own currency that has the same hub and term, and these settings."""
    wanted = {"location": index.location, "term": index.term, "in_us_dollars": False} | settings
    return next((other for other in indices("gas") if wanted.items() <= vars(other).items()), None)


def _in_us_dollars(price, rate):
    return None if None in (price, rate) else rounded(rounded(price, 4) * GJ_PER_MMBTU * rate, 4)


class Hub:
    """One index's view of its hub."""

    def __init__(self, index, history, record):
        self.index, self.record, self.calendar = index, record, history.calendar(index.calendar)
        self.location = name("location", index.location)
        # The indices whose determinations count in this one: that of its days, and its twin in Canadian dollars.
        self.of_days = _sibling(index, daily=True)
        self.twin = _sibling(index, average=index.average, weekend=index.weekend) if index.in_us_dollars else None
        self.history = history.concerning(index, self._bears_on)

    def _bears_on(self, event):
        if event.series:
            return self.index.in_us_dollars and event.series == fold(self.index.exchange_rate)
        if event.index:
            return any(other and other.id == event.index for other in (self.of_days, self.twin))
        if event.type == "notice":
            return event.kind in ("weekend-product", "bid-week")
        return (event.product, event.location) == (self.index.product, self.location)

    def _close(self, day):
        return self.calendar.close(day, self.index.cut_off) if self.index.cut_off else self.calendar.end(day)

    def _products(self, known):
        return Products(self.index, self.calendar, known.of_type("notice"))

    def _admits(self, deal):
        """A transport path's price is a differential by nature, and a hub's must be outright."""
        is_path = "location-spread-leg" not in self.index.excluded_flags
        return self._bears_on(deal) and admits(self.index, deal) and (is_path or deal.is_outright)

    def _traded(self, known):
        traded = {}
        for deal in known.deals():
            day = self.calendar.day_of(deal.time)
            if deal.delivery and self._admits(deal) and deal.time < self._close(day):
                traded.setdefault(Row(day, *deal.delivery), []).append(deal)
        return traded

    def _rate(self, day, known):
        bank = known.calendar(self.index.rate_calendar)
        rates = {event.date: event.value for event in known.references(self.index.exchange_rate)}
        usable = [day] if bank.is_business_day(day) else days(bank.before(day), day - DAY)
        return next((rates[other] for other in reversed(usable) if other in rates), None)

    def _table(self, flow_days, known):
        """Each use of a row as its delivery day, the row, its price and its trades; and whether a day is missing."""
        products, traded = self._products(known), self._traded(known)
        table, missing = [], False
        for flow in flow_days:
            rows = []
            if weekend := products.weekend(flow):
                rows += [row for row in (weekend, *products.saturday_to_sunday(flow, weekend)) if row in traded][:1]
            uses = [(flow, row, rounded(vwap(traded[row]), 4), traded[row]) for row in rows]
            if self.index.weekend in ("added", "once") and any(used in rows for _, used, _, _ in table):
                uses = []
            if (daily := products.daily(flow)) in traded:
                uses.append((flow, daily, rounded(vwap(traded[daily]), 4), traded[daily]))
            elif daily and (determined := known.determination(self.of_days, str(flow))):
                uses.append((flow, daily, rounded(determined.value, 4), []))
            elif daily and self.twin and known.determination(self.index, str(flow)):
                uses.append((flow, daily, None, []))
            missing |= not (rows or uses) and products.is_missed(flow, traded)
            table += uses
        return table, missing

    def _converted(self, flow, row, price, known):
        converted = _in_us_dollars(price, self._rate(row.traded_on, known))
        determined = known.determination(self.index, str(flow))
        return rounded(determined.value, 4) if converted is None and determined else converted

    def _of_rows(self, flow_days, known, in_us_dollars):
        table, missing = self._table(flow_days, known)
        prices = [self._converted(flow, row, price, known) if in_us_dollars else price for flow, row, price, _ in table]
        quantities = [volume(deals) for *_, deals in table]
        # Table 1's totals repeat a weekend's trades with its quantity, and Table 2's do not.
        counted = Counter(deal for *_, deals in table for deal in deals)
        trades = counted.total() if self.index.term == "same-day" else len(counted)
        weights = quantities if self.index.average == "volume" else [1] * len(table)
        value = None if missing or None in prices else weighted(zip(prices, weights, strict=True))
        return Figure(value, sum(quantities), trades)

    def _of_trades(self, flow_days, known):
        """2.2."""
        traded, rows = self._traded(known), self._products(known).month_ahead(flow_days[0], flow_days[-1])
        return average_of([deal for row in rows for deal in traded.get(row, [])])

    def _figure(self, title, flow_days, known):
        monthly = self.index.term in MONTHLY
        figure = self._of_trades(flow_days, known) if monthly else self._of_rows(flow_days, known, False)
        if not self.twin:
            return figure
        determined = known.determination(self.twin, title)
        price = determined.value if figure.value is None and determined else figure.value
        if monthly:
            rate = self._rate(self.calendar.after(flow_days[0] - DAY), known)
            return figure._replace(value=_in_us_dollars(price, rate))
        own = self._of_rows(flow_days, known, True)
        if own.value is not None or figure.value is not None or not determined:
            return own
        products = self._products(known)
        rates = [self._rate((products.daily(day) or products.weekend(day)).traded_on, known) for day in flow_days]
        return own._replace(value=None if None in rates else _in_us_dollars(price, mean(rates)))

    def _last_trade_date(self, flow_days):
        products = self._products(self.history)
        if self.index.term in MONTHLY:
            return products.month_ahead(flow_days[0], flow_days[-1])[-1].traded_on
        return flow_days[-1] if self.index.term == "same-day" else max(products.daily(d).traded_on for d in flow_days)

    def _period(self, title, flow_days):
        last = self._last_trade_date(flow_days)
        final_at, deadline = self._close(last) + self.index.final_after, self.calendar.end(self.calendar.after(last))

        def figure(known, at):
            return self._figure(title, flow_days, known)

        def is_touched(known):
            if self.twin and known.determination(self.twin, title):
                return True
            if self.index.term in MONTHLY:
                return self._of_trades(flow_days, known).trades
            table, missing = self._table(flow_days, known)
            return table or (missing and len(flow_days) > 1)

        def waits(known):
            if len(flow_days) == 1:
                return is_touched(known)
            owed = self.record.has_published_before(self.index.id, title, deadline)
            return owed or is_touched(known) or any(map(is_touched, known.unbusted().stages()))

        def bears_on(event):
            if event.series or event.index or event.type == "notice":
                return True
            if not event.delivery or bool(event.month) != (self.index.term in MONTHLY):
                return False
            return event.delivery[0] <= flow_days[-1] and flow_days[0] <= event.delivery[1]

        period = Period(self.index, title, self.history.concerning(self.index, bears_on), final_at, deadline, figure)
        return period._replace(waits=waits, awaits=(*period.awaits, "notice"))

    def periods(self):
        deliveries = {event.delivery for event in self.history.of_type("trade", "amend") if event.delivery}
        titles = {str(day) for delivery in deliveries for day in days(*delivery)}
        titles |= {event.period for event in self.history.of_type("determination")}
        for month in sorted({title[:7] for title in titles}):
            yield self._period(month, month_days(date.fromisoformat(f"{month}-01")))
        for title in sorted(titles) if self.index.daily else []:
            if len(title) > len("2024-05"):
                yield self._period(title, [date.fromisoformat(title)])


def periods(history, record):
    for index in indices("gas"):
        yield from Hub(index, history, record).periods()
