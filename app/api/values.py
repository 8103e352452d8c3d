"""The routes that give indices, values and their deadlines."""

import asyncio
import heapq
from collections.abc import AsyncIterator
from itertools import islice
from typing import Any, get_args

import msgspec
from aiohttp import web

from ...processors.timetable import Due, due_between
from ...schemas.names import quoted
from ...schemas.times import DAY, instant, stamp
from ...schemas.values import Status, Value, decode_value
from ...streams.feed import wall_clock
from ...streams.published import Place, Query
from ..audit.explaining import facts_at
from ..listing import listing
from ..printing import VALUE_COLUMNS, value_cells
from ..workings import totalled_with, workings
from .exports import FORMAT, send_csv
from .parameters import INDEX, LIMIT, choice, flag, invalid, limit, link_next, moment, several, whole_number
from .routing import READERS, Call, Problem, Routes, json_response

routes = Routes()
REVISION = "An official revision. Without it, the latest value."
_FROM_LINK = "From the Link header of the page before."
_LONGEST_CALENDAR = 400 * DAY


@routes.add("GET", "/v1/indices", READERS, list[dict[str, Any]])
async def indices(call: Call) -> web.Response:
    """The catalogue."""
    visible, hidden = set(call.visible()), () if call.key.sees_all else ("contributors",)
    entries = (entry for entry in listing(call.rulebook) if entry["id"] in visible)
    return json_response([{name: entry[name] for name in entry if name not in hidden} for entry in entries])


@routes.add(
    "GET",
    "/v1/values",
    READERS,
    list[Value],
    index=INDEX,
    period="Periods, parted by commas.",
    status="Any of indicative, pending, final and corrected.",
    since="Only values whose as_of is at or after this time. To miss no late publication, use /v1/changes.",
    latest="true for each period's last revision only.",
    limit=LIMIT,
    after=_FROM_LINK,
    format=FORMAT,
)
async def values(call: Call) -> web.StreamResponse:
    """Every official revision, and the live value of each period that has none, by index, period and revision."""
    query, published = _query(call), call.library.published

    async def pages(query: Query) -> AsyncIterator[list[list[str]]]:
        while found := published.find(query):
            yield [value_cells(body) for _, body in found]
            query = query._replace(after=found[-1][0])
            await asyncio.sleep(0)

    if choice(call.request, "format", ("json", "csv")) == "csv":
        return await send_csv(call.request, "values", VALUE_COLUMNS, pages(query))
    found = published.find(query._replace(limit=query.limit + 1))
    page = found[: query.limit]
    response = json_response([msgspec.Raw(body) for _, body in page])
    if len(found) > len(page):
        link_next(call.request, response, after="/".join(map(str, page[-1][0])))
    return response


@routes.add(
    "GET", "/v1/values/{index}/{period}/table", READERS, dict[str, Any], revision=REVISION, format="json, csv or text."
)
async def table(call: Call) -> web.Response:
    """The rows and totals behind a value, as its guide lays them out."""
    value, style = decode_value(requested(call)), choice(call.request, "format", ("json", "csv", "text"))
    totalled = [value]
    # Other indices' totals may since have been corrected, so an old revision shows only its own.
    if "revision" not in call.request.query:
        others = Query(totalled_with(value.index, call.rulebook), [value.period], latest=True, scope=call.key.scope)
        totalled = [decode_value(body) for _, body in call.library.published.find(others)]
    found = workings(value, totalled)
    if found is None:
        raise Problem(404, "no-table", f"{value.index} has no table for {value.period}")
    if style in (None, "json"):
        return json_response({"value": msgspec.Raw(value.to_json()), "columns": found.columns, "rows": found.rows})
    text, kind = (found.as_csv(), "text/csv") if style == "csv" else (found.as_text(), "text/plain")
    return web.Response(text=text + "\n", content_type=kind)


@routes.add("GET", "/v1/values/{index}/{period}", READERS, Value, revision=REVISION)
async def value(call: Call) -> web.Response:
    """One period's value."""
    return json_response(msgspec.Raw(requested(call)))


@routes.add(
    "GET",
    "/v1/calendar",
    READERS,
    list[Due],
    index=INDEX,
    start="A time, or a date in UTC. The feed's own time unless given.",
    end="Likewise, and not included. A week after the start unless given, and at most 400 days.",
    limit=LIMIT,
    after=_FROM_LINK,
)
async def calendar(call: Call) -> web.Response:
    """Which periods are due to be final when, earliest first, with their deadlines."""
    request, library, rulebook, most = call.request, call.whole_library, call.rulebook, limit(call.request)
    wanted = set(map(call.known, several(request, "index"))) or set(call.visible())
    start = moment(request, "start") or (call.feed.clock == "replay" and await call.feed.now()) or wall_clock()
    end, after = moment(request, "end") or start + 7 * DAY, tuple(request.query.get("after", "").split("/", 1))
    if not 0 < end - start <= _LONGEST_CALENDAR:
        raise invalid("'end' must come after 'start', by at most 400 days")
    if not (shared := library.records.facts(0)):
        raise call.not_ready()

    def work_out() -> list[Due]:
        facts, markets = facts_at(shared), {rulebook.market_of_index[index] for index in wanted}
        methods = (m for market in markets for m in rulebook.methods_of(market, facts) if m.definition.id in wanted)
        every = heapq.merge(*(due_between(method, start, end) for method in methods))
        return list(islice((d for d in every if (instant(d.final_at), (d.index, d.period)) > (start, after)), most + 1))

    found = await asyncio.to_thread(work_out)
    for due in found:
        for _, body in library.published.find(Query([due.index], [due.period], latest=True)):
            due.status = decode_value(body).status
    response = json_response(found[:most])
    if len(found) > most:
        last = found[most - 1]
        since, place = stamp(instant(last.final_at)), f"{last.index}/{last.period}"
        link_next(request, response, start=since, end=stamp(end), after=place)
    return response


def requested(call: Call) -> bytes:
    """The value that the path and `revision` name."""
    index, period = call.request.match_info["index"], call.request.match_info["period"]
    revision = whole_number(call.request, "revision", 1)
    query = Query([index], [period], revision=revision, latest=revision is None, scope=call.key.scope)
    for _, body in call.library.published.find(query):
        return body
    raise Problem(404, "no-value", f"{call.known(index)} has no such value for {quoted(period)}")


def _query(call: Call) -> Query:
    request, statuses = call.request, several(call.request, "status")
    for status in set(statuses) - set(get_args(Status)):
        raise invalid(f"no status {quoted(status)}; there are {', '.join(get_args(Status))}")
    after: Place | None = None
    if text := request.query.get("after"):
        index, _, rest = text.partition("/")
        period, _, revision = rest.rpartition("/")
        if not (revision.isdecimal() and len(revision) < 10):
            raise invalid("'after' comes from the Link header of the page before")
        after = (index, period, int(revision))
    filters = (several(request, "index"), several(request, "period"), statuses, None, moment(request, "since"))
    return Query(*filters, flag(request, "latest"), after, limit(request), call.key.scope)
