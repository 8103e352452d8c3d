"""A month of other publishers' prices, with gaps and restatements."""

from datetime import date, time

from ..calendars import DAY, MINUTE, month_days, month_of
from ..catalogue import INDICES, indices
from .desk import span

MONTHS = ["2024-02", "2024-03", "2024-07", "2024-11", "2020-04", "2025-01", "2026-11", "2021-12"]


def _deadlines(calendar, last):
    deadline = calendar.end(calendar.after(last))
    return [calendar.end(last) + 5 * MINUTE, deadline, deadline + 2 * DAY]


def _determine_settlement(desk, calendar, remaining, deadlines, middle):
    """Often the day before a holiday. Its settlement is mostly never sent."""
    eves = [day for day in remaining if (calendar.after(day) - day).days not in (1, 3)]
    day = desk.choice(eves if eves and desk.percent(70) else remaining)
    made = desk.late(desk.choice([_deadlines(calendar, day)] * 2 + [deadlines]))
    desk.determine("wti-dns", str(day), made, desk.price(middle, decimals=3))
    if desk.percent(75):
        remaining.remove(day)


def _days(desk, index, series, wanted, middle, decimals):
    calendar = desk.calendar(index.calendar)
    deadlines, remaining = _deadlines(calendar, wanted[-1]), list(wanted)
    if desk.percent(12):
        remaining.remove(desk.choice(wanted[:1] + wanted[-1:]))
    if index.id == "wti-cma" and desk.percent(50):
        _determine_settlement(desk, calendar, remaining, deadlines, middle)
    while remaining:
        count = desk.choice([1, 3, 7]) if index.over == "flow-days" else 1
        covered, remaining = remaining[:count], remaining[count:]
        dated = {"date": covered[0]} if count == 1 else {"delivery": span(covered[0], covered[-1])}
        own_deadlines = _deadlines(calendar, covered[0]) if desk.percent(50) else deadlines
        value, other = (desk.price(middle, decimals=decimals) for _ in range(2))
        moment = calendar.at(covered[0], time(13))
        with_contract = index.id == "wti-cma" and desk.percent(15)
        # The settlements of one day are all on time, if there are several.
        late = 0 if with_contract else 6
        figure = {"series": series, "value": value, **dated}
        desk.restate("reference", moment, own_deadlines, {"value": other}, late, doubted=2, **figure)
        if with_contract:
            contract = f"{month_of(covered[0], desk.randint(2, 4)):%Y-%m}"
            desk.send("reference", moment, series=series, value=other, delivery=contract, **dated)


def _month(desk, index, month):
    calendar, wanted = desk.calendar(index.calendar), month_days(month)
    if index.over == "trade-month":
        wanted = calendar.business_days(month_of(month, -2).replace(day=26), month_of(month, -1).replace(day=25))
    elif index.over == "trading-days":
        wanted = list(filter(calendar.is_business_day, wanted))
    deadlines = _deadlines(calendar, month - DAY if index.over == "month" else wanted[-1])
    middle = desk.choice([-2, 0, 3, 80])
    for series in index.series or [index.id]:
        if series.startswith("posting."):
            grade, poster = series.rsplit(".", 1)
            series = f"{grade}.{desk.spelling(poster, 'poster')}"
        whole = index.over == "month" or (index.monthly_figure and desk.percent(60))
        if whole:
            figure = {"series": series, "delivery": f"{month:%Y-%m}", "value": desk.price(middle, decimals=5)}
            if index.expires_days_before:
                figure["date"] = desk.choice([None, *(calendar.before(month, days) for days in (3, 3, 4))])
                if desk.percent(60):
                    later = figure | {"date": calendar.before(month, 2), "value": desk.price(middle)}
                    desk.restate("reference", deadlines[0] - DAY + MINUTE, deadlines, {"value": 1}, 30, **later)
            desk.restate("reference", deadlines[0] - DAY, deadlines, {"value": middle}, 30, 50, 20, **figure)
        if index.over != "month" and (not whole or desk.percent(20)):
            _days(desk, index, series, wanted, middle, 2 if index.id == "wti-cma" else 3)
    if desk.percent(20):
        desk.determine(index.id, f"{month:%Y-%m}", desk.late(deadlines), desk.price(middle))
    desk.ends = max(desk.ends or deadlines[0], deadlines[0])


def story(desk):
    month = date.fromisoformat(f"{desk.choice(MONTHS)}-01")
    if desk.percent(20):
        desk.announce("holiday", desk.choice(month_days(month)), calendar="us-exchange")
    chosen = [INDICES[desk.choice(["wti-cma", "argus-average"])]]
    others = [index for index in indices("reference-average") if index.over in ("flow-days", "month")]
    chosen += desk.sample(others, 4)
    henry = INDICES["henry-futures-settlement"]
    for index in chosen + [henry] * (henry not in chosen and desk.percent(30)):
        _month(desk, index, month)
