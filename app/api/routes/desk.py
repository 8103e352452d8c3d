"""The routes behind the operator's desk: what needs a person now, and who did what."""

import msgspec
from aiohttp import web

from ....schemas.desk import LoggedAct, WorkItem
from ....schemas.names import fold
from ....schemas.oversight import ChangeRecord
from ....streams.runtime.feed import wall_clock
from ...oversight.act_log import ActLog
from ...oversight.work_list import faults, in_order, market_work
from ..parameters import FROM_LINK, LIMIT, limit, link_next, whole_number
from ..router import OVERSEERS, Call, Routes, json_response
from .health import FeedTime
from .oversight import history

routes = Routes()
_read_changes = msgspec.json.Decoder(list[ChangeRecord]).decode


class WaitingChanges:
    """A child process compares the catalogues, so its answer is kept until an act may have changed it."""

    def __init__(self) -> None:
        self._as_of, self._items = 0, list[WorkItem]()

    async def items(self, call: Call) -> list[WorkItem]:
        await (log := call.node.kept(ActLog)).catch_up(call)
        if (as_of := log.catalogue_acts) != self._as_of:
            changes = _read_changes(await history(call, ["waiting"], ""))
            self._as_of, self._items = as_of, [WorkItem(kind="catalogue", due=None, change=each) for each in changes]
        return self._items


@routes.add("GET", "/v1/work", OVERSEERS, list[WorkItem])
async def work(call: Call) -> web.Response:
    """What needs a person now: faults first, and then by deadline. A node that cannot read lists only its faults."""
    feed = call.feed
    can_read = bool(feed.read_model and feed.rulebook and feed.caught_up and feed.trail_caught_up)
    if not can_read:
        if not (found := faults(call, 0, 0)):
            raise call.not_ready()
        return json_response(found)
    reached = await call.node.kept(FeedTime).read(feed)
    now = wall_clock() if feed.clock == "wall" else reached
    items = faults(call, now, reached) + await call.node.kept(WaitingChanges).items(call)
    return json_response(in_order(items + (await market_work(call, now) if now else [])))


@routes.add(
    "GET",
    "/v1/acts",
    OVERSEERS,
    list[LoggedAct],
    operator="Only this operator's.",
    limit=LIMIT,
    oldest=FROM_LINK,
)
async def acts(call: Call) -> web.Response:
    """Who did what, the latest first: each operator's event, and each reference that an operator sent."""
    request, most, log = call.request, limit(call.request), call.node.kept(ActLog)
    await log.catch_up(call)
    operator = fold(request.query.get("operator", ""))
    found = [act for act in log.latest_first() if not operator or fold(act.operator) == operator]
    # Pages are counted from the oldest act, so that a new one does not shift them.
    found = found[-(whole_number(request, "oldest", 1) or len(found)) :]
    response = json_response(found[:most])
    if len(found) > most:
        link_next(request, response, oldest=len(found) - most)
    return response
