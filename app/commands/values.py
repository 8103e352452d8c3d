"""`indexfeed values`: a running service's values, for a terminal, a program or a spreadsheet."""

import sys
from pathlib import Path
from typing import Any

import click

from ...schemas.names import printable
from ...schemas.values import Value
from ..client import Client
from ..reports import value_files
from ..reports.tables import values_table
from .shared.options import Failure, warn
from .shared.remote import with_client

_STYLES = ("table", "jsonl", "csv", "xlsx")


@click.command()
@click.argument("indices", nargs=-1, metavar="[INDEX]...")
@click.option("--period", help="A period, or a longer one for all its parts: 2024-05, 2024-05-07.")
@click.option("--from", "from_", metavar="PERIOD", help="The first period, or a date or a time in it.")
@click.option("--to", metavar="PERIOD", help="The last, which is included.")
@click.option("--known-at", metavar="TIME", help="The values that stood then. A date is its first moment, in UTC.")
@click.option(
    "--official/--all",
    default=None,
    help="The value that stands for each period, or every revision and live value.  [default: official]",
)
@click.option("--status", help="Every value with one of these statuses, parted by commas.")
@click.option("--format", "style", type=click.Choice(_STYLES), help="[default: by the name of --output, or a table]")
@click.option("--output", "-o", type=Path, metavar="FILE", help="Write to this file, whole or not at all.")
@click.option("--bom/--no-bom", default=True, help="Begin CSV with the mark by which Excel knows it is UTF-8.")
@with_client
def values(
    indices: tuple[str, ...],
    official: bool | None,
    style: str | None,
    output: Path | None,
    bom: bool,
    client: Client,
    **filters: Any,
) -> None:
    """List or export the official value that stands for each period."""
    style = style or (output.suffix.lower().removeprefix(".") if output else "table")
    if style not in _STYLES:
        raise click.UsageError("give --format, or an --output that ends in .csv, .xlsx or .jsonl")
    if style == "xlsx" and not output and sys.stdout.isatty():
        raise click.UsageError("a workbook needs --output FILE")
    found = list(client.values(*indices, official=not filters["status"] if official is None else official, **filters))
    try:
        data = _encoded(found, style, bom)
        if output:
            value_files.save(output, data)
    except OSError as error:
        raise Failure(printable(f"cannot write {output}: {error.strerror}")) from None
    except ValueError as error:
        raise Failure(str(error)) from None
    if output:
        warn(f"{output}: {len(found):,} value{'' if len(found) == 1 else 's'}")
    else:
        click.echo(data, nl=False)
    if not found:
        warn("no values yet" if official is False or filters["status"] else "no official values; --all lists live ones")
        if filters["period"] and not indices:
            warn("with no INDEX, --period finds only periods of just that length; use --from and --to for shorter ones")


def _encoded(found: list[Value], style: str, bom: bool) -> bytes:
    if style in ("csv", "xlsx"):
        return value_files.encoded(found, style, bom)
    if style == "jsonl":
        return b"".join(value.to_json() + b"\n" for value in found)
    return f"{values_table(found)}\n".encode()
