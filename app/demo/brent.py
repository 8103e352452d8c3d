"""Simulated Brent: futures around each marker and, on expiry day, cargoes and assessments."""

from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal
from typing import Any

from ...processors.methodologies.brent.expiry import Expiries
from ...schemas.events import Assessment, Event, Tick, Trade
from ...schemas.times import MINUTE, utc
from .traders import Traders

_SAMPLING_TIMES = (time(10, 30), time(12, 30), time(14, 30), time(16, 30), time(19, 30))
_CARGO = Decimal(700_000)


def futures_price(traders: Traders) -> Decimal:
    return traders.price("brent", 8160, 4)


def trading_day(traders: Traders, day: date) -> Iterator[Event]:
    calendar = traders.calendar("london")
    if not calendar.is_business_day(day):
        return
    expiries = Expiries(calendar)
    first, second = expiries.month(day, 1), expiries.month(day, 2)
    for point in (calendar.at(day, usual) for usual in _SAMPLING_TIMES):
        for at in traders.times(point - MINUTE, 1, 4):
            futures: dict[str, Any] = {"contributor": "ice", "product": "brent-futures", "delivery": second}
            yield Tick(id=traders.id(), time=utc(at), price=futures_price(traders), volume=traders.volume(3), **futures)
        if not expiries.expiring(day):
            continue
        for product, delivery, cents in (("brent-efp", second, 12), ("brent-spread", first, 45)):
            terms: dict[str, Any] = {"contributor": "icis", "product": product, "delivery": delivery}
            yield Assessment(time=utc(point), price=traders.price(product, cents, 2), **terms)
            for at in traders.times(point - 30 * MINUTE, 30, traders.random.randint(0, 1)):
                yield Trade(
                    id=traders.id(), time=utc(at), price=traders.price(product, cents, 2), volume=_CARGO, **terms
                )
        for at in traders.times(point - 5 * MINUTE, 5, traders.random.randint(0, 1)):
            cash: dict[str, Any] = {"contributor": "icis", "product": "brent-cash", "delivery": first}
            yield Trade(
                id=traders.id(), time=utc(at), price=futures_price(traders) + Decimal("0.57"), volume=_CARGO, **cash
            )
