"""`indexfeed refuse`: turns down a value or a change of the catalogue that waits for approval."""

from typing import Any

from ..client import Client
from .shared.acts import operators_command, send_acts
from .shared.verdicts import check_subject, on_figures, verdict_options


@operators_command()
@verdict_options
def refuse(client: Client, dry_run: bool, **fields: Any) -> None:
    """Turn down the figures that are waiting for approval, or a waiting catalogue change."""
    check_subject(fields)
    change = fields["change"] and (f"refuse {fields['change']}", {"type": "refuse"} | fields)
    send_acts(client, [change or on_figures(client, "refuse", fields)], dry_run)
