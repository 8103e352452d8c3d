"""What a backfill did, and what its administrator should know before serving it."""

from collections import Counter

from ...processors.interface.periods import listed
from ...schemas.times import stamp
from ...streams.journal.records import Backfill
from ..backfill.loader import BackfillSummary
from .tables import outcome_summary


def backfill_summary(backfill: Backfill, summary: BackfillSummary) -> str:
    kinds, end = Counter[str](), stamp(backfill.complete_until)
    for (kind, _), count in summary.outcomes.items():
        kinds[kind] += count
    kept = {reason: count for (kind, reason), count in summary.outcomes.items() if kind == "kept"}
    periods = {
        "Periods still open, which keep their trades": summary.open,
        "Periods that wait for `indexfeed approve`": summary.unapproved,
        "Periods that wait for a notice, reference or determination": summary.incomplete,
    }
    lines = (
        outcome_summary(kinds, kept),
        f"Official values published, all marked as backfilled: {summary.official:,}.",
        summary.after_the_files
        and f"Finals that fell due after the files end, and may lack events: {summary.after_the_files:,}.",
        summary.flagged and f"Events flagged for review (`indexfeed flagged`): {summary.flagged:,}.",
        *(f"{what}: {of.total():,} ({listed(sorted(of))})." for what, of in periods.items() if of),
        f"The files are complete until {end}. Start `indexfeed serve` by then, or open periods will be marked partial."
        if backfill.complete_until > backfill.until
        else f"The files end at {end}. Periods that can take events between then and the start of `indexfeed serve` "
        "will be marked partial.",
    )
    return "\n".join(line for line in lines if line)
