"""`indexfeed serve`: runs the service. The servers' libraries are imported only then, so that `calc` starts fast."""

import asyncio
import ssl
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ...processors.engine.admission import ClockMode
from ...schemas.names import printable
from ...streams.runtime.errors import CannotRun
from ...streams.runtime.logs import set_up_logging
from ...streams.runtime.security import RedisAddress
from ..admin.keys import KEYS_FILE, Keyring, KeysError
from ..client import DEFAULT_PORT
from .keys import keys_option
from .shared.installation import data_option, with_cluster, with_redis
from .shared.options import DEFAULT_DATA, Failure, catalogue_from, catalogue_option, setting

if TYPE_CHECKING:
    from ...streams.kafka.cluster import Cluster

ROLES = ("sequencer", "calculator", "api")
port_option = setting("--port", type=click.IntRange(0, 65535), default=DEFAULT_PORT, help="0 picks a free one.")


@click.command()
@data_option
@port_option
@setting("--host", default="127.0.0.1", help="Any other than loopback needs keys.")
@keys_option
@setting("--tls-cert", type=Path, metavar="FILE", help="Serve HTTPS, with this certificate chain.")
@setting("--tls-key", type=Path, metavar="FILE", help="Its private key.")
@setting("--clock", type=click.Choice(["wall", "replay"]), default="wall", help="Replay moves by clock events.")
@catalogue_option
@setting("--role", "roles", multiple=True, type=click.Choice(ROLES), help="On Kafka; all unless some are named.")
@setting("--partitions", type=click.IntRange(1, 64), default=4, help="Of a new journal on Kafka.")
@setting("--log-format", type=click.Choice(["json", "text"]), help="[default: text on a terminal, else json]")
@click.option("--verbose", is_flag=True, help="Show the Kafka libraries' own logs too.")
@setting("--simulated", is_flag=True, help="Say on the board that the market is simulated.")
@with_cluster
@with_redis
def serve(
    data: Path | None,
    cluster: "Cluster | None",
    redis: RedisAddress | None,
    clock: ClockMode,
    catalogues: tuple[Path, ...],
    roles: tuple[str, ...],
    partitions: int,
    log_format: str | None,
    verbose: bool,
    simulated: bool,
    **listening: Any,
) -> None:
    """Run the service. The environment may give a setting: INDEXFEED_TOPIC_PREFIX for --topic-prefix."""
    if bool(cluster) != bool(redis):
        raise click.UsageError("--kafka and --redis go together")
    if not cluster and roles and set(roles) != set(ROLES):
        raise click.UsageError("--role needs --kafka: the embedded service is one process")
    catalogue = catalogue_from(catalogues)
    set_up_logging(log_format or ("text" if sys.stderr.isatty() else "json"), verbose)
    if cluster and redis:
        from ...streams.kafka.feed import KafkaFeed, KafkaSettings

        feed = KafkaFeed(KafkaSettings(cluster, redis, roles or ROLES, partitions, data), clock, catalogue)
    else:
        from ...streams.embedded.feed import EmbeddedFeed

        data = data or DEFAULT_DATA
        feed = EmbeddedFeed(data, clock, catalogue, update=bool(catalogues))

    async def announce(url: str) -> None:
        click.echo(f"indexfeed is ready at {url}")
        await asyncio.Event().wait()

    run_service(feed, listening_on(data, **listening), announce, api="api" in (roles or ROLES), simulated=simulated)


def listening_on(
    data: Path | None,
    port: int,
    host: str = "127.0.0.1",
    keys_file: Path | None = None,
    tls_cert: Path | None = None,
    tls_key: Path | None = None,
) -> Any:
    from ..service import Listening

    try:
        keys = Keyring(keys_file or (data and data / KEYS_FILE), required=bool(keys_file))
    except KeysError as error:
        raise Failure(printable(f"{error} (--keys)")) from None
    if not (tls_cert or tls_key):
        return Listening(port, keys, host)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        tls.load_cert_chain(tls_cert or "", tls_key, password="")
    except OSError as error:
        raise Failure(f"cannot use --tls-cert and --tls-key: {error.strerror}") from None
    return Listening(port, keys, host, tls)


def run_service(*arguments: Any, **settings: bool) -> None:
    from .. import service

    try:
        service.run(*arguments, **settings)
    except CannotRun as error:
        raise Failure(printable(str(error))) from None
