"""Events of a simulated Brent expiry day. July 2024 expired on Friday 31 May."""

from market import assessment, deal, tick

TIMES = ["10:30", "12:30", "14:30", "16:30", "19:30"]
CARGO = 700_000


def london(time, day="2024-05-31"):
    return f"{day}T{time}+01:00"


def futures(price, volume, time, delivery="2024-08", **fields):
    return tick(price, volume, time, product="brent-futures", delivery=delivery, contributor="ice", **fields)


def efp(time, price, volume=CARGO):
    return deal("brent-efp", "2024-08", london(time), price, volume)


def spread(time, price, volume=CARGO):
    return deal("brent-spread", "2024-07", london(time), price, volume)


def cash(time, price, volume=CARGO):
    return deal("brent-cash", "2024-07", london(time), price, volume)


def marked(time, price="80"):
    return futures(price, 1, london(f"{time[:3]}29:30"))


def assessed(time, efp="0.10", spread="0.40", **fields):
    prices = (("brent-efp", "2024-08", efp), ("brent-spread", "2024-07", spread))
    return [
        assessment(product, month, london(f"{time}:00"), price, **fields) for product, month, price in prices if price
    ]


def in_order(*events):
    return sorted(events, key=lambda event: event["time"])


def quiet_points(times=TIMES[1:]):
    """Each is worth 80.50."""
    return [event for time in times for event in (marked(time), *assessed(time))]
