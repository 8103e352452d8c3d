"""What `table` and `report` share: each reads either files or a running service."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ....processors.catalogue.rulebook import Rulebook
from ...files.options import ReadOptions
from .from_files import Calculated, calculate_files, calculation_options
from .options import Failure, catalogue_from, file_options
from .remote import with_client


def from_files_or_service(command: Callable[..., None]) -> Callable[..., None]:
    """Adds `files`, `style`, `client`, and the keyword arguments of `calculate_if_files`."""
    style = click.option("--format", "style", type=click.Choice(["text", "csv"]), default="text")
    files = click.argument("files", nargs=-1, metavar="[FILE]...")
    return files(style(file_options(calculation_options(with_client(command)))))


def calculate_if_files(
    files: tuple[str, ...], catalogues: tuple[Path, ...], as_of: str | None, nos: tuple[str, ...], **reading: Any
) -> tuple[Rulebook, Calculated] | None:
    if files:
        rulebook = Rulebook(catalogue_from(catalogues))
        return rulebook, calculate_files(files, ReadOptions(**reading), rulebook.catalogue, as_of, nos)
    if as_of or nos or catalogues:
        raise click.UsageError("--as-of, --nos and --catalogue need files")
    return None


def finish_report(page: str | None, otherwise: str, calculated: Calculated | None) -> None:
    if page:
        click.echo(page)
    all_accepted = calculated is None or calculated.report()
    if not page:
        raise Failure(otherwise)
    sys.exit(0 if all_accepted else 1)
