"""Gathers a period's inputs from the journal, as they stood at one revision, and works the value out again."""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from contextlib import aclosing
from datetime import datetime
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple, TypeGuard

from msgspec.structs import replace

from ...processors.catalogue.editions import Editions, MarketRules
from ...processors.catalogue.missing import MissingPlugin
from ...processors.catalogue.rulebook import Rulebook
from ...processors.interface import AnyMethod, Inputs, ReadsReferences, Valuation, ask
from ...processors.interface.arithmetic import ZERO, rounded
from ...processors.queries.attribution import Arrival, Attribution
from ...processors.reference_data.reference_data import SharedEvent
from ...schemas import explanations
from ...schemas.catalogue import Catalogue
from ...schemas.events import (
    Approve,
    CatalogueChange,
    Clock,
    Determination,
    Event,
    Reference,
    Refuse,
    Review,
    is_shared,
)
from ...schemas.explanations import Entry, Explanation, Point
from ...schemas.names import fold
from ...schemas.outcomes import COUNTED, Reason
from ...schemas.plugins import MissingDefinition
from ...schemas.times import DAY, END_OF_TIME, Instant, instant, utc
from ...schemas.values import Value, decode_value
from ...streams.journal import records as journal
from ...streams.replay.readers import reference_data_after
from ...streams.runtime.feed import Feed
from ...streams.views.read_model import ReadModel
from ...streams.views.trail_view import JournalPosition, RecordNotes
from ...streams.views.value_view import Query

# Beyond any time for which the engine remembers a trade before or after its period.
_MEMORY = 70 * DAY
_END: JournalPosition = (2**62, 0)

Shared = list[tuple[JournalPosition, Instant, Event]]


class NotIndexed(Exception):
    """The trail has not reached this value yet."""


class Explained(NamedTuple):
    explanation: Explanation
    path: list[Point]


async def explain(feed: Feed, read_model: ReadModel, value: Value) -> Explained:
    """Raises NotIndexed."""
    return await _Explainer(feed, read_model, value).run()


class _Explainer:
    def __init__(self, feed: Feed, read_model: ReadModel, value: Value) -> None:
        self._feed, self._read_model, self._records, self._value = feed, read_model, read_model.trail, value
        # Why an approval or a refusal changed nothing.
        self._ineffective: dict[JournalPosition, str] = {}
        self._loop = asyncio.get_running_loop()
        self._built_on: dict[str, Value] = {}
        self._partition, self._cut = 0, _END
        self._revisions = self._find(value.index, value.period, official=True)

    async def run(self) -> Explained:
        value, records = self._value, self._records
        # A period keeps the definition under which it was first published.
        first = self._revisions[0] if self._revisions else value
        rulebook = await self._rulebook_for(first)
        if isinstance(definition := rulebook.definitions[value.index], MissingDefinition):
            raise MissingPlugin(definition.why_missing())
        market = rulebook.market_of_index[value.index]
        self._partition = journal.partition_of(market, self._read_model.partitions)
        self._own_market = {index for index, its in rulebook.market_of_index.items() if its == market}
        self._cut = await self._cut_of(value, market, rulebook)
        now = instant(value.as_of) if value.official else records.clock(self._partition)
        series = {
            name for method in rulebook.methods.values() if self._is_ours(method) for name in ask.series_read(method)
        }
        shared = records.shared_events(self._partition, series)
        known = [(received, event) for place, received, event in shared if place < self._cut]
        reference_data = await asyncio.to_thread(reference_data_after, known, now)
        used = reference_data.note_uses()
        method = next(filter(self._is_ours, rulebook.methods_of(market, reference_data)))
        attribution = Attribution(
            method, value.period, MarketRules({method.key: method}, {}, {}, rulebook.names, reference_data, {}, {})
        )
        await self._attribute(attribution, method, rulebook, market)
        for (number, place), _, event in shared:
            if isinstance(event, Approve | Refuse) and (event.index, event.period) == (value.index, value.period):
                outcome = records.noted(self._partition, number).outcomes.get(place)
                if outcome and outcome.kind == "kept":
                    self._ineffective[number, place] = outcome.reason
        return await asyncio.to_thread(self._conclude, attribution, method, shared, used, now, rulebook)

    def _is_ours(self, method: AnyMethod) -> bool:
        return method.definition.id == self._value.index and method.is_period(self._value.period)

    async def _rulebook_for(self, value: Value) -> Rulebook:
        # Every partition receives every catalogue, so the first will do to find the index's market.
        having = [event for _, _, event in self._records.shared_events(0) if self._defines(event)]
        if not having:
            raise NotIndexed
        rulebook = await asyncio.to_thread(self._governing, having)
        if len(having) == 1 or not value.official:
            return rulebook
        market = rulebook.market_of_index[value.index]
        self._partition = journal.partition_of(market, self._read_model.partitions)
        cut = await self._cut_of(value, market, rulebook)
        earlier = [
            event
            for at_position, _, event in self._records.shared_events(self._partition)
            if at_position < cut and self._defines(event)
        ]
        return await asyncio.to_thread(self._governing, earlier)

    def _governing(self, changes: Sequence[CatalogueChange]) -> Rulebook:
        """The last catalogue, unless its definition was scheduled for after the period began."""
        first = next((max(0, n - 1) for n, each in enumerate(changes) if each.effective_from), len(changes) - 1)
        governing = Rulebook(changes[first].catalogue)
        if len(changes) > first + 1:
            editions, label = Editions(governing.catalogue, {}), self._value.period
            for change in changes[first + 1 :]:
                editions.change(Rulebook(change.catalogue), instant(change.time), set(), change.effective_from)
            key = next(filter(self._is_ours, editions.rulebook.methods.values())).key
            governing = editions.rulebook_for(key, label)
        return governing

    def _defines(self, event: Event) -> TypeGuard[CatalogueChange]:
        indices = event.catalogue.indices if isinstance(event, CatalogueChange) else ()
        return any(index.id == self._value.index for index in indices)

    async def _cut_of(self, value: Value, market: str, rulebook: Rulebook) -> JournalPosition:
        """The first event that the engine had not had when it made the value."""
        if not value.official:
            return _END
        found = self._records.cut(market, instant(value.as_of), value.position)
        if found is None:
            raise NotIndexed
        number, position = found
        events: list[Event] = []

        def keep(record: journal.Record[Event], _: RecordNotes) -> None:
            events.extend(record.events)

        await self._read({number}, keep)
        place = len(events)
        while position > value.position and place:
            place -= 1
            event = events[place]
            position -= not isinstance(event, Clock) if is_shared(event) else _market(event, rulebook) == market
        return number, place

    async def _attribute(self, attribution: Attribution, method: AnyMethod, rulebook: Rulebook, market: str) -> None:
        if not method.products:
            return
        (start, end), partition = ask.search_window(method, self._value.period), self._partition

        def adding(add: Callable[[Arrival], None]) -> Callable[[journal.Record[Event], RecordNotes], None]:
            def take(record: journal.Record[Any], noted: RecordNotes) -> None:
                for place, (event, received) in enumerate(zip(record.events, record.received, strict=True)):
                    if not is_shared(event) and _market(event, rulebook) == market:
                        outcome, before = noted.outcomes.get(place) or COUNTED, (noted.number, place) < self._cut
                        add(Arrival(received, event, outcome, before, noted.flagged.get(place), (noted.number, place)))

            return take

        numbers = self._records.holding(partition, method.products, start, end)
        until = instant(self._value.correctable_until) + _MEMORY
        await self._read(numbers | self._records.restating(partition, start - _MEMORY, until), adding(attribution.add))
        if attribution.lacks_originals():
            products = [product for product, its in rulebook.market_of_product.items() if its == market]
            numbers = self._records.holding(partition, products, start - _MEMORY, until)
            await self._read(numbers, adding(attribution.add_original))

    async def _read(self, numbers: Iterable[int], take: Callable[[journal.Record[Event], RecordNotes], None]) -> None:
        notes = {noted.offset: noted for noted in (self._records.noted(self._partition, n) for n in numbers)}
        async with aclosing(self._feed.journal_at(self._partition, sorted(notes))) as entries:
            async for entry in entries:
                await asyncio.to_thread(lambda at: take(journal.read_record(at.record), notes[at.offset]), entry)

    def _conclude(
        self,
        attribution: Attribution,
        method: AnyMethod,
        shared: Shared,
        used: list[SharedEvent],
        now: Instant,
        rulebook: Rulebook,
    ) -> Explained:
        value, label = self._value, self._value.period
        attribution.finish(now)
        inputs = Inputs(cache(self._valuation), cache(self._previous), now)
        accumulator, path = attribution.accumulator(inputs)
        # A step on the way may have read a fallback that the whole period does not need.
        self._built_on.clear()
        inputs = Inputs(cache(self._valuation), cache(self._previous), now)
        valuation = method.value(label, accumulator, inputs)
        weights = ask.evidence(method, label, accumulator, valuation)
        if determined := ask.determined(method, label, valuation, inputs):
            valuation, weights = determined, {"determination": Fraction(1)}
        self._add_shared_events(attribution, method, shared, used, now, rulebook)
        total = sum(weights.values())
        explanation = Explanation(
            value=value,
            name=method.definition.name,
            method=method.definition.method,
            methodology=value.methodology,
            reproduced=valuation.figures == value.figures if value.official else None,
            evidence={kind: rounded(100 * weight / total, 2) for kind, weight in weights.items() if weight},
            counted_total=len(attribution.counted),
            left_out_total=dict(attribution.reasons.most_common()),
            counted=sorted(attribution.counted, key=_by_time),
            left_out=sorted(attribution.left_out, key=_by_time),
            acts=[entry for _, entry in sorted(attribution.acts, key=lambda act: (act[1].received, act[0]))],
            built_on=list(self._built_on.values()),
            revisions=self._revisions,
        )
        figures = [entry.event for entry in explanation.counted if isinstance(entry.event, Reference)]
        return Explained(explanation, path or [Point(each.time, each.value, ZERO) for each in figures])

    def _add_shared_events(
        self,
        attribution: Attribution,
        method: AnyMethod,
        shared: Shared,
        used: Sequence[SharedEvent],
        now: Instant,
        rulebook: Rulebook,
    ) -> None:
        value, consulted, canonical = self._value, set(map(id, used)), rulebook.names.canonical
        entries = (*attribution.counted, *attribution.left_out)
        contributors = {canonical("contributor", getattr(entry.event, "contributor", "")) for entry in entries}
        opened = min((instant(entry.received) for entry in entries), default=now)
        for at_position, received, event in shared[1:]:
            entry = Entry(event, utc(received), late=received > instant(value.final_at))
            in_time = at_position < self._cut and received <= now
            if isinstance(event, Reference):
                if id(event) in consulted:
                    contributors.add(canonical("contributor", event.contributor))
                    attribution.counted.append(entry)
                elif (
                    isinstance(method, ReadsReferences)
                    and value.period in method.periods_using(event)
                    and ((set_aside := method.reference_data.figures.left_out(event)) or method.opens_on_reference)
                ):
                    contributors.add(canonical("contributor", event.contributor))
                    entry.reason = str(set_aside or Reason.SUPERSEDED) if in_time else explanations.LATER
                    attribution.reasons[entry.reason] += 1
                    attribution.left_out.append(entry)
            elif isinstance(event, Determination | Approve | Refuse):
                if in_time and ((event.index, event.period) == (value.index, value.period) or id(event) in consulted):
                    entry.reason = self._ineffective.get(at_position)
                    attribution.acts.append((at_position, entry))
            elif isinstance(event, Review):
                whose = canonical("contributor", event.contributor)
                if in_time and (
                    fold(event.series) in ask.series_read(method) if event.series else whose in contributors
                ):
                    attribution.acts.append((at_position, entry))
            elif isinstance(event, CatalogueChange):
                if in_time and received >= opened:
                    empty = Catalogue(indices=(), calendars={}, aliases={})
                    attribution.acts.append((at_position, replace(entry, event=replace(event, catalogue=empty))))
            elif id(event) in consulted:
                attribution.acts.append((at_position, entry))

    def _valuation(self, key: str, period: str) -> Valuation | None:
        def find() -> Value | None:
            index = ask.index_of(key)
            if not self._value.official:
                return next(reversed(self._find(index, period, official=False)), None)
            # Positions count one market's events, so another market's say nothing.
            made = (self._value.as_of, self._value.position if index in self._own_market else END_OF_TIME)
            return next((v for v in self._find(index, period, True)[::-1] if (v.as_of, v.position) <= made), None)

        return self._as_input(find)

    def _previous(self, key: str, period: str) -> Valuation | None:
        return self._as_input(lambda: self._read_model.values.before(key, period, instant(self._value.as_of)))

    def _as_input(self, find: Callable[[], Value | None]) -> Valuation | None:
        """Called from a thread, while the read model belongs to the event loop."""

        async def on_the_loop() -> Value | None:
            return find()

        found = asyncio.run_coroutine_threadsafe(on_the_loop(), self._loop).result(30)
        if found is None:
            return None
        self._built_on[f"{found.index}/{found.period}"] = found
        return Valuation.of(found)

    def _find(self, index: str, period: str, official: bool) -> list[Value]:
        query = Query([index], [period], ("final", "corrected") if official else (), limit=100_000)
        return [decode_value(body) for _, body in self._read_model.values.find(query)]


def _market(event: Any, rulebook: Rulebook) -> str | None:
    return rulebook.market_of_product.get(rulebook.names.canonical("product", event.product))


def _by_time(entry: Entry) -> datetime:
    return entry.event.time
