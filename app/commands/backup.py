"""`indexfeed backup`: copies a feed into a folder."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ...schemas.names import printable
from ...streams.runtime.errors import CannotRun
from .shared.installation import data_option, opened, run, with_cluster

if TYPE_CHECKING:
    from ...streams.kafka.cluster import Cluster

folder_argument = click.argument("folder", type=Path)


@click.command()
@folder_argument
@data_option
@with_cluster
def backup(folder: Path, data: Path | None, cluster: "Cluster | None") -> None:
    """Copy the journal, checkpoints, values, receipts and public keys into a new FOLDER. The service may be running."""
    from ..admin.backup import Manifest, back_up

    async def work() -> Manifest:
        async with opened(data, cluster) as (store, _):
            try:
                return await back_up(store, folder)
            except OSError as error:
                if not error.strerror or isinstance(error, ConnectionError):
                    raise
                raise CannotRun(f"cannot write the backup in {folder}: {error.strerror}") from None

    manifest = run(work())
    records = sum(head.number for head in manifest.heads)
    click.echo(printable(f"{folder} holds {records} journal records and {manifest.official_values} official values."))
