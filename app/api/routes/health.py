"""The routes that say how the service is."""

import asyncio
from datetime import datetime
from typing import Any, NamedTuple

from aiohttp import web
from msgspec import Struct
from prometheus_client import CONTENT_TYPE_LATEST, Metric, generate_latest

from ....processors.engine.admission import ClockMode
from ....schemas.times import Instant, utc
from ....streams.runtime.feed import Feed, wall_clock
from ...admin.keys import Role
from ..disclosure import shown_clock
from ..gauges import MarketGauges
from ..parameters import flag
from ..router import EVERY_ROLE, UNREAD, WATCHERS, Call, Routes, json_response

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


class FeedTime:
    """On Kafka the time comes from Redis, by the calculators' pool of connections. So one request asks at a time."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._begun = self._answered = self._time = 0

    async def read(self, feed: Feed) -> Instant:
        """Requests that waited together share the next answer."""
        too_early = self._begun
        async with self._turn:
            if self._answered <= too_early:
                self._begun += 1
                self._time, self._answered = await feed.now(), self._begun
            return self._time


@routes.add("GET", "/healthz", None, dict[str, Any])
async def alive(call: Call) -> web.Response:
    """The process is alive."""
    return json_response({"alive": True})


@routes.add(
    "GET", "/readyz", None, dict[str, Any], history="true if a new API node must have every official value too."
)
async def ready(call: Call) -> web.Response:
    """Ready, or 503. Where there are keys, only an operator's, auditor's or monitor's is told the reasons."""
    problems, read_model = call.problems, call.feed.read_model
    if flag(call.request, "history") and read_model and read_model.values.unread:
        problems = [*problems, UNREAD]
    return json_response({"ready": not problems, "problems": problems}, 503 if problems else 200)


@routes.add("GET", "/metrics", WATCHERS, "text/plain")
async def metrics(call: Call) -> web.Response:
    """Prometheus metrics."""
    page = [generate_latest(call.feed.metrics.registry)]
    async for family in call.node.kept(MarketGauges).collect(call):
        await call.pause()
        page.append(generate_latest(_Only(family)))
    return web.Response(body=b"".join(page), headers={"Content-Type": CONTENT_TYPE_LATEST})


class _Only(NamedTuple):
    family: Metric

    def collect(self) -> list[Metric]:
        return [self.family]


@routes.add("GET", "/v1/status", EVERY_ROLE, FeedStatus)
async def status(call: Call) -> web.Response:
    """The feed's clock, and whom the key names."""
    feed, key, reached = call.feed, call.key, await call.node.kept(FeedTime).read(call.feed)
    now = wall_clock() if feed.clock == "wall" else reached
    times = (utc(now) if now else None, utc(shown_clock(call, reached)) if reached else None)
    caller = (key.name, key.role) if key.id else (None, None)
    return json_response(FeedStatus(feed.clock, *times, call.node.simulated, not feed.problems(), *caller))
