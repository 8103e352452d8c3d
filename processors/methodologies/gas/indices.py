"""`gas`: the NGX natural gas indices. Section numbers are those of the guide's Appendix A."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from operator import attrgetter
from typing import Any

from msgspec.structs import replace

from ....schemas.events import Amend, Deal, Determination, Notice, Reference, Trade
from ....schemas.names import fold
from ....schemas.outcomes import Reason
from ....schemas.times import Instant, delivery_days, instant, month_end, month_of, month_start
from ...interface import (
    NOTHING_TO_AVERAGE,
    ONE_DAY,
    OUTRIGHT,
    Context,
    Explains,
    FollowsNotices,
    Inputs,
    Method,
    Placement,
    PublishesEveryPeriod,
    PublishesOnDemand,
    ReadsReferences,
    ScreensEvents,
    TakesBatches,
    Terms,
    UsesDeterminations,
    Valuation,
    Vwap,
    days_from,
    is_day,
    is_month,
    listed,
    mean,
    next_month,
    plain,
    text,
)
from . import table
from .definition import GasDefinition
from .products import Products
from .strips import LONGEST_STRIP_DAYS, GasDays, Strip
from .table import GJ_PER_MMBTU, RowAccumulator, TableRow, in_us_dollars

_BID_WEEK_DAYS = 5
_PRODUCT, _AVERAGE = attrgetter("product", "location", "term", "cut_off"), attrgetter("average", "weekend")

# Each product that has a row in a period, and the period's delivery days that it prices.
Used = dict[Strip, list[date]]


class GasMonth(
    Method[GasDefinition, RowAccumulator],
    TakesBatches,
    ScreensEvents,
    FollowsNotices,
    ReadsReferences,
    UsesDeterminations,
    PublishesEveryPeriod,
    PublishesOnDemand,
    Explains,
):
    screens_each_event = False
    opens_on_reference = False
    by_delivery = True

    def __init__(self, definition: GasDefinition, context: Context) -> None:
        super().__init__(definition, context)
        names = context.names
        self.series = frozenset({fold(definition.exchange_rate)} - {""})
        self.on_demand = definition.weekend != "none"
        self._location = names.canonical("location", definition.location)
        self._monthly_product = definition.term in ("month-ahead", "bidweek")
        self._bank = context.calendar(definition.rate_calendar or definition.calendar)

        def notices(traded: date) -> list[Notice]:
            found = context.reference_data.substitutions(definition.term, traded)
            return [each for each in found if names.canonical("location", each.location) in ("", self._location)]

        self._products = Products(definition, self.calendar, GasDays(self.calendar, notices))
        self._periods, self._rate_days = lru_cache(64)(self._find_periods), lru_cache(512)(self._find_rate_days)
        # The C$ indices whose determinations count here: of a day of the same product, and of this very average.
        gas = (other for other in context.definitions.values() if isinstance(other, GasDefinition))
        alike = [other for other in gas if not other.in_us_dollars and _PRODUCT(other) == _PRODUCT(definition)]
        self._daily = [other.id for other in sorted(alike, key=lambda other: other is not definition) if other.daily]
        self._twins = [
            other.id for other in alike if definition.in_us_dollars and _AVERAGE(other) == _AVERAGE(definition)
        ]

    def refusal(self, terms: Terms) -> Reason | None:
        if terms.kind not in (Trade, Amend):
            return Reason.EVENT_TYPE_NOT_USED
        if terms.location != self._location:
            return Reason.UNLISTED_LOCATION
        # A path's price is the difference between two hubs, either of which it may name.
        return self.unlisted(terms) if terms.basis in OUTRIGHT or "/" in self._location else Reason.OTHER_BASIS

    def place(self, event: Deal, at: Instant) -> Placement:
        days, traded = delivery_days(event.delivery), self.calendar.day_of(at)
        if days is None:
            return (), Reason.OTHER_DELIVERY
        periods, reason = self._periods(strip := Strip(traded, *days))
        if periods and at >= self._closes(traded):
            return (), Reason.OUTSIDE_INDEX_HOURS if self._is_expected(strip) else Reason.OTHER_DELIVERY
        return periods, reason

    def batch_key(self, event: Deal) -> str:
        return event.delivery

    def span(self, at: Instant) -> tuple[Instant, Instant]:
        return self.calendar.span(at, self._closes(self.calendar.day_of(at)))

    def disqualification(self, event: Deal) -> Reason | None:
        strip = self._strip_of(event)
        return (
            None
            if self._is_expected(strip) or strip in self._products.stand_ins(strip.first)
            else Reason.OTHER_DELIVERY
        )

    def unused(self, event: Deal, period: str, accumulator: RowAccumulator, valuation: Valuation) -> Reason | None:
        strip = self._strip_of(event)
        return None if self._is_expected(strip) or strip in self._used(period, accumulator) else Reason.OTHER_DELIVERY

    def shows_demand(self, event: Deal) -> bool:
        """Day Ahead's weekend product is no sign that anyone wants the Same Day indices."""
        strip = self._strip_of(event)
        day_ahead = Strip(strip.traded, strip.traded + ONE_DAY, self.calendar.shift(strip.traded, 1))
        return not self.on_demand or strip != day_ahead or self._is_expected(strip)

    def is_period(self, period: str) -> bool:
        return is_month(period)

    def window(self, period: str) -> tuple[Instant, Instant]:
        """A period closes with the trading in its last delivery day."""
        dates = self._trade_dates(period)
        return self.calendar.at(min(dates)), self._closes(max(dates))

    def search_window(self, period: str) -> tuple[Instant, Instant]:
        first, last = _ends(period)
        if self._monthly_product:
            return self.whole_days(month_start(first, -1), first)
        return self.whole_days(first - LONGEST_STRIP_DAYS * ONE_DAY, last + ONE_DAY)

    def following(self, period: str) -> str | None:
        return next_month(period)

    def follows(self, notice: Notice) -> bool:
        return notice.kind in ("weekend-product", "bid-week")

    def totalled_with(self) -> list[str]:
        """The guide's Table 1 has the totals of Same Day 1 to 5."""
        own = _table_of(self.definition)
        gas = (other for other in self.context.definitions.values() if isinstance(other, GasDefinition))
        return [other.id for other in gas if own and _table_of(other) == own and other.average == "volume"]

    def periods_using(self, reference: Reference) -> Iterable[str]:
        if reference.date is None or reference.delivery:
            return ()
        days = days_from(reference.date - ONE_DAY, reference.date + LONGEST_STRIP_DAYS * ONE_DAY)
        return sorted(set(map(self._period_of, days)))

    def periods_determined(self, determination: Determination) -> Iterable[str]:
        index, period = determination.index, determination.period
        if is_day(period) and index in (*self._daily, self.definition.id):
            own = self._period_of(date.fromisoformat(period))
            return () if (index, period) == (self.definition.id, own) else (own,)
        return (period,) if index in self._twins and self.is_period(period) else ()

    def new_accumulator(self, period: str) -> RowAccumulator:
        return RowAccumulator(self.calendar.day_of)

    def value(self, period: str, accumulator: RowAccumulator, inputs: Inputs) -> Valuation:
        used = self._used(period, accumulator)
        determined = self._determined_rows(period, used, accumulator)
        rows = {strip: self._row(strip, days, accumulator) for strip, days in sorted(used.items()) if days} | determined
        priced = {*(day for days in used.values() for day in days), *(strip.first for strip in determined)}
        in_doubt = {
            day for strip in accumulator.vwaps for day in self._days_in_doubt(strip) if self._period_of(day) == period
        }
        missing = sorted(in_doubt - priced)
        valuation = self._average(period, rows, Vwap.totals(accumulator.vwaps[strip] for strip in used))
        if (missing or not rows) and (converted := self._from_twin(period, valuation)):
            return converted
        if missing:
            notice = f"a weekend-product notice or a determination: {listed(missing)} traded only in another product"
            return replace(
                valuation,
                waiting_for="; ".join(filter(None, (notice, valuation.waiting_for if rows else None))),
                empty=False,
            )
        if rows and not self._monthly_product and is_month(period) and self.has_closed(period, inputs):
            absent = [str(day) for day in days_from(*_ends(period)) if day not in priced]
            return replace(valuation, details=(valuation.details or {}) | {"absent_days": absent})
        return valuation

    def _average(self, period: str, rows_of: dict[Strip, TableRow], whole: Vwap) -> Valuation:
        definition, rows = self.definition, [row for _, row in sorted(rows_of.items())]
        if not rows or (definition.average == "volume" and not whole.trades):
            return Valuation(waiting_for="a trade or a determination") if is_month(period) else NOTHING_TO_AVERAGE
        # Table 1 counts a Weekend#'s trades each time that it is used; Table 2 counts a WKD's once.
        trades = sum(row.vwap.trades * row.times for row in rows) if definition.term == "same-day" else whole.trades
        volume, totals = plain(table.quantity(rows)), self._totals(rows, whole)
        details: dict[str, Any] = {"rows": [row.shown for row in rows]}
        details["totals"] = {name: text(total) for name, total in totals.items()}
        wanted = "arithmetic" if definition.average == "rows" else "weighted"
        price, ends = totals[wanted], [whole.high, whole.low] if whole.trades else []
        if definition.in_us_dollars:
            if (price := totals[f"{wanted}_us"]) is None:
                unpriced = sorted({self._rate_days(s)[-1] for s, row in rows_of.items() if row.average_us is None})
                return Valuation(None, volume, trades, waiting_for=self._rates_for(unpriced), details=details)
            traded = (row for row in rows if row.vwap.trades)
            ends = [
                self._us(end, row.rate)
                for row in traded
                if row.rate is not None
                for end in (row.vwap.high, row.vwap.low)
            ]
        high, low = (plain(max(ends)), plain(min(ends))) if ends else (None, None)
        return Valuation(
            price, volume, trades, high, low, "trades" if whole.trades else "determination", details=details
        )

    def _used(self, period: str, accumulator: RowAccumulator) -> Used:
        if self._monthly_product:
            return {strip: [strip.first] for strip in accumulator.vwaps}
        used: Used = {}
        for strip in accumulator.vwaps:
            days = self._products.days_priced(strip) or [
                day
                for day in self._products.days_in_doubt(strip)
                if next(filter(accumulator.vwaps.__contains__, self._products.stand_ins(day)), None) == strip
            ]
            if days := [day for day in days if self._period_of(day) == period]:
                used[strip] = days
        return used

    def _determined_rows(self, period: str, used: Used, accumulator: RowAccumulator) -> dict[Strip, TableRow]:
        """A determined day is a row, wherever the index would use that day's product. It is taken out of `used`."""
        definition, rows = self.definition, {}
        own = [definition.id] if definition.daily and is_month(period) else []
        others = [index for index in self._daily if index != definition.id]
        if not self.reference_data.has_determinations(*own, *others):
            return rows
        for day in days_from(*_ends(period)):
            strip = self._products.of_day(day)
            vwap, rate, day_only = accumulator.vwaps.get(strip), self._rate(strip), Strip(strip.traded, day, day)
            if day not in self._products.days_priced(strip) or (
                vwap and not (definition.in_us_dollars and rate is None)
            ):
                continue
            # The other indices are in C$, so one that traded needs no determination of theirs.
            found = (self.reference_data.determination(index, str(day)) for index in (*own, *(() if vwap else others)))
            if each := next(filter(None, found), None):
                price = self.publishable(each.value)
                if definition.in_us_dollars and each.index in own:
                    rows[day_only] = table.determined_row(day_only, vwap or Vwap(), None, None, price)
                    used.get(strip, [day]).remove(day)
                else:
                    converted = None if rate is None else self._us(price, rate)
                    rows[day_only] = table.determined_row(day_only, Vwap(), price, rate, converted)
        return rows

    def _from_twin(self, period: str, valuation: Valuation) -> Valuation | None:
        """A month that was determined in C$, at its one rate or at the mean of its days'."""
        found = (self.reference_data.determination(index, period) for index in self._twins if is_month(period))
        if (determination := next(filter(None, found), None)) is None:
            return None
        first, last = _ends(period)
        strips = [self._products.for_day(day) for day in ([first] if self._monthly_product else days_from(first, last))]
        rates = [rate for strip in strips if (rate := self._rate(strip)) is not None]
        if unpriced := sorted({self._rate_days(strip)[-1] for strip in strips if self._rate(strip) is None}):
            return Valuation(None, valuation.volume, valuation.trades, waiting_for=self._rates_for(unpriced))
        price = Fraction(self.publishable(determination.value)) * Fraction(GJ_PER_MMBTU) * mean(rates)
        return Valuation(self.publishable(price), valuation.volume, valuation.trades, basis="determination")

    def _period_of(self, day: date) -> str:
        return day.isoformat()[:7]

    def _strip_of(self, event: Deal) -> Strip:
        return Strip(self.calendar.day_of(instant(event.time)), *_ends(event.delivery))

    def _is_expected(self, strip: Strip) -> bool:
        return self._monthly_product or bool(self._products.days_priced(strip))

    def _days_in_doubt(self, strip: Strip) -> tuple[date, ...]:
        return () if self._monthly_product else self._products.days_in_doubt(strip)

    def _trade_dates(self, period: str) -> list[date]:
        """Among them are the first and the last day on which the period trades."""
        first, last = _ends(period)
        if self.definition.term == "bidweek":
            return list(self._bid_week(first))
        if self.definition.term == "month-ahead":
            return [month_start(first, -1), first - ONE_DAY]
        return [self._products.of_day(day).traded for day in days_from(first, last)]

    def _bid_week(self, delivery: date) -> tuple[date, date]:
        usual = self.calendar.shift(delivery, -_BID_WEEK_DAYS), self.calendar.shift(delivery, -1)
        return self.reference_data.bid_week(month_of(delivery)) or usual

    def _find_periods(self, strip: Strip) -> Placement:
        """Each delivery day counts in its own period."""
        if strip.first.day == 1 and strip.last == month_end(strip.last) and strip.last > month_end(strip.first):
            return (), Reason.MULTIPLE_MONTH_TERM  # the guide's 7.3
        if self._monthly_product:
            if (strip.first.day, strip.last) != (1, month_end(strip.first)):
                return (), Reason.OTHER_DELIVERY
            first, last = self._trade_dates(month_of(strip.first))
            on_a_holiday = self.definition.term == "bidweek" and not self.calendar.is_business_day(strip.traded)
            if on_a_holiday or not first <= strip.traded <= last:
                return (), Reason.OUTSIDE_INDEX_PERIOD
            return (month_of(strip.first),), None
        periods = tuple(
            dict.fromkeys(map(self._period_of, self._products.days_priced(strip) or self._days_in_doubt(strip)))
        )
        return periods, None if periods else Reason.OTHER_DELIVERY

    def _row(self, strip: Strip, days: list[date], accumulator: RowAccumulator) -> TableRow:
        rate, row = self._rate(strip), accumulator.rows.get(strip)
        times = 1 if self.definition.weekend in ("added", "once") else len(days)
        if row is None or (row.rate, row.times) != (rate, times):
            name = self.definition.term
            if strip.first < strip.last and not self._monthly_product:
                name = "WKD" if name == "day-ahead" else "Weekend#" if self._is_expected(strip) else "SA2"
            row = accumulator.rows[strip] = table.row(
                strip, name, accumulator.vwaps[strip], times, rate, self.definition.decimals
            )
        return row

    def _rate(self, strip: Strip) -> Decimal | None:
        rates = self.reference_data.references(self.definition.exchange_rate)
        return next((rates[day].value for day in self._rate_days(strip) if day in rates), None) if rates else None

    def _find_rate_days(self, strip: Strip) -> list[date]:
        """The trade date or (2.2) a month's first business day; if the Bank was closed, the latest before it."""
        day = self.calendar.on_or_after(strip.first) if self._monthly_product else strip.traded
        return [day] if self._bank.is_business_day(day) else days_from(self._bank.shift(day, -1), day - ONE_DAY)[::-1]

    def _rates_for(self, days: list[date]) -> str:
        return f"{self.definition.exchange_rate} for {listed(days)}"

    def _totals(self, rows: list[TableRow], whole: Vwap) -> dict[str, Decimal | None]:
        if self.definition.average == "trades":
            # 2.2: every trade of the month at once, converted as one figure.
            weighted, rate = self.publishable(whole.average), rows[0].rate
            return {"weighted": weighted, "weighted_us": None if rate is None else self._us(weighted, rate)}
        totals = {
            f"{name}{'_us' * us}": table.total(rows, name == "weighted", us)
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

    def __init__(self, definition: GasDefinition, context: Context) -> None:
        super().__init__(definition, context)
        self.key = f"{definition.id}:day"

    def is_period(self, period: str) -> bool:
        return is_day(period)

    def following(self, period: str) -> None:
        return None

    def _period_of(self, day: date) -> str:
        return day.isoformat()

    def _days_in_doubt(self, strip: Strip) -> tuple[date, ...]:
        """A day without a row publishes nothing; it is its month that waits."""
        return ()


def gas_methods(definition: GasDefinition, context: Context) -> list[GasMonth]:
    return [kind(definition, context) for kind in (GasDay, GasMonth)[not definition.daily :]]


def _table_of(definition: GasDefinition) -> tuple[str, str] | None:
    return (definition.family, definition.location) if definition.term == "same-day" and not definition.daily else None


def _ends(delivery: str) -> tuple[date, date]:
    return delivery_days(delivery) or (date.min, date.min)
