"""Runs the engine over the files on a command line, and says what became of their rows."""

import os
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import ExitStack
from datetime import UTC, datetime
from decimal import Decimal
from typing import NamedTuple

import click

from ....processors.catalogue.rulebook import Rulebook
from ....schemas.catalogue import Catalogue
from ....schemas.events import Event
from ....schemas.outcomes import Outcome, Rejected
from ....schemas.parsing import from_fields, read_time
from ....schemas.times import EVENT_YEARS, Instant, instant
from ....schemas.values import Value
from ...calculation import Calculation, Observer, Result
from ...catalogue.places import zone
from ...files.options import ReadOptions
from ...reports.tables import outcome_summary
from .options import Command, ProgressLine, catalogue_option, open_all, warn

_FLAGS_LISTED = 20

nos_option = click.option(
    "--nos", multiple=True, metavar="MONTH=DATE", help="A Notice of Shipment: 2024-05=2024-04-16."
)


def calculation_options(command: Command) -> Command:
    as_of = click.option("--as-of", metavar="TIME", help="Show what was known then, and close nothing later.")
    return catalogue_option(as_of(nos_option(command)))


class Calculated(NamedTuple):
    result: Result
    # Rows that could not be read, and events that did not count.
    unread: list[tuple[tuple[str, int], Outcome]]
    uncounted: list[tuple[tuple[str, int], Outcome]]
    flagged: list[tuple[tuple[str, int], Decimal]]
    reported_twice: Collection[tuple[str, int]] = ()

    @property
    def latest(self) -> dict[tuple[str, str], Value]:
        return {(value.index, value.period): value for value in self.result.values}

    def report(self, list_uncounted: bool = False) -> bool:
        """True if no row was rejected."""
        for (file, number), outcome in sorted(self.unread + self.uncounted):
            if list_uncounted or outcome.kind == "rejected":
                warn(f"{file}: row {number}: {': '.join(filter(None, outcome))}")
        for (file, number), market in sorted(self.flagged)[: None if list_uncounted else _FLAGS_LISTED]:
            twice = (file, number) in self.reported_twice
            why = "as another source reported the same deal" if twice else f"with the market at {market:f}"
            warn(f"{file}: row {number}: counted: flagged for review, {why}")
        if not list_uncounted and (more := len(self.flagged) - _FLAGS_LISTED) > 0:
            warn(f"{more:,} more flagged for review; `calc --uncounted` lists them all")
        for value in self.result.stuck:
            warn(
                f"{value.index} {value.period}: revision {value.revision} stands; "
                f"its correction needs {value.waiting_for}"
            )
        outcomes = self.result.outcomes + Counter(outcome[:2] for _, outcome in self.unread)
        if any(kind != "counted" for kind, _ in outcomes):
            kinds = Counter[str]()
            for (kind, _), count in outcomes.items():
                kinds[kind] += count
            warn(outcome_summary(kinds, {reason: n for (kind, reason), n in outcomes.items() if kind == "kept"}))
        return all(kind != "rejected" for kind, _ in outcomes)


def calculate_files(
    files: tuple[str, ...],
    options: ReadOptions,
    catalogue: Catalogue,
    as_of: str | None,
    nos: tuple[str, ...],
    observe: Observer | None = None,
    on_start_over: Callable[[], None] | None = None,
) -> Calculated:
    """An observer that has no `on_start_over` is sure to see each event once."""
    until = read_instant("--as-of", as_of, options.timezone) if as_of else None
    calculation = Calculation[tuple[str, int]](catalogue)
    if on_start_over or not observe:
        calculation.start_early(until, observe, on_start_over or (lambda: None))
    for number, notice in enumerate(map(nos_notice, nos), 1):
        calculation.add(notice, ("--nos", number))
    unread: list[tuple[tuple[str, int], Outcome]] = []
    with ExitStack() as stack:
        opened = open_all(files, options, stack, Rulebook(catalogue))
        # With the largest last, a few notices or references in another file do not make it seem out of order.
        largest = max(opened, key=lambda each: os.fstat(each.file.fileno()).st_size, default=None)
        for rank, (file, _, rows) in sorted(enumerate(opened), key=lambda each: each[1] is largest):
            calculation.set_rank(rank)
            with ProgressLine(file) as progress:
                for block in rows.blocks():
                    good, rejected = block.parted()
                    unread += (((file, n), Outcome("rejected", each.reason, each.detail)) for n, each in rejected)
                    if good.numbers:
                        calculation.add_rows(file, good.numbers, good.events)
                        progress.show(good.numbers[-1])
        for file, _, rows in opened:
            for note in rows.notes:
                warn(f"{file}: {note}")
    with ProgressLine("calculating", "events") as progress:
        result = calculation.run(until, progress.show, observe)
    return Calculated(result, unread, calculation.uncounted, calculation.flagged, calculation.reported_twice)


def read_instant(flag: str, text: str, timezone: str) -> Instant:
    try:
        time = read_time(flag, text)
    except Rejected as fault:
        raise click.UsageError(fault.detail) from None
    if time.year > EVENT_YEARS[-1]:
        advice = "; leave it out to close every period" * (flag == "--as-of")
        raise click.UsageError(f"{flag} must be before {EVENT_YEARS[-1] + 1}{advice}")
    return instant(time if time.tzinfo else time.replace(tzinfo=zone(timezone)))


def nos_notice(given: str) -> Event:
    """Known from the beginning of time, as a date published a year ahead would be."""
    month, _, day = given.partition("=")
    known_since = datetime(EVENT_YEARS[0], 1, 1, tzinfo=UTC)
    try:
        return from_fields({"type": "notice", "kind": "nos", "delivery": month, "date": day, "time": known_since})
    except Rejected as fault:
        raise click.UsageError(f"--nos takes MONTH=DATE, as in 2024-05=2024-04-16: {fault.detail}") from None
