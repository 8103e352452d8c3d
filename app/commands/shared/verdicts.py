"""What `approve` and `refuse` share: each names a period's waiting figures, or a waiting change of the catalogue."""

from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from typing import Any

import click

from ...client import Client


def verdict_options(command: Callable[..., None]) -> Callable[..., None]:
    for parameter in (
        click.option("--change", metavar="ID", help="In place of INDEX and PERIOD: a catalogue change that waits."),
        click.option("--trades", type=click.IntRange(0), help="Likewise the count.  [default: that which now waits]"),
        click.option("--volume", help="Likewise the volume.  [default: that which now waits]"),
        click.option("--value", help="The figure that you have checked. If it has since moved, nothing happens."),
        click.argument("period", required=False),
        click.argument("index", required=False),
    ):
        command = parameter(command)
    return command


def check_subject(fields: dict[str, Any]) -> None:
    if fields["change"]:
        if any(fields[name] is not None for name in ("index", "value", "volume", "trades")):
            raise click.UsageError("--change takes no INDEX, PERIOD or figures")
    elif not fields["period"]:
        raise click.UsageError("name an INDEX and a PERIOD, or a --change")
    elif fields["value"] is None:
        raise click.UsageError("Missing option '--value'.")


def on_figures(client: Client, kind: str, fields: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The event states all three figures, so that the journal shows exactly what the operator answered."""
    index, period, event = fields["index"], fields["period"], {"type": kind} | fields
    for waiting in client.values(index, period=period, status="pending"):
        if waiting.value == _number(fields["value"]):
            figures = {"volume": waiting.volume, "trades": waiting.trades}
            event |= {name: figure for name, figure in figures.items() if fields[name] is None}
    return f"{kind} {index} {period}", event


def _number(text: str) -> Decimal | None:
    try:
        return number if (number := Decimal(text)).is_finite() else None
    except InvalidOperation:
        return None
