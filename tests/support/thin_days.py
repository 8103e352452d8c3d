"""Simulated seaborne days, as thin as real ones: a seed decides which of each day's few inputs there are at all."""

import random
from datetime import date, timedelta
from decimal import Decimal

from market import assessment, deal, quote, tick

BROKERS = ("north", "south", "east")
# Product, barrels, and days ahead that it loads.
GRADES = (("Forties", 600_000, 16), ("Troll", 600_000, 16), ("Asgard", 855_000, 16), ("Statfjord", 855_000, 16))
GRADES += (("Bonny Light", 950_000, 60), ("Qua Iboe", 950_000, 60))
OUTRIGHT = ("brent-futures", "brent-cash", "Dubai")


def day_of_evidence(seed, day, loading_from=None, front="2024-07", second="2024-08", weeks=(2, 3, 4)):
    """`day` is a date in May 2024, of which the 31st is expiry day. Cargoes load as if it were `loading_from`."""
    draw, start = random.Random(seed), loading_from or day

    def time(hours=(9, 18)):
        return f"{day}T{draw.randint(*hours):02}:{draw.randrange(60):02}:{draw.randrange(60):02}+01:00"

    def cents(around, spread=40):
        return Decimal(around + draw.randint(-spread, spread)).scaleb(-2)

    def market(product, delivery, around, size, at_least=0, hours=(9, 18), **fields):
        for _ in range(max(at_least, draw.choice((0, 0, 1, 1, 2, 4)))):
            sent, price = {"contributor": draw.choice(BROKERS)} | fields, cents(around)
            barrels = size if at_least or draw.random() < 0.8 else 100_001
            if at_least or draw.random() < 0.4:
                yield deal(product, delivery, time(hours), str(price), barrels, **sent)
            else:
                sides = draw.choice([(price, None), (None, price), (price, price + cents(60, 60)), (None, None)])
                bid, offer = (None if side is None else str(side) for side in sides)
                yield quote(
                    time(hours), bid, offer, barrels, barrels, product=product, delivery=delivery, location=None, **sent
                )

    events = []
    for hour in (9, 10, 12, 14, 16, 19):
        for month, price in ((front, 8200), (second, 8150)) * (draw.random() < 0.97):
            at = f"{day}T{hour:02}:29:30+01:00"
            events.append(tick(str(cents(price)), 1, at, product="brent-futures", delivery=month, contributor="ice"))
    for product, month in (("brent-efp", front), ("brent-efp", second), ("brent-spread", front)):
        events += market(product, month, 40, 700_000, at_least=draw.random() < 0.7)
    if draw.random() < 0.5:
        events.append(assessment("brent-efp", second, f"{day}T12:30:00+01:00", str(cents(40))))
    events += market("brent-cash", front, 8240, 700_000, at_least=1, hours=(16, 16))
    for week in weeks:
        monday = start + timedelta(7 * week - start.weekday())
        events += market("brent-cfd", f"{monday}/{monday + timedelta(4)}", 60, 100_000, at_least=draw.random() < 0.5)
    for product, barrels, ahead in GRADES:
        loading = f"{start + timedelta(ahead)}/{start + timedelta(ahead + 2)}"
        events += market(product, loading, 50, barrels, at_least=product == "Forties")
    events += market("Qua Iboe", None, 10, 950_000, basis="Bonny Light")
    events += market("brent-dubai-efs", front, 200, 100_000, at_least=draw.random() < 0.7, hours=(7, 11))
    events += market("dubai-spread", "2024-06", 30, 100_000, hours=(7, 11))
    events += market("Dubai", "2024-09", 8000, 25_000, hours=(7, 11))
    events += market("Oman", "2024-07", 30, 500_000, hours=(7, 11))
    return sorted(events, key=lambda event: event["time"])


def over_expiry(seed):
    """The two days before July's expiry, and that day."""
    return [event for n in (29, 30, 31) for event in day_of_evidence(f"{seed}/{n}", date(2024, 5, n))]
