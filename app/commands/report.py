"""`indexfeed report`: a day's closing assessments, by region."""

from datetime import datetime
from typing import Any

import click

from ..client import Client
from ..reports.closing_report import COLUMNS, by_region, closing_rows
from ..reports.index_list import listing
from ..reports.tables import as_csv
from .shared.reports import calculate_if_files, finish_report, from_files_or_service


@click.command()
@click.argument("day", type=click.DateTime(["%Y-%m-%d"]), metavar="DATE")
@from_files_or_service
def report(day: datetime, files: tuple[str, ...], style: str, client: Client, **options: Any) -> None:
    """Print a day's closing assessments by region: from FILEs, or else from the running service."""
    period, calculated = day.date().isoformat(), None
    if from_files := calculate_if_files(files, **options):
        rulebook, calculated = from_files
        indices, values = listing(rulebook), [value for value in calculated.latest.values() if value.period == period]
    else:
        indices, values = client.indices(), list(client.values(period=period, latest=True))
    rows = closing_rows(indices, values)
    page = (as_csv(COLUMNS, rows) if style == "csv" else by_region(rows)) if rows else None
    finish_report(page, f"there are no closing assessments for {period}", calculated)
