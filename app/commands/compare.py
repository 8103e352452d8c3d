"""`indexfeed compare`: a parallel run, which sets our values beside those that another system published."""

import re
import shlex
import sys
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path
from typing import Any

import click

from ...schemas.names import printable, quoted
from ...schemas.values import Value
from ..audit import parallel_run
from ..audit.parallel_run import Discrepancy, IndexNames, ParallelRun
from ..client import Client
from ..files.figures import readings
from ..files.options import CHOICES, ReadOptions, Unreadable
from ..files.published_values import FIELDS, PublishedValue, PublishedValues
from ..reports.tables import as_csv, table
from .shared.from_files import calculation_options
from .shared.options import Failure, file_options, open_file, warn
from .shared.remote import with_client
from .shared.reports import calculate_if_files

_HEADER = ("index", "period", "result", "ours", "theirs", "difference", "row", "note", "explanation")


def _pairs(context: click.Context, parameter: click.Parameter, given: Iterable[str]) -> dict[str, str]:
    for text in given:
        if "=" not in text:
            raise click.BadParameter(f"{quoted(text)} is not of the form {parameter.metavar}")
    return {left.strip(): right.strip() for left, _, right in (text.rpartition("=") for text in given)}


def _tolerance(context: click.Context, parameter: click.Parameter, given: str) -> Decimal:
    if (figure := readings(given).get(".")) is None or figure < 0 or "," in given:
        raise click.BadParameter(f"{quoted(given)} is not an amount such as 0.005")
    return figure


@click.command()
@click.argument("published")
@click.argument("files", nargs=-1, metavar="[FILE]...")
@click.option("--name", "stated", multiple=True, metavar="THEIRS=OURS", callback=_pairs, help="Their name for ours.")
@click.option("--names", "names_file", type=Path, metavar="FILE", help="The same, one THEIRS=OURS a line.")
@click.option("--index", "only", default="", metavar="ID", help="The index, if their file names none.")
@click.option("--tolerance", default="0", metavar="AMOUNT", callback=_tolerance, help="The most that may be passed.")
@click.option("--round", "decimals", type=click.IntRange(0, 12), metavar="N", help="First round ours to N decimals.")
@click.option("--all", "everything", is_flag=True, help="Also list ours outside their file's indices and periods.")
@click.option("--format", "style", type=click.Choice(["text", "csv"]), default="text")
@click.option(
    "--their-column",
    multiple=True,
    metavar="HEADING=FIELD",
    callback=_pairs,
    help=f"What a column of their file holds: {', '.join(FIELDS)}.",
)
@click.option("--their-decimal", type=click.Choice(CHOICES["decimal"]), help="As --decimal, for their file.")
@click.option("--their-date-order", type=click.Choice(CHOICES["date_order"]), help="As --date-order, for their file.")
@click.option("--their-sheet", help="As --sheet, for their file.")
@click.option("--their-encoding", help="As --encoding, for their file.")
@file_options
@calculation_options
@with_client
def compare(
    published: str,
    files: tuple[str, ...],
    stated: dict[str, str],
    names_file: Path | None,
    only: str,
    tolerance: Decimal,
    decimals: int | None,
    everything: bool,
    style: str,
    client: Client,
    **calculation: Any,
) -> None:
    """Compare the values in PUBLISHED, another system's table, with a running feed's or with those that FILEs give.

    Exits with 1 if a value differs, only one side has it or a row cannot be read, and 2 if it cannot compare.
    """
    their_options = _their_options(calculation, bool(files))
    if found := calculate_if_files(files, **calculation):
        known = {index.id: index.name for index in found[0].catalogue.indices}
    else:
        known = {index["id"]: index.get("name", "") for index in client.indices()}
    try:
        names = IndexNames(known, _read_names(names_file) | stated | ({only: only} if only else {}))
    except ValueError as error:
        raise Failure(printable(f"{error} (--name, --names or --index)")) from None
    theirs, all_read = _read_published(published, their_options, names, only)
    if found:
        ours: Iterable[Value] = found[1].result.values
        all_read &= found[1].report()
    else:
        # A request for each index keeps the address short, however many there are.
        wanted = sorted(filter(None, {names.find(each.name) for each in theirs}))
        ours = client.values() if everything else [value for index in wanted for value in client.values(index)]
    comparison = parallel_run.compare(ours, theirs, names, tolerance, decimals, everything)
    rows = [_cells(each, _explainer(files, calculation)) for each in comparison.discrepancies]
    if style == "csv":
        click.echo(as_csv(_HEADER, rows))
    elif rows:
        click.echo(table(_HEADER, rows, right=("ours", "theirs", "difference", "row")))
    click.echo(_summary(comparison), err=style == "csv")
    sys.exit(0 if all_read and not rows else 1)


def _their_options(arguments: dict[str, Any], has_files: bool) -> ReadOptions:
    """Takes them out of `arguments`. With no files of events, the ordinary options can only mean their file."""
    own = {name: arguments.pop(f"their_{name}") for name in ("decimal", "date_order", "sheet", "encoding")}
    columns = arguments.pop("their_column")
    if unknown := set(columns.values()) - {"", *FIELDS}:
        raise click.UsageError(f"--their-column: {quoted(min(unknown))} is not one of {', '.join(FIELDS)}")
    shared = ("timezone", "repeated_time", *(() if has_files else own))
    stated = ReadOptions(**{name: arguments[name] for name in ReadOptions._fields}).stated()
    if not has_files and stated.keys() - shared:
        raise click.UsageError("that option is for files of events; for their file, see --their-column and --name")
    given = {name: arguments[name] for name in shared} | {name: option for name, option in own.items() if option}
    return ReadOptions(columns=columns, **given)


def _read_names(path: Path | None) -> dict[str, str]:
    try:
        lines = [line.strip() for line in path.read_text("utf-8-sig").splitlines()] if path else []
    except (OSError, UnicodeError) as error:
        raise Failure(printable(f"cannot read {path} (--names): {getattr(error, 'strerror', 'not UTF-8')}")) from None
    pairs = [line.rpartition("=") for line in lines if line and not line.startswith("#")]
    for _, equals, line in pairs:
        if not equals:
            raise Failure(printable(f"{path}: {quoted(line)} is not of the form THEIRS=OURS"))
    return {theirs.strip(): ours.strip() for theirs, _, ours in pairs}


def _read_published(name: str, options: ReadOptions, names: IndexNames, only: str) -> tuple[list[PublishedValue], bool]:
    """Its values, and whether every row could be read."""
    try:
        with ExitStack() as stack:
            file = PublishedValues(open_file(name, stack), options, lambda text: bool(names.find(text)), only)
        read = list(file)
    except Unreadable as error:
        raise Failure(printable(f"{name}: {_with_their_flags(str(error))}")) from None
    for note in file.notes:
        warn(f"{name}: {_with_their_flags(note)}")
    values = [each for each in read if isinstance(each, PublishedValue)]
    for each in read:
        if not isinstance(each, PublishedValue):
            warn(f"{name}: row {each[0]}: not compared: {_with_their_flags(each[1].detail)}")
    if not any(each.value is not None and names.find(each.name) != "" for each in values):
        raise Failure(printable(f"{name}: it holds no value to compare"))
    return values, len(values) == len(read)


def _with_their_flags(advice: str) -> str:
    """The readers advise the options of a file of events."""
    return re.sub(r"--(?=decimal|date-order|sheet|encoding)", "--their-", advice)


def _explainer(files: tuple[str, ...], calculation: dict[str, Any]) -> Callable[[Value], str]:
    """The command that shows how a value came about. Files have no journal, so for them it is `calc`."""
    if not files:
        url = click.get_current_context().params["url"]
        return lambda value: shlex.join(
            ["indexfeed", "explain", value.index, value.period]
            + ["--revision", str(value.revision)] * value.official
            + ["--url", url]
        )
    options = ReadOptions(**{name: calculation[name] for name in ReadOptions._fields}).to_query()
    options |= {"catalogue": calculation["catalogues"], "nos": calculation["nos"], "as_of": calculation["as_of"] or []}
    flags = [
        f"--{name.replace('_', '-')}={each}"
        for name, given in options.items()
        for each in ([given] if isinstance(given, str) else given)
    ]
    return lambda value: shlex.join(
        ["indexfeed", "calc", *files, *flags, "--index", value.index, "--revisions", "--uncounted"]
    )


def _cells(found: Discrepancy, explainer: Callable[[Value], str]) -> list[str]:
    ours, theirs = found.ours, found.theirs
    figures = (ours.value if ours and ours.official else None, theirs.value if theirs else None, found.difference)
    texts = ("" if figure is None else f"{figure:f}" for figure in figures)
    return [
        found.index,
        found.period,
        found.kind,
        *texts,
        str(theirs.row) if theirs else "",
        found.note,
        explainer(ours) if ours else "",
    ]


def _summary(comparison: ParallelRun) -> str:
    kinds = Counter(each.kind for each in comparison.discrepancies)
    lines = (
        f"{comparison.equal} equal, {comparison.tolerated} within the tolerance, {kinds['differs']} different, "
        f"{kinds['only-ours']} only ours, {kinds['only-theirs']} only theirs.",
        comparison.replaced and f"Their values that a later revision or row replaced: {comparison.replaced}.",
        comparison.outside and f"Ours outside their file's indices and periods (--all): {comparison.outside}.",
    )
    return "\n".join(line for line in lines if line)
