"""The rules of a Brent marker and of the Brent Index, in plain language."""

from typing import TYPE_CHECKING

from ....schemas.statements import Wording, counted, joined, length_of_time, time_of_day

if TYPE_CHECKING:
    from .definition import BrentDefinition, MarkerDefinition

_GUIDE = "The ICE Brent Index"
_EXPIRY = (
    "A contract month expires on the last business day of the second month before it, or a business day sooner if "
    "that is the last before Christmas or New Year's Day. It is the first month up to and including that day."
)


def marker_statement(index: "MarkerDefinition") -> Wording:
    at = time_of_day(index.at)
    return Wording(
        f"This index gives the price of the second month of {index.product} at {at} on each business day.",
        what_counts=[
            f"An outright trade in the second month counts if it was done in the {length_of_time(index.window)} before "
            f"{at}. That window includes its start and not its end. The administrator may move it by notice.",
            _EXPIRY,
        ],
        calculation=["The value is the volume-weighted average of those trades."],
        too_little_data=["With no such trade, the rules give no value."],
        close=[f"A day closes at {at}."],
        guide=_GUIDE,
        publisher="ICE",
    )


def index_statement(index: "BrentDefinition") -> Wording:
    sizes = (f", or of {size:,} from {month} delivery" for month, size in sorted(index.cargo_barrels_from.items()))
    stand_ins = "; ".join(map(joined, index.stand_ins))
    return Wording(
        "This index gives the price of a physical cargo of the expiring Brent month, on the day that its futures "
        f"expire. It is the mean of {counted(len(index.markers), 'point')}, one at each sampling time.",
        what_counts=[
            f"The sampling times are those of the futures markers {joined(index.markers)}. {_EXPIRY}",
            f"Trades in the second month's exchange of futures for physical (EFP, {index.efp_product}), and in the "
            f"spread from the first month to the second ({index.spread_product}), count in the "
            f"{length_of_time(index.differential_window)} before a sampling time. First-month cargoes "
            f"({index.cash_product}) count in the {length_of_time(index.cargo_window)} before it. Only full cargoes "
            f"count, which are whole multiples of {index.cargo_barrels:,} barrels{''.join(sizes)}.",
            f"Assessments of the EFP and the spread count if they are by {joined(index.assessors, 'or') or 'anyone'}, "
            "and are timed in the minute that begins at the sampling time. Several assessors' are averaged.",
        ],
        calculation=[
            "At each sampling time there are up to three prices. A is the published marker plus the traded EFP and "
            "spread; if only one of those traded, the other's assessment is used. B is the marker plus the assessed "
            "EFP and spread. C is the price of the cargoes. Trades are averaged by volume.",
            "A point is the mean of B and whichever of A and C exist. The value is the mean of the points.",
        ],
        too_little_data=[
            stand_ins
            and "An EFP or a spread that no assessor has sent is worked out from that day's full cargoes and quotes, "
            f"by the method of these indices, for each sampling time in turn: {stand_ins}.",
            "A point needs its marker and B. While any point is missing, the value is pending.",
        ],
        close=["The index closes at the last sampling time. A correction of a marker corrects it too."],
        guide=_GUIDE,
        publisher="ICE",
    )
