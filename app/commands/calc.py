"""`calc`, `indices` and `schema`: the commands that need no service."""

import sys
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import click
import msgspec

from ...processors.catalogue.rulebook import Rulebook
from ...schemas.parsing import encode
from ..files.options import ReadOptions
from ..reports.index_list import listing, specification
from ..reports.tables import table, values_csv, values_table
from .shared.from_files import calculate_files, calculation_options
from .shared.options import catalogue_from, catalogue_option, file_options, files_argument


@click.command()
@files_argument
@file_options
@calculation_options
@click.option("--format", "style", type=click.Choice(["table", "jsonl", "csv"]), default="table")
@click.option("--index", "patterns", multiple=True, metavar="ID", help="Print only these. * matches anything.")
@click.option("--revisions", is_flag=True, help="Print every official revision, not only the latest.")
@click.option("--uncounted", is_flag=True, help="List each row that was not counted, with its reason.")
def calc(
    files: tuple[str, ...],
    catalogues: tuple[Path, ...],
    as_of: str | None,
    nos: tuple[str, ...],
    style: str,
    patterns: tuple[str, ...],
    revisions: bool,
    uncounted: bool,
    **reading: Any,
) -> None:
    """Calculate values from CSV, XLSX or JSON files, with no service.

    Exits with 1 if any row was rejected, and 2 if a file cannot be read.
    """
    calculated = calculate_files(files, ReadOptions(**reading), catalogue_from(catalogues), as_of, nos)
    values = calculated.result.values if revisions else calculated.latest.values()
    values = [value for value in values if any(fnmatchcase(value.index, pattern) for pattern in patterns or "*")]
    if style == "jsonl":
        for value in values:
            click.echo(value.to_json())
    else:
        click.echo(values_table(values) if style == "table" else values_csv(values))
    sys.exit(0 if calculated.report(uncounted) else 1)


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


@click.command()
@click.argument(
    "name", type=click.Choice(["openapi", "asyncapi", "event", "value", "rejection", "receipt", "explanation"])
)
def schema(name: str) -> None:
    """Print the OpenAPI or AsyncAPI document, or a JSON Schema."""
    from ..api.routes.schemas import DOCUMENTS

    click.echo(msgspec.json.format(encode(DOCUMENTS[name]())))
