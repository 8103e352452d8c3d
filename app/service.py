"""Runs a feed behind its HTTP server until a signal comes."""

import asyncio
import logging
import os
import signal
from collections.abc import Callable, Coroutine
from typing import Any

from aiohttp import web

from ..streams.errors import CannotRun
from ..streams.feed import Feed, collect_garbage_rarely, together
from .api import Api
from .web import HOST, board_routes, new_application

# Called with the service's address once it is ready. The service stops when this returns.
WhenReady = Callable[[str], Coroutine[Any, Any, None]]


def run(feed: Feed, port: int, when_ready: WhenReady, *, api: bool = True, simulated: bool = False) -> None:
    """Raises CannotRun."""
    collect_garbage_rarely()
    asyncio.run(_serve(feed, port, when_ready, api, simulated))


def set_up_logging(verbose: bool, own_level: int = logging.INFO) -> None:
    """The Kafka libraries log every retry, with a stack trace. We report what matters ourselves."""
    logging.basicConfig(
        format="%(asctime)s %(levelname)s %(message)s", level=logging.INFO if verbose else logging.CRITICAL + 1
    )
    logging.getLogger("indexfeed").setLevel(own_level)
    # Faust's services log under the module in which we subclass them.
    logging.getLogger("indexfeed.streams.kafka.calculating").setLevel(logging.getLogger().level)
    logging.getLogger("aiohttp.server").setLevel(logging.ERROR)


async def _serve(feed: Feed, port: int, when_ready: WhenReady, api: bool, simulated: bool) -> None:
    routes, application = Api(feed, simulated), new_application()
    application.add_routes(routes.operator_routes() + (routes.user_routes() + board_routes() if api else []))
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=5)
    await runner.setup()
    try:
        await web.TCPSite(runner, HOST, port).start()
    except OSError as error:
        raise CannotRun(f"cannot listen on {HOST}:{port} (--port): {os.strerror(error.errno or 0)}") from None

    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)

    async def announce() -> None:
        while feed.problems():
            await asyncio.sleep(0.05)
        await when_ready(f"http://{HOST}:{runner.addresses[0][1]}")

    async def answer_until_stopped() -> None:
        # Requests under way finish while the feed can still store their events.
        try:
            await stop.wait()
        finally:
            feed.subscribers.end_all()
            await runner.cleanup()

    await together(feed.run(), announce(), answer_until_stopped())
