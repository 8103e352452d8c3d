"""`indexfeed gap`: lets a feed go on after input, or a topic, has been lost."""

import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click
from msgspec.structs import replace

from ...schemas.events import Gap
from ...schemas.names import printable
from ...schemas.outcomes import Rejected
from ...schemas.parsing import encode, parse
from ...schemas.times import instant, stamp
from ..reports.tables import figures, table
from .shared.installation import data_option, opened, run, with_cluster
from .shared.operator_options import accept_options
from .shared.options import DEFAULT_DATA

if TYPE_CHECKING:
    from ...streams.kafka.cluster import Cluster

_TIME = click.DateTime(["%Y-%m-%dT%H:%M:%S%z"])


@click.command()
@data_option
@accept_options(
    "Record what is listed, so that the feed can go on.", "It is kept in the journal, and in each value that is marked."
)
@click.option("--input", "lost", metavar="TEXT", help="Where else input was lost from, unseen by the feed.")
@click.option("--from", "since", type=_TIME, metavar="TIME", help="Its first receipt.  [default: the journal's clock]")
@click.option("--until", type=_TIME, metavar="TIME", help="Its last: 2024-04-30T00:00:00Z. The replay clock needs it.")
@with_cluster
def gap(
    data: Path | None,
    accept: bool,
    reason: str | None,
    operator: str,
    lost: str | None,
    since: datetime | None,
    until: datetime | None,
    cluster: "Cluster | None",
) -> None:
    """List what the feed has lost, and the published values that it may touch. Exits with 1 if there is a loss.

    With --accept, record each loss in the journal as a gap. Later values that it may touch are marked as partial.
    """
    from ..admin import gaps

    async def work() -> int:
        async with (
            opened(data, cluster) as (store, feed_settings),
            gaps.on_kafka(cluster, feed_settings)
            if cluster
            else gaps.in_folder(data or DEFAULT_DATA, feed_settings) as feed,
        ):
            losses = feed.losses + ([gaps.Loss.reported(lost)] if lost else [])
            if not losses:
                click.echo("Nothing is known to be lost, and nothing was recorded. Name any other loss with --input.")
                return 0
            if not (losses := [loss for loss in losses if loss.id not in feed.accepted]):
                click.echo("Every loss is already accepted. The sequencer journals the gaps when a worker starts.")
                return 0
            events = [gaps.gap_for(loss, feed_settings, feed.clock, since, until) for loss in losses]
            events = [_signed(event, operator, reason or "?") for event in events]
            open_end = "now" if feed_settings.clock == "wall" else "a time that you give with --until"
            for event in events:
                click.echo(printable(f"Lost from {event.lost_input}"))
                if event.lost_from == gaps.NEVER:
                    click.echo("  No input was lost. The sequencer will fill the topic again from the journal.")
                else:
                    start, end = _shown(event.lost_from, "the beginning"), _shown(event.lost_until, open_end)
                    click.echo(f"  Later values will be partial if their periods take input from {start} to {end}.")
            if values := await gaps.touched(store, feed_settings, events):
                click.echo("These are published, and stay unmarked. The lost input might have changed them:")
                click.echo(table(("id", "published"), [(value.id or "", figures(value)) for value in values]))
            if not accept:
                click.echo("Nothing was changed. To go on without what is lost, add --accept --reason.")
                return 1
            if feed_settings.clock == "replay" and not all(event.lost_until for event in events):
                raise click.UsageError("under the replay clock, give --until: the last time that lost events may state")
            await feed.record({loss.id: event for loss, event in zip(losses, events, strict=True)})
            click.echo("Recorded. If the service has stopped, start it.")
            return 0

    sys.exit(run(work()))


def _signed(event: Gap, operator: str, reason: str) -> Gap:
    """Checked as the sequencer will check it."""
    if event.lost_from and event.lost_until and event.lost_until < event.lost_from:
        raise click.UsageError(f"--until is before the gap begins, at {_shown(event.lost_from, '')} (--from)")
    try:
        parse(encode(signed := replace(event, operator=operator, reason=reason)))
    except (Rejected, UnicodeError) as fault:
        raise click.UsageError(printable(f"the gap would be refused: {fault}")) from None
    return signed


def _shown(time: datetime | None, otherwise: str) -> str:
    return stamp(instant(time)) if time else otherwise
