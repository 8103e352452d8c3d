"""`indexfeed flagged`: lists market data that lay far from the market."""

from datetime import datetime

import click

from ..client import Client
from ..reports.explanation import entries_table
from .shared.remote import with_client


@click.command()
@click.option("--since", type=click.DateTime(["%Y-%m-%d"]), metavar="DATE", help="Of receipt, in UTC.")
@with_client
def flagged(since: datetime | None, client: Client) -> None:
    """List the last thousand items of market data that were flagged for review. They count unless you exclude them."""
    click.echo(entries_table(client.flagged(since and since.date())) or "No trade is flagged.")
