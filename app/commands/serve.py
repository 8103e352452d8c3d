"""`indexfeed serve`: runs the service. The servers' libraries are imported only then, so that `calc` starts fast."""

import asyncio
import ssl
import sys
from pathlib import Path
from typing import Any

import click

from ...schemas.names import printable
from ...streams.runtime.errors import CannotRun
from ...streams.runtime.logs import set_up_logging
from ..admin.keys import KEYS_FILE, Keyring, KeysError
from .shared.flags import FLAGS, ROLES, flags
from .shared.options import DEFAULT_DATA, Failure, catalogue_from, catalogue_option

port_option = flags("port")


@click.command()
@flags(*FLAGS)
@catalogue_option
@click.option("--verbose", is_flag=True, help="Show the Kafka libraries' own logs too.")
def serve(catalogues: tuple[Path, ...], verbose: bool, **given: Any) -> None:
    """Run the service. The environment may give a setting: INDEXFEED_TOPIC_PREFIX for --topic-prefix."""
    from .shared.settings import ServiceSettings

    settings = ServiceSettings.from_flags(**given)
    data, roles, cluster, redis = settings.data, settings.roles or ROLES, settings.cluster(), settings.redis_address()
    catalogue = catalogue_from(catalogues)
    set_up_logging(settings.log_format or ("text" if sys.stderr.isatty() else "json"), verbose)
    if cluster and redis:
        from ...streams.kafka.feed import KafkaFeed, KafkaSettings

        feed = KafkaFeed(
            KafkaSettings(
                cluster, redis, roles, settings.partitions, data, settings.signing_keys, settings.snapshot_every
            ),
            settings.clock,
            catalogue,
        )
    else:
        from ...streams.embedded.feed import EmbeddedFeed

        data = data or DEFAULT_DATA
        feed = EmbeddedFeed(
            data, settings.clock, catalogue, bool(catalogues), settings.signing_keys, settings.snapshot_every
        )

    async def announce(url: str) -> None:
        click.echo(f"indexfeed is ready at {url}")
        await asyncio.Event().wait()

    listening = listening_on(
        data, settings.port, settings.host, settings.keys_file, settings.tls_cert, settings.tls_key
    )
    access_log = settings.access_log or (data and data / "access")
    listening = listening._replace(access_log=None if access_log == Path("-") else access_log)
    run_service(feed, listening, announce, api="api" in roles, simulated=settings.simulated)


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
