"""Runs a feed behind its HTTP server until a signal comes."""

import asyncio
import logging
import os
import signal
import ssl
import threading
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any, NamedTuple

from aiohttp import web
from yarl import URL

from ..streams.runtime.errors import CannotRun
from ..streams.runtime.feed import Feed, together
from .admin.keys import Keyring
from .api import upload_rows
from .api.access_log import AccessLog
from .api.connections import Connections
from .api.router import Node
from .api.routes import health
from .api.routes.schemas import every_route
from .api.web import LOOPBACK, new_application
from .audit import pages
from .catalogue.loader import outdated

log = logging.getLogger(__name__)

_STOPPING_SECONDS = 25
# Called with the service's address once it is ready. The service stops when this returns.
WhenReady = Callable[[str], Coroutine[Any, Any, None]]


class Listening(NamedTuple):
    port: int
    keys: Keyring
    host: str = LOOPBACK[0]
    tls: ssl.SSLContext | None = None
    # Its folder. Without one, its lines go to the service's own log.
    access_log: Path | None = None


def run(feed: Feed, listening: Listening, when_ready: WhenReady, *, api: bool = True, simulated: bool = False) -> None:
    """Raises CannotRun."""
    if listening.host not in LOOPBACK and not listening.keys.in_force:
        raise CannotRun(f"--host {listening.host} needs keys: make one with `indexfeed keys add`")
    last_resort = threading.Timer(_STOPPING_SECONDS, _abandon)
    last_resort.daemon = True
    try:
        node = Node(feed, listening.keys, simulated, AccessLog(listening.access_log))
        asyncio.run(_serve(node, api, listening, when_ready, last_resort.start))
    finally:
        last_resort.cancel()


def _abandon() -> None:
    """Safe, as a kill is. A worker that neither works nor ends would never be replaced."""
    log.critical("the worker did not stop within %d s, and ends without tidying up", _STOPPING_SECONDS)
    os._exit(1)


async def _serve(
    node: Node, api: bool, listening: Listening, when_ready: WhenReady, on_stopping: Callable[[], None]
) -> None:
    (port, _, host, tls, _), feed, connections = listening, node.feed, Connections(node.turns)
    application = new_application(node, every_route() if api else health.routes, connections)
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=5)
    await runner.setup()
    try:
        port = await connections.listen(host, port)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise CannotRun(f"cannot listen on {host}:{port} (--host, --port): {reason}") from None
    address = str(URL.build(scheme="https" if tls else "http", host=host, port=port))
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)

    async def announce() -> None:
        while not feed.rulebook and feed.problems():
            await asyncio.sleep(0.05)
        for problem in feed.rulebook.missing_plugins() if feed.rulebook else ():
            log.warning("%s", problem)
        while feed.problems():
            await asyncio.sleep(0.05)
        if feed.rulebook and (lacking := await asyncio.to_thread(outdated, feed.rulebook.catalogue)):
            log.warning("%s", lacking)
        jobs = [when_ready(address)]
        # On the wall clock, an upload that waited for a process to start would be received that much later.
        if api and feed.clock == "wall":
            jobs.append(node.processes.keep_one_ready([upload_rows.__name__, pages.__name__]))
        await together(*jobs)

    async def answer_until_stopped() -> None:
        # Requests under way finish while the feed can still store their events.
        assert runner.server
        try:
            await together(connections.accept(runner.server, tls), stop.wait())
        finally:
            on_stopping()
            feed.subscribers.end_all()
            await runner.cleanup()

    async def until_failed() -> None:
        while not feed.failure:
            await asyncio.sleep(0.5)
        raise CannotRun(feed.failure)

    try:
        await together(feed.run(), until_failed(), announce(), answer_until_stopped(), node.access_log.keep())
    finally:
        await node.processes.close()
