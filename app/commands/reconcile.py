"""`indexfeed reconcile`: lets a feed go on after an upgrade has changed a published value."""

import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ...schemas.names import fold
from ...streams.replay.reconciliation import Signature
from ...streams.runtime.errors import CannotRun
from ..admin.keys import KEYS_FILE, Keyring, KeysError
from ..audit.verify import verify
from ..reports.tables import figures, table
from .shared.installation import data_option, opened, run, with_cluster
from .shared.operator_options import accept_options
from .shared.options import DEFAULT_DATA, secret_option

if TYPE_CHECKING:
    from ...streams.kafka.cluster import Cluster
    from ..admin.reconcile import Difference


@click.command()
@data_option
@accept_options("Publish what is listed. Stop the service first.", "It is kept, and `verify` shows it.")
@secret_option("key", "Your operator's API key. Where a second operator is needed, it proves your name.")
@click.option("--keys", "keys_file", type=Path, help="The service's file of keys.  [default: that in the data folder]")
@with_cluster
def reconcile(
    data: Path | None,
    accept: bool,
    reason: str | None,
    operator: str,
    key: str | None,
    keys_file: Path | None,
    cluster: "Cluster | None",
) -> None:
    """List the published values that this release works out otherwise, and exit with 1 if there are any.

    With --accept, correct those that can still be corrected, let the rest stand, and free the feed to go on.
    """
    from ..admin import reconcile as reconciling

    async def work() -> int:
        async with opened(data, cluster) as (store, feed_settings):
            verdict = await verify(store, feed_settings)
            plans = await reconciling.plan(store, feed_settings) if verdict.problems else []
        if not plans:
            if verdict.problems:
                raise CannotRun(f"no value differs, so this is not for reconcile to mend: {verdict.problems[0]}")
            click.echo("There is nothing to reconcile.")
            return 0
        rows = sorted(_row(difference) for plan in plans for difference in plan.differences)
        header = ("index", "period", "published", "now worked out", "if accepted")
        click.echo(table(header, rows) if rows else "No value differs, but the last reconciliation no longer holds.")
        if not accept:
            click.echo("Nothing was changed. To go on with this release, stop the service and add --accept --reason.")
            return 1
        guarded, name = reconciling.needing_approval(plans), _text(operator)
        if guarded:
            in_folder = None if cluster and not data else (data or DEFAULT_DATA) / KEYS_FILE
            name = _proven(key, keys_file, in_folder, bool(feed_settings.catalogue.proven_operators)) or name
        accepted = [Signature(name, _text(reason or ""), datetime.now(UTC))]
        async with reconciling.writable(data or DEFAULT_DATA, cluster) as log_of:
            if guarded:
                first = reconciling.first_assent(plans)
                if first is None or fold(first.operator) == fold(name):
                    await reconciling.note_assent(plans, log_of, accepted[0])
                    bears = f"Nothing was published, because {guarded[0].id} bears on an index that needs approval."
                    click.echo(f"{bears} A second operator must run this command too.")
                    return 1
                accepted.insert(0, first)
            for plan in plans:
                await reconciling.carry_out(plan, log_of(plan.partition), accepted)
        click.echo(f"Accepted, with {sum(len(plan.remedies) for plan in plans)} published. Start the service.")
        return 0

    sys.exit(run(work()))


def _proven(secret: str | None, given: Path | None, in_folder: Path | None, required: bool) -> str | None:
    """The operator's name, by the feed's keys. None if the feed has none, and so believes any name."""
    try:
        # The folder's own file comes first, or an operator could bring a file with two names in it.
        keys = Keyring(in_folder) if in_folder and in_folder.exists() else Keyring(given, required=bool(given))
    except KeysError as error:
        raise CannotRun(str(error)) from None
    if not (keys.in_force or required):
        return None
    key = keys.find(secret or "")
    if key is None or key.role != "operator":
        raise CannotRun("this needs two operators, so give your operator's key (--key), and on Kafka --keys")
    return key.name


def _row(difference: "Difference") -> tuple[str, ...]:
    place, published, given, remedy = difference
    outcome = f"{remedy.status}, as revision {remedy.revision}" if remedy else "stands"
    return (*place, figures(published), figures(given), outcome)


def _text(argument: str) -> str:
    """An argument need not be valid Unicode."""
    return argument.encode(errors="replace").decode()
