"""Simulated seaborne crude at the London close: the EFP, the CFD curve, and a few grades that do not trade daily."""

from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal

from ...processors.catalogue.calendars import ONE_DAY
from ...processors.methodologies.brent.expiry import Expiries
from ...schemas.events import Event, Quote, Tick, Trade
from ...schemas.times import MINUTE, utc
from .brent import futures_price
from .traders import Traders

# Product, usual differential in cents, barrels, and days ahead that it loads.
_GRADES = (
    ("Forties", -20, 600_000, 15),
    ("Ekofisk", 95, 600_000, 18),
    ("Urals NWE", -180, 725_000, 14),
    ("Bonny Light", 140, 950_000, 55),
)


def trading_day(traders: Traders, day: date) -> Iterator[Event]:
    calendar = traders.calendar("london")
    if not calendar.is_business_day(day):
        return
    close, expiries = calendar.at(day, time(16, 30)), Expiries(calendar)
    month = expiries.month(day, 2 if expiries.expiring(day) else 1)

    def quote(product: str, delivery: str, cents: int) -> Quote:
        (at,), bid = traders.times(close - 30 * MINUTE, 30, 1), traders.price(product + delivery, cents, 3)
        return Quote(
            contributor="broker", time=utc(at), product=product, delivery=delivery, bid=bid, offer=bid + Decimal("0.06")
        )

    tick = utc(close - 2 * MINUTE)
    yield Tick(
        id=traders.id(),
        contributor="ice",
        time=tick,
        product="brent-futures",
        delivery=month,
        price=futures_price(traders),
        volume=Decimal(5),
    )
    yield quote("brent-efp", month, 10)
    for week in range(1, 6):
        monday = day + ONE_DAY * (7 * week - day.weekday())
        yield quote("brent-cfd", f"{monday}/{monday + 4 * ONE_DAY}", 70 - 10 * week)
    for product, cents, barrels, ahead in _GRADES:
        loading, luck = f"{day + ahead * ONE_DAY}/{day + (ahead + 2) * ONE_DAY}", traders.random.random()
        if luck < 0.5:
            (at,), price = traders.times(close - 240 * MINUTE, 240, 1), traders.price(product, cents)
            yield Trade(
                id=traders.id(),
                contributor="broker",
                time=utc(at),
                product=product,
                delivery=loading,
                price=price,
                volume=Decimal(barrels),
            )
        elif luck < 0.8:
            yield quote(product, loading, cents)
