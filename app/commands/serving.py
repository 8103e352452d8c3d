"""`serve` and `demo`. The servers' libraries are imported only when one runs, so that `calc` starts fast."""

import asyncio
import logging
import socket
import ssl
import sys
import tempfile
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from ...processors.admission import ClockMode
from ...processors.method import is_month
from ...schemas.events import input_of
from ...schemas.parsing import encode
from ...schemas.times import month_start
from ...schemas.values import decode_value
from ...streams.errors import CannotRun
from ..client import DEFAULT_PORT
from ..keys import KEYS_FILE, Keyring, KeysError
from ..logs import set_up_logging
from ..printing import printable, value_line
from ..simulation.story import story
from .installation import data_option, with_cluster
from .keys import keys_option
from .options import DEFAULT_DATA, Failure, catalogue_from, catalogue_option, setting

if TYPE_CHECKING:
    from ...streams.kafka.cluster import Cluster

ROLES = ("sequencer", "calculator", "api")
_SHOWN = {"ice-wcs-1a", "ice-clk-edm-1a", "ice-wcs-cus-1a", "ice-brent", "ngx-rro-flat", "ngx-abnit-5a"}
port_option = setting("--port", type=click.IntRange(0, 65535), default=DEFAULT_PORT, help="0 picks a free one.")


@click.command()
@data_option
@port_option
@setting("--host", default="127.0.0.1", help="Any other than loopback needs keys.")
@keys_option
@setting("--tls-cert", type=Path, metavar="FILE", help="Serve HTTPS, with this certificate chain.")
@setting("--tls-key", type=Path, metavar="FILE", help="Its private key.")
@setting("--redis", metavar="URL", help="With --kafka. For example redis://127.0.0.1:6379.")
@setting("--clock", type=click.Choice(["wall", "replay"]), default="wall", help="Replay moves by clock events.")
@catalogue_option
@setting("--role", "roles", multiple=True, type=click.Choice(ROLES), help="On Kafka; all unless some are named.")
@setting("--partitions", type=click.IntRange(1, 64), default=4, help="Of a new journal on Kafka.")
@setting("--log-format", type=click.Choice(["json", "text"]), help="[default: text on a terminal, else json]")
@click.option("--verbose", is_flag=True, help="Show the Kafka libraries' own logs too.")
@with_cluster
def serve(
    data: Path | None,
    cluster: "Cluster | None",
    redis: str | None,
    clock: ClockMode,
    catalogues: tuple[Path, ...],
    roles: tuple[str, ...],
    partitions: int,
    log_format: str | None,
    verbose: bool,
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

    _run(feed, _listening(data, **listening), announce, api="api" in (roles or ROLES))


@click.command()
@port_option
@click.option("--speed", type=click.FloatRange(0.01), default=1.0, help="2 runs the market twice as fast.")
@click.pass_context
def demo(context: click.Context, port: int, speed: float) -> None:
    """Watch a simulated market on a fast clock. Nothing is kept."""
    from ...streams.embedded.feed import EmbeddedFeed
    from ...streams.feed import Submitted
    from ...streams.subscription import Subscription

    if context.get_parameter_source("port") is ParameterSource.DEFAULT and _taken(port):
        port = 0
    catalogue = catalogue_from(())
    set_up_logging(own_level=logging.WARNING)

    async def play(url: str) -> None:
        click.echo(f"SIMULATED market: every trade and price is invented.\nThe board is at {url}  (Ctrl-C stops it)")
        assert feed.library
        shown = Subscription(feed.library.published, feed.subscribers, lambda index, _: index in _SHOWN)
        for number, step in enumerate(story(catalogue, month_start(datetime.now(UTC).date()))):
            if step.remark:
                click.echo(f"\n[simulated] {step.remark}")
            await feed.send([Submitted(input_of(event), b"", encode(event)) for event in step.events])
            while step.remark or number % 8 == 0:
                for value in (decode_value(body) for _, body in shown.take()):
                    if is_month(value.period) and (value.official or value.index == "ice-wcs-1a"):
                        click.echo(value_line(value))
                if not shown.behind:
                    break
            await asyncio.sleep(step.pause / speed)

    with tempfile.TemporaryDirectory(prefix="indexfeed-demo-") as folder:
        feed = EmbeddedFeed(Path(folder), "replay", catalogue)
        _run(feed, _listening(None, port), play, simulated=True)


def _listening(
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


def _run(*arguments: Any, **settings: bool) -> None:
    from .. import service

    try:
        service.run(*arguments, **settings)
    except CannotRun as error:
        raise Failure(printable(str(error))) from None


def _taken(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return True
    return False
