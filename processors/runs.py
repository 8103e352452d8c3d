"""Runs: new trades that are bound to fare exactly as the one before them did.

Working out where a trade counts costs several times more than adding it up. Most trades repeat the
terms and the time span of an earlier one, so that one's claims are kept, and the later trades are
added up together, once, however many indices they feed. No rule is stated here: a run only
remembers an answer from `claims`, and the bounds within which that answer cannot change.
"""

from datetime import datetime
from operator import attrgetter

from msgspec import Struct

from ..schemas.events import Priced
from ..schemas.outcomes import KEPT, Outcome
from ..schemas.times import END_OF_TIME, Instant
from .claims import Claim
from .method import AnyMethod

run_key = attrgetter("__class__", "contributor", "product", "location", "pipeline", "basis", "flags", "delivery")


class Run(Struct, kw_only=True, gc=False):
    claims: list[Claim]
    outcome: Outcome
    # An event joins if its time lies from `start` to before `end`, it is received by `until`, and its id is new.
    start: datetime
    end: datetime
    until: Instant
    contributor: str
    known: dict[str, bytes]
    # Its shelf in the ledger, or None if such events are not kept.
    day: int | None
    # What a quote's id begins with, and the methods that judge each event by its figures.
    subject: str
    remarking: list[AnyMethod]
    # Those that have joined and are not yet in the books, and when the last was received.
    deals: list[Priced] = []
    ids: list[str] = []
    received: Instant = 0


def remarked(methods: list[AnyMethod], deal: Priced) -> Outcome | None:
    """Kept, if its figures make the event add nothing to any book that it is in."""
    reason = None
    for method in methods:
        if (reason := method.remark(deal)) is None:
            return None
    return KEPT[reason] if reason else None


def receipt_limit(claims: list[Claim], received: Instant, now: Instant, replay: bool) -> Instant | None:
    """The last time of receipt that these claims hold for, if they can be repeated at all."""
    until = END_OF_TIME
    for claim in claims:
        final_at, submit_until = claim.schedule.final_at, claim.schedule.submit_until
        if received <= final_at:
            until = min(until, final_at)
        elif received <= min(submit_until, now):
            until = min(until, now if replay else submit_until)
        else:
            return None
    return until
