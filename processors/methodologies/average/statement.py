"""A `period-average` index's rules, in plain language."""

from typing import TYPE_CHECKING

from ....schemas.statements import Wording

if TYPE_CHECKING:
    from .definition import AverageDefinition


def average_statement(index: "AverageDefinition") -> Wording:
    period = "week, from Monday to Sunday" if index.period == "week" else f"calendar {index.period}"
    days = "business day" if index.days == "business" else "day"
    return Wording(
        f"This index is the mean of the daily index {index.of} over each {period}.",
        what_counts=[
            f"Each {days} of the {index.period} counts, if it is a day for which {index.of} is published. The day's "
            "latest official value is used, as it was published."
        ],
        calculation=[
            "The value is the sum of the days' values, divided by their number. Every day weighs the same. "
            f"During the {index.period}, the live value is the mean so far."
        ],
        too_little_data=[
            "No day is skipped or estimated. While any lacks an official value, the average is pending, and names "
            "that day. It becomes final when the last one is published, however late."
        ],
        close=[
            f"A {index.period} closes when its last day is due to be final. A correction of a day corrects the "
            "average at once, even after the deadline below."
        ],
    )
