"""Events of two simulated days of seaborne crude."""

from market import Desk, at, deal, quote, tick

MONDAY, TUESDAY = "2024-05-13", "2024-05-14"
LOADING = "2024-05-28/2024-05-30"


def london(day, time):
    return f"{day}T{time}:00+01:00"


def futures(time, price, month="2024-07"):
    return tick(price, 1, time, product="brent-futures", delivery=month, contributor="ice")


def bid_offer(product, delivery, time, bid, offer, size=None, **fields):
    return quote(time, bid, offer, size, size, product=product, delivery=delivery, location=None, **fields)


def dated_at_80(day):
    return [
        deal("brent-efp", "2024-07", london(day, "09:00"), "0.25", 600_000),
        bid_offer("brent-cfd", "2024-05-27/2024-05-31", london(day, "09:00"), "0.4", "0.6"),
        deal("Forties", LOADING, london(day, "09:00"), "-0.75", 600_000),
        futures(london(day, "16:29"), "80"),
    ]


def asgard(time, price, barrels=855_000, delivery=LOADING, day=TUESDAY, product="Asgard", **fields):
    return deal(product, delivery, london(day, time), price, barrels, **fields)


def asgard_quote(time, bid, offer, **fields):
    return bid_offer("Asgard", LOADING, london(TUESDAY, time), bid, offer, **fields)


def two_days(*events):
    """On Monday, Asgard closed at +1.00, and Statfjord, its related grade, at +2.00."""
    monday = [asgard("10:00", "1", day=MONDAY), asgard("10:00", "2", day=MONDAY, product="Statfjord")]
    everything = [*dated_at_80(MONDAY), *monday, *dated_at_80(TUESDAY), *events]
    return Desk(*sorted(everything, key=lambda event: at(event.get("received", event["time"])))).close()
