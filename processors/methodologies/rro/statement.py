"""An `rro` index's rules, in plain language."""

from typing import TYPE_CHECKING

from ....schemas.statements import Wording, counted, sentences, time_of_day

if TYPE_CHECKING:
    from .definition import RroDefinition


def rro_statement(index: "RroDefinition") -> Wording:
    return Wording(
        f"This index gives the price of {index.product} for each delivery month, and for each day on which that "
        "month is traded. It combines the bids and offers that stood on the screen with the trades.",
        what_counts=[
            sentences(
                f"The session runs from {time_of_day(index.opens)} to {time_of_day(index.closes)} on business days.",
                "Outright trades count, and so does a bid and offer that stand together, called a spread.",
                f"A spread qualifies if it is not crossed, is at most {index.max_spread:f} wide, and has a volume of "
                f"at least {index.min_volume:f} on each side.",
                index.location and f"An event that names a location other than {index.location} does not count.",
            ),
            f"A month's days begin {counted(index.calendar_days_before, 'calendar day')} before it, and end when "
            f"{counted(index.trading_days_between, 'business day')} remain before it.",
        ],
        calculation=[
            "Each qualifying spread is priced at its middle, and weighs its smaller side times the hours that it "
            f"stood. The day's post is the weighted average of those. It weighs at most {index.post_cap:f} MWh, and "
            f"nothing if spreads qualified for less than {counted(index.min_minutes, 'minute')}. The volume-weighted "
            f"average of the day's trades weighs their volume, up to {index.trade_cap:f} MWh.",
            "A day's value is the average of its post and its trades, by those weights. A month's value is the "
            "average of its days' unrounded values, by their weights.",
        ],
        too_little_data=[
            "A day with no weight has no price, adds nothing to its month, and lapses at its correction deadline. A "
            "month with no weight is the mean of its determined days, and is pending if it has none."
        ],
        close=["A day closes with its session, and a month with its last day. Each has its own deadlines."],
        guide="section 6 of Appendix A of the NGX Price Index Methodology Guide",
        publisher="NGX",
    )
