"""A `fixing` index's rules, in plain language."""

from typing import TYPE_CHECKING

from ....schemas.statements import Wording, counted, joined, ordinal, sentences, time_of_day

if TYPE_CHECKING:
    from .contracts import ExpiryRule
    from .definition import Fallback, FixingDefinition, Window
    from .selection import SelectingDefinition

# Not the standard library's, which follow the locale.
_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_AVERAGES = {
    "volume": ("volume-weighted average", "the sum of each price times its volume, divided by the total volume."),
    "median": (
        "volume-weighted median",
        "the lowest price at which the running volume, in order of price, exceeds half of the whole. If it is exactly "
        "half at some price, the median is the mean of that price and the next.",
    ),
    "time": (
        "time-weighted average",
        "the average of the prices, each weighted by how long it was the last one. It runs from the first trade to "
        "the end, and no earlier price is brought in. Trades at one instant are ordered by their ids.",
    ),
    "last": ("last price", "that of the last trade. Trades at one instant are ordered by their ids."),
}


def fixing_statement(index: "FixingDefinition") -> Wording:
    name, rule = _AVERAGES[index.average]
    crosses_midnight = index.window[1] < index.window[0] and time_of_day(index.window[1]) != "00:00"
    prices = f"differentials to {index.basis}, or name no basis" if index.basis else "outright"
    what = f"the {name}" if index.partitions == 1 else f"the mean of the {name}s of {index.partitions} equal parts"
    fallbacks = [f"{number}. {_fallback(each)}" for number, each in enumerate(index.fallbacks, 1)]
    return Wording(
        f"This index gives one price for {index.product} on each business day: {what} of its trading "
        f"{_window(index.window)}.",
        what_counts=[
            sentences(
                f"A trade counts if it was done {_window(index.window)}, local time.",
                "The window includes its start and not its end.",
                f"It crosses midnight, and belongs to the day on which it {index.dated_by}s." * crosses_midnight,
                "The administrator may move a day's window by notice.",
                f"Prices must be {prices}.",
            ),
            *selection(index),
        ],
        calculation=[
            _outliers(index),
            (
                f"No contributor may have more than {index.max_contributor_percent:f}% of the window's weight. The "
                "volumes of any that would are scaled down until it has exactly that share. A window with too few "
                "contributors to allow this has too little data."
            )
            * (index.max_contributor_percent < 100),
            f"The value is the {name}: {rule}"
            if index.partitions == 1
            else f"The window is cut into {index.partitions} parts of equal length. Each part's price is its {name}: "
            f"{rule} The value is the plain mean of those prices. A part with no trade is left out.",
        ],
        too_little_data=[
            sentences(
                minimums(index),
                "With less, the first of these that gives a price is used, and the value says which:"
                if fallbacks
                else "There is no fallback.",
            ),
            *fallbacks,
            "A day that has no price by these rules is pending. It lapses without a value at its correction deadline "
            "if nothing traded, and otherwise 31 days later.",
        ],
        close=[f"A day closes when {'the last of its windows' if _has_windows(index) else 'its window'} ends."],
    )


def selection(index: "SelectingDefinition") -> list[str]:
    """The fields that `interval-vwap` has too."""
    nth, delivery = index.nth_month, index.delivery
    contract = f"the {'front' if nth == 1 else ordinal(nth)} contract month" if nth else delivery
    table = joined(f"{month} on {day}" for month, day in sorted(index.expiries.items()))
    return [
        sentences(
            index.location and f"A trade must name the location {index.location}.",
            contract and f"A trade must be for delivery in {contract}.",
            f"A trade with a volume of less than {index.min_volume:f} does not count." * bool(index.min_volume),
        ),
        sentences(
            "A contract is the front one up to and including its last trading day." * bool(nth),
            _expiry(index.expiry) if index.expiry else "",
            table and f"These contracts last trade on stated days: {table}.",
        ),
    ]


def minimums(index: "SelectingDefinition") -> str:
    needs = f"at least {counted(index.min_trades, 'trade')}"
    needs += f", from at least {index.min_contributors} contributors" * (index.min_contributors > 1)
    needs += f", with a total volume of at least {index.min_total_volume:f}" * bool(index.min_total_volume)
    return f"A value needs {needs}."


def _expiry(rule: "ExpiryRule") -> str:
    day = "last day" if rule.day == 31 else f"{ordinal(rule.day)} day"
    day = f"{ordinal(rule.week)} {rule.weekday.title()}" if rule.week and rule.weekday else day
    month = f"month that is {counted(rule.months_before, 'month')} before" if rule.months_before else "month of"
    months = joined(_MONTHS[each - 1] for each in sorted(set(rule.months)))
    return sentences(
        f"There are contracts for {months}." * (len(set(rule.months)) < 12),
        f"To find a contract's last trading day, take the {day} of the {month} delivery or, if that is not a business "
        "day, the business day before it.",
        f"Then go back {counted(rule.business_days_before, 'business day')}." * bool(rule.business_days_before),
    )


def _outliers(index: "FixingDefinition") -> str:
    limits = [f"{index.outlier_percent:f}%"] * bool(index.outlier_percent)
    limits += [f"{index.outlier_distance:f}"] * bool(index.outlier_distance)
    reach = " and more than ".join(limits)
    return reach and (
        f"First, a trade is left out if its price is more than {reach} away from the volume-weighted median of the "
        "whole window. It then counts towards no minimum."
    )


def _fallback(fallback: "Fallback") -> str:
    window = _window(fallback.window) if fallback.window else "in the window"
    if fallback.use == "window":
        return f"The same calculation, with the same minimums, on the trades {window}."
    if fallback.use == "quotes":
        limit = "" if fallback.max_spread is None else f", or are more than {fallback.max_spread:f} apart"
        return (
            f"The middle of the highest bid and the lowest offer, among each contributor's last quote {window}. "
            f"It is not used if they cross{limit}."
        )
    if fallback.use == "index":
        return f"The official value of {fallback.index} for the same day, which is waited for."
    return f"This index's previous value, which may stand for at most {counted(fallback.days or 0, 'business day')}."


def _has_windows(index: "FixingDefinition") -> bool:
    return any(each.window for each in index.fallbacks)


def _window(window: "Window") -> str:
    start, end = map(time_of_day, window)
    return f"from {start} to {'midnight' if end == '00:00' else end}"
