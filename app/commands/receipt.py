"""`indexfeed receipt`: what became of each row of a submission."""

import click
import msgspec

from ...schemas.names import printable
from ...schemas.receipts import ROW_COLUMNS
from ..client import Client
from ..reports.preview import replacement_summary
from ..reports.tables import as_csv, cell, table
from .shared.receipts import describe, summary
from .shared.remote import with_client


@click.command()
@click.argument("id")
@click.option(
    "--outcome", type=click.Choice(["counted", "kept", "duplicate", "rejected", "accepted"]), help="Only these."
)
@click.option("--withdrawals", is_flag=True, help="List the earlier rows that a replacement took back.")
@click.option("--format", "style", type=click.Choice(["table", "csv", "jsonl"]), default="table")
@with_client
def receipt(id: str, outcome: str | None, withdrawals: bool, style: str, client: Client) -> None:
    """Show what became of each row of a submission."""
    rows, header = client.rows(id, outcome=outcome, withdrawals=withdrawals), ROW_COLUMNS
    if style == "jsonl":
        for row in rows:
            click.echo(msgspec.json.encode(row))
    elif style == "csv":
        click.echo(as_csv(header, ([cell(getattr(row, name)) for name in header] for row in rows)))
    else:
        statement = client.receipt(id)
        replaced = [replacement_summary(statement.replacement)] if statement.replacement else []
        click.echo("\n".join([summary(statement), *replaced, *map(printable, statement.warnings), ""]))
        click.echo(table(("row", "id", "outcome"), ((str(row.row), row.id, describe(row)) for row in rows), ["row"]))
