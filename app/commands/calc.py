"""`indexfeed calc`: values from files, with no service."""

import sys
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import click

from ..files.options import ReadOptions
from ..reports.tables import values_csv, values_table
from .shared.from_files import calculate_files, calculation_options
from .shared.missing_values import MissingValues
from .shared.options import catalogue_from, file_options, files_argument, warn


@click.command()
@files_argument
@file_options
@calculation_options
@click.option("--format", "style", type=click.Choice(["table", "jsonl", "csv"]), default="table")
@click.option("--index", "patterns", multiple=True, metavar="ID", help="Print only these. * matches anything.")
@click.option("--revisions", is_flag=True, help="Print every official revision, not only the latest.")
@click.option("--uncounted", is_flag=True, help="List each row that was not counted, with its reason, and all flagged.")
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
    """Calculate values from tables, JSON or FIX, with no service.

    Exits with 1 if any row was rejected, and 2 if a file cannot be read.
    """
    catalogue = catalogue_from(catalogues)
    missing = MissingValues(catalogue, bool(catalogues), patterns)
    watching = missing.diagnosis.observe, missing.diagnosis.start_over
    calculated = calculate_files(files, ReadOptions(**reading), catalogue, as_of, nos, *watching)
    values = calculated.result.values if revisions else calculated.latest.values()
    values = [value for value in values if any(fnmatchcase(value.index, pattern) for pattern in patterns or "*")]
    if style == "jsonl":
        for value in values:
            click.echo(value.to_json())
    else:
        click.echo(values_table(values) if style == "table" else values_csv(values))
    all_accepted = calculated.report(uncounted)
    for line in missing.lines(calculated.result.values):
        warn(line)
    sys.exit(0 if all_accepted else 1)
