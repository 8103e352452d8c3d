"""A `formula` index's rules, in plain language."""

from typing import TYPE_CHECKING

from ....schemas.statements import Wording, joined

if TYPE_CHECKING:
    from .definition import FormulaDefinition


def formula_statement(index: "FormulaDefinition") -> Wording:
    formula = " ".join(index.formula.split())
    period = index.period or ("period that all of its inputs have" if index.inputs else "business day")
    terms = [f"{name} is the official value of {source}" for name, source in index.inputs.items()]
    terms += (f"{name} is the figure of the reference series {source}" for name, source in index.series.items())
    return Wording(
        f"This index is calculated from other prices, as {formula}. It has a value for each {period}.",
        what_counts=[
            f"In the formula, {joined(terms)}. Each is for the same period as the value, and is used as it was "
            "published.",
            index.series_calendar
            and f"On a day that is not a business day of the calendar {index.series_calendar}, a series' figure is "
            "that of the business day before.",
        ],
        calculation=[f"The value is {formula}. Multiplication and division come before addition and subtraction."],
        too_little_data=[
            "No input is estimated. While one is missing, or if the formula would divide by zero, the value is "
            "pending. A pending day lapses without a value 31 days after its correction deadline, and an interval "
            "after 7 days. Either lapses at the deadline itself if one of its indices has nothing for that period. "
            "Longer periods never lapse."
        ],
        close=[
            "A period closes when the last of its indices is due to be final or, if it has none, at its own end. "
            "A correction of one of them corrects the value at once, even after the deadline below."
        ],
    )
