"""`indexfeed demo`: the simulated market, in a service of its own."""

import asyncio
import logging
import socket
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import click
from click.core import ParameterSource

from ...processors.interface import is_month
from ...schemas.events import input_of
from ...schemas.parsing import encode
from ...schemas.times import month_start
from ...schemas.values import decode_value
from ...streams.runtime.logs import set_up_logging
from ..demo.story import desk_story, story
from ..reports.tables import value_line
from .serve import listening_on, port_option, run_service
from .shared.options import catalogue_from

_SHOWN = {"ice-wcs-1a", "ice-clk-edm-1a", "ice-wcs-cus-1a", "ice-brent", "ngx-rro-flat", "ngx-abnit-5a"}
_TWO_PEOPLE = '[[index]]\nid = "ice-wcs-1a"\nreplaces = true\nneeds_approval = true\n'
speed_option = click.option("--speed", type=click.FloatRange(0.01), default=1.0, help="2 runs it twice as fast.")


@click.command()
@port_option
@speed_option
@click.option("--desk", is_flag=True, help="Begin at the close, with work for two operators.")
@click.pass_context
def demo(context: click.Context, port: int, speed: float, desk: bool) -> None:
    """Watch a simulated market on a fast clock. Nothing is kept."""
    from ...streams.embedded.feed import EmbeddedFeed
    from ...streams.runtime.feed import Submitted
    from ...streams.views.subscription import Subscription

    if context.get_parameter_source("port") is ParameterSource.DEFAULT and _taken(port):
        port = 0
    set_up_logging(own_level=logging.WARNING)

    async def play(url: str) -> None:
        where = f"The desk is at {url}/#/desk" if desk else f"The board is at {url}"
        click.echo(f"SIMULATED market: every trade and price is invented.\n{where}  (Ctrl-C stops it)")
        assert feed.read_model
        shown = Subscription(feed.read_model.values, feed.subscribers, lambda index, _: index in _SHOWN)
        steps = (desk_story if desk else story)(catalogue, month_start(datetime.now(UTC).date()))
        for number, step in enumerate(steps):
            if step.remark:
                click.echo(f"\n[simulated] {step.remark}")
            await feed.send([Submitted(input_of(event), b"", encode(event)) for event in step.events], None)
            while step.remark or number % 8 == 0:
                for value in (decode_value(body) for _, body in shown.take()):
                    if is_month(value.period) and (value.official or value.index == "ice-wcs-1a"):
                        click.echo(value_line(value))
                if not shown.behind:
                    break
            await asyncio.sleep(step.pause / speed)

    with tempfile.TemporaryDirectory(prefix="indexfeed-demo-") as folder:
        (rules := Path(folder, "desk.toml")).write_text(_TWO_PEOPLE)
        catalogue = catalogue_from([rules] if desk else ())
        feed = EmbeddedFeed(Path(folder), "replay", catalogue)
        run_service(feed, listening_on(None, port), play, simulated=True)


def _taken(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return True
    return False
