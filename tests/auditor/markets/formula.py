"""Averages and formulas over fixings and intervals in two markets, with missing days and reference series."""

from datetime import date, time
from decimal import Decimal

from ..calendars import DAY, MINUTE, days, month_days, month_of
from ..period_average import title_of
from .fixing import OWN_CALENDARS, PLACES, contracts, sometimes, trade_day

# Weeks with a holiday of one leg, a change of the clocks, or the end of a month or a year.
MONDAYS = ["2024-02-19", "2024-03-25", "2024-05-06", "2024-07-01", "2024-10-28", "2024-12-30", "2024-02-26"]
FORMULAS = ["a - b", "a / (a - b)", "(0.6*a + 0.4*b) * 6.2898 / fx", "-a - -b / 2 / fx", "a - b - fx * 3", "a/b*fx"]


def _formula(desk, title, text, **inputs):
    index = {"id": title, "method": "formula", "formula": text, "inputs": inputs}
    if "fx" in text:
        index |= {"series": {"fx": "widget.rate"}}
    return index | sometimes(desk, 30, decimals=[1, 2], final_after=["1m", "3h"], correction_days=[0, 3])


def _average(desk, title, of, kind):
    index = {"id": title, "method": "period-average", "of": of, "period": kind}
    return index | sometimes(desk, 30, decimals=[1, 2], days=["every"], final_after=["10m"], correction_days=[0, 3])


def _rate(desk, moment, deadlines, **dated):
    value, other = (Decimal(desk.choice(["0.73", "0.75", "0.8", "1.25", "1.25", "0"])) for _ in range(2))
    desk.restate("reference", moment, deadlines, {"value": other}, series="widget.rate", value=value, **dated)


def _intervals(desk, day):
    """Two intervals either side of a local midnight, at which a contract may roll."""
    shared = {"interval": "5m", "calendar": "new-york", "decimals": 2}
    near = {"id": "bar-a", "product": "bolt"} | shared | (contracts(desk, day) if desk.percent(60) else {})
    near |= sometimes(desk, 30, min_trades=[2], min_contributors=[2], min_volume=[2], min_total_volume=[4])
    far = {"id": "bar-b", "product": "nut", "location": "Coast"} | shared
    calendar = desk.calendar("new-york")
    for start in (calendar.end(day) - 5 * MINUTE, calendar.end(day)):
        deadlines = [start + 5 * MINUTE + MINUTE / 12] * 2 + [calendar.end(calendar.after(calendar.day_of(start)))]
        for product in ["bolt"] * desk.randint(0, 6) + ["nut"] * desk.randint(0, 2):
            terms = {"contributor": desk.choice(["north", "south"]), "product": product, "price": desk.price(5)}
            terms |= {"location": desk.choice(["Coast"] * 5 + [None]), "basis": desk.basis("Dated")}
            terms |= {"delivery": f"{month_of(day, desk.choice([0, 1, 1, 2, 3])):%Y-%m}", "volume": desk.choice([1, 3])}
            desk.trade(desk.during(start, start + 5 * MINUTE), deadlines, **terms)
        if desk.percent(25):
            title = f"{start:%Y-%m-%dT%H:%M:%SZ}"
            desk.determine(desk.choice(["bar-a", "bar-gap"]), title, desk.late(deadlines), desk.price(5))
    return [near, far, _formula(desk, "bar-gap", desk.choice(FORMULAS), a="bar-a", b="bar-b")]


def story(desk):
    monday, kind = date.fromisoformat(desk.choice(MONDAYS)), desk.choice(["week"] * 4 + ["month"])
    span = days(monday, monday + 6 * DAY) if kind == "week" else month_days(month_of(monday))
    shared = {"method": "fixing", "decimals": desk.choice([0, 2])}
    a = {"id": "leg-a", "product": "widget", "calendar": desk.choice(["new-york"] * 3 + ["always-new-york"])}
    a |= shared | {"window": ["13:00", "13:30"]} | sometimes(desk, 40, fallbacks=[[{"use": "previous", "days": 2}]])
    b = {"id": "leg-b", "product": "gadget", "calendar": desk.choice(["london", "new-york"])}
    b |= shared | {"window": ["16:00", "16:30"]} | sometimes(desk, 30, correction_days=[3], min_trades=[2])
    spread = _formula(desk, "spread", desk.choice(FORMULAS), a="leg-a", b="leg-b")
    inverse = _formula(desk, "inverse", "1 / fx") | {"calendar": "new-york"}
    for index in (spread, inverse):
        index |= sometimes(desk, 60, series_calendar=["bank-of-canada"]) if "series" in index else {}
    means = [_average(desk, f"mean-{of}", of, kind) for of in ("leg-a", "leg-b", "spread")]
    means[0] |= sometimes(desk, 30, calendar=["new-york", "london"])
    texts = FORMULAS if kind == "month" else FORMULAS[:2]
    of_means = _formula(desk, "of-means", desk.choice(texts), a="mean-leg-a", b="mean-leg-b")
    twice = _formula(desk, "twice", "2 * (s + a)", s="spread", a="leg-a")

    thin, mishaps = ([0, 2, 2, 3, 3, 3], 25) if kind == "week" else ([2], 5)
    # A history determines an average or its days, and not both.
    determines_means = desk.percent(25)
    first = next(day for day in span if all(desk.calendar(one).is_business_day(day) for one in ("london", "new-york")))
    for leg in (a, b):
        opens = desk.calendar(leg["calendar"], PLACES).at(first, time.fromisoformat(leg["window"][0]))
        desk.trade(opens, [opens], late=0, mishaps=0, contributor="north", product=leg["product"], price=99, volume=1)
    for day in span:
        for leg in (b, a):
            calendar = desk.calendar(leg["calendar"], PLACES)
            if not calendar.is_business_day(day):
                continue
            deadlines = trade_day(desk, leg, day, 100, thin, mishaps, not determines_means)
            # So that most averages are completed, often by a day that had lapsed.
            for index in (leg, spread) if leg is a else (leg,):
                shared_day = index is leg or desk.calendar(b["calendar"]).is_business_day(day)
                if shared_day and not determines_means and desk.percent(50):
                    made = desk.late(deadlines) + desk.choice([0, 5, 5, 40]) * DAY
                    desk.determine(index["id"], str(day), made, desk.price(100, decimals=3))
        if desk.calendar("bank-of-canada").is_business_day(day) and desk.percent(93):
            noon = desk.calendar("new-york").at(day, time(12))
            _rate(desk, noon, [noon + 95 * MINUTE, noon + 12 * 60 * MINUTE, noon + 36 * 60 * MINUTE], date=day)
    ends = [desk.ends, desk.ends + 2 * DAY]
    for dated in desk.sample([None, span[3], span[4]], desk.randint(1, 3)) if kind == "month" else []:
        _rate(desk, desk.ends - DAY, ends, date=dated, delivery=title_of(monday, kind))
    if determines_means:
        desk.determine(desk.choice([*means, of_means])["id"], title_of(monday, kind), desk.late(ends), desk.price(100))
    own = [*OWN_CALENDARS, a, b, spread, inverse, *means, of_means, twice]
    return own + (_intervals(desk, monday + DAY) if desk.percent(50) else [])
