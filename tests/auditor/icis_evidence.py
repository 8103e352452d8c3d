"""What ICIS may take as evidence of one market on one day, and which piece decides (docs/icis.md)."""

from fractions import Fraction
from typing import NamedTuple

from .calendars import DAY, MINUTE, month_end, month_of, whole_month
from .futures import wti_front_month

WIDEST_QUOTE = 1
STALE_AFTER = 5 * MINUTE


class Evidence(NamedTuple):
    """Each in order of time."""

    assessments: list
    deals: list
    quotes: list

    def where(self, wanted):
        return Evidence(*([event for event in kind if wanted(event)] for kind in self))


def _standing(quotes):
    """A quote stands until the next for its delivery."""
    last = {quote.delivery: quote for quote in quotes}
    return [quote for quote in quotes if quote is last[quote.delivery] and (quote.bid, quote.offer) != (None, None)]


def _middle(quote):
    two_sided = None not in (quote.bid, quote.offer)
    return (quote.bid + quote.offer) / 2 if two_sided and quote.bid <= quote.offer else None


def _traded_level(evidence):
    deal, quote = (kind[-1] if kind else None for kind in (evidence.deals, evidence.quotes))
    if deal and (not quote or deal.time >= quote.time):
        return deal.price
    if quote and _middle(quote) is not None and quote.offer - quote.bid <= WIDEST_QUOTE:
        return _middle(quote)
    return deal and deal.price


def _kept_within(price, quotes):
    """The guide's "Exercise of judgement": between the highest bid and the lowest offer, of those not overtaken."""
    bids, offers = [], []
    for quote in reversed(quotes):
        bid, offer = ([] if side is None else [side] for side in (quote.bid, quote.offer))
        if not any(high > low for high in bids + bid for low in offers + offer):
            bids, offers = bids + bid, offers + offer
    return None if price is None else min([max([price, *bids]), *offers])


def level(evidence, is_standard=lambda event: True, otherwise=None):
    """The closing level, by the order of evidence."""
    evidence = evidence._replace(quotes=_standing(evidence.quotes))
    standard, odd = evidence.where(is_standard), evidence.where(lambda event: not is_standard(event))
    assessed = evidence.assessments[-1].price if evidence.assessments else None
    choices = (assessed, _traded_level(standard), _traded_level(odd), otherwise)
    chosen = next((choice for choice in choices if choice is not None), None)
    # The guide's "Volumes": an odd size bounds the value only when nothing is known of standard cargoes.
    return _kept_within(chosen, standard.quotes if any(standard) else odd.quotes)


def futures_mark(evidence, close):
    if evidence.deals and evidence.deals[-1].time >= close - STALE_AFTER:
        return evidence.deals[-1].price
    quote = evidence.quotes[-1] if evidence.quotes else None
    return quote and _middle(quote)


def _north_sea(calendar, day):
    """The four exceptions of the guide's North Sea section."""
    this_month_end, next_month_end = month_end(day), month_end(month_of(day, 1))
    latest = next_month_end - DAY
    if calendar.after(day) > this_month_end and next_month_end.day > this_month_end.day:
        return day + 10 * DAY, latest
    idle = calendar.after(day) - day - DAY
    return day + 10 * DAY, min(this_month_end + day.day * DAY + idle, latest)


def timeframe(index, calendar, day):
    """The first and last loading days that are assessed."""
    if index.timeframe == "north-sea":
        return _north_sea(calendar, day)
    if index.timeframe == "days":
        return tuple(day + ahead * DAY for ahead in index.days_ahead)
    return whole_month(wti_front_month(day) if index.timeframe == "wti" else month_of(day, 1 + index.month))


def loads_in(event, first, last):
    return not event.delivery or (event.delivery[0] <= last and first <= event.delivery[1])


def sizes(event):
    return [size for size in (event.volume, event.bid_volume, event.offer_volume) if size is not None]


def is_standard_cargo(index, event, first, last):
    if event.delivery and not first <= event.delivery[0] <= event.delivery[1] <= last:
        return False
    if not index.cargo:
        return True
    least, most = index.cargo[0], index.cargo[-1]
    if index.cargo_unit == "tonnes":
        # API gravity gives the density against water's, and a cubic metre is 6.2898 barrels.
        barrels_a_tonne = (Fraction(index.api) + Fraction("131.5")) / Fraction("141.5") * Fraction("6.2898")
        least, most = least * barrels_a_tonne * Fraction("0.95"), most * barrels_a_tonne * Fraction("1.05")
    return all(least <= size <= most for size in sizes(event))


def is_full_cargo(event):
    return all(size % 600_000 == 0 or size % 700_000 == 0 for size in sizes(event))


def curve_on(curve, day):
    """The CFD curve is straight between its Wednesdays, and level beyond them."""
    earlier, later = [point for point in curve if point <= day], [point for point in curve if point >= day]
    left, right = max(earlier, default=min(curve)), min(later, default=max(curve))
    if left == right:
        return curve[left]
    return curve[left] + (curve[right] - curve[left]) * Fraction((day - left).days, (right - left).days)
