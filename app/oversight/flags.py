"""The flagged prices that still need a person: nobody has answered them, and they can still move a value."""

import asyncio
from collections import defaultdict
from itertools import islice

from ...processors.catalogue.rulebook import Rulebook
from ...processors.trades.history import identity
from ...schemas.definitions import Definition
from ...schemas.desk import WorkItem
from ...schemas.events import Amend, Cancel, Event, Priced, Reference, Review
from ...schemas.explanations import Entry
from ...schemas.names import fold
from ...schemas.times import DAY, END_OF_TIME, Instant, instant, utc
from ..api.router import Call
from ..api.schedules import Schedules
from .act_log import noted_records

_MOST_FLAGS = 1000
_WEEK = 7 * DAY


class OpenFlags:
    """An operator's ruling answers a flag, and so does the contributor's cancel or amendment."""

    def __init__(self) -> None:
        self._read_to: dict[int, int] = {}
        # Those that are answered, or long past their deadlines, and so need not be placed again.
        self._closed: set[Event] = set()
        self._turn = asyncio.Lock()

    async def items(self, call: Call, now: Instant) -> list[WorkItem]:
        async with self._turn:
            trail, partitions = call.whole_read_model.trail, call.whole_read_model.partitions
            # No pause comes between these two, so no record is passed over before the flag that it answers is known.
            flags = list(islice(trail.flagged(0), _MOST_FLAGS))
            ends = [trail.last_number(partition) for partition in range(partitions)]
            self._closed &= {event for _, event, _ in flags}
            found: dict[Event, WorkItem] = {}
            async for received, event, market in call.paced(flags):
                if event in self._closed:
                    continue
                if item := await _item(call, event, received, now):
                    item.entry, found[event] = Entry(event, utc(received), far_from=market), item
                elif now - received > _WEEK:
                    self._closed.add(event)
            waiting = {event: received for received, event, _ in flags if event in found}
            for partition in range(partitions) if waiting else ():
                await self._find_answers(call, partition, ends[partition], waiting)
            return [item for event, item in found.items() if event not in self._closed]

    async def _find_answers(self, call: Call, partition: int, end: int, waiting: dict[Event, Instant]) -> None:
        rulebook, trail, by_name = call.rulebook, call.whole_read_model.trail, defaultdict[object, list[Event]](list)
        for event in waiting:
            for name in _names(event, rulebook):
                by_name[name].append(event)
        start = self._read_to.get(partition, -1)
        numbers = trail.restating(partition, min(waiting.values()), END_OF_TIME)
        numbers.update(trail.holding_acts(partition, start))
        async for record, _ in noted_records(call, partition, (n for n in numbers if start < n <= end)):
            for event, received in zip(record.events, record.received, strict=True):
                for name in _names(event, rulebook) if isinstance(event, Amend | Cancel | Review) else ():
                    for flagged in by_name.get(name, ()):
                        # An amendment may itself be what was flagged.
                        if not isinstance(event, Amend) or (event != flagged and received >= waiting[flagged]):
                            self._closed.add(flagged)
        self._read_to[partition] = end


def _names(event: Event, rulebook: Rulebook) -> list[object]:
    """Each way in which it names, or is named as, one item of market data."""
    names = rulebook.names
    if isinstance(event, Reference) or (isinstance(event, Review) and event.series):
        series = fold(names.series(event.series))
        return [(series, event.date, event.delivery), *([(series, event.id)] if event.id else [])]
    if not isinstance(event, Priced | Cancel | Review):
        return []
    market = rulebook.market_of_product.get(names.terms(event).product if isinstance(event, Priced) else "")
    market = market or rulebook.market_of_product.get(names.canonical("product", event.product))
    ways = identity(event, names), event.id and (names.canonical("contributor", event.contributor), event.id)
    return [(market, way) for way in {*ways} if way]


async def _item(call: Call, event: Event, received: Instant, now: Instant) -> WorkItem | None:
    """It is due at the first final that it would move or, after that, at the correction deadline."""
    if not isinstance(event, Priced):
        # A reference has no deadline of its own.
        return WorkItem(kind="flagged", due=None) if now - received < _WEEK else None
    rulebook, terms = call.rulebook, call.rulebook.names.terms(event)
    takers = {method.definition.id for method in rulebook.methods.values() if terms.product in method.products}
    deadlines = list[tuple[Instant, bool, Definition]]()
    for method in await call.node.kept(Schedules).methods(call, call.whole_read_model, rulebook, takers):
        if terms.product in method.products and method.refusal(terms) is None:
            periods, misplaced = method.place(event, instant(event.time))
            for period in () if misplaced else periods:
                schedule, status = method.schedule(period), call.read_model.values.status(method.definition.id, period)
                is_published = status in ("final", "corrected")
                if now <= schedule.correctable_until or schedule.waiting_for:
                    due = schedule.correctable_until if is_published else schedule.final_at
                    deadlines.append((due, is_published, method.definition))
    if not deadlines:
        return None
    # An indicator settles nothing, so its deadline is not the one to work to.
    due, after_final, _ = min(deadlines, key=lambda each: (each[2].indicator, each[0]))
    indices = list(dict.fromkeys(definition.id for *_, definition in deadlines))
    return WorkItem(kind="flagged", due=utc(due), after_final=after_final, indices=indices)
