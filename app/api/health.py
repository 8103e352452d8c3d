"""The routes that say how the service is."""

from datetime import datetime
from typing import Any

from aiohttp import web
from msgspec import Struct
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from ...processors.admission import ClockMode
from ...schemas.times import utc
from ...streams.feed import wall_clock
from ..keys import Role
from .routing import EVERY_ROLE, WATCHERS, Call, Routes, json_response

routes = Routes()


class FeedStatus(Struct):
    clock: ClockMode
    # The feed's time, and how far its calculators have got. Null before a replay clock has started.
    time: datetime | None
    calculated_to: datetime | None
    simulated: bool
    ready: bool
    # The caller's key. Null if the service has none.
    name: str | None
    role: Role | None


@routes.add("GET", "/healthz", None, dict[str, Any])
async def alive(call: Call) -> web.Response:
    """The process is alive."""
    return json_response({"alive": True})


@routes.add("GET", "/readyz", None, dict[str, Any])
async def ready(call: Call) -> web.Response:
    """Ready, or 503 with the reasons."""
    problems = call.feed.problems()
    return json_response({"ready": not problems, "problems": problems}, 503 if problems else 200)


@routes.add("GET", "/metrics", WATCHERS, "text/plain")
async def metrics(call: Call) -> web.Response:
    """Prometheus metrics."""
    return web.Response(body=generate_latest(call.feed.metrics.registry), headers={"Content-Type": CONTENT_TYPE_LATEST})


@routes.add("GET", "/v1/status", EVERY_ROLE, FeedStatus)
async def status(call: Call) -> web.Response:
    """The feed's clock, and whom the key names."""
    feed, key, reached = call.feed, call.key, await call.feed.now()
    now = wall_clock() if feed.clock == "wall" else reached
    times = (utc(now) if now else None, utc(reached) if reached else None)
    caller = (key.name, key.role) if key.id else (None, None)
    return json_response(FeedStatus(feed.clock, *times, call.node.simulated, not feed.problems(), *caller))
