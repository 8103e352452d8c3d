"""`submit` and `receipt`: a contributor's commands."""

import sys
import time
from contextlib import ExitStack
from typing import Any

import click
import msgspec

from ...schemas.names import printable
from ...schemas.receipts import RowOutcome, Statement
from ..client import Client
from ..files.options import ReadOptions
from ..reports.tables import as_csv, cell, outcome_summary, table
from .shared.options import Progress, file_options, files_argument, open_all, warn
from .shared.remote import with_client

_PATIENCE_SECONDS = 5


@click.command()
@files_argument
@file_options
@with_client
def submit(files: tuple[str, ...], client: Client, **reading: Any) -> None:
    """Send CSV, XLSX or JSON files to a running service. Sending one again counts nothing twice.

    Exits with 1 if any row was rejected, and 2 if a file cannot be read or sent.
    """
    options, all_accepted = ReadOptions(**reading), True
    query = options._asdict() | {"columns": None, "column": [f"{h}={field}" for h, field in options.columns.items()]}
    with ExitStack() as stack:
        opened = open_all(files, options, stack)
        client.get("/v1/status", dict[str, Any])  # a wrong key is better learnt before a long upload
        for name, file, _ in opened:
            with Progress(name) as progress:
                receipt = client.submit_file(file, progress=progress.show, **query)
            for warning in receipt.warnings:
                warn(f"{name}: {warning}")
            statement = settled(client, receipt.id)
            if statement.outcomes["rejected"] or statement.flagged:
                for row in client.rows(receipt.id):
                    if row.outcome == "rejected" or row.far_from is not None:
                        warn(f"{name}: row {row.row}: {describe(row)}")
            rejected = statement.outcomes["rejected"]
            click.echo(printable(f"{name}: {receipt.events - rejected} accepted, {rejected} rejected"))
            click.echo(f"Receipt {receipt.id}: {_summary(statement)}")
            all_accepted &= not rejected
    sys.exit(0 if all_accepted else 1)


@click.command()
@click.argument("id")
@click.option(
    "--outcome", type=click.Choice(["counted", "kept", "duplicate", "rejected", "accepted"]), help="Only these."
)
@click.option("--format", "style", type=click.Choice(["table", "csv", "jsonl"]), default="table")
@with_client
def receipt(id: str, outcome: str | None, style: str, client: Client) -> None:
    """Show what became of each row of a submission."""
    rows, header = client.rows(id, outcome=outcome), RowOutcome.__struct_fields__
    if style == "jsonl":
        for row in rows:
            click.echo(msgspec.json.encode(row))
    elif style == "csv":
        click.echo(as_csv(header, (list(map(cell, msgspec.structs.astuple(row))) for row in rows)))
    else:
        click.echo(f"{_summary(client.receipt(id))}\n")
        click.echo(table(("row", "id", "outcome"), ((str(row.row), row.id, describe(row)) for row in rows), ["row"]))


def settled(client: Client, id: str) -> Statement:
    """Once every row has been applied, or a few seconds have passed in which none has."""
    give_up, waiting = 0.0, None
    while (statement := client.receipt(id)).outcomes["accepted"]:
        if statement.outcomes["accepted"] != waiting:
            give_up, waiting = time.monotonic() + _PATIENCE_SECONDS, statement.outcomes["accepted"]
        elif time.monotonic() > give_up:
            break
        time.sleep(0.1)
    return statement


def describe(row: RowOutcome) -> str:
    flag = row.far_from is not None and f"flagged for review, with the market at {row.far_from:f}"
    outcome = "accepted, and not yet applied" if row.outcome == "accepted" else row.outcome
    return ": ".join(part for part in (outcome, row.reason, row.detail, flag) if part)


def _summary(statement: Statement) -> str:
    return outcome_summary(statement.outcomes, statement.reasons)
