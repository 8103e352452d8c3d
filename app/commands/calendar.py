"""`indexfeed calendar`: the coming deadlines."""

from datetime import datetime

import click

from ..client import Client
from ..reports.tables import cell, table
from .shared.remote import with_client

_DAY = click.DateTime(["%Y-%m-%d"])


@click.command()
@click.argument("indices", nargs=-1, metavar="[INDEX]...")
@click.option("--start", type=_DAY, metavar="DATE", help="In UTC.  [default: the feed's own time]")
@click.option("--end", type=_DAY, metavar="DATE", help="Not included.  [default: a week on]")
@with_client
def calendar(indices: tuple[str, ...], start: datetime | None, end: datetime | None, client: Client) -> None:
    """List what is due to be final when."""
    found = client.calendar(*indices, start=start and start.date(), end=end and end.date())
    rows = []
    for due in found:
        note = f"assumed: waiting for {due.waiting_for}" if due.waiting_for else ""
        final_at, until = (f"{time:%Y-%m-%d %H:%M:%SZ}" for time in (due.final_at, due.correctable_until))
        rows.append((final_at, due.index, due.period, cell(due.status), until, note))
    click.echo(table(("final at", "index", "period", "status", "correctable until", "note"), rows))
