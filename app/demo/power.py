"""Simulated Alberta power: a few quotes a day, which stand for hours, and the odd trade."""

from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal
from typing import Any

from ...schemas.events import Event, Quote, Trade
from ...schemas.times import month_of, utc
from .traders import Traders

_PRODUCTS = {"power-flat": 6800, "power-extended-peak": 7900, "power-super-peak": 9600}


def trading_day(traders: Traders, day: date) -> Iterator[Event]:
    calendar = traders.calendar("alberta-power")
    if not calendar.is_business_day(day):
        return
    opens = calendar.at(day, time(7))
    for product, cents in _PRODUCTS.items():
        terms: dict[str, Any] = {
            "contributor": "ngx",
            "product": product,
            "delivery": month_of(day, 1 if day.day < 18 else 2),
        }
        for at in traders.times(opens, 6 * 60, 4):
            bid, sizes = traders.price(product, cents, 40), (traders.volume(5, 2), traders.volume(5, 3))
            offer = bid + Decimal(traders.random.choice(("0.75", "1.25", "1.75", "2.50")))
            yield Quote(time=utc(at), bid=bid, offer=offer, bid_volume=sizes[0], offer_volume=sizes[1], **terms)
        for at in traders.times(opens, 9 * 60, traders.random.randint(0, 2)):
            price = traders.price(product, cents, 40) + 1
            yield Trade(id=traders.id(), time=utc(at), price=price, volume=traders.volume(5, 5), **terms)
