"""A few thin days of two fixings, around midnight, changes of the clocks, holidays and contract rolls."""

from datetime import date, time
from decimal import Decimal

from ..calendars import DAY, MINUTE, days, month_of
from ..catalogue import CALENDARS, define
from ..fixing import windows
from ..terms import NO_CONTRACT, WEEKDAYS, delivery_on

OWN_CALENDARS = [
    {"id": "always-new-york", "zone": "America/New_York", "seven_days": True},
    {"id": "always-london", "zone": "Europe/London", "seven_days": True, "includes": "london"},
]
PLACES = CALENDARS | {place["id"]: place for place in OWN_CALENDARS}
# Each start leads into a change of the clocks, a holiday or a new year.
STARTS = {
    "always-new-york": ["2024-03-09", "2024-11-02"],
    "always-london": ["2024-03-28", "2024-03-30", "2024-10-26"],
    "new-york": ["2024-03-08", "2024-05-23", "2024-11-01", "2024-12-30"],
    "alberta": ["2026-10-30", "2024-02-15"],
}
# A window, and a wider one.
NIGHT = [(["01:30", "02:30"], ["00:30", "03:00"]), (["22:00", "02:00"], ["21:00", "02:15"])]
NIGHT += [(["02:10", "02:50"], ["00:45", "03:30"]), (["00:30", "01:30"], ["23:30", "01:45"])]
OTHERS = [(["13:29", "13:30"], ["13:00", "13:30"]), (["15:57:30", "16:02:30.5"], ["15:30", "16:30"])]
OTHERS += [(["23:00", "00:00"], ["22:00", "00:30"]), (["00:00", "00:00"], ["00:00", "00:00"])]
CONTRIBUTORS = ["north", "north", "south", "east", "west"]


def sometimes(desk, chance, **choices):
    return {field: desk.choice(settings) for field, settings in choices.items() if desk.percent(chance)}


def contracts(desk, roll):
    """Terms under which a contract expires on or about that day."""
    later, month = desk.choice([0, 1, 2]), f"{month_of(roll, 1):%Y-%m}"
    by_day = {"day": min(31, roll.day + later), "business_days_before": later, "months_before": desk.choice([0, 1, 2])}
    by_week = {"weekday": WEEKDAYS[min(4, roll.weekday())], "week": min(4, (roll.day + 6) // 7)}
    rule = desk.choice([by_day, by_week, by_week | {"months": sorted({roll.month, 6, 12})}])
    table = {month: roll} | ({f"{month_of(roll, 3):%Y-%m}": roll + 60 * DAY} if desk.percent(70) else {})
    expiry = desk.choice([{"expiry": rule}] * 3 + [{"expiries": table}, {"expiry": rule, "expiries": {month: roll}}])
    if len(expiry) == 2:
        expiry["expiry"] = {"months_before": 1, "day": roll.day - 1 or 1}
    return desk.choice([{"delivery": month}, *({"delivery": one} | expiry for one in ("front", "front", "M1", "M2"))])


def _definition(desk, first, wider):
    index = {"average": desk.choice(["volume", "median", "median", "time", "time", "last"])}
    index |= sometimes(desk, 50, partitions=[2, 3, 7, 12], decimals=[0, 1, 2], min_trades=[2, 3])
    index |= sometimes(desk, 20, min_volume=[2], min_contributors=[2, 3], min_total_volume=[4, 8], location=["Coast"])
    index |= sometimes(desk, 20, outlier_percent=[1, 10], outlier_distance=["0.5", 1], dated_by=["start"])
    index |= sometimes(desk, 20, final_after=["0s", "30s", "2h"], correction_days=[0, 2], basis=["Dated"])
    index |= sometimes(desk, 15, excluded_flags=[["bilateral", "implied"]], contributors=[["north", "south", "east"]])
    if index["average"] in ("volume", "median"):
        index |= sometimes(desk, 45, max_contributor_percent=[40, 50, 50, 60])
    quotes = {"use": "quotes"} | sometimes(desk, 50, window=[wider], max_spread=["0.30", "1"])
    fallbacks = [{"use": "window", "window": wider}, quotes, {"use": "previous", "days": desk.randint(1, 3)}]
    index["fallbacks"] = desk.sample(fallbacks, desk.randint(0, 3))
    return index | (contracts(desk, first + DAY) if desk.percent(35) else {})


def _moment(desk, window, parts, earlier):
    """Often at the instant of another trade, or on the edge of a part."""
    start, end = window
    if earlier and desk.percent(20):
        return desk.choice(earlier)
    on_edge = desk.near(start + (end - start) * desk.randint(0, parts) / parts)
    return on_edge if desk.percent(20) else desk.during(start, end)


def trade_day(desk, settings, day, middle, counts, mishaps=30, determined=True):
    """One day's trades and quotes for a fixing, and perhaps a determination. Returns its deadlines."""
    index, calendar = define(settings), desk.calendar(settings["calendar"], PLACES)
    spans, times = windows(index, calendar, day), []
    close, wanted = max(end for _, end in spans), delivery_on(index, calendar, day)
    final_at = close + index.final_after
    deadline = calendar.end(calendar.after(calendar.day_of(close - close.resolution), index.correction_days))
    deadlines = [final_at, final_at, max(final_at, deadline)]
    month = wanted[0] if wanted not in (None, NO_CONTRACT) else month_of(day, 1)

    def terms():
        named = {"contributor": desk.choice(CONTRIBUTORS), "product": desk.spelling(index.product)}
        named |= {"location": desk.choice(["Coast"] * 12 + ["Inland", None]), "flags": desk.flags()}
        named["delivery"] = f"{month_of(month, desk.choice([0] * 10 + [-1, 1])):%Y-%m}"
        return named | {"basis": desk.basis("Dated", "fixed price", "flat", chance=10)}

    for _ in range(desk.choice(counts)):
        times.append(_moment(desk, desk.choice([spans[0]] * 4 + spans), index.partitions, times))
        price = middle + Decimal(desk.choice(["0", "0.5", "-0.5", "1", "0.25", "-0.05", "0.01", "10"]))
        size, moves = desk.choice([1, 1, 2, 2, 4, 12]), [{"time": times[-1] - by} for by in (MINUTE, DAY)]
        kind = desk.choice(["trade", "trade", "tick"])
        desk.trade(times[-1], deadlines, kind, mishaps * 2 // 3, mishaps, moves, price=price, volume=size, **terms())
    for fallback, span in zip(index.fallbacks, spans[1:], strict=True):
        for number in range(desk.choice([0, 1, 2, 4]) if fallback["use"] == "quotes" else 0):
            # One contributor's two quotes at one instant have no order.
            named = terms() | {"contributor": desk.choice([f"broker-{number}", CONTRIBUTORS[number + 1]])}
            moment, changes = desk.during(*span), desk.sides(middle, [1])
            desk.restate("quote", moment, deadlines, changes, **desk.sides(middle, [1, 5]), **named)
    if determined and calendar.is_business_day(day) and desk.percent(mishaps * 2 // 3):
        made = desk.late(desk.choice([deadlines] * 3 + [[deadlines[-1] + 31 * DAY]]))
        desk.determine(index.id, str(day), made, desk.price(middle, decimals=3))
    if desk.percent(mishaps // 6):
        desk.review(desk.late(deadlines), deadlines, contributor="south", product=desk.choice([None, index.product]))
    desk.ends = max(desk.ends or final_at, final_at)
    return deadlines


def story(desk):
    place = desk.choice(list(STARTS))
    first = date.fromisoformat(desk.choice(STARTS[place]))
    window, wider = desk.choice(NIGHT * (3 if place.startswith("always") else 1) + OTHERS)
    shared = {"method": "fixing", "calendar": place, "window": window}
    main = {"id": "fix-main", "product": "widget"} | shared | _definition(desk, first, wider)
    other = {"id": "fix-other", "product": desk.choice(["widget", "gadget"])} | shared
    other |= desk.choice([{}, {}, {"window": ["16:00", "17:00"], "calendar": "london"}])
    other |= sometimes(desk, 40, min_trades=[2], correction_days=[2])
    if desk.percent(50):
        main["fallbacks"].insert(desk.randint(0, len(main["fallbacks"])), {"use": "index", "index": "fix-other"})
    if desk.percent(15):
        desk.announce(desk.choice(["holiday", "business-day"]), first + desk.randint(1, 2) * DAY, calendar=place)
    if desk.percent(30) and (window, wider) in OTHERS[:2]:
        moved = {"usual": window[1], "at": str(desk.choice([time(12, 15), time(18)]))}
        desk.announce("sampling-time", first + desk.randint(0, 1) * DAY, calendar=place, **moved)
    middle = desk.choice([100, 100, 0, -5])
    for day in days(first, first + 4 * DAY):
        trade_day(desk, main, day, middle, [0, 0, 1, 2, 4, 6, 9])
        trade_day(desk, other, day, middle, [0, 1, 2, 3])
    return [*OWN_CALENDARS, other, main]
