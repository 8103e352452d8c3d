"""The routes by which a reader keeps up, and takes up again where it left off."""

import asyncio
import time
from collections import Counter

import msgspec
from aiohttp import web

from ...schemas.values import Value
from ...streams.subscription import BEGINNING, ForeignPosition, Subscription, read_position
from .parameters import INDEX, LIMIT, flag, limit, link_next, several
from .routing import READERS, Call, Problem, Routes, json_response

routes = Routes()
MOST_STREAMS = 1000
_KEEP_ALIVE_SECONDS = 5
_SNAPSHOT_PERIODS = 3


class _OpenStreams(Counter[str]):
    """For each key."""


@routes.add(
    "GET",
    "/v1/stream",
    READERS,
    "text/event-stream",
    index=INDEX,
    snapshot="true to begin with each index's last three periods, unless resuming.",
    after="As the Last-Event-ID header, which prevails.",
)
async def stream(call: Call) -> web.StreamResponse:
    """Server-sent events, one value each. With Last-Event-ID it resumes, on any node, and misses no official value."""
    request, subscribers, key = call.request, call.feed.subscribers, call.key
    token = request.headers.get("Last-Event-ID") or request.query.get("after")
    subscription, first = _subscribe(call, token), list[bytes]()
    if flag(request, "snapshot") and not token:
        for index in several(request, "index") or call.visible():
            first += call.library.published.recent(index, _SNAPSHOT_PERIODS)
        first += (live.body for live in subscribers.since(0) if live.value.revision and subscription.wants(live.value))
    # The id follows the snapshot, so that a reader cut off within it begins again.
    chunk = (
        b"".join(b"data: %s\n\n" % body for body in first) + b"retry: 1000\nid: %s\n\n" % subscription.token.encode()
    )
    streams = call.node.kept.setdefault(_OpenStreams, _OpenStreams())
    if streams[key.id] >= MOST_STREAMS:
        raise Problem(429, "too-many-requests", f"a key may have {MOST_STREAMS} streams open on a node")
    response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
    streams[key.id] += 1
    try:
        with subscribers.counted():
            await response.prepare(request)
            written = 0.0
            while call.node.keys.still_admits(key):
                if chunk or time.monotonic() - written >= _KEEP_ALIVE_SECONDS:
                    await response.write(chunk or b": alive\n\n")
                    written = time.monotonic()
                if subscribers.ended:
                    break
                await asyncio.sleep(0)
                await subscription.wait(written + _KEEP_ALIVE_SECONDS - time.monotonic())
                chunk = b"".join(
                    b"id: %s\ndata: %s\n\n" % (token.encode(), body) if token else b"data: %s\n\n" % body
                    for token, body in subscription.take()
                )
    finally:
        streams[key.id] -= 1
    return response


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
        await asyncio.sleep(0)
    response = json_response(found)
    response.headers["Position"] = subscription.token
    if subscription.behind:
        link_next(call.request, response, after=subscription.token)
    return response


def _subscribe(call: Call, token: str | None) -> Subscription:
    published, scope = call.library.published, call.key.scope
    indices = frozenset(map(call.known, several(call.request, "index")))
    try:
        position = read_position(token, published.installation) if token else None
    except ForeignPosition as error:
        raise Problem(409, "unknown-position", str(error)) from None

    def wanted(index: str, indicator: bool) -> bool:
        return (not indices or index in indices) and scope.covers(index, indicator)

    return Subscription(published, call.feed.subscribers, wanted, position)
