"""`indexfeed simulate`: sends the simulated market to a running service."""

import time
from datetime import UTC, datetime
from typing import Any

import click
import msgspec

from ...schemas.times import month_start
from ..client import Client
from ..demo.story import story
from .demo import speed_option
from .shared.options import Failure, catalogue_from
from .shared.remote import with_client


@click.command()
@speed_option
@with_client
def simulate(speed: float, client: Client) -> None:
    """Send the demo's simulated market to a service that runs with --clock replay --simulated."""
    status = client.get("/v1/status", dict[str, Any])
    if not (status["simulated"] and status["clock"] == "replay"):
        raise Failure("invented trades go only to a service that runs with --clock replay --simulated")
    reached = datetime.fromisoformat(status["time"]) if status["time"] else None
    first = month_start(reached.date(), 1) if reached else month_start(datetime.now(UTC).date())
    for step in story(catalogue_from(()), first):
        if step.remark:
            click.echo(f"[simulated] {step.remark}")
        client.submit(msgspec.to_builtins(step.events))
        time.sleep(step.pause / speed)
