"""`calc` and `indices`: the commands that need no service."""

import sys
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from ...processors.rulebook import Rulebook
from ...schemas.events import Event
from ...schemas.outcomes import Outcome, Rejected
from ...schemas.parsing import encode, from_fields, read_time
from ...schemas.times import EVENT_YEARS, Instant, instant
from ..calculation import Calculation
from ..listing import listing
from ..places import zone
from ..printing import table, values_csv, values_table
from ..rows import ReadOptions
from .options import catalogue_from, catalogue_option, file_options, open_all, warn


@click.command()
@file_options
@catalogue_option
@click.option("--as-of", metavar="TIME", help="Show what was known then, and close nothing later.")
@click.option("--nos", multiple=True, metavar="MONTH=DATE", help="A Notice of Shipment date: 2024-05=2024-04-16.")
@click.option("--format", "style", type=click.Choice(["table", "jsonl", "csv"]), default="table")
@click.option("--revisions", is_flag=True, help="Print every official revision, not only the latest.")
@click.option("--uncounted", is_flag=True, help="List each row that was not counted, with its reason.")
def calc(
    files: tuple[str, ...],
    catalogues: tuple[Path, ...],
    as_of: str | None,
    nos: tuple[str, ...],
    style: str,
    revisions: bool,
    uncounted: bool,
    **reading: Any,
) -> None:
    """Calculate values from JSON Lines or CSV files, with no service.

    Exits with 1 if any row was rejected, and 2 if a file cannot be read.
    """
    options = ReadOptions(**reading)
    until = _as_of(as_of, options.timezone) if as_of else None
    calculation = Calculation[tuple[str, int]](catalogue_from(catalogues))
    for number, notice in enumerate(map(_nos_notice, nos), 1):
        calculation.add(notice, encode(notice), ("--nos", number))
    unread: list[tuple[tuple[str, int], Outcome]] = []
    for file, rows in open_all(files, options):
        for number, event, raw in rows:
            if isinstance(event, Rejected):
                unread.append(((file, number), Outcome("rejected", event.reason, event.detail)))
            else:
                calculation.add(event, raw or b"", (file, number))
    result = calculation.run(until)

    values = result.values if revisions else list({(v.index, v.period): v for v in result.values}.values())
    if style == "jsonl":
        for value in values:
            click.echo(value.to_json())
    else:
        click.echo(values_table(values) if style == "table" else values_csv(values))

    for (file, number), outcome in sorted(unread + calculation.uncounted):
        if uncounted or outcome.kind == "rejected":
            warn(f"{file}: row {number}: {': '.join(filter(None, outcome))}")
    for value in result.stuck:
        warn(
            f"{value.index} {value.period}: revision {value.revision} stands; its correction needs {value.waiting_for}"
        )
    outcomes = result.outcomes + Counter(outcome[:2] for _, outcome in unread)
    if any(kind != "counted" for kind, _ in outcomes):
        warn(_summary(outcomes))
    sys.exit(1 if any(kind == "rejected" for kind, _ in outcomes) else 0)


@click.command()
@catalogue_option
@click.option("--format", "style", type=click.Choice(["table", "jsonl"]), default="table")
def indices(catalogues: tuple[Path, ...], style: str) -> None:
    """List the catalogue of indices."""
    entries = listing(Rulebook(catalogue_from(catalogues)))
    if style == "jsonl":
        for entry in entries:
            click.echo(encode(entry))
    else:
        header = ("id", "family", "method", "unit", "name")
        click.echo(table(header, ([entry[field] for field in header] for entry in entries)))


def _as_of(text: str, timezone: str) -> Instant:
    try:
        time = read_time("--as-of", text)
    except Rejected as fault:
        raise click.UsageError(fault.detail) from None
    if time.year > EVENT_YEARS[-1]:
        raise click.UsageError(f"--as-of must be before {EVENT_YEARS[-1] + 1}; leave it out to close every period")
    return instant(time if time.tzinfo else time.replace(tzinfo=zone(timezone)))


def _nos_notice(given: str) -> Event:
    """Known from the beginning of time, as a date published a year ahead would be."""
    month, _, day = given.partition("=")
    known_since = datetime(EVENT_YEARS[0], 1, 1, tzinfo=UTC)
    try:
        return from_fields({"type": "notice", "kind": "nos", "delivery": month, "date": day, "time": known_since})
    except Rejected as fault:
        raise click.UsageError(f"--nos takes MONTH=DATE, as in 2024-05=2024-04-16: {fault.detail}") from None


def _summary(outcomes: Counter[tuple[str, str]]) -> str:
    def total(wanted: str) -> int:
        return sum(count for (kind, _), count in outcomes.items() if kind == wanted)

    reasons = ", ".join(f"{count} {reason}" for (kind, reason), count in sorted(outcomes.items()) if kind == "kept")
    kept = f"{total('kept')} kept but not counted" + (f" ({reasons})" if reasons else "")
    return (
        f"{outcomes.total()} events: {total('counted')} counted, {kept}, "
        f"{total('duplicate')} duplicate, {total('rejected')} rejected"
    )
