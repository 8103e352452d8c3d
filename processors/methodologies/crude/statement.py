"""A `crude-vwap` index's rules, in plain language."""

from typing import TYPE_CHECKING

from ....schemas.statements import Wording, counted, joined, length_of_time, ordinal, sentences, time_of_day

if TYPE_CHECKING:
    from .definition import CrudeDefinition, DeliveryPoint

# By the start of a definition's `methodology`.
_GUIDES = {
    "ngx-": ("the NGX Price Index Methodology Guide", "NGX"),
    "ice-ngx-wap": ("the ICE NGX Crude Oil WAP Indicators", "ICE NGX"),
    "": ("the ICE NGX Crude Oil Index Methodology Guide", "ICE NGX"),
}


def crude_statement(index: "CrudeDefinition") -> Wording:
    guide, publisher = next(each for label, each in _GUIDES.items() if index.methodology.startswith(label))
    hours = f"after {time_of_day(index.opens)} and before {time_of_day(index.closes)}"
    assessed = index.average == "daily" and bool(index.min_daily_volume)
    return Wording(
        f"This index gives the price of {joined(index.products)} for each delivery month, from the trades done in a "
        "period before that month.",
        what_counts=[
            sentences(
                f"A trade counts if it is in {joined(index.products, 'or')}, is priced as a differential to "
                f"{index.basis}, and delivers {'; or '.join(map(_point, index.points))}.",
                f"One that names no pipeline {'does not count' if index.pipeline_required else 'counts'}.",
                index.own_product and f"So does one that is reported under the name {index.own_product}.",
                f"It must be done on a business day of the period, {'at any hour' if index.all_day else hours}.",
            ),
            sentences(
                _period(index),
                index.period_calendar and f"The calendar {index.period_calendar} gives the business days for its ends.",
                f"Only its last {counted(index.last_days, 'business day')} count." * bool(index.last_days),
            ),
        ],
        calculation=[
            _average(index, assessed),
            index.added_to and f"That average is rounded, and added to the published value of {index.added_to}.",
        ],
        too_little_data=[
            f"A business day with a volume of less than {index.min_daily_volume:f} takes an assessor's price. The "
            "value is pending until each such day has one."
            if assessed
            else "With no trade, the value is the settlement price of the period's last day, and is pending until "
            "that is known."
            if index.no_volume == "settlement"
            else "With no trade, the value is pending."
        ],
        close=[
            f"A period closes at {'the end of' if index.all_day else f'{time_of_day(index.closes)} on'} its last day.",
            _busts(index),
        ],
        deadlines="" if index.all_day else _deadlines(index),
        guide=guide,
        publisher=publisher,
    )


def _point(point: "DeliveryPoint") -> str:
    return (
        (f"at {point.location}" if point.location else "at any location")
        + (f" on {joined(point.pipelines, 'or')}" if point.pipelines else " on any pipeline")
        + f" except {joined(point.except_pipelines)}" * bool(point.except_pipelines)
    )


def _period(index: "CrudeDefinition") -> str:
    if index.period == "trade-month":
        return (
            "The period runs from the 26th of the second month before delivery to the 25th of the month before. An "
            "end that is not a business day moves inwards."
        )
    return (
        "The period runs from the 1st of the month before delivery to the last business day "
        f"{'on or before' if index.ends_on_nos else 'before'} the pipeline's Notice of Shipment date. Until that date "
        f"is announced, the {ordinal(index.assumed_nos_day)} is assumed, and no value is final."
    )


def _average(index: "CrudeDefinition", assessed: bool) -> str:
    if index.average == "volume":
        return "The value is the volume-weighted average of all the period's trades."
    traded_only = index.daily_divisor == "traded-days" and not assessed
    return (
        "Each day's price is the volume-weighted average of its trades. The value is the sum of those prices, "
        f"divided by the number of {'days that had trades' if traded_only else 'business days in the period'}."
    )


def _busts(index: "CrudeDefinition") -> str:
    limits = ((index.bust_within, "the trade"), (index.bust_after_close, "that day's close"))
    within = joined(f"within {length_of_time(length)} of {start}" for length, start in limits if length)
    return within and f"A contributor can cancel a bilateral trade only {within}."


def _deadlines(index: "CrudeDefinition") -> str:
    start = "the period" if index.period == "trade-month" else "the Notice of Shipment date"
    return (
        f"The value is final {length_of_time(index.final_after)} after the close. Until the same time of day, a trade "
        f"can be amended, cancelled or excluded for {counted(index.correction_days, 'business day')} after {start}. "
        f"Within that limit, a new trade can be reported for {counted(index.late_days, 'business day')} after the "
        "period. A correction is published as a new revision, with its reason."
    )
