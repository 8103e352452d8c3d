"""`indexfeed watch`: follows values as they are published."""

from contextlib import suppress

import click

from ..client import Client
from ..reports.tables import value_line
from .shared.options import warn
from .shared.remote import with_client


@click.command()
@click.argument("indices", nargs=-1, metavar="[INDEX]...")
@click.option("--official", is_flag=True, help="Show only final and corrected values.")
@click.option("--format", "style", type=click.Choice(["table", "jsonl"]), default="table")
@with_client
def watch(indices: tuple[str, ...], official: bool, style: str, client: Client) -> None:
    """Show the latest values, then follow them until Ctrl-C. No official value is missed across a break."""
    updates = client.follow(*indices, snapshot=True, on_break=lambda _: warn("the connection is lost; trying again"))
    with suppress(KeyboardInterrupt):
        for value, _ in updates:
            if value.official or not official:
                click.echo(value.to_json() if style == "jsonl" else value_line(value))
