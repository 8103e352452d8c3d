"""`indexfeed submit`: sends files to a running service."""

import sys
from contextlib import ExitStack
from typing import Any

import click

from ...schemas.names import printable
from ..client import Client
from ..files.options import ReadOptions
from .shared.options import ProgressLine, file_options, files_argument, open_all, warn
from .shared.receipts import describe, settled, summary
from .shared.remote import with_client


@click.command()
@files_argument
@file_options
@with_client
def submit(files: tuple[str, ...], client: Client, **reading: Any) -> None:
    """Send CSV, XLSX or JSON files to a running service. Sending one again counts nothing twice.

    Exits with 1 if any row was rejected, and 2 if a file cannot be read or sent.
    """
    options, all_accepted = ReadOptions(**reading), True
    with ExitStack() as stack:
        opened = open_all(files, options, stack)
        client.get("/v1/status", dict[str, Any])  # a wrong key is better learnt before a long upload
        for name, file, _ in opened:
            with ProgressLine(name) as progress:
                receipt = client.submit_file(file, progress=progress.show, **options.to_query())
            for warning in receipt.warnings:
                warn(f"{name}: {warning}")
            statement = settled(client, receipt.id)
            if statement.outcomes["rejected"] or statement.flagged:
                for row in client.rows(receipt.id):
                    if row.outcome == "rejected" or row.far_from is not None:
                        warn(f"{name}: row {row.row}: {describe(row)}")
            rejected = statement.outcomes["rejected"]
            click.echo(printable(f"{name}: {receipt.events - rejected} accepted, {rejected} rejected"))
            click.echo(f"Receipt {receipt.id}: {summary(statement)}")
            all_accepted &= not rejected
    sys.exit(0 if all_accepted else 1)
