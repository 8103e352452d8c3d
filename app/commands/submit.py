"""`indexfeed submit`: sends files to a running service."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from ...schemas.names import printable
from ...schemas.outcomes import Fault
from ...schemas.receipts import Receipt
from ..client import Client, ServiceError
from ..files.options import ReadOptions
from ..reports.preview import replacement_summary
from .shared.dry_run import dry_run
from .shared.options import file_options, files_argument, open_all, warn
from .shared.receipts import RowProgress, describe, settled, summary
from .shared.remote import with_client


@click.command()
@files_argument
@file_options
@click.option("--replaces", metavar="RECEIPT", help="The file is the corrected form of that submission.")
@click.option("--dry-run", "is_dry", is_flag=True, help="Show how it is read and what would count where. Send nothing.")
@click.option(
    "--catalogue",
    "catalogues",
    multiple=True,
    type=Path,
    metavar="FILE",
    help="With --dry-run: ask no service, and judge by the built-in indices and these.",
)
@with_client
def submit(
    files: tuple[str, ...],
    client: Client,
    replaces: str | None,
    is_dry: bool,
    catalogues: tuple[Path, ...],
    **reading: Any,
) -> None:
    """Send CSV, XLSX or JSON files to a running service. Sending one again counts nothing twice.

    Exits with 1 if any row was rejected, and 2 if a file cannot be read or sent.
    """
    if replaces is not None and (len(files) > 1 or not replaces.strip()):
        raise click.UsageError("--replaces takes the id of one receipt, and one file")
    if catalogues and (replaces or not is_dry):
        raise click.UsageError("--catalogue is for --dry-run without --replaces; a service has a catalogue of its own")
    options, all_accepted = ReadOptions(**reading), True
    if is_dry:
        sys.exit(0 if dry_run(files, options, client, replaces, catalogues) else 1)
    with ExitStack() as stack:
        opened = open_all(files, options, stack)
        client.get("/v1/status", dict[str, Any])  # a wrong key is better learnt before a long upload
        if replaces:
            next(client.rows(replaces, withdrawals=True), None)  # and so is a wrong receipt
        for name, file, _ in opened:
            try:
                with RowProgress(name) as progress:
                    receipt = client.submit_file(file, progress=progress.show, replaces=replaces, **options.to_query())
            except ServiceError as error:
                if error.error != "rows-rejected":
                    raise
                warn(f"{name}: {error.detail}")
                sys.exit(1)
            all_accepted &= _report(name, receipt, client)
    sys.exit(0 if all_accepted else 1)


def _report(name: str, receipt: Receipt, client: Client) -> bool:
    """True if no row was rejected."""
    for warning in receipt.warnings:
        warn(f"{name}: {warning}")
    statement, has_conflicts = settled(client, receipt.id), False
    if (rejected := statement.outcomes["rejected"]) or statement.flagged:
        for row in client.rows(receipt.id, outcome=None if statement.flagged else "rejected"):
            has_conflicts |= row.reason == Fault.CONFLICTING_TRADE
            if row.outcome == "rejected" or row.far_from is not None:
                warn(f"{name}: row {row.row}: {describe(row)}")
    if has_conflicts and not (receipt.replacement or receipt.warnings):
        warn(f"{name}: if it corrects an earlier file, send it with --replaces and that file's receipt")
    if statement.withdrawals.keys() - {"counted", "duplicate"}:
        for row in client.rows(receipt.id, outcome="kept,rejected,accepted", withdrawals=True):
            warn(f"{name}: row {row.row} of the earlier file: its withdrawal was {describe(row)}")
    click.echo(printable(f"{name}: {receipt.events - rejected} accepted, {rejected} rejected"))
    click.echo(f"Receipt {receipt.id}: {summary(statement)}")
    if receipt.replacement:
        click.echo(replacement_summary(receipt.replacement))
    return not rejected
