"""`indexfeed snapshot`: makes a snapshot of each partition's state, for this release's workers to start from."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ...streams.runtime.errors import CannotRun
from .shared.installation import data_option, opened, run, snapshots_of, with_cluster
from .shared.options import DEFAULT_DATA

if TYPE_CHECKING:
    from ...streams.kafka.cluster import Cluster


@click.command()
@data_option
@with_cluster
def snapshot(data: Path | None, cluster: "Cluster | None") -> None:
    """Replay the journal into a snapshot. Run a new release's before you upgrade; the old service may be running."""
    from ...streams.runtime.feed import wall_clock
    from ...streams.snapshots.preparation import prepare

    async def work() -> None:
        async with opened(data, cluster) as (store, settings):
            for partition in range(settings.partitions):
                snapshots = snapshots_of(cluster or data or DEFAULT_DATA, partition)
                try:
                    header = await prepare(store, settings, snapshots, wall_clock())
                except OSError as error:
                    if cluster:
                        raise
                    raise CannotRun(f"cannot write a snapshot in {data or DEFAULT_DATA}: {error.strerror}") from None
                made = header and f"has a snapshot at record {header.cursor.number}, of {header.size:,} bytes"
                click.echo(f"Partition {partition} {made or 'has published no official value, so it has no snapshot'}.")

    run(work())
