"""`indexfeed determine`: supplies the value of a period whose input is missing."""

from typing import Any

import click

from ..client import Client
from .shared.acts import operators_command, send_acts


@operators_command()
@click.argument("index")
@click.argument("period")
@click.option("--value", required=True)
def determine(client: Client, dry_run: bool, **fields: Any) -> None:
    """Supply the value of a period whose input is missing. It never overrides a complete value."""
    send_acts(
        client, [(f"determine {fields['index']} {fields['period']}", {"type": "determination"} | fields)], dry_run
    )
