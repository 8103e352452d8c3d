"""`indexfeed indices`: lists the catalogue."""

from pathlib import Path

import click

from ...processors.catalogue.rulebook import Rulebook
from ...schemas.parsing import encode
from ..reports.index_list import listing, specification
from ..reports.tables import table
from .shared.options import catalogue_from, catalogue_option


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
        rows = ([*(entry[field] for field in header), specification(entry)] for entry in entries)
        click.echo(table((*header, "specification"), rows))
