"""The routes that give indices and values."""

from functools import lru_cache
from typing import Any, get_args

import msgspec
from aiohttp import web

from ....processors.catalogue.missing import MissingPlugin
from ....processors.catalogue.rulebook import Rulebook
from ....processors.queries.methodology import MethodologyStatement, statement_of
from ....schemas.names import quoted
from ....schemas.values import Status, Value, decode_value
from ....streams.views.value_view import Query, RevisionKey
from ...reports.index_list import listing
from ...reports.statement import statement_text
from ...reports.tables import VALUE_COLUMNS, value_cells
from ...reports.workings import totalled_with, workings
from ..disclosure import shown, shown_json
from ..exports import FORMAT, send_csv
from ..parameters import FROM_LINK, INDEX, LIMIT, choice, flag, invalid, limit, link_next, moment, several, whole_number
from ..router import READERS, Call, Problem, Routes, json_response

routes = Routes()
REVISION = "An official revision. Without it, the latest value."


@routes.add("GET", "/v1/indices", READERS, list[dict[str, Any]])
async def indices(call: Call) -> web.Response:
    """The catalogue."""
    entries = _listed(call.rulebook, call.key.sees_all)
    return json_response([entries[index] for index in call.visible()])


@routes.add("GET", "/v1/indices/{index}/methodology", READERS, MethodologyStatement, format="json or text.")
async def methodology(call: Call) -> web.Response:
    """An index's rules in plain language, generated from its settings in the catalogue that is in force."""
    index, style = call.known(call.request.match_info["index"]), choice(call.request, "format", ("json", "text"))
    try:
        found = statement_of(call.rulebook, index, name_contributors=call.key.sees_all)
    except MissingPlugin as error:
        raise Problem(501, "plug-in-missing", str(error)) from None
    if style == "text":
        return web.Response(text=statement_text(found) + "\n", content_type="text/plain")
    return json_response(found)


@lru_cache(maxsize=2)
def _listed(rulebook: Rulebook, with_contributors: bool) -> dict[str, msgspec.Raw]:
    hidden = () if with_contributors else ("contributors", "assessors")
    entries = ({name: entry[name] for name in entry if name not in hidden} for entry in listing(rulebook))
    return {entry["id"]: msgspec.Raw(msgspec.json.encode(entry)) for entry in entries}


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
    after=FROM_LINK,
    format=FORMAT,
)
async def values(call: Call) -> web.StreamResponse:
    """Every official revision, and the live value of each period that has none, by index, period and revision."""
    query = _query(call)
    steps = call.paced(call.read_model.values.search(query))
    if choice(call.request, "format", ("json", "csv")) == "csv":
        pages = ([value_cells(_shown(call, *each)) for each in found] async for found in steps)
        return await send_csv(call.request, "values", VALUE_COLUMNS, pages)
    found: list[tuple[RevisionKey, bytes]] = []
    async for more in steps:
        found += more
        if len(found) > query.limit:
            break
    page = found[: query.limit]
    response = json_response([msgspec.Raw(_shown(call, *each)) for each in page])
    if len(found) > len(page):
        link_next(call.request, response, after="/".join(map(str, page[-1][0])))
    return response


@routes.add(
    "GET", "/v1/values/{index}/{period}/table", READERS, dict[str, Any], revision=REVISION, format="json, csv or text."
)
async def table(call: Call) -> web.Response:
    """The rows and totals behind a value, as its guide lays them out."""
    value, style = shown(call, decode_value(requested(call))), choice(call.request, "format", ("json", "csv", "text"))
    totalled = [value]
    # Other indices' totals may since have been corrected, so an old revision shows only its own.
    if "revision" not in call.request.query:
        others = Query(totalled_with(value.index, call.rulebook), [value.period], latest=True, scope=call.key.scope)
        totalled = [decode_value(body) for _, body in call.read_model.values.find(others)]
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
    return json_response(msgspec.Raw(shown_json(call, requested(call))))


def requested(call: Call) -> bytes:
    """The value that the path and `revision` name, as it was published. See `shown`."""
    index, period = call.request.match_info["index"], call.request.match_info["period"]
    revision = whole_number(call.request, "revision", 1)
    query = Query([index], [period], revision=revision, latest=revision is None, scope=call.key.scope)
    for _, body in call.read_model.values.find(query):
        return body
    raise Problem(404, "no-value", f"{call.known(index)} has no such value for {quoted(period)}")


def _shown(call: Call, key: RevisionKey, body: bytes) -> bytes:
    """Only revision 0 is live, so the others need not be read."""
    return body if key[2] else shown_json(call, body)


def _query(call: Call) -> Query:
    request, statuses = call.request, several(call.request, "status")
    for status in set(statuses) - set(get_args(Status)):
        raise invalid(f"no status {quoted(status)}; there are {', '.join(get_args(Status))}")
    after: RevisionKey | None = None
    if text := request.query.get("after"):
        index, _, rest = text.partition("/")
        period, _, revision = rest.rpartition("/")
        if not (revision.isdecimal() and len(revision) < 10):
            raise invalid("'after' comes from the Link header of the page before")
        after = (index, period, int(revision))
    filters = (several(request, "index"), several(request, "period"), statuses, None, moment(request, "since"))
    return Query(*filters, flag(request, "latest"), after, limit(request), call.key.scope, call.key.sees_all)
