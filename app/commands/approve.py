"""`indexfeed approve`: a second person's assent to a value."""

from typing import Any

import click

from ..client import Client
from .shared.acts import operators_command, send_acts


@operators_command(reason_required=False)
@click.argument("index")
@click.argument("period")
@click.option(
    "--value", required=True, help="The figure that you have checked. If it has since moved, nothing happens."
)
def approve(client: Client, **fields: Any) -> None:
    """Let a value that is waiting for approval become official."""
    send_acts(client, [(f"approve {fields['index']} {fields['period']}", {"type": "approve"} | fields)])
