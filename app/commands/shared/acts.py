"""What the operators' commands share. Each sends events in the operator's name, and says what came of them."""

import sys
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any

import click

from ....schemas.names import printable
from ....schemas.times import EVENT_YEARS
from ...client import Client
from .operator_options import operator_option
from .receipts import describe, settled
from .remote import with_client

LONG_AGO = datetime(EVENT_YEARS[0], 1, 1, tzinfo=UTC)


def operators_command(reason_required: bool = True) -> Callable[[Callable[..., None]], click.Command]:
    """Adds `client`, `operator` and `reason`."""
    whose = "Who acts, if the service has no keys. With a key, its name is used."
    operator = operator_option(whose)
    reason = click.option("--reason", required=reason_required, help="Why; it is kept in the journal.")
    return lambda command: click.command()(operator(reason(with_client(command))))


def ruling_command(name: str, doing: str) -> click.Command:
    def rule(contributor: str | None, id: str | None, client: Client, **fields: Any) -> None:
        if not (contributor or fields["series"]):
            raise click.UsageError("name a CONTRIBUTOR, or a reference's --series")
        if (id or fields["quoted_at"] or fields["assessed_at"]) and not (fields["product"] or fields["series"]):
            raise click.UsageError("a trade's ID needs its --product, as does a quote or an assessment")
        what = " ".join(
            filter(None, (name, contributor, id, fields["series"], fields["quoted_at"], fields["assessed_at"]))
        )
        send_acts(client, [(what, {"type": name, "contributor": contributor, "id": id} | fields)])

    rule.__name__ = name
    rule.__doc__ = f"{doing} one trade, quote, assessment or reference or, if none is named, a whole contributor."
    for parameter in (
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


def send_acts(client: Client, events: Sequence[tuple[str, dict[str, Any]]]) -> None:
    """Exits with 1 if any was rejected or changed nothing, other than as a repeat."""
    now = feed_time(client)
    receipt = client.submit(fields | {"time": now} for _, fields in events)
    settled(client, receipt.id)
    rows = list(client.rows(receipt.id))
    for (what, _), row in zip(events, rows, strict=True):
        click.echo(printable(f"{' '.join(what.split())}: {describe(row)}"))
    sys.exit(any(row.outcome in ("kept", "rejected") for row in rows))


def feed_time(client: Client) -> datetime:
    """Not this machine's: under the replay clock, an act would wait for the feed to reach today."""
    time = client.get("/v1/status", dict[str, Any])["time"]
    return datetime.fromisoformat(time) if time else LONG_AGO
