"""`indexfeed approve`: a second person's assent to a value, or to a change of the catalogue."""

from typing import Any
from urllib.parse import quote

import click

from ...schemas.oversight import ChangeRecord
from ..client import Client
from ..reports.changes import record_lines
from .shared.acts import operators_command, send_acts
from .shared.options import Failure
from .shared.verdicts import check_subject, on_figures, verdict_options


@operators_command(reason_required=False)
@verdict_options
def approve(client: Client, dry_run: bool, **fields: Any) -> None:
    """Let a value that is waiting for approval become official, or a waiting catalogue change take effect."""
    check_subject(fields)
    if not fields["change"]:
        send_acts(client, [on_figures(client, "approve", fields)], dry_run)
        return
    record = client.get(f"/v1/catalogue/changes/{quote(fields['change'], '')}", ChangeRecord)
    click.echo("\n".join(record_lines(record)))
    if record.approval is None:
        raise Failure(f"that change is not waiting: it was {record.status}")
    event = record.approval | {"operator": fields["operator"], "reason": fields["reason"]}
    send_acts(client, [(f"approve {record.id}", event)], dry_run)
