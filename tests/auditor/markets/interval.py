"""Trades and ticks in a user's own product, around midnights and weekends."""

from datetime import date

from ..calendars import DAY
from ..catalogue import duration

# A Tuesday, a Friday, the eves of Good Friday and Christmas, and the days around changes of the clocks.
DAYS = ["2024-04-02", "2024-04-05", "2024-03-28", "2025-12-24", "2024-03-09", "2024-11-03", "2026-10-31", "2026-11-02"]


def story(desk):
    length = desk.choice(["30s", "1m", "1m", "5m", "1h", "4h"])
    own = [
        {"id": "own-short", "product": "widget", "interval": length, "decimals": desk.choice([0, 1, 2, 4])},
        {"id": "own-long", "product": "widget", "interval": desk.choice(["15m", "8h", "24h"]), "decimals": 2},
    ]
    if desk.percent(50):
        own[0]["final_after"] = desk.choice(["1s", "30s", "2m"])
    alberta, day, step = desk.calendar("alberta"), date.fromisoformat(desk.choice(DAYS)), duration(length)
    utc_midnight = alberta.start(day + DAY).replace(hour=0)
    first = utc_midnight + (desk.choice([utc_midnight, alberta.end(day)]) - utc_midnight) // step * step - 2 * step
    middle = desk.choice([1320, 0, -3])
    for start in (first + step * n for n in range(4)):
        final_at = start + step + duration(own[0].get("final_after", "5s"))
        deadlines = [final_at, final_at, alberta.end(alberta.after(alberta.day_of(start)))]
        for _ in range(desk.randint(2, 8)):
            time = desk.during(start, start + step)
            desk.trade(
                time,
                deadlines,
                kind=desk.choice(["trade", "tick"]),
                changes=[{"time": time - step}],
                contributor=desk.choice(["north", "south"]),
                product=desk.spelling("widget"),
                price=desk.price(middle),
                volume=desk.choice([1, 1, 2, 5]),
                flags=desk.flags(),
            )
        if desk.percent(10):
            desk.review(desk.late(deadlines), deadlines, contributor="south", product=desk.choice([None, "widget"]))
    desk.ends = final_at
    return own
