"""`doctor`, `backup`, `restore` and `acls`: looking after an installation."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ...schemas.names import printable
from ...streams.runtime.errors import CannotRun
from ...streams.runtime.security import RedisAddress
from .shared.installation import data_option, opened, run, with_cluster, with_redis
from .shared.options import DEFAULT_DATA

if TYPE_CHECKING:
    from ...streams.kafka.cluster import Cluster

folder_argument = click.argument("folder", type=Path)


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
        async with opened(data, None) as (store, charter):
            for finding in checks.of_folder(data or DEFAULT_DATA):
                show(finding)
            async for finding in checks.of_calendars(store, charter):
                show(finding)

    run(work())
    sys.exit("FAILED" in levels)


@click.command()
@folder_argument
@data_option
@with_cluster
def backup(folder: Path, data: Path | None, cluster: "Cluster | None") -> None:
    """Copy the journal, checkpoints, official values and receipts into a new FOLDER. The service may be running."""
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
        charter = await source.charter()
        verdict = await verify(source, charter)
        if verdict.problems:
            raise CannotRun(f"the backup does not verify, so nothing was written: {verdict.problems[0]}")
        empty = restoring.empty_cluster(cluster, charter) if cluster else restoring.empty_folder(data or DEFAULT_DATA)
        async with empty as target:
            await restoring.restore(source, target)
        count = verdict.agreed + verdict.standing + len(verdict.outdated)
        restored = f"Restored {count} official values and their journal. Serve it with --clock {charter.clock}."
        return "\n".join(filter(None, (restored, earlier_values(verdict))))

    click.echo(run(work()))


@click.command()
@click.argument("role", type=click.Choice(["service", "contributor", "subscriber", "operator", "auditor", "monitor"]))
@click.argument("user")
@click.option("--contributor", help="Whose own topic a contributor may write.  [default: USER]")
@with_cluster
def acls(role: str, user: str, contributor: str | None, cluster: "Cluster | None") -> None:
    """Give a Kafka USER the least rights that ROLE needs: with --kafka, at once; without, as kafka-acls.sh commands."""
    from ...streams.kafka import acls as rights

    granted = rights.grants(click.get_current_context().params["topic_prefix"], role, user, contributor or user)
    if cluster:
        run(rights.apply(cluster, user, granted))
    for grant in granted:
        command = 'kafka-acls.sh --bootstrap-server "$KAFKA" --command-config admin.properties'
        click.echo(printable(f"{'Done:' if cluster else command} {rights.as_command(grant, user)}"))
