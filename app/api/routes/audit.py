"""The routes that show how a value came about, and which trades were flagged for review."""

from collections.abc import AsyncIterator
from itertools import islice
from typing import Any

import msgspec
from aiohttp import web
from msgspec.structs import replace

from ....schemas.explanations import Entry, Explanation, Point
from ....schemas.times import utc
from ....schemas.values import decode_value
from ...audit.pages import LISTS, entries_between
from ...reports.explanation import ENTRY_COLUMNS, entry_rows
from ..disclosure import shown
from ..explanations import Explanations, Snapshot
from ..exports import FORMAT, send_csv
from ..parameters import FROM_LINK, choice, limit, link_next, moment, whole_number
from ..router import OVERSEERS, READERS, Call, Routes, json_response
from .values import REVISION, requested

routes = Routes()
_read_entry = msgspec.json.Decoder(Entry).decode


@routes.add(
    "GET",
    "/v1/values/{index}/{period}/explain",
    READERS,
    Explanation,
    revision=REVISION,
    limit="How many of each list to a page: 1,000 unless given, and at most 10,000.",
    skip="How many of each list to pass over.",
    snapshot=FROM_LINK,
    format=FORMAT,
)
async def explanation(call: Call) -> web.StreamResponse:
    """How a value came about. A contributor sees its own inputs, and a subscriber only the totals."""
    request, most, skip = call.request, limit(call.request), whole_number(call.request, "skip", 0) or 0
    key, style, found = call.key, choice(request, "format", ("json", "csv")), await _explained(call)
    whole = found.summary.explanation
    owner = None if key.sees_all else call.rulebook.names.canonical("contributor", key.name)
    blocks = {name: [] if key.role == "subscriber" else found.blocks[name] for name in LISTS}

    async def pages() -> AsyncIterator[list[list[str]]]:
        for name, part in zip(LISTS, ("counted", "left out", "act"), strict=True):
            async for entries in call.paced(entries_between(blocks[name], owner)):
                yield entry_rows(part, map(_read_entry, entries))

    if style == "csv":
        return await send_csv(request, "inputs", ENTRY_COLUMNS, pages())
    lists: dict[str, list[Any]] = {}
    for name in LISTS:
        steps = call.paced(entries_between(blocks[name], owner, skip, skip + most + 1))
        lists[name] = [entry async for entries in steps for entry in entries]
    built_on = [shown(call, each) for each in whole.built_on if key.scope.covers(each.index, each.indicator)]
    whole = replace(whole, value=shown(call, whole.value))
    response = json_response(replace(whole, built_on=built_on, **{name: each[:most] for name, each in lists.items()}))
    if any(len(each) > most for each in lists.values()):
        pinned = {"revision": whole.value.revision} if whole.value.revision else {}
        link_next(request, response, skip=skip + most, snapshot=found.id, **pinned)
    return response


@routes.add("GET", "/v1/values/{index}/{period}/chart", READERS, list[Point], revision=REVISION)
async def chart(call: Call) -> web.Response:
    """How the value grew through its period, with the volume traded, in at most 120 steps.

    Only an operator or an auditor sees it within a day, or in steps of fewer than three trades.
    """
    summary = (await _explained(call)).summary
    return json_response(summary.path if call.key.sees_all else summary.daily_path)


@routes.add(
    "GET",
    "/v1/flagged",
    OVERSEERS,
    list[Entry],
    since="Only those received at or after this time.",
    limit="How many of the latest: 1,000 unless given, and at most 10,000.",
)
async def flagged(call: Call) -> web.Response:
    """Trades that were far from the market. They count unless an operator excludes them."""
    latest = islice(call.whole_read_model.trail.flagged(moment(call.request, "since") or 0), limit(call.request))
    found = [Entry(event, utc(received), far_from=market) async for received, event, market in call.paced(latest)]
    return json_response(found[::-1])


async def _explained(call: Call) -> Snapshot:
    value, snapshot = decode_value(requested(call)), call.request.query.get("snapshot", "")
    if not call.key.scope.live:
        snapshot = ""  # it may be of the period while it was live
    return await call.node.kept(Explanations).of(call, value, snapshot)
