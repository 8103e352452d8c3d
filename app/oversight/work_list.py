"""What needs a person now, soonest deadline first."""

from datetime import UTC, datetime

from ...schemas.desk import WorkItem
from ...schemas.times import DAY, MINUTE, Instant, utc
from ...schemas.values import APPROVAL, Value
from ..api.router import Call
from ..api.schedules import Schedules
from .flags import OpenFlags

# The same limit as the alert ContributorSilent has.
_SILENT_AFTER = 120 * MINUTE
# A quiet feed's clock moves once a minute.
_STALLED_AFTER = 3 * MINUTE
# A notice is published months ahead, and a later month's is not today's work.
_NOS_WANTED_WITHIN = 31 * DAY
_NEVER = datetime.max.replace(tzinfo=UTC)


def faults(call: Call, now: Instant, reached: Instant) -> list[WorkItem]:
    """A partition that has halted in another worker shows here only as a clock that has stopped."""
    problems = call.problems
    if not problems and reached and now - reached > _STALLED_AFTER:
        behind = (now - reached) // MINUTE
        problems = [f"a partition is {behind} minutes behind: it has halted, or its worker is down or overloaded"]
    return [WorkItem(kind="fault", due=None, detail=problem) for problem in problems]


async def market_work(call: Call, now: Instant) -> list[WorkItem]:
    read_model, rulebook = call.whole_read_model, call.rulebook
    live = [each.value for each in call.feed.subscribers.live.values()]
    in_use = {value.index for value in live}
    async for values in call.paced(map(read_model.values.last, rulebook.definitions.keys() - in_use)):
        in_use.update(value.index for value in values)
    schedules = call.node.kept(Schedules)
    pending = [value for value in live if value.status == "pending"]
    opened, assumed = await schedules.sessions(call, read_model, rulebook, in_use, now, pending)
    # A value that waits for an NOS date is listed under that date.
    undated = {(index, month) for month, closes in assumed.items() for index in closes}
    items = [_pending(value) for value in pending if (value.index, value.period) not in undated]
    for month, closes in assumed.items():
        if (due := min(closes.values())) - now < _NOS_WANTED_WITHIN:
            items.append(WorkItem(kind="nos", due=utc(due), delivery=month, indices=sorted(closes)))
    for name, at in read_model.trail.last_received().items():
        if now - max(at, opened.get(name, now)) > _SILENT_AFTER:
            items.append(WorkItem(kind="silent", due=None, contributor=name, last_heard=utc(at)))
    return items + await call.node.kept(OpenFlags).items(call, now)


def in_order(items: list[WorkItem]) -> list[WorkItem]:
    """A fault holds up everything else, so it comes first. A flag comes before the approval that it may change."""

    def place(item: WorkItem) -> tuple[object, ...]:
        period = (item.value.index, item.value.period) if item.value else ()
        return item.kind != "fault", item.due or _NEVER, item.kind != "flagged", item.kind, period

    return sorted(items, key=place)


def _pending(value: Value) -> WorkItem:
    due = value.correctable_until if value.revision else value.final_at
    return WorkItem(kind="approval" if value.waiting_for == APPROVAL else "pending", due=due, value=value)
