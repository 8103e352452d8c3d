"""The routes that give indices and values."""

from functools import lru_cache
from typing import Any, get_args
from urllib.parse import quote

import msgspec
from aiohttp import web

from ....processors.catalogue.missing import MissingPlugin
from ....processors.catalogue.rulebook import Rulebook
from ....processors.queries.methodology import MethodologyStatement, statement_of
from ....schemas.names import quoted
from ....schemas.values import Status, Value, decode_value, value_id
from ....streams.views.value_view import Query, RevisionKey
from ...reports.index_list import listing
from ...reports.statement import statement_text
from ...reports.tables import VALUE_COLUMNS, value_cells
from ...reports.workings import totalled_with, workings
from ..disclosure import shown, shown_json
from ..exports import BOM, FORMAT, send_csv
from ..parameters import FROM_LINK, INDEX, LIMIT, choice, flag, invalid, limit, link_next, moment, several, whole_number
from ..router import READERS, Call, Problem, Routes, json_response
from ..selection import forms_of, named_indices, named_periods, period_bounds, readable
from ..turns import batched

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
    period="Periods, parted by commas. A longer period than the index's own, such as a day for hours, gives its parts.",
    official="true for each period's standing official revision only, whether final or corrected. Settle on these.",
    known_at="With official=true: the revisions that stood at this time, going by as_of.",
    status="Any of indicative, pending, final and corrected. A final may since have been corrected: see official.",
    since="Only values whose as_of is at or after this time. To miss no late publication, use /v1/changes.",
    latest="true for each period's last revision only.",
    limit=LIMIT,
    after=FROM_LINK,
    format=FORMAT,
    bom=BOM,
    to="The last period, or a date or a time in it. It is included.",
    **{"from": "The first period, or a date or a time in it."},
)
async def values(call: Call) -> web.StreamResponse:
    """Every official revision, and the live value of each period that has none, by index, period and revision."""
    query = await _query(call)
    steps = call.paced(call.values_for(query).search(query))
    if choice(call.request, "format", ("json", "csv")) == "csv":
        pages = ([value_cells(_shown(call, *each)) for each in found] async for found in steps)
        return await send_csv(
            call.request, "values", VALUE_COLUMNS, pages, await _any_superseded(call, query), query.official
        )
    found: list[tuple[RevisionKey, bytes]] = []
    async for more in steps:
        found += more
        if len(found) > query.limit:
            break
    page = found[: query.limit]
    response = json_response([msgspec.Raw(_shown(call, *each)) for each in page])
    if query.latest and not query.after:
        response.headers.update(await _any_superseded(call, query))
    elif _omits_corrections(query):
        response.headers.update(await _first_superseded(call, [key for key, _ in page]))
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
    response = json_response(msgspec.Raw(shown_json(call, requested(call))))
    if revision := whole_number(call.request, "revision", 1):
        path = call.request.match_info
        response.headers.update(await _first_superseded(call, [(path["index"], path["period"], revision)]))
    return response


def requested(call: Call) -> bytes:
    """The value that the path and `revision` name, as it was published. See `shown`."""
    index, period = call.request.match_info["index"], call.request.match_info["period"]
    revision = whole_number(call.request, "revision", 1)
    query = Query([index], [period], revision=revision, latest=revision is None, scope=call.key.scope)
    for _, body in call.values_for(query).find(query):
        return body
    hint = forms_of(call, readable(call, index)).hint(period)
    raise Problem(404, "no-value", f"{index} has no such value for {quoted(period)}{hint}")


def _shown(call: Call, key: RevisionKey, body: bytes) -> bytes:
    """Only revision 0 is live, so the others need not be read."""
    return body if key[2] else shown_json(call, body)


def _omits_corrections(query: Query) -> bool:
    return "final" in query.statuses and "corrected" not in query.statuses


async def _any_superseded(call: Call, query: Query) -> dict[str, str]:
    """The warning for a whole listing, for when its pages cannot show the need of one."""
    if _omits_corrections(query):
        corrected = query._replace(latest=False, superseded=True)
        async for found in call.paced(call.values_for(corrected).search(corrected)):
            if found:
                return _warning(found[0][0])
    return {}


async def _first_superseded(call: Call, keys: list[RevisionKey]) -> dict[str, str]:
    async for some in call.paced(batched(keys, 200)):
        # A node that has a revision has every later one.
        for key in filter(call.recent_read_model.values.is_superseded, some):
            return _warning(key)
    return {}


def _warning(key: RevisionKey) -> dict[str, str]:
    """In headers, since a value's bytes never change. Not in Link, which programs follow as the next page."""
    name = quote(value_id(*key), "/:")
    advice = f"{name} was later corrected; /v1/values?official=true gives the value that stands for each period"
    return {"Superseded": name, "Warning": f'299 indexfeed "{advice}"'}


async def _query(call: Call) -> Query:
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
    official, known_at = flag(request, "official"), moment(request, "known_at")
    # An empty filter is usually an unset variable. Earlier programs may rely on the first two being ignored.
    for name in (*("index", "period") * official, "from", "to", "known_at"):
        if "" in request.query.getall(name, ()):
            raise invalid(f"{name!r} is empty; give it a value, or leave it out")
    if known_at is not None and not official:
        raise invalid("'known_at' needs official=true, because live values are not kept")
    if official and statuses and not {"corrected"} <= set(statuses) <= {"final", "corrected"}:
        raise invalid("official=true gives each period's final, or else its last correction; leave 'status' out")
    indices = named_indices(call)
    periods, within = await named_periods(call, indices)
    return Query(
        indices,
        periods,
        statuses,
        since=moment(request, "since"),
        latest=flag(request, "latest") and not official,
        limit=limit(request),
        scope=call.key.scope,
        since_of_live=call.key.sees_all,
        official=official,
        known_at=known_at,
        bounds=await period_bounds(call, indices),
        within=within,
    ).resumed(after)
