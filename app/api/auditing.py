"""The routes that show how a value came about, and which trades want a second look."""

import asyncio
import time
from collections.abc import AsyncIterator

from aiohttp import web
from msgspec.structs import replace

from ...schemas.explanations import Entry, Explanation, Point
from ...schemas.times import utc
from ...schemas.values import Value, decode_value
from ..audit.explaining import Explained, NotIndexed, explain
from ..audit.showing import ENTRY_COLUMNS, entry_rows
from .exports import FORMAT, send_csv
from .parameters import choice, limit, link_next, moment, whole_number
from .routing import OVERSEERS, READERS, Call, Routes, json_response
from .values import REVISION, requested

routes = Routes()
_TRAIL_WAIT_SECONDS = 3


class _Explainer:
    """One at a time. A costly answer stands for ten times as long as it took, so that asking cannot fill a core."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._held: dict[tuple[str, str, int], Explained] = {}

    async def explain(self, call: Call, value: Value) -> Explained:
        subject, library = (value.index, value.period, value.revision), call.whole_library
        async with self._turn:
            began = time.monotonic()
            while subject not in self._held:
                try:
                    found = await explain(call.feed, library, value)
                except NotIndexed:
                    # On Kafka a value and its trail come by different topics.
                    if time.monotonic() - began > _TRAIL_WAIT_SECONDS:
                        raise call.not_ready() from None
                    await asyncio.sleep(0.1)
                    continue
                if (took := time.monotonic() - began) > 1:
                    self._held[subject] = found
                    asyncio.get_running_loop().call_later(10 * took, self._held.pop, subject)
                return found
            return self._held[subject]


@routes.add(
    "GET",
    "/v1/values/{index}/{period}/explain",
    READERS,
    Explanation,
    revision=REVISION,
    limit="How many of each list to a page: 1,000 unless given, and at most 10,000.",
    skip="How many of each list to pass over.",
    format=FORMAT,
)
async def explanation(call: Call) -> web.StreamResponse:
    """How a value came about. A contributor sees its own inputs, and a subscriber only the totals."""
    request, most, skip = call.request, limit(call.request), whole_number(call.request, "skip", 0) or 0
    whole = _as_seen_by(call, (await _explained(call)).explanation)

    async def pages() -> AsyncIterator[list[list[str]]]:
        for part, entries in (("counted", whole.counted), ("left out", whole.left_out), ("act", whole.acts)):
            for start in range(0, len(entries), 1000):
                yield entry_rows(part, entries[start : start + 1000])
                await asyncio.sleep(0)

    if choice(request, "format", ("json", "csv")) == "csv":
        return await send_csv(request, "inputs", ENTRY_COLUMNS, pages())
    lists = {name: getattr(whole, name) for name in ("counted", "left_out", "acts")}
    response = json_response(replace(whole, **{name: each[skip : skip + most] for name, each in lists.items()}))
    if any(len(each) > skip + most for each in lists.values()):
        pinned = {"revision": whole.value.revision} if whole.value.revision else {}
        link_next(request, response, skip=skip + most, **pinned)
    return response


@routes.add("GET", "/v1/values/{index}/{period}/chart", READERS, list[Point], revision=REVISION)
async def chart(call: Call) -> web.Response:
    """How the value grew through its period, with the volume traded, in at most 120 steps."""
    return json_response((await _explained(call)).path)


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
    found = call.whole_library.records.flagged(moment(call.request, "since") or 0, limit(call.request))
    return json_response([Entry(event, utc(received), far_from=market) for received, event, market in found])


async def _explained(call: Call) -> Explained:
    return await call.node.kept.setdefault(_Explainer, _Explainer()).explain(call, decode_value(requested(call)))


def _as_seen_by(call: Call, whole: Explanation) -> Explanation:
    key, canonical = call.key, call.rulebook.names.canonical
    whole = replace(whole, built_on=[each for each in whole.built_on if key.scope.covers(each.index, each.indicator)])
    if key.sees_all:
        return whole
    name = None if key.role == "subscriber" else canonical("contributor", key.name)

    def own(entries: list[Entry]) -> list[Entry]:
        return [each for each in entries if canonical("contributor", getattr(each.event, "contributor", "")) == name]

    return replace(whole, counted=own(whole.counted), left_out=own(whole.left_out), acts=own(whole.acts))
