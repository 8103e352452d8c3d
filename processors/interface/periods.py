"""The usual names of periods: `2024-05` for a month, and `2024-05-07` for a day."""

from collections.abc import Sequence

from ...schemas.times import delivery_days, delivery_month, first_day, month_of


def is_month(period: str) -> bool:
    return delivery_month(period) == period


def is_day(period: str) -> bool:
    return len(period) == len("2024-05-07") and delivery_days(period) is not None


def next_month(month: str) -> str | None:
    return delivery_month(month_of(first_day(month), 1))


def listed(missing: Sequence[object]) -> str:
    """The first few, for a value's `waiting_for`."""
    more = f" and {len(missing) - 5} more" if len(missing) > 5 else ""
    return ", ".join(map(str, missing[:5])) + more
