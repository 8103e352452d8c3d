"""The HTTP routes."""

import asyncio
from typing import Any

import msgspec
from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from ..processors.rulebook import Rulebook
from ..schemas.names import did_you_mean, quoted
from ..schemas.times import stamp
from ..schemas.values import decode_value
from ..streams.feed import Feed, NotDurable, wall_clock
from ..streams.published import Published, Query
from .listing import listing
from .parameters import flag, only, several, values_query, whole_number
from .places import DEFAULT_ZONE
from .rows import ReadOptions, Rows
from .submission import submit
from .tables import column_map
from .text import Unreadable
from .web import MAX_UPLOAD_BYTES, Problem, json_response
from .workings import totalled_with, workings

_KEEP_ALIVE_SECONDS = 5
_SNAPSHOT_PERIODS = 3


class Api:
    def __init__(self, feed: Feed, simulated: bool) -> None:
        self._feed, self._simulated = feed, simulated

    def operator_routes(self) -> list[web.RouteDef]:
        """Served by every role."""
        return [web.get("/healthz", self.health), web.get("/readyz", self.ready), web.get("/metrics", self.metrics)]

    def user_routes(self) -> list[web.RouteDef]:
        return [
            web.post("/v1/events", self.events),
            web.get("/v1/status", self.status),
            web.get("/v1/indices", self.indices),
            web.get("/v1/values", self.values),
            web.get("/v1/values/{index}/{period:.+}/table", self.table),
            web.get("/v1/values/{index}/{period:.+}", self.value),
            web.get("/v1/stream", self.stream, allow_head=False),
        ]

    async def health(self, request: web.Request) -> web.Response:
        return json_response({"alive": True})

    async def ready(self, request: web.Request) -> web.Response:
        problems = self._feed.problems()
        return json_response({"ready": not problems, "problems": problems}, 503 if problems else 200)

    async def metrics(self, request: web.Request) -> web.Response:
        body = generate_latest(self._feed.metrics.registry)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def status(self, request: web.Request) -> web.Response:
        feed = self._feed
        now = wall_clock() if feed.clock == "wall" else await feed.now()
        status = {"clock": feed.clock, "time": stamp(now) if now else None, "simulated": self._simulated}
        return json_response(status | {"ready": not feed.problems()})

    async def events(self, request: web.Request) -> web.Response:
        self._rulebook()
        only(request, "product", "contributor", "timezone", "encoding", "column")
        query = request.query
        try:
            options = ReadOptions(
                query.get("product", ""),
                query.get("contributor", ""),
                query.get("timezone", DEFAULT_ZONE),
                query.get("encoding"),
                column_map(query.getall("column", ())),
            )
            rows = Rows(await _upload(request), options, json_lines="json" in request.content_type)
            return json_response(await submit(self._feed, rows))
        except Unreadable as error:
            raise Problem(400, "unreadable-file", str(error)) from None
        except NotDurable as error:
            raise Problem(503, "not-durable", f"{error}. Send it all again: nothing will count twice") from None

    async def indices(self, request: web.Request) -> web.Response:
        return json_response(listing(self._rulebook()))

    async def values(self, request: web.Request) -> web.Response:
        only(request, "index", "period", "status", "since", "latest", "limit", "after")
        query = values_query(request)
        found = self._published().find(query._replace(limit=query.limit + 1))
        page = found[: query.limit]
        response = json_response([msgspec.Raw(body) for _, body in page])
        if len(found) > len(page):
            following = request.url.update_query(after="/".join(map(str, page[-1][0])))
            response.headers["Link"] = f'<{following}>; rel="next"'
        return response

    async def value(self, request: web.Request) -> web.Response:
        only(request, "revision")
        return json_response(msgspec.Raw(self._requested_value(request)))

    async def table(self, request: web.Request) -> web.Response:
        only(request, "revision", "format")
        value = decode_value(self._requested_value(request))
        # Other indices' totals may since have been corrected, so an old revision shows only its own.
        others = Query(totalled_with(value.index, self._rulebook()), [value.period], latest=True)
        totalled = (
            [value] if "revision" in request.query else [decode_value(b) for _, b in self._published().find(others)]
        )
        found, style = workings(value, totalled), request.query.get("format", "json")
        if found is None:
            raise Problem(404, "no-table", f"{value.index} has no table for {value.period}")
        if style == "json":
            return json_response({"value": msgspec.Raw(value.to_json()), "columns": found.columns, "rows": found.rows})
        if style not in ("csv", "text"):
            raise Problem(400, "invalid-parameter", "'format' must be json, csv or text")
        text, kind = (found.as_csv(), "text/csv") if style == "csv" else (found.as_text(), "text/plain")
        return web.Response(text=text + "\n", content_type=kind)

    async def stream(self, request: web.Request) -> web.StreamResponse:
        only(request, "index", "snapshot")
        published, indices = self._published(), [self._known(index) for index in several(request, "index")]
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "Cache-Control": "no-store"})
        with self._feed.subscribers.subscribe(frozenset(indices)) as subscription:
            bodies: list[bytes] = []
            if flag(request, "snapshot"):
                for index in indices or self._rulebook().definitions:
                    bodies += published.recent(index, _SNAPSHOT_PERIODS)
            await response.prepare(request)
            try:
                while True:
                    await response.write(b"".join(b"data: %s\n\n" % body for body in bodies) or b": alive\n\n")
                    if subscription.ended:
                        break
                    try:
                        bodies = await asyncio.wait_for(subscription.read(), _KEEP_ALIVE_SECONDS)
                    except TimeoutError:
                        bodies = []
            except ConnectionError:
                pass
        return response

    def _requested_value(self, request: web.Request) -> bytes:
        index, period = request.match_info["index"], request.match_info["period"]
        revision = whole_number(request, "revision", 1, 2**31)
        found = self._published().find(Query([index], [period], revision=revision, latest=revision is None))
        if not found:
            self._known(index)
            raise Problem(404, "no-value", f"{index} has no such value for {quoted(period)}")
        return found[0][1]

    def _rulebook(self) -> Rulebook:
        if self._feed.rulebook is None or self._feed.published is None:
            raise Problem(503, "not-ready", "; ".join(self._feed.problems()))
        return self._feed.rulebook

    def _published(self) -> Published:
        """A node that is still catching up would answer with a superseded revision."""
        if self._feed.published is None or not self._feed.caught_up:
            raise Problem(503, "not-ready", "; ".join(self._feed.problems()))
        return self._feed.published

    def _known(self, index: str) -> str:
        known = self._rulebook().definitions
        if index not in known:
            raise Problem(404, "unknown-index", f"no index {quoted(index)}{did_you_mean(index, known)}")
        return index


async def _upload(request: web.Request) -> bytes:
    if request.content_type != "multipart/form-data":
        return await request.read()
    try:
        parts: list[Any] = list((await request.post()).values())
    except ValueError as error:
        raise Unreadable(f"the form cannot be read: {error}") from None
    if len(parts) != 1 or not isinstance(parts[0], web.FileField):
        raise Unreadable("a form must hold one file and nothing else; settings go in the query")
    with parts[0].file as file:
        return file.read(MAX_UPLOAD_BYTES)
