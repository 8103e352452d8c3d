"""`gas`: the NGX natural gas indices. Section numbers are those of the guide's Appendix A."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from functools import lru_cache

from ..schemas.definitions import GasDefinition
from ..schemas.events import Amend, Deal, Notice, Reference, Trade
from ..schemas.names import fold
from ..schemas.outcomes import Reason
from ..schemas.times import Instant, delivery_days, month_end, month_of, month_start
from . import gas_table
from .arithmetic import Vwap, plain, text
from .calendars import ONE_DAY, days_from
from .gas_days import GasDays, Strip
from .gas_table import Row, RowBook, in_us_dollars
from .method import (
    NOTHING_TO_AVERAGE,
    Inputs,
    Method,
    Placed,
    Reading,
    Schedule,
    Setting,
    is_day,
    is_month,
    listed,
    next_month,
)
from .vocabulary import Terms

_BID_WEEK_DAYS = 5
# No product is traded longer than this before its last delivery day, other than the month ahead.
_LONGEST_STRIP_DAYS = 10


class GasMonth(Method[GasDefinition, RowBook]):
    opens_on_reference = False
    by_delivery = True

    def __init__(self, definition: GasDefinition, setting: Setting) -> None:
        super().__init__(definition, setting)
        names = setting.names
        self.products = names.all("product", (definition.product,))
        self.series = frozenset({fold(definition.exchange_rate)} - {""})
        self._location = names.canonical("location", definition.location)
        self._monthly_product = definition.term in ("month-ahead", "bidweek")
        notices = [
            notice
            for notice in setting.facts.substitutions()
            if notice.term == definition.term and names.canonical("location", notice.location) in ("", self._location)
        ]
        self._days = GasDays(
            self.calendar, sorted(notices, key=lambda notice: (bool(notice.location), notice.location))
        )
        self._periods = lru_cache(64)(self._find_periods)

    def refusal(self, terms: Terms) -> Reason | None:
        if terms.kind not in (Trade, Amend):
            return Reason.EVENT_TYPE_NOT_USED
        return self.unlisted(terms) if terms.location == self._location else Reason.UNLISTED_LOCATION

    def place(self, event: Deal, at: Instant) -> Placed:
        days, traded = delivery_days(event.delivery), self.calendar.day_of(at)
        if days is None:
            return (), Reason.OTHER_DELIVERY
        periods, reason = self._periods(Strip(traded, *days))
        return ((), Reason.OUTSIDE_INDEX_HOURS) if periods and at >= self._closes(traded) else (periods, reason)

    def span(self, at: Instant) -> tuple[Instant, Instant]:
        return self.calendar.span(at, self._closes(self.calendar.day_of(at)))

    def is_period(self, period: str) -> bool:
        return is_month(period)

    def deadlines(self, period: str) -> Schedule:
        """A period closes with the trading in its last delivery day."""
        first, last = delivery_days(period) or (date.min, date.min)
        last_traded = {
            "same-day": lambda: last,
            "yesterday": lambda: last + ONE_DAY,
            "day-ahead": lambda: max(self._days.day_ahead(day).traded for day in days_from(first, last)),
            "month-ahead": lambda: first - ONE_DAY,
            "bidweek": lambda: self.calendar.shift(first, -1),
        }[self.definition.term]()
        return self.usual_deadlines(self._closes(last_traded))

    def window(self, period: str) -> tuple[Instant, Instant]:
        first, last = delivery_days(period) or (date.min, date.min)
        if self._monthly_product:
            return self.whole_days(month_start(first, -1), first)
        return self.whole_days(first - _LONGEST_STRIP_DAYS * ONE_DAY, last + ONE_DAY)

    def following(self, period: str) -> str | None:
        return next_month(period)

    def heeds(self, notice: Notice) -> bool:
        return notice.kind == "weekend-product" or super().heeds(notice)

    def periods_using(self, reference: Reference) -> Iterable[str]:
        if reference.date is None or reference.delivery:
            return ()
        days = days_from(reference.date - ONE_DAY, reference.date + _LONGEST_STRIP_DAYS * ONE_DAY)
        return sorted(set(map(self._period_of, days)))

    def new_book(self, period: str) -> RowBook:
        return RowBook(self.calendar.day_of)

    def reading(self, period: str, book: RowBook, inputs: Inputs) -> Reading:
        if not book.vwaps:
            return Reading(waiting_for="a trade or a determination" if is_month(period) else NOTHING_TO_AVERAGE)
        definition, strips = self.definition, sorted(book.vwaps)
        rows = [self._row(period, strip, book) for strip in strips]
        whole = Vwap.totals(book.vwaps.values())
        # Table 1 counts a Weekend#'s trades each time that it is used; Table 2 counts a WKD's once.
        trades = sum(row.vwap.trades * row.times for row in rows) if definition.term == "same-day" else whole.trades
        volume, totals = plain(gas_table.quantity(rows)), self._totals(rows, whole)
        details = {"rows": [row.shown for row in rows], "totals": {name: text(total) for name, total in totals.items()}}
        wanted = "arithmetic" if definition.average == "rows" else "weighted"
        if not definition.in_us_dollars:
            return Reading(
                totals[wanted], volume, trades, plain(whole.high), plain(whole.low), "trades", details=details
            )
        if unpriced := sorted(
            {self._rate_days(strip)[-1] for strip, row in zip(strips, rows, strict=True) if row.rate is None}
        ):
            waiting_for = f"{definition.exchange_rate} for {listed(unpriced)}"
            return Reading(None, volume, trades, waiting_for=waiting_for, details=details)
        ends = [
            self._us(price, row.rate) for row in rows if row.rate is not None for price in (row.vwap.high, row.vwap.low)
        ]
        return Reading(
            totals[f"{wanted}_us"], volume, trades, plain(max(ends)), plain(min(ends)), "trades", details=details
        )

    def _period_of(self, day: date) -> str:
        return month_of(day)

    def _find_periods(self, strip: Strip) -> Placed:
        """Each delivery day counts in its own period."""
        if strip.first.day == 1 and strip.last == month_end(strip.last) and strip.last > month_end(strip.first):
            return (), Reason.MULTIPLE_MONTH_TERM  # the guide's 7.3
        if self._monthly_product:
            if (strip.first.day, strip.last) != (1, month_end(strip.first)):
                return (), Reason.OTHER_DELIVERY
            if month_of(strip.traded, 1) != month_of(strip.first):
                return (), Reason.OUTSIDE_INDEX_PERIOD
            in_bid_week = self.calendar.is_business_day(strip.traded) and strip.traded >= self.calendar.shift(
                strip.first, -_BID_WEEK_DAYS
            )
            if self.definition.term == "bidweek" and not in_bid_week:
                return (), Reason.OUTSIDE_INDEX_PERIOD
            return (month_of(strip.first),), None
        periods = tuple(dict.fromkeys(map(self._period_of, self._days_priced(strip))))
        return periods, None if periods else Reason.OTHER_DELIVERY

    def _days_priced(self, strip: Strip) -> list[date]:
        """The delivery days for which this index uses the product; none if it is not the index's."""
        term, weekend = self.definition.term, self.definition.weekend
        if term == "day-ahead":
            return strip.days if strip == self._days.day_ahead(strip.first) else []
        if term == "yesterday":
            return strip.days if strip.first == strip.last == strip.traded - ONE_DAY else []
        # 1.4: Index 2 has no Weekend#, and 1 adds it. It replaces non-business days in 3 and 4, and all its days in 5.
        covering = None if weekend == "none" else self._days.weekend(strip.first)
        if strip.first == strip.last == strip.traded:
            replaced = (
                covering
                and weekend != "added"
                and (weekend == "every-day" or not self.calendar.is_business_day(strip.first))
            )
            return [] if replaced and strip != covering else strip.days
        if strip != covering:
            return []
        return [day for day in strip.days if weekend != "non-business-days" or not self.calendar.is_business_day(day)]

    def _row(self, period: str, strip: Strip, book: RowBook) -> Row:
        rates = self.facts.references(self.definition.exchange_rate)
        rate = next((rates[day].value for day in self._rate_days(strip) if day in rates), None) if rates else None
        row = book.rows.get(strip)
        if row is None or row.rate != rate:
            term, times = self.definition.term, 1
            if not self._monthly_product and self.definition.weekend not in ("added", "once"):
                times = sum(self._period_of(day) == period for day in self._days_priced(strip))
            name = {"same-day": "Weekend#", "day-ahead": "WKD"}.get(term, term) if strip.first < strip.last else term
            row = book.rows[strip] = gas_table.row(
                strip, name, book.vwaps[strip], times, rate, self.definition.decimals
            )
        return row

    def _rate_days(self, strip: Strip) -> list[date]:
        """The trade date or, on a non-business day, the latest before it. 2.2: for a month, its first business day."""
        if self._monthly_product:
            return [self.calendar.on_or_after(strip.first)]
        if self.calendar.is_business_day(strip.traded):
            return [strip.traded]
        return days_from(self.calendar.shift(strip.traded, -1), strip.traded - ONE_DAY)[::-1]

    def _totals(self, rows: list[Row], whole: Vwap) -> dict[str, Decimal | None]:
        if self.definition.average == "trades":
            # 2.2: every trade of the month at once, converted as one figure.
            weighted, rate = self.publishable(whole.average), rows[0].rate
            return {"weighted": weighted, "weighted_us": None if rate is None else self._us(weighted, rate)}
        totals = {
            f"{name}{'_us' * us}": gas_table.total(rows, name == "weighted", us)
            for us in (False, True)
            for name in ("weighted", "arithmetic")
        }
        return {name: None if total is None else self.publishable(total) for name, total in totals.items()}

    def _us(self, price: Decimal, rate: Decimal) -> Decimal:
        return in_us_dollars(price, rate, self.definition.decimals)

    def _closes(self, traded: date) -> Instant:
        cut_off = self.definition.cut_off
        return self.calendar.at(traded, cut_off) if cut_off else self.calendar.at(traded + ONE_DAY)


class GasDay(GasMonth):
    """A period is the delivery day."""

    def __init__(self, definition: GasDefinition, setting: Setting) -> None:
        super().__init__(definition, setting)
        self.key = f"{definition.id}:day"

    def is_period(self, period: str) -> bool:
        return is_day(period)

    def following(self, period: str) -> None:
        return None

    def _period_of(self, day: date) -> str:
        return day.isoformat()


def gas_methods(definition: GasDefinition, setting: Setting) -> list[GasMonth]:
    return [kind(definition, setting) for kind in (GasDay, GasMonth)[not definition.daily :]]
