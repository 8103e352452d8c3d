"""An `interval-vwap` index's rules, in plain language."""

from typing import TYPE_CHECKING

from ....schemas.statements import Wording, length_of_time, sentences
from ..fixing.statement import minimums, selection

if TYPE_CHECKING:
    from .definition import IntervalDefinition


def interval_statement(index: "IntervalDefinition") -> Wording:
    length = length_of_time(index.interval)
    return Wording(
        f"This index gives the volume-weighted average price of {index.product} in each interval of {length}.",
        what_counts=[
            "A trade counts in the interval in which it was done. Intervals are counted from midnight UTC, on every "
            "day of the week. Each includes its start and not its end.",
            *selection(index),
        ],
        calculation=["The value is the sum of each price times its volume, divided by the total volume."],
        too_little_data=[
            sentences(
                minimums(index),
                "An interval with no trade has no value. One with too little is pending, and lapses without a value "
                "at its correction deadline.",
            )
        ],
        close=["An interval closes at its end."],
    )
