"""Runs: new trades that are bound to fare exactly as the one before them did.

Working out where a trade counts costs several times more than adding it up. Most trades repeat the
terms and the time span of an earlier one, so that one's allocations are kept, and the later trades are
added up together, once, however many indices they feed. No rule is stated here: a run only
remembers an answer from `allocations`, and the bounds within which that answer cannot change.
"""

from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from typing import Any

from msgspec import Struct

from ...schemas.events import Priced, Quote, Reference, Tick, Trade
from ...schemas.outcomes import KEPT, Outcome
from ...schemas.times import END_OF_TIME, Instant, instant
from ..interface import AnyMethod, ask
from .eligibility import Allocation
from .ledger import Block, Known
from .outliers import PriceBand

_NEW = frozenset({Trade, Tick, Quote})
_BLOCK = 256


def run_key(event: Any) -> object:
    return (
        type(event),
        event.contributor,
        event.product,
        event.location,
        event.pipeline,
        event.basis,
        event.flags,
        event.delivery,
        event.sent_by,
    )


class MarketRuns:
    """What one market's runs have taken, that it has yet to deal with."""

    __slots__ = ("events", "filling", "unkept_ticks")

    def __init__(self) -> None:
        # All that the market has had.
        self.events = 0
        self.filling: list[Run] = []
        # The last event of each product and delivery that was not kept.
        self.unkept_ticks: dict[tuple[str, str], Priced] = {}


class Run(Struct, kw_only=True, gc=False):
    allocations: list[Allocation]
    outcome: Outcome
    # An event joins if its time lies from `start` to before `end`, it is received by `until`, and its id is new.
    start: datetime
    end: datetime
    until: Instant
    contributor: str
    known: Known
    market_runs: MarketRuns
    band: PriceBand | None
    # Its bucket in the ledger, or None if such events are not kept.
    day: int | None
    # What a quote's id begins with, and the methods that judge each event by its figures.
    subject: str
    screeners: list[AnyMethod]
    # Those that have joined and are not yet in the accumulators, and how many more the last block will take.
    blocks: list[Block] = []
    room: int = 0


class Runs(dict[object, Run]):
    """Every market's, by `run_key`."""

    def __init__(self) -> None:
        super().__init__()
        # What is far from the market, each with the market's price; or reported twice, each with its own.
        self.flagged: list[tuple[Priced | Reference, Decimal]] = []

    def join(self, arrivals: Iterator[tuple[Any, Instant]], now: Instant, due: Instant, outcomes: list[Any]) -> Any:
        """Takes arrivals until one cannot join a run, or comes after something is `due`; returns that one, if any.

        This is the engine's inner loop.
        """
        find, note = self.get, outcomes.append
        for event, received in arrivals:
            run = find(run_key(event)) if type(event) in _NEW else None
            if received < now:
                received = now
            if run is None or received > run.until or received > due or not run.start <= event.time < run.end:
                return event, received
            trade, known = f"{run.subject}{instant(event.time)}" if run.subject else event.id, run.known
            if trade in known or not (trade or run.day is None) or (run.subject and event.id in known):
                return event, received
            run.market_runs.events += 1
            if run.day is None:
                run.market_runs.unkept_ticks[event.product, event.delivery] = event
                note(run.outcome)
                continue
            if not run.room:
                if not run.blocks:
                    run.market_runs.filling.append(run)
                run.blocks.append(Block(run.day))
                run.room = _BLOCK
            run.room -= 1
            block = known[trade] = run.blocks[-1]
            block.ids.append(trade)
            block.deals.append(event)
            block.received.append(received)
            outcome = (screened_out(run.screeners, event) or run.outcome) if run.screeners else run.outcome
            note(outcome)
            if (band := run.band) and outcome is run.outcome:
                market = band.take_event(event) if run.subject else band.take(event.price)
                if market is not None:
                    self.flagged.append((event, market))
        return None


def screened_out(methods: list[AnyMethod], deal: Priced) -> Outcome | None:
    """Kept, if its figures make the event add nothing to any accumulator that it is in."""
    reason = None
    for method in methods:
        if (reason := ask.disqualification(method, deal)) is None:
            return None
    return KEPT[reason] if reason else None


def receipt_limit(allocations: list[Allocation], received: Instant, now: Instant, replay: bool) -> Instant | None:
    """The last time of receipt that these allocations hold for, if they can be repeated at all."""
    until = END_OF_TIME
    for allocation in allocations:
        final_at, submit_until = allocation.schedule.final_at, allocation.schedule.submit_until
        if received <= final_at:
            until = min(until, final_at)
        elif received <= min(submit_until, now):
            until = min(until, now if replay else submit_until)
        else:
            return None
    return until
