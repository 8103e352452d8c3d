"""`indexfeed notice`: announces an NOS date, a holiday or a moved time."""

from contextlib import ExitStack
from typing import Any

import click

from ...schemas.names import printable
from ...schemas.outcomes import Rejected
from ...schemas.parsing import from_fields
from ..client import Client
from ..files.formats import sheets_of
from ..files.options import CHOICES, Notes, ReadOptions, Unreadable
from ..files.table import Table
from .shared.acts import LONG_AGO, force_option, operators_command, send_acts
from .shared.options import Failure, open_file, warn

_KINDS = ("nos", "holiday", "business-day", "close", "sampling-time", "weekend-product", "bid-week")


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
@force_option
def notice(
    kind: str, file: str | None, date_order: str | None, client: Client, dry_run: bool, force: bool, **fields: Any
) -> None:
    """Announce an NOS date, a holiday or a moved time.

    FILE is a table of many, whose columns are named as the options are: a year's NOS dates need
    `delivery` and `date`. If any row is wrong, none is sent.
    """
    given = {"type": "notice", "kind": kind} | {name: value for name, value in fields.items() if value}
    rows = _notices(file, given, ReadOptions(date_order=date_order)) if file else [given]
    send_acts(
        client,
        [(" ".join(str(row.get(f, "")) for f in ("kind", "delivery", "date")), row) for row in rows],
        dry_run,
        force,
    )


def _notices(name: str, given: dict[str, Any], options: ReadOptions) -> list[dict[str, Any]]:
    rows, faults, notes = [], [], Notes()
    with ExitStack() as stack:
        try:
            sheets = sheets_of(open_file(name, stack), options, notes, stack)
            if not isinstance(sheets, list):
                raise Unreadable("it holds no table; send notices written as JSON with `indexfeed submit`")
            table = Table(
                sheets, options, notes, ["kind"], ("date", "delivery") if given["kind"] == "nos" else ("date",)
            )
        except Unreadable as error:
            raise Failure(printable(f"{name}: {error}")) from None
        for number, cells in table:
            try:
                if isinstance(cells, Rejected):
                    raise cells
                rows.append(given | table.cells.typed(cells | {"type": "notice"}))
                from_fields(rows[-1] | {"time": LONG_AGO})
            except Rejected as fault:
                faults.append(f"row {number}: {fault}")
    for line in (*notes, *faults):
        warn(f"{name}: {line}")
    if faults or not rows:
        raise Failure(printable(f"{name}: no notice was sent"))
    return rows
