"""The routes by which a reader follows new values, and resumes where it left off."""

import asyncio
import math
import time
from collections.abc import Iterator

import msgspec
from aiohttp import web

from ....schemas.values import Value, decode_value
from ....streams.views.subscription import BEGINNING, ForeignPosition, Subscription, read_position
from ..disclosure import shown_json
from ..parameters import INDEX, LIMIT, flag, limit, link_next, several, whole_number
from ..router import READERS, Call, HistoryUnread, Problem, Routes, json_response
from ..selection import named_indices
from ..turns import batched

routes = Routes()
_KEEP_ALIVE_SECONDS = 5
_SNAPSHOT_PERIODS = 3


@routes.add(
    "GET",
    "/v1/stream",
    READERS,
    "text/event-stream",
    index=INDEX,
    snapshot="true to begin with each index's last three periods, unless resuming.",
    after="As the Last-Event-ID header, which prevails.",
    seconds="End the stream after this long, for a reader whose proxy holds an answer back until it is whole.",
)
async def stream(call: Call) -> web.StreamResponse:
    """Server-sent events, one value each. With Last-Event-ID it resumes, on any node, and misses no official value."""
    request, subscribers, key = call.request, call.feed.subscribers, call.key
    token = request.headers.get("Last-Event-ID") or request.query.get("after")
    subscription, snapshot = _subscribe(call, token), flag(request, "snapshot") and not token
    if snapshot and call.recent_read_model.values.unread:
        raise HistoryUnread
    seconds = whole_number(request, "seconds", 0, 3600)
    ends = math.inf if seconds is None else time.monotonic() + seconds
    response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
    # Streams that are catching up wait apart, so that they do not delay the key's other streams.
    catching_up = call._replace(queue=(call.queue, "catching up"))
    with subscribers.counted():
        await response.prepare(request)
        async for bodies in catching_up.paced(_snapshot(call, subscription) if snapshot else ()):
            if bodies:
                await _write(call, response, b"".join(_unnumbered(call, body) for body in bodies))
        # The id follows the snapshot, so that a reader cut off within it begins again.
        chunk, written = b"retry: 1000\nid: %s\n\n" % subscription.token.encode(), 0.0
        while call.node.keys.still_admits(key):
            if chunk or time.monotonic() - written >= _KEEP_ALIVE_SECONDS:
                await _write(call, response, chunk or b": alive\n\n")
                written = time.monotonic()
            if subscribers.ended:
                break
            if time.monotonic() >= ends:
                # It may have passed many values that it does not want, and the next stream need not pass them again.
                await _write(call, response, b"id: %s\n\n" % subscription.token.encode())
                break
            await subscription.wait(min(ends, written + _KEEP_ALIVE_SECONDS) - time.monotonic())
            await (catching_up if subscription.behind else call).pause()
            chunk = b"".join(
                b"id: %s\ndata: %s\n\n" % (token.encode(), body) if token else _unnumbered(call, body)
                for token, body in subscription.take()
            )
    return response


def _unnumbered(call: Call, body: bytes) -> bytes:
    """The event for a value that may be live. It is empty if the key is not shown those."""
    if not call.key.scope.live and not decode_value(body).official:
        return b""
    return b"data: %s\n\n" % shown_json(call, body)


def _snapshot(call: Call, subscription: Subscription) -> Iterator[list[bytes]]:
    published, live, position = call.read_model.values, call.feed.subscribers.live, subscription.position
    for index in several(call.request, "index") or call.visible():
        yield published.recent(index, _SNAPSHOT_PERIODS, position)
    # Corrections that are waiting for an input.
    for places in batched(list(live), 200):
        found = filter(None, map(live.get, places))
        yield [body for _, value, body in found if value.revision and subscription.wants(value)]


async def _write(call: Call, response: web.StreamResponse, chunk: bytes) -> None:
    """Waits for as long as the reader takes, unless its key is revoked meanwhile."""
    loop = asyncio.get_running_loop()

    def check() -> None:
        nonlocal timer
        if call.node.keys.still_admits(call.key):
            timer = loop.call_later(_KEEP_ALIVE_SECONDS, check)
        elif call.request.transport:
            call.request.transport.abort()

    timer = loop.call_later(_KEEP_ALIVE_SECONDS, check)
    try:
        await response.write(chunk)
    finally:
        timer.cancel()


@routes.add(
    "GET",
    "/v1/changes",
    READERS,
    list[Value],
    after="The Position header of an earlier answer, or a stream's event id. Without it, from the beginning.",
    index=INDEX,
    limit=LIMIT,
)
async def changes(call: Call) -> web.Response:
    """The official values published since a position. The Position header gives the next, even on the last page."""
    subscription, most = _subscribe(call, call.request.query.get("after") or BEGINNING), limit(call.request)
    found: list[msgspec.Raw] = []
    while subscription.behind and len(found) < most:
        found += (msgspec.Raw(body) for _, body in subscription.official(most - len(found)))
        await call.pause()
    response = json_response(found)
    response.headers["Position"] = subscription.token
    if subscription.behind:
        link_next(call.request, response, after=subscription.token)
    return response


def _subscribe(call: Call, token: str | None) -> Subscription:
    published, scope = call.recent_read_model.values, call.key.scope
    indices = frozenset(named_indices(call))
    try:
        position = read_position(token, published.installation) if token else None
    except ForeignPosition as error:
        raise Problem(409, "unknown-position", str(error)) from None
    if position is not None and not published.has_all_after(position):
        raise HistoryUnread

    def wanted(index: str, indicator: bool) -> bool:
        return (not indices or index in indices) and scope.covers(index, indicator)

    return Subscription(published, call.feed.subscribers, wanted, position)
