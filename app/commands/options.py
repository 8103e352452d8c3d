"""Options and failures that several commands share."""

import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click

from ...schemas.catalogue import Catalogue
from ...schemas.definitions import CatalogueError
from ..catalogue import load_catalogue
from ..places import DEFAULT_ZONE, zone
from ..printing import printable
from ..rows import ReadOptions, Rows
from ..tables import column_map
from ..text import Unreadable, read_file

Command = TypeVar("Command", bound=Callable[..., Any])

DEFAULT_PORT = 8400


class Failure(click.ClickException):
    """The command could not do its job at all. Status 1 is kept for rejected rows."""

    exit_code = 2


files_argument = click.argument("files", nargs=-1, required=True, metavar="FILE...")
catalogue_option = click.option(
    "--catalogue", "catalogues", multiple=True, type=Path, metavar="FILE", help="A TOML file of further indices."
)


def file_options(command: Command) -> Command:
    """Adds the keyword arguments of ReadOptions."""
    for option in (
        click.option(
            "--column",
            "columns",
            multiple=True,
            metavar="HEADING=FIELD",
            callback=_columns,
            help="What a CSV column holds. With no field, ignore it.",
        ),
        click.option("--encoding", help="For a file that is neither UTF-8 nor UTF-16."),
        click.option("--timezone", default=DEFAULT_ZONE, callback=_zone, help="For CSV times without a zone."),
        click.option("--contributor", default="", show_default=False, help="For rows that name none."),
        click.option("--product", default="", show_default=False, help="For rows that name none."),
    ):
        command = option(command)
    return command


def catalogue_from(paths: Iterable[Path]) -> Catalogue:
    try:
        return load_catalogue(paths)
    except CatalogueError as error:
        raise Failure(printable(str(error))) from None


def open_all(files: Iterable[str], options: ReadOptions) -> list[tuple[str, Rows]]:
    """Every file is found readable before any is used. `-` is standard input."""
    opened = []
    for file in files:
        try:
            data = sys.stdin.buffer.read() if file == "-" else read_file(Path(file))
            rows = Rows(data, options, json_lines=file.lower().endswith((".jsonl", ".ndjson", ".json")))
        except Unreadable as error:
            raise Failure(printable(f"{file}: {error}")) from None
        if not data.strip():
            warn(f"{file}: the file is empty")
        if rows.ignored_columns:
            warn(f"{file}: columns ignored: {', '.join(rows.ignored_columns)}")
        opened.append((file, rows))
    return opened


def warn(text: str) -> None:
    click.echo(printable(text), err=True)


def _columns(context: click.Context, parameter: click.Parameter, mappings: tuple[str, ...]) -> dict[str, str]:
    try:
        return column_map(mappings)
    except Unreadable as error:
        raise click.BadParameter(str(error)) from None


def _zone(context: click.Context, parameter: click.Parameter, name: str) -> str:
    try:
        zone(name)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None
    return name
