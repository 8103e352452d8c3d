"""`serve` and `demo`. The servers' libraries are imported only when one runs, so that `calc` starts fast."""

import asyncio
import logging
import re
import socket
import tempfile
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from ...processors.admission import ClockMode
from ...processors.method import is_month
from ...schemas.events import input_of
from ...schemas.parsing import encode
from ...schemas.times import month_start
from ...schemas.values import decode_value
from ...streams.errors import CannotRun
from ..printing import printable, value_line
from ..simulation.story import story
from .options import DEFAULT_PORT, Failure, catalogue_from, catalogue_option

ROLES = ("sequencer", "calculator", "api")

port_option = click.option("--port", type=click.IntRange(0, 65535), default=DEFAULT_PORT, help="0 picks a free one.")


@click.command()
@click.option("--data", type=Path, metavar="DIR", help="The data folder.  [default when embedded: indexfeed-data]")
@port_option
@click.option("--kafka", metavar="HOST:PORT", help="Run on Kafka, with --redis. Without it the service is embedded.")
@click.option("--redis", metavar="URL", help="For example redis://127.0.0.1:6379.")
@click.option("--topic-prefix", default="indexfeed", help="Of Kafka topics, groups and Redis keys.")
@click.option("--clock", type=click.Choice(["wall", "replay"]), default="wall", help="Replay moves by clock events.")
@catalogue_option
@click.option("--role", "roles", multiple=True, type=click.Choice(ROLES), help="On Kafka; all unless some are named.")
@click.option("--partitions", type=click.IntRange(1, 64), default=4, help="Of a new journal on Kafka.")
@click.option("--verbose", is_flag=True, help="Show the Kafka libraries' own logs too.")
def serve(
    data: Path | None,
    port: int,
    kafka: str | None,
    redis: str | None,
    topic_prefix: str,
    clock: ClockMode,
    catalogues: tuple[Path, ...],
    roles: tuple[str, ...],
    partitions: int,
    verbose: bool,
) -> None:
    """Run the service, on this machine's loopback address only."""
    from .. import service

    if bool(kafka) != bool(redis):
        raise click.UsageError("--kafka and --redis go together")
    if not kafka and roles and set(roles) != set(ROLES):
        raise click.UsageError("--role needs --kafka: the embedded service is one process")
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", topic_prefix):
        raise click.UsageError("--topic-prefix may hold only letters, digits, dots, hyphens and underscores")
    catalogue = catalogue_from(catalogues)
    service.set_up_logging(verbose)
    if kafka and redis:
        from ...streams.kafka.cluster import Cluster
        from ...streams.kafka.feed import KafkaFeed, KafkaSettings

        settings = KafkaSettings(Cluster(kafka, topic_prefix), redis, roles or ROLES, partitions, data)
        feed = KafkaFeed(settings, clock, catalogue)
    else:
        from ...streams.embedded.feed import EmbeddedFeed

        feed = EmbeddedFeed(data or Path("indexfeed-data"), clock, catalogue, update=bool(catalogues))

    async def announce(url: str) -> None:
        click.echo(f"indexfeed is ready at {url}")
        await asyncio.Event().wait()

    _run(feed, port, announce, api="api" in (roles or ROLES))


@click.command()
@port_option
@click.option("--speed", type=click.FloatRange(0.01), default=1.0, help="2 runs the market twice as fast.")
@click.pass_context
def demo(context: click.Context, port: int, speed: float) -> None:
    """Watch a simulated market on a fast clock. Nothing is kept."""
    from ...streams.embedded.feed import EmbeddedFeed
    from ...streams.feed import Submitted
    from .. import service

    if context.get_parameter_source("port") is ParameterSource.DEFAULT and _taken(port):
        port = 0
    catalogue = catalogue_from(())
    service.set_up_logging(verbose=False, own_level=logging.WARNING)

    async def play(url: str) -> None:
        click.echo(f"SIMULATED market: every trade and price is invented.\nThe board is at {url}  (Ctrl-C stops it)")
        with feed.subscribers.subscribe(
            frozenset({"ice-wcs-1a", "ice-clk-edm-1a", "ice-wcs-cus-1a", "ice-brent", "ngx-rro-flat", "ngx-abnit-5a"})
        ) as shown:
            market = story(catalogue, month_start(datetime.now(UTC).date()))
            for number, step in enumerate(market):
                if step.remark:
                    click.echo(f"\n[simulated] {step.remark}")
                await feed.send([Submitted(input_of(event), b"", encode(event)) for event in step.events])
                if step.remark or number % 8 == 0:
                    for value in map(decode_value, shown.unread()):
                        if is_month(value.period) and (value.official or value.index == "ice-wcs-1a"):
                            click.echo(value_line(value))
                await asyncio.sleep(step.pause / speed)

    with tempfile.TemporaryDirectory(prefix="indexfeed-demo-") as folder:
        feed = EmbeddedFeed(Path(folder), "replay", catalogue)
        _run(feed, port, play, simulated=True)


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
