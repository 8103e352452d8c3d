"""`indexfeed acls`: grants a Kafka user the rights of a role."""

from typing import TYPE_CHECKING

import click

from ...schemas.names import printable
from .shared.installation import run, with_cluster

if TYPE_CHECKING:
    from ...streams.kafka.cluster import Cluster


@click.command()
@click.argument("role", type=click.Choice(["service", "contributor", "subscriber", "operator", "auditor", "monitor"]))
@click.argument("user")
@click.option("--contributor", help="Whose own topic a contributor may write.  [default: USER]")
@click.option("--own-topic", is_flag=True, help="An operator writes its own topic, in place of control and reference.")
@click.option("--operator", help="With --own-topic: whose it is.  [default: USER]")
@click.option("--official-only", is_flag=True, help="Leave out `live`, whose values show when each trade came.")
@with_cluster
def acls(
    role: str,
    user: str,
    contributor: str | None,
    own_topic: bool,
    operator: str | None,
    official_only: bool,
    cluster: "Cluster | None",
) -> None:
    """Give a Kafka USER the least rights that ROLE needs: with --kafka, at once; without, as kafka-acls.sh commands."""
    from ...streams.kafka import acls as rights

    if official_only and role != "subscriber":
        raise click.UsageError("--official-only applies only to a subscriber")
    prefix = click.get_current_context().params["topic_prefix"]
    granted = rights.grants(prefix, role, user, contributor or user)
    granted = [grant for grant in granted if not (official_only and grant.name == f"{prefix}.live")]
    if own_topic or operator:
        if role != "operator":
            raise click.UsageError("--own-topic and --operator are for the role operator")
        granted = rights.with_own_topic(granted, prefix, operator or user)
    if cluster:
        run(rights.apply(cluster, user, granted))
    for grant in granted:
        command = 'kafka-acls.sh --bootstrap-server "$KAFKA" --command-config admin.properties'
        click.echo(printable(f"{'Done:' if cluster else command} {rights.as_command(grant, user)}"))
