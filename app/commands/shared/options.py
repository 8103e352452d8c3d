"""Options and failures that several commands share."""

import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import wraps
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeVar

import click

from ....processors.catalogue.rulebook import Rulebook
from ....schemas.catalogue import Catalogue
from ....schemas.definitions import CatalogueError
from ....schemas.names import printable
from ...catalogue.loader import load_catalogue
from ...catalogue.places import DEFAULT_ZONE, zone
from ...files import profile as profiles
from ...files.options import CHOICES, PARAMETERS, ReadOptions, Unreadable, read_option
from ...files.rows import Rows

Command = TypeVar("Command", bound=Callable[..., Any])

DEFAULT_DATA = Path("indexfeed-data")
_PROGRESS_SECONDS = 2
# Of the options that may be repeated.
_METAVARS = {"column": "HEADING=FIELD", "where": "HEADING=VALUE"}


class Failure(click.ClickException):
    """The command could not do its job at all. Status 1 is kept for rejected rows."""

    exit_code = 2


files_argument = click.argument("files", nargs=-1, required=True, metavar="FILE...")
catalogue_option = click.option(
    "--catalogue", "catalogues", multiple=True, type=Path, metavar="FILE", help="A TOML file of further indices."
)


def setting(flag: str, *names: str, **details: Any) -> Callable[[Command], Command]:
    """An option that the environment may give too: --topic-prefix is INDEXFEED_TOPIC_PREFIX."""
    return click.option(flag, *names, envvar=f"INDEXFEED{flag[1:].upper().replace('-', '_')}", **details)


def secret_option(name: str, meaning: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Adds --NAME and --NAME-file, and the one keyword argument."""
    argument = name.replace("-", "_")

    def add(command: Callable[..., None]) -> Callable[..., None]:
        @setting(f"--{name}", help=meaning, show_envvar=True)
        @setting(f"--{name}-file", type=Path, metavar="FILE", help="The same, from a file.")
        @wraps(command)
        def with_secret(**arguments: Any) -> None:
            if path := arguments.pop(f"{argument}_file"):
                try:
                    arguments[argument] = path.read_text("utf-8-sig").strip("\r\n")
                except (OSError, UnicodeError) as error:
                    reason = getattr(error, "strerror", "it is not UTF-8")
                    raise Failure(printable(f"cannot read {path} (--{name}-file): {reason}")) from None
            command(**arguments)

        return with_secret

    return add


def file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the keyword arguments of ReadOptions, which a profile fills in."""

    @wraps(command)
    def with_profile(profile: Path | None, save_profile: Path | None, **arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in PARAMETERS if name != "profile"}
        stated = dict(option for option in given.values() if option)
        options = ReadOptions().overridden(stated)
        if profile or save_profile:
            try:
                options = profiles.load_profile(profile).overridden(stated) if profile else options
                if save_profile:
                    profiles.save_profile(save_profile, options)
            except Unreadable as error:
                raise Failure(printable(str(error))) from None
        command(**arguments, **options._asdict())

    saving = click.option("--save-profile", type=Path, metavar="FILE", help="Write these options as a profile.")
    decorated = click.option("--profile", type=Path, metavar="FILE", help=PARAMETERS["profile"])(saving(with_profile))
    for name in reversed([name for name in PARAMETERS if name != "profile"]):
        decorated = click.option(
            f"--{name.replace('_', '-')}",
            type=click.Choice(CHOICES[name]) if name in CHOICES else str,
            multiple=name in _METAVARS,
            metavar=_METAVARS.get(name),
            callback=_read_option,
            help=PARAMETERS[name] + (f"  [default: {DEFAULT_ZONE}]" if name == "timezone" else ""),
        )(decorated)
    return decorated


def catalogue_from(paths: Iterable[Path]) -> Catalogue:
    try:
        return load_catalogue(paths)
    except CatalogueError as error:
        raise Failure(printable(str(error))) from None


class Opened(NamedTuple):
    name: str
    file: BinaryIO
    rows: Rows


def open_all(
    names: Iterable[str], options: ReadOptions, stack: ExitStack, rulebook: Rulebook | None = None
) -> list[Opened]:
    """Every file is found readable before any is used."""
    opened = []
    for name in names:
        try:
            file = open_file(name, stack)
            rows = Rows(file, options, name.lower().endswith((".jsonl", ".ndjson", ".json")), rulebook)
            stack.callback(rows.close)
        except Unreadable as error:
            raise Failure(printable(f"{name}: {error}")) from None
        if rows.ignored_columns:
            warn(f"{name}: columns ignored: {', '.join(rows.ignored_columns)}")
        opened.append(Opened(name, file, rows))
    return opened


def open_file(name: str, stack: ExitStack) -> BinaryIO:
    """`-` is standard input. A pipe is copied, because a file may be read twice."""
    try:
        file = sys.stdin.buffer if name == "-" else stack.enter_context(open(name, "rb"))  # noqa: SIM115
        if name != "-" and file.seekable():
            return file
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(file, copy)
        return copy
    except OSError as error:
        raise Unreadable(error.strerror or str(error)) from None


class ProgressLine:
    """A count on standard error, once the work has gone on for a while."""

    def __init__(self, subject: str, unit: str = "rows") -> None:
        self.count = 0
        self._subject, self._unit, self._shown = printable(subject), unit, False
        self._next = time.monotonic() + _PROGRESS_SECONDS

    def show(self, count: int) -> None:
        self.count = count
        if time.monotonic() >= self._next:
            in_place = self._shown = sys.stderr.isatty()
            self._next = time.monotonic() + (0.1 if in_place else 5 * _PROGRESS_SECONDS)
            click.echo("\r" * in_place + f"{self._subject}: {count:,} {self._unit}...", err=True, nl=not in_place)

    def __enter__(self) -> "ProgressLine":
        return self

    def __exit__(self, *failure: object) -> None:
        if self._shown:
            click.echo("\r\033[K", err=True, nl=False)


def warn(text: str) -> None:
    click.echo(printable(text), err=True)


def _read_option(context: click.Context, parameter: click.Parameter, given: Any) -> tuple[str, Any] | None:
    if given is None or given == ():
        return None
    try:
        if parameter.name == "timezone":
            zone(given)
        return read_option(parameter.name or "", given if parameter.multiple else [given])
    except ValueError as error:
        raise click.BadParameter(str(error)) from None
