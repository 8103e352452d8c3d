"""A `gas` index's rules, in plain language."""

from typing import TYPE_CHECKING

from ....schemas.statements import Wording, sentences, time_of_day

if TYPE_CHECKING:
    from .definition import GasDefinition

_TERMS = {
    "same-day": "on the day of the trade",
    "yesterday": "on the day before the trade",
    "day-ahead": "from the day after a business day's trade through the next business day",
    "month-ahead": "throughout the calendar month after the trade",
    "bidweek": "throughout the next calendar month, and traded in Bid Week (the last five business days before it, "
    "unless a notice says otherwise)",
}
_AVERAGES = {
    "volume": "the average of its rows, weighted by their volumes",
    "rows": "the plain mean of its rows, each counted for the delivery days that it stands for",
    "trades": "the volume-weighted average of all its trades",
}
_WEEKENDS = {
    "added": "Every Same Day row is used, and the weekend row counts once.",
    "once": "The Same Day rows of business days are used, and the weekend row counts once.",
    "non-business-days": "The Same Day rows of business days are used, and the weekend row counts once for each "
    "day that is not a business day.",
    "every-day": "The weekend row counts once for each day that it covers, in place of those days' Same Day rows.",
}


def gas_statement(index: "GasDefinition") -> Wording:
    has_weekend = index.weekend != "none"
    return Wording(
        f"This index gives the price of {index.product} at {index.location}, for each month"
        f"{' and each day' * index.daily} of delivery.",
        what_counts=[
            sentences(
                f"A trade counts if it is at {index.location}, for delivery {_TERMS[index.term]}.",
                f"It must be done before {time_of_day(index.cut_off)}." if index.cut_off else "",
                "Its price must be outright, except on a path between two hubs.",
                "The weekend product counts too. It delivers from the last business day before a weekend, through "
                "the weekend and any holiday that adjoins it. The administrator may substitute another by notice."
                * has_weekend,
            )
        ],
        calculation=[
            sentences(
                "A row is the volume-weighted average of one product's trades on one trade date, rounded as the value "
                "is." * (index.average != "trades"),
                "A day's value is the row that delivers on it." * index.daily,
                f"A month's value is {_AVERAGES[index.average]}.",
                _WEEKENDS.get(index.weekend, ""),
                "If the weekend product did not trade, the Saturday-to-Sunday product stands for those two days."
                * (index.weekend == "non-business-days" and index.weekend_fallback),
            ),
            _conversion(index),
        ],
        too_little_data=[
            "A period with no trade is pending."
            if index.term in ("month-ahead", "bidweek")
            else "A delivery day for which nothing traded is left out of its month. If the market traded that day "
            "only in a product other than the expected one, the month is pending until the administrator names that "
            "product or determines the day."
        ],
        close=["A period closes when the last day's trading that can count in it ends."],
        guide="the NGX Price Index Methodology Guide",
        publisher="NGX",
    )


def _conversion(index: "GasDefinition") -> str:
    if not index.in_us_dollars:
        return index.exchange_rate and f"Its table also shows US dollar prices, at the rate {index.exchange_rate}."
    monthly = index.average == "trades"
    day = "the delivery month's first business day" if monthly else "its trade date"
    return (
        f"{'The average' if monthly else 'Each row'} is converted from C$/GJ to US$/MMBtu, at 1.055056 times the "
        f"rate {index.exchange_rate} of {day}, and is rounded again. On a day that is not a business day of the "
        f"calendar {index.rate_calendar or index.calendar}, the latest earlier rate is used. The value is pending "
        "while a rate is missing."
    )
