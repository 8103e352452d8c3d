"""A user's own `fixing` indices (docs/own-indices.md). Numbers are the page's steps."""

from datetime import date, datetime, time, timedelta
from fractions import Fraction
from functools import partial
from itertools import pairwise
from math import ceil

from .arithmetic import mean, volume, weighted
from .calendars import DAY
from .catalogue import fold, name
from .history import DEALS, in_order_of_time
from .lifecycle import Figure, Period
from .terms import NO_CONTRACT, delivery_on, has_terms, meet_minimums

MICROSECOND = timedelta(microseconds=1)
OUTRIGHT = set(map(fold, ["", "fixed", "fixed price", "flat", "flat price", "outright"]))
CARRIED, WAITING = {"basis": "previous-value"}, "waiting"


def median(prices_and_weights):
    pairs = list(prices_and_weights)
    half, prices = Fraction(sum(weight for _, weight in pairs), 2), sorted({price for price, _ in pairs})
    for place, price in enumerate(prices):
        running = sum(weight for other, weight in pairs if other <= price)
        if running >= half:
            return price if running > half else mean(prices[place : place + 2])
    return None


def _without_outliers(index, deals):
    """2."""
    percent, distance = Fraction(index.outlier_percent), Fraction(index.outlier_distance)
    if not (deals and (percent or distance)):
        return deals
    middle = median((deal.price, deal.volume) for deal in deals)
    return [deal for deal in deals if abs(deal.price - middle) <= max(distance, abs(middle) * percent / 100)]


def _factors(index, deals):
    """4. Each contributor's factor, or None if there are too few for the cap."""
    share = Fraction(index.max_contributor_percent) / 100
    volumes = {one.contributor: volume(d for d in deals if d.contributor == one.contributor) for one in deals}
    if len(volumes) < ceil(1 / share):
        return None
    sizes = sorted(volumes.values(), reverse=True)
    limits = (share * sum(sizes[capped:]) / (1 - share * capped) for capped in range(ceil(1 / share)))
    limit = next(limit for limit in limits if limit == share * sum(min(limit, size) for size in sizes))
    return {contributor: min(1, limit / size) for contributor, size in volumes.items()}


def _part_price(index, deals, end, factors):
    if index.average == "last":
        return deals[-1].price
    if index.average == "time":
        spans = pairwise([*(deal.time for deal in deals), end])
        return weighted(
            (deal.price, (to - since) // MICROSECOND) for deal, (since, to) in zip(deals, spans, strict=True)
        )
    weights = [(deal.price, deal.volume * factors[deal.contributor]) for deal in deals]
    return median(weights) if index.average == "median" else weighted(weights)


def _from_trades(index, deals, start, end):
    deals = in_order_of_time(_without_outliers(index, [deal for deal in deals if start <= deal.time < end]))
    factors = _factors(index, deals)
    if not (factors and meet_minimums(index, deals)):
        return Figure(None, volume(deals), len(deals))
    length, count = (end - start) // MICROSECOND, index.partitions
    edges = [start + ceil(Fraction(length * part, count)) * MICROSECOND for part in range(count + 1)]
    parts = [([deal for deal in deals if since <= deal.time < to], to) for since, to in pairwise(edges)]
    return Figure(mean(_part_price(index, part, to, factors) for part, to in parts if part), volume(deals), len(deals))


def _from_quotes(fallback, quotes, start, end):
    last = {quote.contributor: quote for quote in quotes if start <= quote.time < end}.values()
    sound = [quote for quote in last if None in (quote.bid, quote.offer) or quote.bid <= quote.offer]
    bid = max((quote.bid for quote in sound if quote.bid is not None), default=None)
    offer = min((quote.offer for quote in sound if quote.offer is not None), default=None)
    if bid is None or offer is None or bid > offer:
        return None
    return None if offer - bid > Fraction(fallback.get("max_spread", offer - bid)) else mean([bid, offer])


def windows(index, calendar, day):
    """The day's own window, and then each fallback's, which is the same unless it has another."""
    first, last = map(time.fromisoformat, index.window)
    start, end = datetime.combine(day, first), datetime.combine(day, last)
    if last == time(0) or (last < first and index.dated_by == "start"):
        end += DAY
    elif last < first:
        start -= DAY
    local = [(start, end)]
    for fallback in index.fallbacks:
        opens, closes = map(time.fromisoformat, fallback.get("window", index.window))
        since, to = datetime.combine(start, opens), datetime.combine(end, closes)
        local.append((since - DAY * (since > start), to + DAY * (to < end)))
    moved = calendar.sampling_time(day, last) - calendar.at(day, last)
    return [tuple(calendar.first_instant(edge) + moved for edge in window) for window in local]


def days_reading(own, index, period):
    """The days whose fallbacks read this period. A day with no contract tries none."""
    calendar, found = own.calendar(index.calendar), []
    for fallback in index.fallbacks:
        if fallback["use"] == "index" and fallback["index"] == period.index.id:
            found.append(date.fromisoformat(period.name))
        elif fallback["use"] == "previous" and index.id == period.index.id:
            found += [calendar.after(date.fromisoformat(period.name), n + 1) for n in range(fallback["days"])]
    return [str(day) for day in found if delivery_on(index, calendar, day) != NO_CONTRACT]


class Fixing:
    """One day of a fixing."""

    def __init__(self, own, index, title):
        self._index, self._day, calendar = index, date.fromisoformat(title), own.calendar(index.calendar)
        self._windows, self._delivery = windows(index, calendar, self._day), delivery_on(index, calendar, self._day)
        self._others = {one["index"]: own.life(one["index"], title) for one in index.fallbacks if one["use"] == "index"}
        carried = max((one["days"] for one in index.fallbacks if one["use"] == "previous"), default=0)
        self._earlier = [own.life(index.id, str(calendar.before(self._day, n + 1))) for n in range(carried)]
        history = own.history_of(index, title, self._touches)
        self.sources = list(filter(None, self._others.values()))
        self.touches = [event.received for event in history.events if self._touches(event)]
        self.owed_from = own.first_published(index, before=title) if carried else None
        final_at, deadline = own.deadlines(index, max(end for _, end in self._windows))
        reads = tuple(turn for life in (*self.sources, *self._earlier) if life for turn in life.turns())
        waits, limit = partial(self.waits, at=deadline), deadline + 31 * DAY
        self.period = Period(
            index, title, history, final_at, deadline, self._figure, waits, given_up_at=limit, reads=reads
        )

    @staticmethod
    def kind(own, index):
        return "day"

    @staticmethod
    def is_period(own, index, title):
        return own.calendar(index.calendar).is_business_day(date.fromisoformat(title))

    def _counts(self, event, delivery):
        basis = self._index.basis
        on_basis = event.basis in ("", name("basis", basis)) if basis else event.basis_as_spelled in OUTRIGHT
        return on_basis and has_terms(self._index, event, delivery)

    def _touches(self, event):
        uses = ["window", *(fallback["use"] for fallback in self._index.fallbacks)]
        wanted = "window" if event.type in DEALS else "quotes" if event.type == "quote" else None
        inside = any(use == wanted and a <= event.time < b for use, (a, b) in zip(uses, self._windows, strict=True))
        return inside and self._counts(event, None if self._delivery == NO_CONTRACT else self._delivery)

    def _from_other(self, fallback, at):
        other = self._others[fallback["index"]]
        if other and (revision := other.standing(at)):
            return Figure(revision.official.value)
        return WAITING if other and (at < other.period.final_at or other.is_pending(at)) else None

    def _from_earlier(self, fallback, at):
        for day in filter(None, self._earlier[: fallback["days"]]):
            if day.is_pending(at):
                return WAITING
            if (revision := day.standing(at)) and revision.workings != CARRIED:
                return Figure(revision.official.value, workings=CARRIED)
        return None

    def _outcome(self, known, at):
        """The figure, and whether it is waiting for another index or an earlier day."""
        if self._delivery == NO_CONTRACT:
            return Figure(), False
        deals = [deal for deal in known.deals() if self._counts(deal, self._delivery)]
        own = _from_trades(self._index, deals, *self._windows[0])
        if own.value is not None:
            return own, False
        for fallback, window in zip(self._index.fallbacks, self._windows[1:], strict=True):
            if fallback["use"] == "window":
                found = _from_trades(self._index, deals, *window)
            elif fallback["use"] == "quotes":
                quotes = [quote for quote in known.quotes() if self._counts(quote, self._delivery)]
                found = Figure(_from_quotes(fallback, quotes, *window))
            else:
                found = (self._from_other if fallback["use"] == "index" else self._from_earlier)(fallback, at)
            if found == WAITING:
                return own, True
            if found and found.value is not None:
                return found, False
        return own, False

    def _figure(self, known, at):
        return self._outcome(known, at)[0]

    def waits(self, known, at):
        traded = any(self._touches(deal) for deal in known.deals())
        return traded or self._outcome(known, at)[1]
