"""`indexfeed explain`: how a value came about."""

import click
import msgspec

from ..client import Client, path_of
from ..reports.explanation import as_text
from .shared.remote import with_client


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
