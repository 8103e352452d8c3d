"""`table`: a guide's own layout, from a running service or from files."""

from pathlib import Path
from typing import Any
from urllib.parse import quote

import click

from ...processors.rulebook import Rulebook
from ...schemas.names import did_you_mean, quoted
from ..rows import ReadOptions
from ..workings import totalled_with, workings
from .from_files import calculate_files, calculation_options
from .options import Failure, catalogue_from, file_options
from .remote import request, url_option

style_option = click.option("--format", "style", type=click.Choice(["text", "csv"]), default="text")
optional_files = click.argument("files", nargs=-1, metavar="[FILE]...")


@click.command()
@click.argument("index")
@click.argument("period")
@optional_files
@style_option
@url_option
@file_options
@calculation_options
def table(
    index: str,
    period: str,
    files: tuple[str, ...],
    style: str,
    url: str,
    catalogues: tuple[Path, ...],
    as_of: str | None,
    nos: tuple[str, ...],
    **reading: Any,
) -> None:
    """Print the rows and totals behind a value: from FILEs, or else from the running service."""
    if not files:
        _show(url, f"/v1/values/{quote(index, '')}/{quote(period)}/table?format={style}", as_of or nos or catalogues)
        return
    rulebook = Rulebook(catalogue_from(catalogues))
    if index not in rulebook.definitions:
        raise Failure(f"no index {quoted(index)}{did_you_mean(index, rulebook.definitions)}")
    calculated = calculate_files(files, ReadOptions(**reading), rulebook.catalogue, as_of, nos)
    latest = calculated.latest
    totalled = [latest[other, period] for other in totalled_with(index, rulebook) if (other, period) in latest]
    found = workings(latest[index, period], totalled) if (index, period) in latest else None
    if found is None:
        calculated.report()
        raise Failure(f"these files give {index} no table for {quoted(period)}")
    click.echo(found.as_csv() if style == "csv" else found.as_text())
    calculated.exit()


def _show(url: str, path: str, options_for_files: object) -> None:
    if options_for_files:
        raise click.UsageError("--as-of, --nos and --catalogue need files")
    with request(url, path) as response:
        click.echo(response.read(), nl=False)
