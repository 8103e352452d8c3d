"""One or two months of pipeline crude."""

from datetime import date, time

from ..calendars import DAY, month_of
from ..catalogue import INDICES, indices

# Months that trade over Easter, Family Day, New Year, changes of the clocks, and Alberta's first winter on UTC-6.
MONTHS = ["2024-05", "2025-05", "2024-03", "2024-04", "2025-01", "2025-02", "2023-08", "2024-12", "2026-12", "2027-01"]
# Months that trade over a holiday of Alberta's alone, or of the US exchange's alone.
MONTHS += ["2024-06", "2024-07", "2021-06"]
CONTRIBUTORS = {"ice-crude": ["calrock", "calrock", "CalRock Brokers", "one-exchange"], "ngx-crude": ["ngx", "shorcan"]}


def _terms(desk, index, month):
    point = desk.choice(index.points)
    pipelines = [*point.get("pipelines", ["Husky"]), *point.get("except_pipelines", [])]
    terms = {
        "contributor": desk.choice(CONTRIBUTORS.get(index.family, CONTRIBUTORS["ice-crude"])),
        "product": desk.spelling(desk.choice([*index.products, index.own_product or index.products[0]]), "product"),
        "location": desk.spelling(point.get("location", "Hardisty"), "location"),
        "pipeline": desk.spelling(desk.choice(pipelines), "pipeline") + desk.choice([""] * 6 + [" Pipeline"]),
        "delivery": f"{month:%Y-%m}",
        "basis": desk.choice([None, "WTI"]) if index.basis == "WTI CMA" else index.basis,
    }
    slips = [{"contributor": "stranger"}, {"pipeline": None}, {"pipeline": None}, {"pipeline": "Nowhere"}]
    slips += [{"location": "Kerrobert"}, {"delivery": None}, {"delivery": f"{month_of(month, 1):%Y-%m}"}]
    slips += [{"basis": "Posting"}]
    if short_names := [
        other.own_product
        for other in indices("crude-vwap")
        if other.own_product and other.products[0] in index.products
    ]:
        slips += [
            {"product": desk.choice(short_names)} | rest for rest in ({}, {"location": None}, {"pipeline": None})
        ] * 2
    return terms | (desk.choice(slips) if desk.percent(25) else {})


def _dates(desk, calendar, index, month, nos):
    """The period's calendar days, and the moments that matter after it."""
    before = month_of(month, -1)
    if index.period == "trade-month":
        first, last = (
            month_of(month, -2).replace(day=26),
            desk.calendar(index.period_calendar).before(before.replace(day=26)),
        )
    else:
        first, last = before, calendar.before(nos)
    if index.all_day:
        return first, last, [calendar.at(last + DAY, time(0, 5)), calendar.end(calendar.after(last))]
    ends = [last, calendar.after(last, 2), calendar.after(last if index.period == "trade-month" else nos, 2)]
    return first, last, [calendar.at(day, time(15, 5)) for day in ends]


def _trade_month(desk, index, month, nos):
    calendar = desk.calendar(index.calendar)
    first, last, deadlines = _dates(desk, calendar, index, month, nos)
    middle, decimals = desk.choice([-13, 0, 2]), desk.choice([2, 4])
    for _ in range(desk.choice([0, 0, 1, 2, 6, 9, 12])):
        inside = first + DAY * desk.randint(0, (last - first).days)
        day = desk.choice([inside] * 4 + [first, first - DAY, last, last, last + DAY, calendar.before(last, 2)])
        hours = calendar.at(day, time(7)), calendar.close(day, time(15))
        moment = desk.during(*((calendar.start(day), calendar.end(day)) if index.all_day else hours))
        desk.trade(
            moment,
            deadlines,
            changes=[{"time": moment - DAY}, {"pipeline": "Nowhere"}, _terms(desk, index, month)],
            price=desk.price(middle, decimals=decimals),
            volume=desk.choice([500, 1000, 1000, 1500, 2500]),
            flags=["bilateral"] if index.bust_within and desk.percent(40) else desk.flags(),
            **_terms(desk, index, month),
        )
    late = desk.late([*deadlines, deadlines[-1] + 3 * DAY])
    if index.min_daily_volume:
        for day in calendar.business_days(first, last):
            terms = _terms(desk, index, month) if desk.percent(5) else {"product": "WCS"}
            terms["contributor"] = "ngx" if desk.percent(99) else "stranger"  # NGX 7.4: the exchange assesses.
            terms = {"location": "Hardisty", "delivery": f"{month:%Y-%m}", "price": desk.price(middle)} | terms
            desk.restate(
                "assessment", calendar.at(day, time(16)), [*deadlines, late], {"price": middle}, 5, doubted=2, **terms
            )
    for _ in range(desk.choice([0, 1, 1, 2, 3]) if index.no_volume == "settlement" else 0):
        day = desk.choice([last, last, calendar.before(last), calendar.after(last)])
        moment, dated = desk.between(calendar.start(day), calendar.end(day)), desk.choice([None, day])
        terms = {"series": f"settlement.{index.id}", "delivery": f"{month:%Y-%m}", "value": desk.price(middle)}
        desk.restate("reference", moment, [*deadlines, late], {"value": 1}, doubted=15, date=dated, **terms)
    if desk.percent(25):
        desk.determine(index.id, f"{month:%Y-%m}", late, desk.price(middle, decimals=5))
    if desk.percent(10):
        whom = {"contributor": desk.choice(["one-exchange", "shorcan"])}
        desk.review(desk.late(deadlines), deadlines, product=desk.choice([None, index.products[0]]), **whom)
    desk.ends = max(desk.ends or deadlines[0], deadlines[0])


def story(desk, family):
    chosen = desk.sample([index for index in indices("crude-vwap") if index.family == family], 3)
    if family == "ice-crude" and desk.percent(50):
        chosen[:2] = INDICES["ice-wcs-1a"], INDICES[desk.choice(["ice-clk-edm-1a", "ice-hitan-edm-1a"])]
    elif family == "ice-crude":
        chosen[0] = INDICES[desk.choice(["ice-clk-1a", "ice-wcs-cus-1a", "ice-bls-pat-1a"])]
    if family == "wap":
        chosen[0] = desk.choice([index for index in indices("crude-vwap") if index.own_product])
    if family == "ngx-crude" and desk.percent(40):
        chosen[0] = INDICES["ngx-wcs-wti-daily-weighted"]
    first = date.fromisoformat(f"{desk.choice(MONTHS)}-01")
    schedule = {month_of(first, n): month_of(first, n - 1).replace(day=desk.randint(14, 21)) for n in range(2)}
    for month, nos in schedule.items():
        if month == first or desk.percent(85):
            desk.announce("nos", nos, delivery=f"{month:%Y-%m}")
        if desk.percent(25):
            kind = desk.choice(["holiday", "business-day"])
            desk.announce(kind, nos + DAY * desk.randint(-3, 3), calendar=desk.choice(["alberta", "us-exchange"]))
        if desk.percent(15):
            desk.announce("close", desk.calendar("alberta").before(nos), calendar="alberta", at="12:00")
    if family == "ngx-crude":
        alberta = desk.calendar("alberta")
        desk.next_open = lambda moment: alberta.start(alberta.after(alberta.day_of(moment)))
    for month, nos in schedule.items():
        for index in chosen:
            _trade_month(desk, index, month, nos)
