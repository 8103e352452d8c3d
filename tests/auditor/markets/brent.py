"""A Brent expiry day, and the business days on either side of it."""

from datetime import date, time

from ..calendars import DAY, MINUTE, month_of
from ..catalogue import duration, indices
from ..futures import brent_expiry
from .desk import SECOND

# Expiries at New Year, Easter, bank holidays and changes of the clocks, and on either side of the larger cargo.
MONTHS = ["2024-07", "2025-02", "2024-05", "2023-05", "2023-06", "2020-10", "2021-07", "2023-02", "2025-12", "2022-02"]
CARGOES = [600_000, 700_000, 700_000, 600_000, 1_400_000, 4_200_000, 100_000]
BROKERS = ["pvm", "icap", "tullett"]
BASES = ["Brent", "BFOE", "brent-futures", "Dated", "WTI", "Dubai", "fixed"]


def _ticks(desk, marker, moment, month, deadlines, count):
    start = moment - duration(marker.window)
    terms = {"kind": "tick", "product": desk.spelling("brent-futures", "product"), "late": 5, "mishaps": 10}
    for number in range(count):
        # The first is safely inside, so that most days have all five markers.
        traded = desk.during(start, moment, edges=50 if number else 0)
        terms["contributor"] = "stranger" if number and desk.percent(20) else desk.spelling("ice", "contributor")
        terms["basis"] = desk.basis("WTI", "Brent", "outright", chance=15 if number else 0)
        delivery = month_of(month, desk.choice([1, 1, 1, 0]) if number else 1)
        figures = {"price": desk.price(82), "volume": desk.choice([1, 1, 3, 10])}
        desk.trade(traded, [moment + 5 * SECOND, *deadlines], delivery=f"{delivery:%Y-%m}", **terms, **figures)


def _cargoes(desk, moment, month, deadlines, assessed, activity):
    markets = [("brent-efp", 1, 0, 30), ("brent-spread", 0, 0, 30), ("brent-cash", 0, 82, 5)]
    for product, later, middle, minutes in markets:
        terms = {"product": product, "delivery": f"{month_of(month, later if desk.percent(95) else 2):%Y-%m}"}
        for _ in range(desk.choice(activity)):
            figures = {"price": desk.price(middle), "volume": desk.choice(CARGOES), "flags": desk.flags(25)}
            figures["basis"] = desk.basis(*BASES, chance=20)
            traded = desk.during(moment - minutes * MINUTE, moment)
            desk.trade(traded, deadlines, contributor=desk.choice(BROKERS), **terms, **figures)
        if product != "brent-cash" and desk.percent(assessed):
            times = desk.sample([moment, moment + SECOND, moment + 59 * SECOND], 2)
            for contributor, timed in zip(
                ["icis", desk.choice(["icis", "argus"])], times[: desk.randint(1, 2)], strict=False
            ):
                timed = timed if desk.percent(95) else desk.choice([moment - SECOND, moment + MINUTE])
                view = {"contributor": contributor, "price": desk.price(0), "flags": desk.flags(5), **terms}
                view["basis"] = desk.basis(*BASES, chance=5)
                desk.restate("assessment", timed, deadlines, {"price": desk.price(0)}, 8, **view)


def _late_assessments(desk, moments, month, deadline):
    """The whole day's, sent around the last deadline or days after it."""
    start = deadline + desk.choice([-3 * MINUTE, MINUTE, 3 * DAY])
    for product, later in (("brent-efp", 1), ("brent-spread", 0)):
        terms = {"contributor": "icis", "product": product, "delivery": f"{month_of(month, later):%Y-%m}"}
        for moment in moments:
            desk.send("assessment", moment, desk.between(start, start + 5 * MINUTE), price=desk.price(0), **terms)


def _stand_ins(desk, opens, moments, month, deadlines):
    """Deals and quotes at any hour, from which the ICIS method may have to work."""
    for product, later in (("brent-efp", 1), ("brent-spread", 0)):
        terms = {"product": product, "delivery": f"{month_of(month, later):%Y-%m}"}
        for _ in range(desk.choice([0, 1, 2, 4, 5])):
            edge = desk.near(desk.choice([opens, desk.choice(moments) + desk.choice([-30, 0, 5]) * MINUTE]))
            timed = desk.choice([edge, desk.between(opens, max(moments)), desk.between(opens, max(moments))])
            terms |= {"contributor": desk.choice(BROKERS), "flags": desk.flags(), "basis": desk.basis(*BASES)}
            if desk.percent(35):
                desk.trade(timed, deadlines, price=desk.price(0), volume=desk.choice(CARGOES), **terms)
            else:
                sides = desk.sides(0, [None, None, 4_200_000, *CARGOES[-3:]])
                desk.restate("quote", timed, deadlines, desk.sides(0, [None]), 10, **terms, **sides)


def story(desk):
    month = date.fromisoformat(f"{desk.choice(MONTHS)}-01")
    if desk.percent(15):
        desk.announce("holiday", brent_expiry(desk.calendar("london"), month), calendar="london")
    day = brent_expiry(desk.calendar("london"), month)
    if desk.percent(20):
        desk.announce("sampling-time", day, calendar="london", usual="19:30", at=desk.choice(["13:15", "18:00"]))
    london, markers, assessed = desk.calendar("london"), indices("brent-marker"), desk.choice([100, 100, 60, 0, 0])
    moments = [london.sampling_time(day, marker.at) for marker in markers]
    deadlines = [max(moments) + 5 * MINUTE, london.end(london.after(day))]
    activity = desk.choice([(0, 0, 1, 2), (0, 0, 1, 2), (0,) * 6 + (1,)])
    for marker, moment in zip(markers, moments, strict=True):
        _ticks(desk, marker, moment, month, deadlines, desk.choice([0, 1, 1, *[2, 3, 4] * 8]))
        _cargoes(desk, moment, month, deadlines, assessed, activity)
        if desk.percent(20):
            desk.determine(marker.id, str(day), desk.late(deadlines), desk.price(82))
    if desk.percent(80):
        _stand_ins(desk, london.at(day, time(9)), moments, month, deadlines)
    if desk.percent(10 if assessed else 50):
        _late_assessments(desk, moments, month, deadlines[-1])
    if desk.percent(30):
        leg = desk.choice(["efp", "spread"])
        for marker in markers:
            desk.determine(f"icis-brent-{leg}-{marker.at:%H%M}", str(day), desk.late(deadlines), desk.price(0))
    for other, front in ((day - DAY, month), (day + DAY, month_of(month, 1)), (london.after(day), month_of(month, 1))):
        marker = desk.choice(markers)
        _ticks(desk, marker, london.at(other, marker.at), front, [london.end(london.after(other))], 2)
    if desk.percent(20):
        desk.determine("ice-brent", f"{month:%Y-%m}", desk.late(deadlines), desk.price(82))
    if desk.percent(15):
        desk.review(desk.late(deadlines), deadlines, contributor=desk.choice(["pvm", "icis"]))
