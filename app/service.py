"""Runs a feed behind its HTTP server until a signal comes."""

import asyncio
import logging
import os
import signal
import ssl
import threading
from collections.abc import Callable, Coroutine
from typing import Any, NamedTuple

from aiohttp import web
from yarl import URL

from ..streams.errors import CannotRun
from ..streams.feed import Feed, together
from .api import health
from .api.descriptions import every_route
from .api.gauges import MarketGauges
from .api.routing import Node
from .api.web import LOOPBACK, new_application
from .catalogue import outdated
from .keys import Keyring

log = logging.getLogger(__name__)

_STOPPING_SECONDS = 25
# Called with the service's address once it is ready. The service stops when this returns.
WhenReady = Callable[[str], Coroutine[Any, Any, None]]


class Listening(NamedTuple):
    port: int
    keys: Keyring
    host: str = LOOPBACK[0]
    tls: ssl.SSLContext | None = None


def run(feed: Feed, listening: Listening, when_ready: WhenReady, *, api: bool = True, simulated: bool = False) -> None:
    """Raises CannotRun."""
    if listening.host not in LOOPBACK and not listening.keys.in_force:
        raise CannotRun(f"--host {listening.host} needs keys: make one with `indexfeed keys add`")
    feed.metrics.registry.register(MarketGauges(feed))
    application = new_application(Node(feed, listening.keys, simulated), every_route() if api else health.routes)
    last_resort = threading.Timer(_STOPPING_SECONDS, _abandon)
    last_resort.daemon = True
    try:
        asyncio.run(_serve(feed, application, listening, when_ready, last_resort.start))
    finally:
        last_resort.cancel()


def _abandon() -> None:
    """Safe, as a kill is. A worker that neither works nor ends would never be replaced."""
    log.critical("the worker did not stop within %d s, and ends without tidying up", _STOPPING_SECONDS)
    os._exit(1)


async def _serve(
    feed: Feed,
    application: web.Application,
    listening: Listening,
    when_ready: WhenReady,
    on_stopping: Callable[[], None],
) -> None:
    port, _, host, tls = listening
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=5)
    await runner.setup()
    try:
        await web.TCPSite(runner, host, port, ssl_context=tls, backlog=1024).start()
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise CannotRun(f"cannot listen on {host}:{port} (--host, --port): {reason}") from None
    address = str(URL.build(scheme="https" if tls else "http", host=host, port=runner.addresses[0][1]))
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)

    async def announce() -> None:
        while feed.problems():
            await asyncio.sleep(0.05)
        if feed.rulebook and (lacking := await asyncio.to_thread(outdated, feed.rulebook.catalogue)):
            log.warning("%s", lacking)
        await when_ready(address)

    async def answer_until_stopped() -> None:
        # Requests under way finish while the feed can still store their events.
        try:
            await stop.wait()
        finally:
            on_stopping()
            feed.subscribers.end_all()
            await runner.cleanup()

    async def until_failed() -> None:
        while not feed.failure:
            await asyncio.sleep(0.5)
        raise CannotRun(feed.failure)

    await together(feed.run(), until_failed(), announce(), answer_until_stopped())
