"""Which piece of one market's evidence decides its closing level ("How a level is found" in docs/icis.md)."""

from datetime import timedelta
from fractions import Fraction
from typing import NamedTuple

from .calendars import MINUTE
from .history import in_order_of_time

WIDEST_QUOTE = 1
STALE_AFTER, CLOSING_WINDOW, AT_THE_CLOSE = 5 * MINUTE, 30 * MINUTE, timedelta(0)


def _sides(quote):
    return [side for side in (quote.bid, quote.offer) if side is not None]


class Evidence(NamedTuple):
    """Each in order of time."""

    assessments: list
    deals: list
    quotes: list

    @classmethod
    def of(cls, known):
        return cls(known.assessments(), in_order_of_time(known.deals()), known.quotes())

    def where(self, wanted):
        return Evidence(*([event for event in kind if wanted(event)] for kind in self))

    def timed(self, first, last):
        return self.where(lambda event: first <= event.time <= last)

    def states_a_price(self):
        return bool(self.assessments or self.deals or any(map(_sides, self.standard().quotes)))

    def standard(self, is_standard=lambda event, size: True):
        """Without the deals, and the sides of quotes, that are not standard."""
        quotes = []
        for quote in self.quotes:
            bid = quote.bid if is_standard(quote, quote.bid_volume) else None
            offer = quote.offer if is_standard(quote, quote.offer_volume) else None
            if _sides(quote) and (bid, offer) == (None, None):
                continue
            # A quote that crosses itself only withdraws the one before.
            crossed = _sides(quote) != sorted(_sides(quote))
            quotes.append(quote.but(bid=None, offer=None) if crossed else quote.but(bid=bid, offer=offer))
        return Evidence(self.assessments, [deal for deal in self.deals if is_standard(deal, deal.volume)], quotes)


class Level(NamedTuple):
    price: Fraction | None = None
    # How far from the close the evidence for it lies. None if it has no evidence today.
    distance: timedelta | None = None


def _is_traded_through(quote, evidence):
    later = evidence.where(lambda event: event.time >= quote.time)
    dealt = [deal.price for deal in later.deals]
    bids = dealt + [other.bid for other in later.quotes if other.bid is not None]
    offers = dealt + [other.offer for other in later.quotes if other.offer is not None]
    lifted = quote.offer is not None and any(bid > quote.offer for bid in bids)
    return lifted or (quote.bid is not None and any(offer < quote.bid for offer in offers))


class Market:
    """The last deal and the standing quote, at one moment."""

    def __init__(self, evidence, moment, close):
        evidence, self.close = evidence.where(lambda event: event.time <= moment), close
        latest = {(quote.contributor, quote.delivery): quote for quote in evidence.quotes}.values()
        standing = [quote for quote in latest if _sides(quote) and not _is_traded_through(quote, evidence)]
        self.deal = evidence.deals[-1] if evidence.deals else None
        self.newest = max((event.time for event in (*evidence.deals, *standing)), default=None)
        bidding = max((q for q in standing if q.bid is not None), key=lambda q: (q.bid, q.time), default=None)
        offering = max((q for q in standing if q.offer is not None), key=lambda q: (-q.offer, q.time), default=None)
        self.bid, self.offer = bidding and bidding.bid, offering and offering.offer
        self.quoted_at = max((quote.time for quote in (bidding, offering) if quote), default=None)

    def _level(self, price, time):
        at_the_close = self.close - CLOSING_WINDOW <= time <= self.close
        return Level(price, AT_THE_CLOSE if at_the_close else abs(time - self.close))

    def quoted(self, price):
        return self._level(price, self.quoted_at)

    def middle(self):
        return Level() if None in (self.bid, self.offer) else self.quoted((self.bid + self.offer) / 2)

    def traded(self, follows_latest):
        """Codes a and b."""
        dealt = self._level(self.deal.price, self.deal.time) if self.deal else Level()
        if not self.quoted_at or (self.deal and self.deal.time >= self.quoted_at):
            return dealt
        if None not in (self.bid, self.offer):
            return self.middle() if self.offer - self.bid <= WIDEST_QUOTE else dealt
        return self.quoted(*_sides(self)) if follows_latest else dealt

    def within(self, chosen):
        """The guide's "Exercise of judgement": no lower than the highest bid, and no higher than the lowest offer."""
        if chosen.price is not None and self.bid is not None and chosen.price < self.bid:
            return self.quoted(self.bid)
        if chosen.price is not None and self.offer is not None and chosen.price > self.offer:
            return self.quoted(self.offer)
        return chosen


def _closing_market(evidence, close, follows_latest):
    market = Market(evidence, close, close)
    priced = (*evidence.deals, *filter(_sides, evidence.quotes))
    after = sorted({event.time for event in priced if event.time > close})
    if not after or (market.newest and close - market.newest <= max(CLOSING_WINDOW, after[0] - close)):
        return market
    later = [Market(evidence, moment, close) for moment in after]
    return next((market for market in later if market.traded(follows_latest).price is not None), later[0])


def level(evidence, close, is_standard=None, otherwise=None, *, follows_latest=False, or_offer=False, distance=None):
    """The closing level. `otherwise` is codes d to f, or with its `distance` Dubai's price from futures and swaps."""

    def decided(market):
        traded = market.traded(follows_latest)
        if evidence.assessments:
            return Level(evidence.assessments[-1].price, AT_THE_CLOSE)
        if traded.price is not None and (distance is None or distance >= traded.distance):
            return traded
        if otherwise is None and or_offer and market.offer is not None:
            return market.quoted(market.offer)
        return Level(otherwise, distance)

    if is_standard:  # The guide's "Volumes".
        market = _closing_market(evidence.standard(is_standard), close, follows_latest)
        if market.newest and decided(market).price is not None:
            return market.within(decided(market))
    market = _closing_market(evidence.standard(), close, follows_latest)
    return market.within(decided(market))


def futures_mark(evidence, close, up_to_close):
    """The guide's last trade before the close, or if that is stale "the mid-point of the last bid and offer"."""
    recent = evidence.timed(close - STALE_AFTER, close).deals
    if fresh := [deal for deal in recent if up_to_close or deal.time < close]:
        return Level(fresh[-1].price, AT_THE_CLOSE)
    return Market(evidence._replace(deals=[]).standard(), close, close).middle()
