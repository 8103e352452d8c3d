"""Simulated gas at AB-NIT and Dawn, and the exchange rate."""

from collections.abc import Iterator
from datetime import date, time

from ...processors.catalogue.calendars import ONE_DAY
from ...processors.methodologies.gas.strips import GasDays
from ...schemas.events import Event, Reference, Trade
from ...schemas.times import month_of, utc
from .traders import Traders


def trading_day(traders: Traders, day: date) -> Iterator[Event]:
    calendar = traders.calendar("alberta")
    products = [("AB-NIT", f"{day}", 6), ("AB-NIT", f"{day - ONE_DAY}", 1)]
    if calendar.is_business_day(day):
        rate = traders.price("fx", 7300, 15).scaleb(-2)
        yield Reference(time=utc(calendar.at(day, time(10))), series="fx.usd-per-cad", date=day, value=rate)
        days = GasDays(calendar, ())
        ahead, weekend = days.day_ahead(day + ONE_DAY), days.weekend(day)
        products += [(hub, f"{ahead.first}/{ahead.last}", 3) for hub in ("AB-NIT", "Union-Dawn")]
        products += [("AB-NIT", month_of(day, 1), 2)] + ([("AB-NIT", f"{day}/{weekend.last}", 4)] if weekend else [])
    for hub, delivery, count in products:
        for at in traders.times(calendar.at(day, time(7)), 210, count):
            price = traders.price(hub, 210 if hub == "AB-NIT" else 305, 2)
            yield Trade(
                id=traders.id(),
                contributor="ngx",
                time=utc(at),
                product="gas",
                location=hub,
                delivery=delivery,
                price=price,
                volume=traders.volume(2500),
            )
