"""The middleware for every request: authentication, rate limits, parameter checks, queueing and security headers."""

import asyncio
import logging
import sqlite3
import time
from collections import Counter
from collections.abc import AsyncIterator, Hashable, Iterable
from contextlib import asynccontextmanager, nullcontext

from aiohttp import web
from aiohttp.typedefs import Handler

from ...schemas.names import quoted
from ...streams.runtime.errors import Halted
from ..admin.keys import ANYONE, NOBODY, Key
from .connections import Connections
from .router import WITHHELD, Call, HistoryUnread, Node, Problem, Route, bearer
from .subprocesses import ChildLost
from .turns import Slots

log = logging.getLogger(__name__)

LOOPBACK = ("127.0.0.1", "localhost", "::1")
# A key may send this many seconds' worth of its rate limit in one burst.
_BURST_SECONDS = 10
# For each key and route.
_PAGES_AT_ONCE, _MOST_OPEN = 16, 1000
_HISTORY_SECONDS = 20


def new_application(node: Node, routes: Iterable[Route], connections: Connections) -> web.Application:
    middleware = _Middleware(node, connections)
    application = web.Application(middlewares=[middleware.handle_errors])
    for route in routes:
        # A period may hold a slash.
        application.router.add_route(
            route.method, route.path.replace("{period}", "{period:.+}"), middleware.before(route)
        )
    application.on_response_prepare.append(_secure)
    return application


class _Middleware:
    def __init__(self, node: Node, connections: Connections) -> None:
        self._node, self._connections = node, connections
        self._booked_until: dict[str, float] = {}
        self._pages, self._open = Slots(_PAGES_AT_ONCE), Counter[Hashable]()

    def before(self, route: Route) -> Handler:
        async def handle(request: web.Request) -> web.StreamResponse:
            key = self._admit(request, route)
            # A misspelled filter must not silently select everything.
            for name in request.query.keys() - route.parameters.keys() if route.roles else ():
                known = ", ".join(route.parameters) or "none"
                raise Problem(400, "invalid-parameter", f"no parameter {quoted(name)}; there are {known}")
            call = Call(request, self._node, key, (key.id, route.path))
            with self._connections.held_by(key.id if route.roles else None, request):
                async with self._concurrency_slot(call, route) if route.roles else nullcontext():
                    await self._node.turns.take(call.queue)
                    if key.id and not self._node.keys.still_admits(key):
                        raise Problem(401, "key-needed", "that key was revoked or changed", WWW_Authenticate="Bearer")
                    response = await _answer(call, route)
                    # Sent from here, so that a page which its reader does not take still counts against the key.
                    await response.prepare(request)
                    await response.write_eof()
                    return response

        return handle

    @web.middleware
    async def handle_errors(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            return await handler(request)
        except ConnectionError:
            return web.Response(status=499)  # the caller has gone
        except Problem as refusal:
            problem = refusal
        except web.HTTPClientError as error:
            allow = {"Allow": error.headers["Allow"]} if "Allow" in error.headers else {}
            problem = Problem(error.status, error.reason.lower().replace(" ", "-"), error.text or "", **allow)
        _note_refusal(self._node, request, problem)
        # Refusals share one queue, or a flood of them would fill the loop.
        await self._node.turns.take(self)
        return problem.response

    @asynccontextmanager
    async def _concurrency_slot(self, call: Call, route: Route) -> AsyncIterator[None]:
        """Limits a key's open requests: few pages, which are built in memory, but many streams, which hold little."""
        kind = _streamed_kind(call.request, route)
        if kind is None:
            async with self._pages.one_for(call.queue):
                yield
            return
        if self._open[call.key.id, kind] >= _MOST_OPEN:
            detail = f"a key may have {_MOST_OPEN} {kind} open on a node"
            raise Problem(429, "too-many-requests", detail, Retry_After="1")
        self._open[call.key.id, kind] += 1
        try:
            yield
        finally:
            self._open[call.key.id, kind] -= 1

    def _admit(self, request: web.Request, route: Route) -> Key:
        if not self._node.keys.in_force:
            _refuse_other_sites(request)
            return ANYONE
        if route.roles is None:
            return NOBODY
        key = self._node.keys.identify(secret := bearer(request))
        if key and key.expires and not key.in_use and not key.revoked:
            raise Problem(
                401, "key-needed", f"that key expired at {key.expires.isoformat()}", WWW_Authenticate="Bearer"
            )
        if key is None or not key.in_use:
            detail = "that key is not known, or is revoked" if secret else "give a key, as Authorization: Bearer KEY"
            raise Problem(401, "key-needed", detail, WWW_Authenticate="Bearer")
        self._limit_rate(key)
        if key.role not in route.roles:
            raise Problem(403, "not-permitted", f"this needs a key of the role {' or '.join(sorted(route.roles))}")
        return key

    def _limit_rate(self, key: Key) -> None:
        now = time.monotonic()
        booked = max(now, self._booked_until.get(key.id, 0)) + 1 / key.requests_a_second
        if booked > now + _BURST_SECONDS:
            detail = f"this key may make {key.requests_a_second} requests a second; send events in batches"
            raise Problem(429, "too-many-requests", detail, Retry_After="1")
        self._booked_until[key.id] = booked


def _streamed_kind(request: web.Request, route: Route) -> str | None:
    if route.method == "POST":
        return "uploads"
    if route.gives == "text/event-stream":
        return "streams"
    return "exports" if request.query.get("format") == "csv" else None


async def _with_history(call: Call, route: Route) -> web.StreamResponse:
    """A reader that needs what a new node has yet to read waits a little for it, and is then refused."""
    try:
        return await route.handler(call)
    except HistoryUnread:
        if route.method != "GET" or call.request.writer.output_size:
            raise
    give_up = time.monotonic() + _HISTORY_SECONDS
    while call.recent_read_model.values.unread and time.monotonic() < give_up:
        await asyncio.sleep(0.1)
        await call.pause()
    return await route.handler(call)


async def _answer(call: Call, route: Route) -> web.StreamResponse:
    try:
        return await _with_history(call, route)
    except Problem as refusal:
        problem = refusal
    except Halted as error:
        problem = Problem(
            500, "damaged-journal", str(error) if call.sees_faults else f"the journal is damaged; {WITHHELD}"
        )
    except ChildLost:
        log.warning("a child process was lost during %s %s", route.method, route.path)
        detail = "the process that worked on this request ended, perhaps for want of memory; ask again"
        problem = Problem(503, "interrupted", detail, Retry_After="1")
    except sqlite3.Error as error:
        call.feed.read_model_failed(error)
        problem = call.not_ready()
    if call.request.writer.output_size and call.request.transport:
        # Part of an export has gone out. Only a broken connection tells its reader that the rest is missing.
        call.request.transport.abort()
        raise ConnectionResetError
    _note_refusal(call.node, call.request, problem)
    return problem.response


def _note_refusal(node: Node, request: web.Request, problem: Problem) -> None:
    """A 404 is one too, since that is how a key is refused what is not its own."""
    if problem.response.status < 500:
        key = node.keys.identify(bearer(request))
        state = key and not key.in_use and ("revoked" if key.revoked else "expired")
        node.access_log.note(
            "refused", request, key, status=problem.response.status, error=problem.body.error, key_is=state
        )


def _refuse_other_sites(request: web.Request) -> None:
    """There are no keys, so a page from elsewhere, open in a browser here, must not reach the feed."""
    try:
        local = request.url.host in LOOPBACK
    except ValueError:
        local = False
    if not local or request.headers.get("Origin") not in (None, f"{request.scheme}://{request.host}"):
        raise Problem(403, "foreign-origin", "this service answers only its own pages and programs on this machine")


async def _secure(request: web.Request, response: web.StreamResponse) -> None:
    response.headers["Content-Security-Policy"] = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'"
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers.setdefault("Cache-Control", "no-store")
