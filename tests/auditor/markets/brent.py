"""A Brent expiry day, and the business days on either side of it."""

from datetime import date

from ..calendars import DAY, MINUTE, month_of
from ..catalogue import duration, indices
from ..futures import brent_expiry
from .desk import SECOND

# Expiries at New Year, Easter, bank holidays and changes of the clocks, and on either side of the larger cargo.
MONTHS = ["2024-07", "2025-02", "2024-05", "2023-05", "2023-06", "2020-10", "2021-07", "2023-02", "2025-12", "2022-02"]
CARGOES = [600_000, 700_000, 700_000, 600_000, 1_400_000, 4_200_000, 100_000]


def _ticks(desk, marker, moment, month, deadlines, count):
    start = moment - duration(marker.window)
    terms = {"kind": "tick", "contributor": "ice", "product": "brent-futures", "late": 10, "mishaps": 15}
    for number in range(count):
        # The first is safely inside, so that most days have all five markers.
        time = desk.during(start, moment, edges=50 if number else 0)
        delivery = month_of(month, desk.choice([1, 1, 1, 0]) if number else 1)
        figures = {"price": desk.price(82), "volume": desk.choice([1, 1, 3, 10])}
        desk.trade(time, [moment + 5 * SECOND, *deadlines], delivery=f"{delivery:%Y-%m}", **terms, **figures)


def _cargoes(desk, moment, month, deadlines, assessed):
    markets = [("brent-efp", 1, 0, 30), ("brent-spread", 0, 0, 30), ("brent-cash", 0, 82, 5)]
    for product, later, middle, minutes in markets:
        terms = {"product": product, "delivery": f"{month_of(month, later if desk.percent(95) else 2):%Y-%m}"}
        for time in {desk.during(moment - minutes * MINUTE, moment): None for _ in range(desk.choice([0, 0, 1, 2]))}:
            figures = {"price": desk.price(middle), "volume": desk.choice(CARGOES), "flags": desk.flags()}
            desk.trade(time, deadlines, contributor="pvm", **terms, **figures)
        if product != "brent-cash" and desk.percent(assessed):
            times = desk.sample([moment, moment + SECOND, moment + 59 * SECOND], 2)
            for contributor, time in zip(desk.sample(["icis", "argus"], desk.randint(1, 2)), times, strict=False):
                time = time if desk.percent(95) else desk.choice([moment - SECOND, moment + MINUTE])
                view = {"contributor": contributor, "price": desk.price(0), **terms}
                desk.restate("assessment", time, deadlines, {"price": desk.price(0)}, 8, **view)


def story(desk):
    month = date.fromisoformat(f"{desk.choice(MONTHS)}-01")
    if desk.percent(15):
        desk.announce("holiday", brent_expiry(desk.calendar("london"), month), calendar="london")
    day = brent_expiry(desk.calendar("london"), month)
    if desk.percent(20):
        desk.announce("sampling-time", day, calendar="london", usual="19:30", at=desk.choice(["13:15", "18:00"]))
    london, markers, assessed = desk.calendar("london"), indices("brent-marker"), desk.choice([100, 100, 60])
    moments = [london.sampling_time(day, marker.at) for marker in markers]
    deadlines = [max(moments) + 5 * MINUTE, london.end(london.after(day))]
    for marker, moment in zip(markers, moments, strict=True):
        _ticks(desk, marker, moment, month, deadlines, desk.randint(2, 4))
        _cargoes(desk, moment, month, deadlines, assessed)
    for other, front in ((day - DAY, month), (day + DAY, month_of(month, 1)), (london.after(day), month_of(month, 1))):
        marker = desk.choice(markers)
        _ticks(desk, marker, london.at(other, marker.at), front, [london.end(london.after(other))], 2)
    if desk.percent(20):
        desk.determine("ice-brent", f"{month:%Y-%m}", desk.late(deadlines), desk.price(82))
    if desk.percent(15):
        desk.review(desk.late(deadlines), deadlines, contributor=desk.choice(["pvm", "argus"]))
