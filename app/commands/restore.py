"""`indexfeed restore`: puts a backup into an empty installation."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ...streams.runtime.errors import CannotRun
from .backup import folder_argument
from .shared.installation import data_option, run, with_cluster
from .shared.options import DEFAULT_DATA

if TYPE_CHECKING:
    from ...streams.kafka.cluster import Cluster


@click.command()
@folder_argument
@data_option
@with_cluster
def restore(folder: Path, data: Path | None, cluster: "Cluster | None") -> None:
    """Verify the backup in FOLDER, and only then put it into an empty installation, embedded or on Kafka."""
    from ..admin import restore as restoring
    from ..admin.backup import Backup
    from ..audit.verify import verify
    from .verify import earlier_values

    async def work() -> str:
        source = Backup(folder)
        feed_settings = await source.feed_settings()
        verdict = await verify(source, feed_settings)
        if verdict.problems:
            raise CannotRun(f"the backup does not verify, so nothing was written: {verdict.problems[0]}")
        empty = (
            restoring.empty_cluster(cluster, feed_settings) if cluster else restoring.empty_folder(data or DEFAULT_DATA)
        )
        async with empty as target:
            await restoring.restore(source, target)
        count = verdict.agreed + verdict.standing + len(verdict.outdated)
        restored = f"Restored {count} official values and their journal. Serve it with --clock {feed_settings.clock}."
        return "\n".join(filter(None, (restored, earlier_values(verdict))))

    click.echo(run(work()))
