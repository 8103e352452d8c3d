"""Ten days of gas, across the end of a month."""

from datetime import date, time

from ..calendars import DAY, MINUTE, SATURDAY, days, month_of
from ..catalogue import indices
from .desk import span

# Months that begin on or beside a weekend, a holiday, or a change of the clocks.
MONTHS = ["2004-09", "2024-09", "2024-04", "2024-06", "2025-01", "2025-07", "2025-11", "2026-11", "2023-10", "2022-01"]


def _deal(desk, calendar, day, month, location, delivery, cut_off=None):
    closes = calendar.at(day, cut_off) if cut_off else calendar.end(day)
    deadlines = [closes + 5 * MINUTE, calendar.end(calendar.after(day))]
    if day < month and desk.percent(40):
        deadlines = [calendar.start(month) + 5 * MINUTE, calendar.end(calendar.after(month - DAY))]
    moment = desk.during(calendar.start(day), closes, edges=15)
    desk.trade(
        moment,
        deadlines,
        late=15,
        mishaps=20,
        changes=[{"time": moment - DAY}, {"location": "Dawn"}],
        contributor="ngx" if desk.percent(95) else "stranger",
        product="gas",
        location=desk.spelling(location),
        delivery=delivery,
        price=desk.price(desk.choice([5, 5, 0]), decimals=desk.choice([2, 4])),
        volume=desk.choice([1000, 1000, 2500, 300]),
        flags=desk.flags(),
    )


def story(desk):
    month = date.fromisoformat(f"{desk.choice(MONTHS)}-01")
    first = month - DAY * desk.randint(4, 9)
    trade_dates = days(first, first + 10 * DAY)
    friday = next(day for day in trade_dates if (day + DAY).weekday() == SATURDAY)
    if desk.percent(25):
        desk.announce("holiday", desk.choice(trade_dates), calendar="alberta")
    calendar, substitutes = desk.calendar("alberta"), {}
    if calendar.is_business_day(friday) and desk.percent(30):
        substitutes = {"same-day": [span(friday, friday + DAY * desk.choice([1, 3]))]}
        substitutes["day-ahead"] = [
            span(friday + DAY, friday + 2 * DAY),
            span(friday + 3 * DAY, calendar.after(friday)),
        ]
        for term, (delivery, *_) in substitutes.items():
            desk.announce("weekend-product", friday, term=term, delivery=delivery, location=desk.choice([None, "AECO"]))
    hub = desk.choice([index.location for index in indices("gas") if index.location != "AB-NIT"])
    for day in trade_dates:
        following = calendar.after(day)
        same_day, day_ahead = [str(day), span(day, following - DAY)], [span(day + DAY, following)]
        if day == friday:
            same_day, day_ahead = (
                same_day + substitutes.get("same-day", []),
                day_ahead + substitutes.get("day-ahead", []),
            )
        offered = [("AB-NIT", delivery, None) for delivery in same_day]
        offered += [("AECO", str(day - DAY), None), ("AB-NIT", f"{month_of(day, 1):%Y-%m}", None)]
        offered += [("AB-NIT", delivery, time(10, 30)) for delivery in day_ahead]
        offered += [(hub, delivery, None) for delivery in day_ahead]
        for location, delivery, cut_off in offered:
            for _ in range(desk.choice([0, 0, 1, 2])):
                _deal(desk, calendar, day, month, location, delivery, cut_off)
        if desk.percent(97 if calendar.is_business_day(day) else 10):
            deadlines = [calendar.end(day) + 5 * MINUTE, calendar.end(following), calendar.end(following + DAY)]
            rate = {"series": "fx.usd-per-cad", "date": day, "value": desk.price("0.76", "0.02", 4)}
            desk.restate("reference", calendar.at(day, time(10)), deadlines, {"value": "0.75"}, **rate)
    if desk.percent(20):
        index = desk.choice(["ngx-abnit-5a-us", "ngx-abnit-bidweek", "ngx-abnit-7a-us"])
        desk.determine(index, f"{month:%Y-%m}", calendar.end(trade_dates[-1]), desk.price(4))
    if desk.percent(10):
        deadlines = [calendar.end(day) + 5 * MINUTE for day in trade_dates[-3:]]
        desk.review(desk.late(deadlines), deadlines, contributor="ngx")
