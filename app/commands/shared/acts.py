"""The administrator's commands. Each sends events in the operator's name, and says what came of them."""

import getpass
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click
import msgspec

from ....schemas.events import CatalogueChange
from ....schemas.names import printable
from ....schemas.outcomes import Rejected
from ....schemas.parsing import from_fields
from ....schemas.times import EVENT_YEARS
from ...client import Client
from ...files.options import CHOICES, Notes, ReadOptions, Unreadable
from ...files.rows import sheets_of
from ...files.table import Table
from ...reports.explanation import entries_table
from ..submit import describe, settled
from .options import Failure, catalogue_from, open_file, warn
from .remote import with_client

_KINDS = ("nos", "holiday", "business-day", "close", "sampling-time", "weekend-product", "bid-week")
_LONG_AGO = datetime(EVENT_YEARS[0], 1, 1, tzinfo=UTC)


def operators_command(reason_required: bool = True) -> Callable[[Callable[..., None]], click.Command]:
    """Adds `client`, `operator` and `reason`."""
    whose = "Who acts, if the service has no keys. With a key, its name is used."
    operator = click.option("--operator", default=getpass.getuser, show_default="your login name", help=whose)
    reason = click.option("--reason", required=reason_required, help="Why; it is kept in the journal.")
    return lambda command: click.command()(operator(reason(with_client(command))))


@operators_command(reason_required=False)
@click.argument("kind", type=click.Choice(_KINDS))
@click.argument("file", required=False)
@click.option("--date", help="The day that it is about: 2024-04-16.")
@click.option("--delivery", help="For nos and bid-week, the delivery month; for weekend-product, the days delivered.")
@click.option("--last-date", help="For bid-week: its last day. --date is its first.")
@click.option("--calendar", help="For holiday, business-day, close and sampling-time: alberta, london and so on.")
@click.option("--at", help="For close and sampling-time: the new local time.")
@click.option("--usual", help="For sampling-time: which one moves.")
@click.option("--term", type=click.Choice(["same-day", "day-ahead"]), help="For weekend-product.")
@click.option("--location", help="For weekend-product, if it is for one hub only.")
@click.option("--date-order", type=click.Choice(CHOICES["date_order"]), help="Where FILE's dates do not show it.")
def notice(kind: str, file: str | None, date_order: str | None, client: Client, **fields: Any) -> None:
    """Announce an NOS date, a holiday or a moved time.

    FILE is a table of many, whose columns are named as the options are: a year's NOS dates need
    `delivery` and `date`. If any row is wrong, none is sent.
    """
    given = {"type": "notice", "kind": kind} | {name: value for name, value in fields.items() if value}
    rows = _notices(file, given, ReadOptions(date_order=date_order)) if file else [given]
    _act(client, [(" ".join(str(row.get(f, "")) for f in ("kind", "delivery", "date")), row) for row in rows])


def _ruling(name: str, doing: str) -> click.Command:
    def rule(contributor: str | None, id: str | None, client: Client, **fields: Any) -> None:
        if not (contributor or fields["series"]):
            raise click.UsageError("name a CONTRIBUTOR, or a reference's --series")
        if (id or fields["quoted_at"] or fields["assessed_at"]) and not (fields["product"] or fields["series"]):
            raise click.UsageError("a trade's ID needs its --product, as does a quote or an assessment")
        what = " ".join(
            filter(None, (name, contributor, id, fields["series"], fields["quoted_at"], fields["assessed_at"]))
        )
        _act(client, [(what, {"type": name, "contributor": contributor, "id": id} | fields)])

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


exclude, reinstate = _ruling("exclude", "Stop counting"), _ruling("reinstate", "Count again")


@operators_command()
@click.argument("index")
@click.argument("period")
@click.option("--value", required=True)
def determine(client: Client, **fields: Any) -> None:
    """Supply the value of a period whose input is missing. It never overrides a complete value."""
    _act(client, [(f"determine {fields['index']} {fields['period']}", {"type": "determination"} | fields)])


@operators_command(reason_required=False)
@click.argument("index")
@click.argument("period")
@click.option(
    "--value", required=True, help="The figure that you have checked. If it has since moved, nothing happens."
)
def approve(client: Client, **fields: Any) -> None:
    """Let a value that is waiting for approval become official."""
    _act(client, [(f"approve {fields['index']} {fields['period']}", {"type": "approve"} | fields)])


@operators_command()
@click.argument("files", nargs=-1, type=Path, metavar="[FILE]...")
def catalogue(files: tuple[Path, ...], client: Client, operator: str, reason: str) -> None:
    """Replace a running feed's catalogue with this release's indices, holidays and zones, plus FILEs.

    No published value changes. An index of your own that is in none of the FILEs is withdrawn.
    """
    new = catalogue_from(files)
    change = CatalogueChange(time=_feed_time(client), operator=operator, reason=reason, catalogue=new)
    for rejection in client.submit([msgspec.to_builtins(change)]).rejections:
        raise Failure(printable(rejection.detail))
    click.echo(f"The catalogue now has {len(new.indices)} indices.")


@click.command()
@click.option("--since", type=click.DateTime(["%Y-%m-%d"]), metavar="DATE", help="Of receipt, in UTC.")
@with_client
def flagged(since: datetime | None, client: Client) -> None:
    """List the last thousand items of market data that were flagged for review. They count unless you exclude them."""
    click.echo(entries_table(client.flagged(since and since.date())) or "No trade is flagged.")


def _act(client: Client, events: Sequence[tuple[str, dict[str, Any]]]) -> None:
    """Exits with 1 if any was rejected or changed nothing, other than as a repeat."""
    now = _feed_time(client)
    receipt = client.submit(fields | {"time": now} for _, fields in events)
    settled(client, receipt.id)
    rows = list(client.rows(receipt.id))
    for (what, _), row in zip(events, rows, strict=True):
        click.echo(printable(f"{' '.join(what.split())}: {describe(row)}"))
    sys.exit(any(row.outcome in ("kept", "rejected") for row in rows))


def _feed_time(client: Client) -> datetime:
    """Not this machine's: under the replay clock, an act would wait for the feed to reach today."""
    time = client.get("/v1/status", dict[str, Any])["time"]
    return datetime.fromisoformat(time) if time else _LONG_AGO


def _notices(name: str, given: dict[str, Any], options: ReadOptions) -> list[dict[str, Any]]:
    rows, faults, notes = [], [], Notes()
    with ExitStack() as stack:
        try:
            sheets = sheets_of(open_file(name, stack), options, notes)
            if not isinstance(sheets, list):
                raise Unreadable("it holds no table; send notices written as JSON with `indexfeed submit`")
            table = Table(sheets, options, notes, needed=("date", "delivery") if given["kind"] == "nos" else ("date",))
        except Unreadable as error:
            raise Failure(printable(f"{name}: {error}")) from None
        for number, cells in table:
            try:
                if isinstance(cells, Rejected):
                    raise cells
                rows.append(given | table.cells.typed(cells | {"type": "notice"}))
                from_fields(rows[-1] | {"time": _LONG_AGO})
            except Rejected as fault:
                faults.append(f"row {number}: {fault}")
    for line in (*notes, *faults):
        warn(f"{name}: {line}")
    if faults or not rows:
        raise Failure(printable(f"{name}: no notice was sent"))
    return rows
