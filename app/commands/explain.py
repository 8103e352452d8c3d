"""`watch`, `calendar` and `explain`: the commands that read a running service."""

from contextlib import suppress
from datetime import datetime

import click
import msgspec

from ..client import Client, path_of
from ..reports.explanation import as_text
from ..reports.tables import cell, table, value_line
from .shared.options import warn
from .shared.remote import with_client

_DAY = click.DateTime(["%Y-%m-%d"])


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


@click.command()
@click.argument("index")
@click.argument("period")
@click.option("--revision", type=click.IntRange(1), help="An official revision.  [default: the latest value]")
@click.option("--format", "style", type=click.Choice(["text", "json", "csv"]), default="text")
@with_client
def explain(index: str, period: str, revision: int | None, style: str, client: Client) -> None:
    """Show how a value came about: what counted, what was left out and why, and who did what."""
    if style == "csv":
        with client.open(f"{path_of(index, period)}/explain", {"revision": revision, "format": style}) as answer:
            text = answer.read()
        click.echo(text, nl=False)
    else:
        found = client.explain(index, period, revision)
        click.echo(as_text(found) if style == "text" else msgspec.json.encode(found))
