"""Runs: new trades that are bound to fare exactly as the one before them did.

Working out where a trade counts costs several times more than adding it up. Most trades repeat the
terms and the time span of an earlier one, so that one's claims are kept, and the later trades are
added up together, once, however many indices they feed. No rule is stated here: a run only
remembers an answer from `claims`, and the bounds within which that answer cannot change.
"""

from operator import attrgetter

from ..schemas.events import Deal
from ..schemas.outcomes import Outcome
from ..schemas.times import Instant, utc
from .claims import Claim

run_key = attrgetter("__class__", "contributor", "product", "location", "pipeline", "basis", "flags", "delivery")


class Run:
    __slots__ = ("claims", "contributor", "day", "deals", "end", "known", "outcome", "received", "start", "until")

    def __init__(
        self,
        claims: list[Claim],
        outcome: Outcome,
        span: tuple[Instant, Instant],
        until: Instant,
        contributor: str,
        known: dict[str, bytes],
        day: int | None,
    ) -> None:
        self.claims, self.outcome = claims, outcome
        # A trade joins if its time lies in the span, it is received by `until` and its id is not known.
        self.start, self.end, self.until = utc(span[0]), utc(span[1]), until
        # Its shelf in the ledger, or None if such trades are not kept.
        self.contributor, self.known, self.day = contributor, known, day
        # Those that have joined and are not yet in the books, and when the last was received.
        self.deals: list[Deal] = []
        self.received: Instant = 0


def receipt_limit(claims: list[Claim], received: Instant, now: Instant, replay: bool) -> Instant | None:
    """The last time of receipt that these claims hold for, if they can be repeated at all."""
    until = 2**62
    for claim in claims:
        final_at, submit_until = claim.schedule.final_at, claim.schedule.submit_until
        if received <= final_at:
            until = min(until, final_at)
        elif received <= min(submit_until, now):
            until = min(until, now if replay else submit_until)
        else:
            return None
    return until
