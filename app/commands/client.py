"""`submit`, `watch` and `catalogue`: the commands that talk to a running service."""

import getpass
import sys
import time
from datetime import UTC, datetime
from http.client import HTTPException, HTTPResponse
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import click

from ...schemas.events import CatalogueChange
from ...schemas.outcomes import Rejected
from ...schemas.parsing import encode
from ...schemas.values import decode_value
from ..printing import printable, value_line
from ..rows import ReadOptions
from .options import Failure, catalogue_from, file_options, files_argument, open_all, warn
from .remote import Unavailable, post, request, url_option

_ROWS_A_REQUEST = 2_000


@click.command()
@files_argument
@file_options
@url_option
def submit(files: tuple[str, ...], url: str, **reading: Any) -> None:
    """Send JSON Lines or CSV files to a running service. Sending one again counts nothing twice.

    Exits with 1 if any row was rejected, and 2 if a file cannot be read or sent.
    """
    all_accepted = True
    for file, rows in open_all(files, ReadOptions(**reading)):
        sent = rejected = 0
        remaining = iter(rows)
        while chunk := list(islice(remaining, _ROWS_A_REQUEST)):
            faults = {n: (event.reason, event.detail) for n, event, _ in chunk if isinstance(event, Rejected)}
            # A row that is rejected here stays here, so the rows sent are all whole lines of JSON.
            good = [row for row in chunk if not isinstance(row.event, Rejected)]
            receipt = post(url, b"".join(encode(row.event) + b"\n" for row in good))
            refused = [
                (good[each["row"] - 1].number, (each["reason"], each["detail"])) for each in receipt["rejections"]
            ]
            for number, (reason, detail) in sorted([*faults.items(), *refused]):
                warn(f"{file}: row {number}: rejected: {reason}: {detail}")
            sent, rejected = sent + len(chunk), rejected + len(chunk) - receipt["accepted"]
        click.echo(printable(f"{file}: {sent - rejected} accepted, {rejected} rejected"))
        all_accepted &= not rejected
    sys.exit(0 if all_accepted else 1)


@click.command()
@click.argument("indices", nargs=-1, metavar="[INDEX]...")
@url_option
@click.option("--official", is_flag=True, help="Show only final and corrected values.")
@click.option("--format", "style", type=click.Choice(["table", "jsonl"]), default="table")
def watch(indices: tuple[str, ...], url: str, official: bool, style: str) -> None:
    """Show the latest values, then follow them until Ctrl-C."""
    path = "/v1/stream?" + urlencode({"index": ",".join(indices), "snapshot": "true"})
    stream: HTTPResponse | None = request(url, path)
    try:
        while True:
            try:
                with stream or request(url, path) as lines:
                    for line in lines:
                        if line.startswith(b"data: ") and line.endswith(b"\n"):
                            value = decode_value(line[6:])
                            if value.official or not official:
                                click.echo(line[6:-1] if style == "jsonl" else value_line(value))
            except BrokenPipeError:
                raise
            except (Unavailable, OSError, HTTPException):
                pass
            warn("the connection is lost; trying again")
            stream = None
            time.sleep(2)
    except KeyboardInterrupt:
        pass


@click.command()
@click.argument("files", nargs=-1, type=Path, metavar="[FILE]...")
@url_option
@click.option("--operator", default=getpass.getuser, show_default="your login name", help="Who makes the change.")
@click.option("--reason", required=True, help="Why; it is kept in the journal.")
def catalogue(files: tuple[Path, ...], url: str, operator: str, reason: str) -> None:
    """Replace a running feed's catalogue with this release's indices, holidays and zones, plus FILEs.

    No published value changes. An index of your own that is in none of the FILEs is withdrawn.
    """
    new = catalogue_from(files)
    change = CatalogueChange(time=datetime.now(UTC), operator=operator, reason=reason, catalogue=new)
    for rejection in post(url, encode(change))["rejections"]:
        raise Failure(printable(rejection["detail"]))
    click.echo(f"The catalogue now has {len(new.indices)} indices.")
