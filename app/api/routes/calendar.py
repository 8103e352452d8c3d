"""The route that says what is due when."""

from aiohttp import web

from ....processors.timetable import Due, timetable
from ....schemas.times import DAY, instant, stamp
from ....streams.runtime.feed import wall_clock
from ..parameters import FROM_LINK, INDEX, LIMIT, invalid, limit, link_next, moment, several
from ..router import READERS, Call, Routes, json_response
from ..schedules import Schedules
from .health import FeedTime

routes = Routes()
_LONGEST_CALENDAR = 400 * DAY


@routes.add(
    "GET",
    "/v1/calendar",
    READERS,
    list[Due],
    index=INDEX,
    start="A time, or a date in UTC. The feed's own time unless given.",
    end="Likewise, and not included. A week after the start unless given, and at most 400 days.",
    limit=LIMIT,
    after=FROM_LINK,
)
async def calendar(call: Call) -> web.Response:
    """Which periods are due to be final when, earliest first, with their deadlines."""
    request, read_model, rulebook, most = call.request, call.whole_read_model, call.rulebook, limit(call.request)
    wanted = set(map(call.known, several(request, "index"))) or set(call.visible())
    start = moment(request, "start")
    if not start and call.feed.clock == "replay":
        start = await call.node.kept(FeedTime).read(call.feed)
    start = start or wall_clock()
    end, after = moment(request, "end") or start + 7 * DAY, tuple(request.query.get("after", "").split("/", 1))
    if not 0 < end - start <= _LONGEST_CALENDAR:
        raise invalid("'end' must come after 'start', by at most 400 days")
    methods, found = await call.node.kept(Schedules).methods(call, read_model, rulebook, wanted), list[Due]()
    async for due in call.paced(timetable(methods, start, end)):
        if due and (instant(due.final_at), (due.index, due.period)) > (start, after):
            due.status = read_model.values.status(due.index, due.period)
            if not call.key.scope.live and due.status not in ("final", "corrected"):
                due.status = None
            found.append(due)
            if len(found) > most:
                break
    response = json_response(found[:most])
    if len(found) > most:
        last = found[most - 1]
        since, place = stamp(instant(last.final_at)), f"{last.index}/{last.period}"
        link_next(request, response, start=since, end=stamp(end), after=place)
    return response
