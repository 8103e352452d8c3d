"""An `icis` index's rules, in plain language."""

from typing import TYPE_CHECKING

from ....schemas.statements import Wording, joined, length_of_time, ordinal, sentences, time_of_day

if TYPE_CHECKING:
    from .definition import IcisDefinition

_GRADES = ("grade", "osp-grade", "pool-grade")


def icis_statement(index: "IcisDefinition") -> Wording:
    closes, is_grade = time_of_day(index.closes), index.kind in _GRADES
    cut_off = f"{length_of_time(index.final_after)} after the close" if index.sampled else time_of_day(index.cut_off)
    return Wording(
        f"This index assesses {index.name or index.id} at {closes} on each business day. Where the publisher uses "
        "people's judgement, it applies a fixed order of evidence, and says which evidence decided.",
        what_counts=[
            sentences(
                f"Deals, quotes and assessments{f' of {index.product}' * bool(index.product)} are evidence if they are "
                f"timed from {time_of_day(index.opens)} that day, and are received by the cut-off.",
                index.located_product and f"So are those of {index.located_product} at {index.location}.",
                f"Assessments count from {joined(index.assessors, 'or') or 'anyone who may send one'}.",
            ),
            sentences(f"A cargo must have a loading day {_timeframe(index)}.", _specification(index)) * is_grade,
        ],
        calculation=[
            _price(index),
            "Each differential or spread is decided by the first of these that exists: an assessment; the last deal, "
            "if it is no older than the best standing bid and offer; their middle, if they are at most "
            f"{index.widest_quote:f} apart; an earlier deal. The result is moved to lie within that bid and offer. "
            "Standard cargoes are considered before others. Evidence from after the close is used only if there is "
            f"none from the {length_of_time(index.closing_window)} before it, and it is nearer to the close.",
            (
                f"The futures price is the last trade in {index.futures} in the {length_of_time(index.stale_after)} "
                "up to the close, or else the middle of the standing quote. Expiries follow the calendar "
                f"{index.futures_calendar}."
            )
            * (index.kind in ("cash-bfoe", "asian-dated", "dubai", "expiry-cash")),
            f"A bid and an offer are published {index.half_range:f} either side of the value.",
        ],
        too_little_data=[
            sentences(
                "With no evidence on the day, the last published differential or spread is carried forward; that of "
                "a contract month is carried only for the same month.",
                index.related and f"It is moved by as much as that of {index.related} has moved on the day.",
                "With nothing to carry, or while a price that it builds on is missing, the value is pending. It "
                "lapses after 31 days.",
            )
        ],
        close=[
            f"The close is {closes}. The administrator may move it by a notice of "
            f"{'a sampling time' if index.sampled else 'an early close'}."
        ],
        deadlines=f"The value is final at the cut-off, which is {cut_off}, and is never revised.",
        guide="the ICIS World Crude methodology",
        publisher="ICIS",
    )


def _price(index: "IcisDefinition") -> str:
    base, month = f"{'the next month of ' * index.base_next_month}{index.base}", f"{ordinal(index.month)} month"
    settlement = f"the settlement {index.settlement}"
    stand_in = index.settlement_marker and f" (or else {index.settlement_marker})"
    futures = f"{settlement}{stand_in}" if index.settlement else "the futures price"
    return {
        "grade": f"The value is {base}, plus the grade's differential.",
        "osp-grade": f"The value is the Dubai swap of {base}, plus the grade's latest official selling price, plus "
        "its traded differential to that price.",
        "pool-grade": f"The value is {base}, plus the mean over the loading days of the curve of weekly contracts for "
        f"difference ({index.cfd}), plus the grade's differential. When the months roll, carried weeks are moved by "
        f"{index.spread}.",
        "dated": f"The value is the lowest of {joined(index.inputs)}, among those that have one.",
        "cash-bfoe": f"The value is the front month's futures price, plus that month's exchange of futures for "
        f"physical ({index.efp}). On expiry day the second month is used.",
        "asian-dated": f"The value is the futures price, plus the exchange of futures for physical ({index.efp}), "
        f"plus the amount by which {index.base} stood above cash BFOE in the previous London session.",
        "dubai": f"The value is for the {month}. It is the front month's futures price, less the exchange of futures "
        f"for swaps ({index.efs}), plus the swap spreads ({index.swap_spread}) to that month. Evidence of outright "
        "cargoes is used instead, unless all of those have evidence that is nearer to the close.",
        "wti": f"The value is {settlement} for the {month}. Once that contract has expired, it is the next "
        f"contract's settlement plus the spread to it ({index.product}).",
        "expiry-leg": f"The value is the level of {index.product} for the {month}. A lone bid or offer decides it, "
        "if that is newer than any deal.",
        "expiry-cash": f"The value is {futures} for the second month, plus {joined(index.inputs)} as published.",
    }[index.kind]


def _timeframe(index: "IcisDefinition") -> str:
    return {
        "north-sea": "from 10 days to a month ahead",
        "days": f"from {index.days_ahead[0]} to {index.days_ahead[1]} days ahead",
        "month": f"in the calendar month that is {index.month + 1} months ahead",
        "wti": f"in WTI's {ordinal(index.month)} month, which rolls on the 25th",
    }[index.timeframe]


def _specification(index: "IcisDefinition") -> str:
    places = joined(filter(None, (index.port, index.location, index.country, index.region)), "or")
    size = " to ".join(f"{each:,}" for each in index.cargo)
    return sentences(
        index.port and f"If it names a place, that must be {places}, or a port that it is sold CIF to.",
        index.terms and f"The grade is sold {index.terms}.",
        index.api and f"Its API gravity is {index.api}.",
        index.sulphur and f"It has {index.sulphur}% sulphur.",
        size and f"A standard cargo is {size} {'barrels' if index.cargo_unit == 'bbl' else 'tonnes'}.",
    )
