"""`indexfeed catalogue`: replaces a running feed's catalogue, or lists its changes."""

import sys
from datetime import datetime
from pathlib import Path

import click
import msgspec

from ...schemas.catalogue import Catalogue
from ...schemas.events import CatalogueChange
from ...schemas.names import printable
from ...schemas.outcomes import Reason
from ...schemas.oversight import ChangeRecord
from ...streams.sequencer.proposals import change_id
from ..client import Client
from ..oversight.differences import differences
from ..reports.changes import dry_run_lines, record_lines, warning_lines
from .shared.acts import feed_time, operators_command, try_acts
from .shared.options import Failure, catalogue_from, warn
from .shared.receipts import settled


@operators_command(reason_required=False)
@click.argument("files", nargs=-1, type=Path, metavar="[FILE]...")
@click.option(
    "--from",
    "since",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="DATE",
    help="Apply it only to the periods that begin on or after this date.",
)
@click.option("--history", is_flag=True, help="List every change so far, and those that wait. Nothing is sent.")
def catalogue(
    files: tuple[Path, ...],
    since: datetime | None,
    history: bool,
    dry_run: bool,
    client: Client,
    operator: str,
    reason: str | None,
) -> None:
    """Replace a running feed's catalogue with this release's indices, holidays and zones, plus FILEs.

    No published value changes. An index of your own that is in none of the FILEs is withdrawn. A change that bears on
    an index which needs approval waits for a second operator, and the command then exits with 1.
    """
    if history:
        if files or since or dry_run:
            raise click.UsageError("--history takes no FILE, --from or --dry-run")
        records = client.get("/v1/catalogue/changes", list[ChangeRecord])
        click.echo("\n\n".join("\n".join(record_lines(each)) for each in records) or "It has never been changed.")
        return
    if not (dry_run or reason):
        raise click.UsageError("Missing option '--reason'.")
    new, day = catalogue_from(files), since.date() if since else None
    change = CatalogueChange(
        time=feed_time(client), operator=operator, reason=reason or "", catalogue=new, effective_from=day
    )
    for line in warning_lines(differences(client.get("/v1/catalogue", Catalogue), new)):
        warn(line)
    if dry_run:
        found = try_acts(client, [msgspec.to_builtins(change)])
        if found.rows[0].outcome == "rejected":
            raise Failure(printable(found.rows[0].detail))
        click.echo("\n".join((*dry_run_lines(found), "Nothing was sent.")))
        return
    settled(client, (receipt := client.submit([msgspec.to_builtins(change)])).id)
    (row,) = client.rows(receipt.id)
    if row.outcome == "rejected":
        raise Failure(printable(row.detail))
    if row.reason == Reason.SECOND_PERSON_NEEDED:
        click.echo(f"The change waits for a second operator to run: indexfeed approve --change {change_id(change)}")
        sys.exit(1)
    if row.outcome == "accepted":
        click.echo("The change is accepted, and not yet applied. `indexfeed catalogue --history` will show its fate.")
    else:
        when = f" Periods that begin before {day} keep their definitions." if day else ""
        click.echo(f"The catalogue now has {len(new.indices)} indices.{when}")
