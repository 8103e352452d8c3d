"""The rules of an index of other publishers' prices, in plain language."""

from typing import TYPE_CHECKING

from ....schemas.statements import Wording, counted, joined, sentences

if TYPE_CHECKING:
    from .definition import ReferenceAverageDefinition, ReferenceDailyDefinition

_GUIDE = "Appendix B of the NGX Price Index Methodology Guide"
_DAYS = {
    "flow-days": "each day of the month on which gas flows, which is every day",
    "trading-days": "each business day of the month",
    "trade-month": "each business day from the 26th of the second month before delivery to the 25th of the next",
    "month": "the month as a whole",
}
_PENDING = "No figure is estimated. While one is missing, the value is pending. It becomes final when that comes."


def average_statement(index: "ReferenceAverageDefinition") -> Wording:
    series, daily = index.series or (index.id,), index.over != "month"
    return Wording(
        f"This index gives a price for each month from other publishers' figures: {joined(series)}.",
        what_counts=[
            sentences(
                f"Each series needs a figure for {_DAYS[index.over]}.",
                "A figure for the whole month, if any, stands for its days." * (index.monthly_figure and daily),
                (
                    f"A dated figure must be that of the contract's last trading day, which is "
                    f"{counted(index.expires_days_before, 'business day')} before the month, or else the next after."
                )
                * bool(index.expires_days_before),
            )
        ],
        calculation=[
            sentences(
                "Each day's figure is first rounded to the cent, a half going up." * (index.half_cent_up and daily),
                f"A series' price is {'the plain mean of its figures' if daily else 'its figure, as published'}.",
                f"The value is {'the plain mean of those prices' if len(series) > 1 else 'that price'}.",
            )
        ],
        too_little_data=[_PENDING],
        close=["A month closes after its last such day." if daily else "A month closes as it begins."],
        guide=_GUIDE,
        publisher="NGX",
    )


def daily_statement(index: "ReferenceDailyDefinition") -> Wording:
    return Wording(
        f"This index passes on each day's figure of another publisher's series, {index.series}.",
        what_counts=[
            "The figure that is dated that business day counts. One that names a delivery month gives a separate "
            "value for that contract."
        ],
        calculation=["The value is that figure. On a weekday holiday, it is the figure of the business day before."],
        too_little_data=[_PENDING],
        close=["A day closes at its end."],
        guide=_GUIDE,
        publisher="NGX",
    )
