"""What the operators' commands share. Each sends events in the operator's name, and says what came of them."""

import sys
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any

import click
import msgspec
from msgspec.structs import astuple

from ....schemas.names import printable, quoted
from ....schemas.outcomes import Reason
from ....schemas.oversight import DryRun, UnknownName
from ....schemas.times import EVENT_YEARS
from ...client import Client
from ...oversight.names import FIELDS
from ...reports.changes import dry_run_lines
from .operator_options import operator_option
from .receipts import describe, settled
from .remote import with_client

LONG_AGO = datetime(EVENT_YEARS[0], 1, 1, tzinfo=UTC)
force_option = click.option("--force", is_flag=True, help="Send it even if the feed has never heard of a name in it.")


def operators_command(reason_required: bool = True) -> Callable[[Callable[..., None]], click.Command]:
    """Adds `client`, `operator`, `reason` and `dry_run`."""
    whose = "Who acts, if the service has no keys. With a key, its name is used."
    operator = operator_option(whose)
    reason = click.option("--reason", required=reason_required, help="Why; it is kept in the journal.")
    dry_run = click.option("--dry-run", is_flag=True, help="Show what would change, and send nothing.")
    return lambda command: click.command()(operator(reason(dry_run(with_client(command)))))


def ruling_command(name: str, doing: str) -> click.Command:
    def rule(
        contributor: str | None, id: str | None, client: Client, dry_run: bool, force: bool, **fields: Any
    ) -> None:
        if not (contributor or fields["series"]):
            raise click.UsageError("name a CONTRIBUTOR, or a reference's --series")
        if (id or fields["quoted_at"] or fields["assessed_at"]) and not (fields["product"] or fields["series"]):
            raise click.UsageError("a trade's ID needs its --product, as does a quote or an assessment")
        what = " ".join(
            filter(None, (name, contributor, id, fields["series"], fields["quoted_at"], fields["assessed_at"]))
        )
        send_acts(client, [(what, {"type": name, "contributor": contributor, "id": id} | fields)], dry_run, force)

    rule.__name__ = name
    rule.__doc__ = f"{doing} one trade, quote, assessment or reference or, if none is named, a whole contributor."
    for parameter in (
        force_option,
        click.option("--date", help="With --series: the reference's."),
        click.option("--series", help="For a reference, which is then named by its ID, or by --date and --delivery."),
        click.option("--delivery", help="With --quoted-at, --assessed-at or --series."),
        click.option("--location", help="With --quoted-at or --assessed-at."),
        click.option("--assessed-at", metavar="TIME", help="Names an assessment that has no ID."),
        click.option("--quoted-at", metavar="TIME", help="Names a quote that has no ID."),
        click.option("--product", help="The trade's. For a whole contributor, only this product."),
        click.argument("id", required=False),
        click.argument("contributor", required=False),
    ):
        rule = parameter(rule)
    return operators_command()(rule)


def send_acts(client: Client, events: Sequence[tuple[str, dict[str, Any]]], dry_run: bool, force: bool = False) -> None:
    """Exits with 1 if a name is unknown, or if any was rejected or changed nothing, other than as a repeat."""
    if not force:
        _check_names(client, [fields for _, fields in events])
    now = feed_time(client)
    timed = [fields | {"time": now} for _, fields in events]
    found = try_acts(client, timed) if dry_run else None
    rows = found.rows if found else list(client.rows(settled(client, client.submit(timed).id).id))
    for (what, _), row in zip(events, rows, strict=True):
        click.echo(printable(f"{' '.join(what.split())}: {describe(row)}"))
        if row.reason == Reason.TRADE_NOT_KNOWN:
            later = "It would apply" if found else "The act is in the journal, and will apply"
            click.echo(f"That product's market has no such trade; check the id and --product. {later} if one comes.")
    if found:
        click.echo("\n".join((*dry_run_lines(found), "Nothing was sent.")))
    sys.exit(any(row.outcome in ("kept", "rejected") for row in rows))


def try_acts(client: Client, events: Sequence[dict[str, Any]]) -> DryRun:
    with client.open("/v1/dry-run", {}, b"\n".join(map(msgspec.json.encode, events)), timeout=3600) as answer:
        return msgspec.json.decode(answer.read(), type=DryRun)


def _check_names(client: Client, events: Sequence[dict[str, Any]]) -> None:
    asked = {
        field: sorted({each[field].encode(errors="replace").decode() for each in events if each.get(field)})
        for field in FIELDS
    }
    unknown = client.get("/v1/unknown-names", list[UnknownName], **asked) if any(asked.values()) else []
    for field, name, nearest in map(astuple, unknown):
        hint = f"; did you mean {nearest!r}?" if nearest else ""
        click.echo(printable(f"Neither the catalogue nor the journal knows the {field} {quoted(name)}{hint}"), err=True)
    if unknown:
        click.echo("Nothing was sent. If the name is right, add --force.", err=True)
        sys.exit(1)


def feed_time(client: Client) -> datetime:
    """Not this machine's: under the replay clock, an act would wait for the feed to reach today."""
    time = client.get("/v1/status", dict[str, Any])["time"]
    return datetime.fromisoformat(time) if time else LONG_AGO
