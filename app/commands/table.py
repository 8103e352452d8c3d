"""`indexfeed table`: the rows and totals behind a value."""

from typing import Any

import click

from ...processors.catalogue.period_forms import PeriodForms
from ...schemas.names import did_you_mean, quoted
from ..client import Client, path_of
from ..reports.workings import totalled_with, workings
from .shared.options import Failure
from .shared.reports import calculate_if_files, finish_report, from_files_or_service


@click.command()
@click.argument("index")
@click.argument("period")
@from_files_or_service
def table(index: str, period: str, files: tuple[str, ...], style: str, client: Client, **options: Any) -> None:
    """Print the rows and totals behind a value: from FILEs, or else from the running service."""
    if not (from_files := calculate_if_files(files, **options)):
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
    hint = PeriodForms(index, rulebook).hint(period)
    finish_report(page, f"these files give {index} no table for {quoted(period)}{hint}", calculated)
