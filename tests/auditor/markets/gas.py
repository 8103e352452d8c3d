"""Ten days of gas, across the end of a month."""

from datetime import date, time

from ..calendars import DAY, MINUTE, SATURDAY, days, month_of
from ..catalogue import indices
from .desk import span

# Months that begin on or beside a weekend, a holiday, or a change of the clocks.
MONTHS = ["2004-09", "2024-09", "2024-04", "2024-06", "2025-01", "2025-07", "2025-11", "2026-11", "2023-10", "2022-01"]
# Months that begin beside a day on which the Bank of Canada is closed and Alberta is not, or a midweek holiday.
MONTHS += ["2024-10", "2025-08", "2026-07"]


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
        location=desk.spelling(location, "location"),
        delivery=delivery,
        price=desk.price(desk.choice([5, 5, 0]), decimals=desk.choice([2, 4])),
        volume=desk.choice([1000, 1000, 2500, 300]),
        flags=desk.flags(),
        basis=desk.basis("NYMEX", "7A", "fixed", chance=6),
    )


def _weekend_products(desk, calendar, friday):
    """Other products that the market trades for one weekend, by trade date and term. Some have their notices."""
    thursday, monday = calendar.before(friday), calendar.after(friday)
    saturday, sunday = friday + DAY, friday + 2 * DAY
    same_day = [[(friday, saturday)], [(friday, sunday + DAY)], [(friday, saturday), (sunday, sunday + DAY)]]
    products = [(friday, "same-day", span(*each)) for each in desk.choice(same_day)]
    products += desk.choice(
        [
            [(friday, "day-ahead", span(saturday, sunday)), (friday, "day-ahead", span(sunday + DAY, monday))],
            [(thursday, "day-ahead", span(thursday + DAY, saturday)), (friday, "day-ahead", span(sunday, monday))],
        ]
    )
    for day, term, delivery in products:
        notice = {"term": term, "delivery": delivery, "location": desk.choice([None, None, "AECO"])}
        if desk.percent(60):
            desk.announce("weekend-product", day, **notice)
        elif term == "same-day" and desk.percent(50):
            late = calendar.start(month_of(friday, 1)) + desk.choice([1, 9]) * DAY
            desk.send("notice", late, kind="weekend-product", date=day, operator="ops", **notice)
    return products


def _offered(calendar, day, others):
    """The Same Day and Day Ahead products of one trade date."""
    following = calendar.after(day)
    same_day, day_ahead = [str(day), span(day, following - DAY)], [span(day + DAY, following)]
    saturday = day + (SATURDAY - day.weekday()) * DAY
    if day < saturday < following:
        same_day.append(span(saturday, saturday + DAY))
    for traded_on, term, delivery in others:
        if traded_on == day:
            (same_day if term == "same-day" else day_ahead).append(delivery)
    return list(dict.fromkeys(same_day)), day_ahead


def _rate(desk, calendar, day, **mishaps):
    following = calendar.after(day)
    deadlines = [calendar.end(day) + 5 * MINUTE, calendar.end(following), calendar.end(following + DAY)]
    rate = {"series": "fx.usd-per-cad", "contributor": "boc", "date": day, "value": desk.price("0.76", "0.02", 4)}
    desk.restate("reference", calendar.at(day, time(10)), deadlines, {"value": "0.75"}, **mishaps, **rate)


def _determinations(desk, calendar, month, trade_dates, hub):
    month_ends = [calendar.start(month) + 5 * MINUTE, calendar.end(calendar.after(month - DAY))]
    daily = ["ngx-abnit-same-day", "ngx-abnit-same-day", "ngx-abnit-day-ahead", "ngx-abnit-day-ahead-us", hub.id]
    for day in desk.sample(trade_dates, desk.choice([0, 2, 5])):
        made = desk.choice([calendar.at(day, time(12)), desk.late([*month_ends, month_ends[-1] + 2 * DAY])])
        desk.determine(desk.choice(daily), str(day), made, desk.price(4))
    for index in desk.sample(["5a", "5a-us", "4", "bidweek", "7a", "7a-us", "day-ahead"], desk.choice([0, 1, 2])):
        period = month if index in ("bidweek", "7a", "7a-us") else month_of(month, -1)
        desk.determine(f"ngx-abnit-{index}", f"{period:%Y-%m}", desk.late(month_ends), desk.price(4))
        if index in ("5a", "day-ahead"):
            for day in desk.calendar("bank-of-canada").business_days(period - 5 * DAY, trade_dates[0] - DAY):
                _rate(desk, calendar, day, late=0, again=0, doubted=0)


def story(desk):
    month = date.fromisoformat(f"{desk.choice(MONTHS)}-01")
    first = month - DAY * desk.randint(4, 9)
    trade_dates = days(first, first + 10 * DAY)
    friday = next(day for day in trade_dates if (day + DAY).weekday() == SATURDAY)
    if desk.percent(25):
        desk.announce("holiday", desk.choice(trade_dates), calendar="alberta")
    calendar, bank = desk.calendar("alberta"), desk.calendar("bank-of-canada")
    desk.next_open = lambda moment: calendar.start(calendar.after(calendar.day_of(moment)))
    others = _weekend_products(desk, calendar, friday) if calendar.is_business_day(friday) and desk.percent(45) else []
    if desk.percent(25):
        opens, closes = calendar.before(month, desk.randint(4, 7)), calendar.before(month, desk.randint(1, 3))
        desk.announce("bid-week", opens, last_date=closes, delivery=f"{month:%Y-%m}")
    hub = desk.choice([index for index in indices("gas") if index.location != "AB-NIT"])
    activity = desk.choice([(1, 1, 1, 1, 0), (0, 0, 1, 2), (0, 0, 0, 1)])
    month_ahead = desk.choice([activity, activity, (0,) * 9 + (1,)])
    for day in trade_dates:
        same_day, day_ahead = _offered(calendar, day, others)
        offered = [("AB-NIT", delivery, None) for delivery in (*same_day, str(day - DAY))]
        if calendar.is_business_day(day) or desk.percent(20):
            offered += [("AB-NIT", delivery, time(10, 30)) for delivery in day_ahead]
            offered += [(hub.location, delivery, None) for delivery in day_ahead]
        for location, delivery, cut_off in offered:
            for _ in range(desk.choice(activity)):
                _deal(desk, calendar, day, month, location, delivery, cut_off)
        for _ in range(desk.choice(month_ahead)):
            _deal(desk, calendar, day, month, "AB-NIT", f"{month_of(day, 1):%Y-%m}")
        if desk.percent(97 if bank.is_business_day(day) else 10):
            _rate(desk, calendar, day, doubted=4)
    _determinations(desk, calendar, month, trade_dates, hub)
    if desk.percent(12):
        deadlines = [calendar.end(day) + 5 * MINUTE for day in trade_dates[-3:]]
        desk.review(desk.late(deadlines), deadlines, contributor=desk.choice(["ngx", "boc"]))
