"""Weeks, months, quarters and years: their names, and their first and last days."""

from datetime import date

from ....schemas.times import EVENT_YEARS, month_end, month_of, month_start
from ...interface import ONE_DAY

_MONTHS = {"month": 1, "quarter": 3, "year": 12}


def name_of(kind: str, day: date) -> str:
    """Weeks are ISO 8601's."""
    if kind == "week":
        year, week, _ = day.isocalendar()
        return f"{year}-W{week:02d}"
    return {"month": month_of(day), "quarter": f"{day.year}-Q{(day.month + 2) // 3}", "year": str(day.year)}[kind]


def ends_of(kind: str, name: str) -> tuple[date, date] | None:
    """None if the text is not the name of such a period."""
    try:
        year = int(name[:4])
        if kind == "week":
            first = date.fromisocalendar(year, int(name[6:]), 1)
        else:
            first = date(year, 1 if kind == "year" else int(name[5:]) if kind == "month" else 3 * int(name[6:]) - 2, 1)
    except (ValueError, OverflowError):
        return None
    if year not in EVENT_YEARS or name_of(kind, first) != name:
        return None
    return first, first + 6 * ONE_DAY if kind == "week" else month_end(month_start(first, _MONTHS[kind] - 1))
