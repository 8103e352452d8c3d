"""`table` and `report`: a guide's own layout, from a running service or from files."""

import sys
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from ...processors.catalogue.rulebook import Rulebook
from ...schemas.names import did_you_mean, quoted
from ..client import Client, path_of
from ..files.options import ReadOptions
from ..reports.closing_report import COLUMNS, by_region, closing_rows
from ..reports.index_list import listing
from ..reports.tables import as_csv
from ..reports.workings import totalled_with, workings
from .shared.from_files import Calculated, calculate_files, calculation_options
from .shared.options import Failure, catalogue_from, file_options
from .shared.remote import with_client


def from_files_or_service(command: Callable[..., None]) -> Callable[..., None]:
    """Adds `files`, `style`, `client`, and the keyword arguments of `_calculate`."""
    style = click.option("--format", "style", type=click.Choice(["text", "csv"]), default="text")
    files = click.argument("files", nargs=-1, metavar="[FILE]...")
    return files(style(file_options(calculation_options(with_client(command)))))


@click.command()
@click.argument("index")
@click.argument("period")
@from_files_or_service
def table(index: str, period: str, files: tuple[str, ...], style: str, client: Client, **options: Any) -> None:
    """Print the rows and totals behind a value: from FILEs, or else from the running service."""
    if not (from_files := _calculate(files, **options)):
        with client.open(f"{path_of(index, period)}/table", {"format": style}) as answer:
            text = answer.read()
        click.echo(text, nl=False)
        return
    rulebook, calculated = from_files
    if index not in rulebook.definitions:
        raise Failure(f"no index {quoted(index)}{did_you_mean(index, rulebook.definitions)}")
    latest = calculated.latest
    totalled = [latest[other, period] for other in totalled_with(index, rulebook) if (other, period) in latest]
    found = workings(latest[index, period], totalled) if (index, period) in latest else None
    page = found and (found.as_csv() if style == "csv" else found.as_text())
    _finish(page, f"these files give {index} no table for {quoted(period)}", calculated)


@click.command()
@click.argument("day", type=click.DateTime(["%Y-%m-%d"]), metavar="DATE")
@from_files_or_service
def report(day: datetime, files: tuple[str, ...], style: str, client: Client, **options: Any) -> None:
    """Print a day's closing assessments by region: from FILEs, or else from the running service."""
    period, calculated = day.date().isoformat(), None
    if from_files := _calculate(files, **options):
        rulebook, calculated = from_files
        indices, values = listing(rulebook), [value for value in calculated.latest.values() if value.period == period]
    else:
        indices, values = client.indices(), list(client.values(period=period, latest=True))
    rows = closing_rows(indices, values)
    page = (as_csv(COLUMNS, rows) if style == "csv" else by_region(rows)) if rows else None
    _finish(page, f"there are no closing assessments for {period}", calculated)


def _calculate(
    files: tuple[str, ...], catalogues: tuple[Path, ...], as_of: str | None, nos: tuple[str, ...], **reading: Any
) -> tuple[Rulebook, Calculated] | None:
    if files:
        rulebook = Rulebook(catalogue_from(catalogues))
        return rulebook, calculate_files(files, ReadOptions(**reading), rulebook.catalogue, as_of, nos)
    if as_of or nos or catalogues:
        raise click.UsageError("--as-of, --nos and --catalogue need files")
    return None


def _finish(page: str | None, otherwise: str, calculated: Calculated | None) -> None:
    if page:
        click.echo(page)
    all_accepted = calculated is None or calculated.report()
    if not page:
        raise Failure(otherwise)
    sys.exit(0 if all_accepted else 1)
