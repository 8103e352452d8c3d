"""A few days of power quotes and trades, at the ends of two months' intervals."""

from datetime import date, time
from decimal import Decimal

from ..calendars import DAY, MINUTE, month_of
from ..catalogue import indices

# Months whose intervals take in NERC's or Alberta's holidays, or a change of the clocks.
MONTHS = ["2006-08", "2024-12", "2025-01", "2024-06", "2024-04", "2023-03", "2026-12", "2021-08", "2022-01"]


def _sides(desk, index):
    bid = desk.price(desk.choice([67, 67, 0]), 2)
    width = desk.choice([index.max_spread, index.max_spread + Decimal("0.01"), 0, -1, *[desk.price(1, "0.9")] * 5])
    sides = {"bid": bid, "offer": bid + width}
    sides |= {side: desk.choice([5, 5, 5, 10, 25, 25, "4.9"]) for side in ("bid_volume", "offer_volume")}
    withdrawn = desk.choice(["bid", "offer"])
    return sides | ({withdrawn: None, f"{withdrawn}_volume": None} if desk.percent(12) else {})


def _day(desk, index, month, day, last, thin):
    calendar = desk.calendar(index.calendar)
    opens, closes = calendar.at(day, time(7)), calendar.close(day, time(16))
    deadlines = [closes + 5 * MINUTE, calendar.end(calendar.after(day))]
    if desk.percent(30):
        deadlines += [calendar.at(last, time(16, 5)), calendar.end(calendar.after(last))]

    def terms():
        usual = {
            "contributor": "ngx",
            "product": desk.spelling(index.product, "product"),
            "location": "Alberta",
            "basis": desk.basis("Pool Price", "Mid-C", "fixed"),
            "delivery": f"{month:%Y-%m}",
        }
        return usual | {"flags": desk.flags(8)} | ({"contributor": "stranger"} if desk.percent(4) else {})

    moment = desk.choice([desk.during(opens, closes), opens - 30 * MINUTE, desk.near(closes - 60 * MINUTE)])
    for _ in range(desk.choice([0, 0, 0, 1]) if thin else desk.randint(0, 5)):
        desk.restate("quote", moment, deadlines, _sides(desk, index), **terms(), **_sides(desk, index))
        moment = desk.choice([desk.near(moment + 60 * MINUTE), desk.between(moment + MINUTE, moment + 90 * MINUTE)])
    for _ in range(0 if thin else desk.choice([0, 0, 1, 3])):
        moment, figures = desk.during(opens, closes), {"price": desk.price(67), "volume": desk.choice([5, 25, 50, 100])}
        desk.trade(moment, deadlines, changes=[{"time": moment - DAY}], **terms(), **figures)
    if desk.percent(25 if thin else 8) and day in calendar.business_days(month - 45 * DAY, last):
        desk.determine(index.id, f"{month:%Y-%m}/{day}", desk.late(deadlines), desk.price(67))


def story(desk):
    month, index = date.fromisoformat(f"{desk.choice(MONTHS)}-01"), desk.choice(indices("rro"))
    if desk.percent(25):
        desk.announce("holiday", month - DAY * desk.randint(1, 14), calendar=desk.choice(["alberta", "alberta-power"]))
    calendar = desk.calendar(index.calendar)
    desk.next_open = lambda moment: calendar.at(calendar.after(calendar.day_of(moment)), time(7))
    last = calendar.before(month, 7)
    if desk.percent(20):
        desk.announce("close", last, calendar="alberta-power", at="12:00")
    for delivery in (month, month_of(month, 1)):
        first, thin = delivery - 45 * DAY, desk.percent(30)
        dates = {first - DAY, first, first + DAY, last, calendar.after(last)}
        dates |= {month - DAY * desk.randint(1, 40) for _ in range(3)}
        for day in sorted(dates):
            _day(desk, index, delivery, day, calendar.before(delivery, 7), thin)
    if desk.percent(10):
        deadlines = [calendar.at(last, time(16, 5)), calendar.end(calendar.after(last))]
        desk.review(desk.late(deadlines), deadlines, contributor="ngx", product=index.product)
