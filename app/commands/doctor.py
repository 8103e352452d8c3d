"""`indexfeed doctor`: checks an installation."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ...schemas.names import printable
from ...streams.runtime.security import RedisAddress
from .shared.installation import data_option, opened, run, snapshots_of, with_cluster, with_redis
from .shared.options import DEFAULT_DATA

if TYPE_CHECKING:
    from ...streams.kafka.cluster import Cluster


@click.command()
@data_option
@with_cluster
@with_redis
def doctor(data: Path | None, cluster: "Cluster | None", redis: RedisAddress | None) -> None:
    """Check an installation, and say how to mend it. Name it as you do to `serve`. Exits with 1 on a failure."""
    from ..admin import doctor as checks

    levels = []

    def show(finding: checks.Finding) -> None:
        levels.append(finding.level)
        click.echo(printable(f"{finding.level:<8}{finding.subject}: {finding.text}"))

    async def work() -> None:
        if redis:
            show(await checks.of_redis(redis))
        if cluster:
            async for finding in checks.of_cluster(cluster):
                show(finding)
            return
        async with opened(data, None) as (store, feed_settings):
            for finding in checks.of_folder(data or DEFAULT_DATA):
                show(finding)
            snapshots = [snapshots_of(data or DEFAULT_DATA, n) for n in range(feed_settings.partitions)]
            show(await checks.of_snapshots(store, snapshots))
            async for finding in checks.of_calendars(store, feed_settings):
                show(finding)

    run(work())
    show(checks.of_speedups())
    sys.exit("FAILED" in levels)
