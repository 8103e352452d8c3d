"""The trail: a calculator's note on each journal record, of what is in it and what came of it.

It lets the API find a period's inputs, or a sender's rows, without reading or replaying the whole
journal. A note follows from the journal alone, so one that is published twice does no harm.
"""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import msgspec
from msgspec import Raw, Struct
from msgspec.structs import replace

from ...processors.engine.engine import Engine
from ...schemas.events import (
    Amend,
    Cancel,
    CatalogueChange,
    Clock,
    Event,
    Exclude,
    ProductEvent,
    Reference,
    Reinstate,
    Review,
    Tick,
    Trade,
    is_shared,
)
from ...schemas.outcomes import COUNTED, Outcome
from ...schemas.times import Instant, instant, utc
from ...schemas.values import Value
from .records import Record

TRAIL_FORMAT = 1
# An outcome that another partition reports, or that waits for the replay clock.
UNREPORTED = ""
_MOST_LAPSES, _MOST_FLAGS = 1000, 100
_encode = msgspec.json.encode


class Cut(NamedTuple):
    """A market's last official value in a record, and the market's position at the record's end."""

    as_of: Instant
    position: int
    end: int


class Trail(Struct, omit_defaults=True):
    format: int
    partition: int
    number: int
    offset: int
    hash: str
    clock: Instant
    # The first and last time of receipt; and of products' events, their own times and canonical names.
    received: tuple[Instant, Instant] = (0, 0)
    times: tuple[Instant, Instant] = (0, 0)
    products: list[str] = []
    # Those that the catalogue names, and "other" for any that it does not.
    contributors: list[str] = []
    restates: bool = False
    # The first and last offset from each source.
    sources: dict[str, tuple[int, int]] = {}
    # The places of the events that were not simply counted, under "kind reason".
    outcomes: dict[str, list[int]] = {}
    # Place, time of receipt and event: of those that every market hears, and of flagged trades with the market's price.
    facts: list[tuple[int, Instant, Raw]] = []
    flagged: list[tuple[int, Instant, Raw, Decimal]] = []
    cuts: dict[str, Cut] = {}
    lapsed: list[tuple[str, str]] = []


read_trail = msgspec.json.Decoder(Trail).decode


def note_events(
    trail: Trail,
    record: Record[Event],
    outcomes: Sequence[Outcome | None],
    flagged: list[tuple[int, Decimal]],
    engine: Engine,
) -> None:
    events, received = record.events, record.received
    if record.feed_settings:
        trail.facts = [(0, 0, Raw(_encode(CatalogueChange(time=utc(0), catalogue=record.feed_settings.catalogue))))]
    if not events:
        return
    trail.received, trail.sources = (min(received), max(received)), _sources(record)
    places: defaultdict[Outcome | None, list[int]] = defaultdict(list)
    for place in [place for place, outcome in enumerate(outcomes) if outcome is not COUNTED]:
        places[outcomes[place]].append(place)
    for outcome, found in places.items():
        trail.outcomes.setdefault(f"{outcome.kind} {outcome.reason}" if outcome else UNREPORTED, []).extend(found)
    kinds = set(map(type, events))
    own: list[Any] = events
    if not kinds <= {Trade, Tick}:
        own = [each for each in events if not is_shared(each)]
        trail.facts = [
            (place, received[place], Raw(_encode(_with_canonical_series(event, engine))))
            for place, event in enumerate(events)
            if is_shared(event) and not isinstance(event, Clock)
        ]
    if own:
        times, canonical = [each.time for each in own], engine.rulebook.names.canonical
        trail.times = instant(min(times)), instant(max(times))
        trail.products = sorted({canonical("product", product) for product in {each.product for each in own}})
        market_events = own if kinds <= {Trade, Tick} else (each for each in own if isinstance(each, ProductEvent))
        senders = {canonical("contributor", name) for name in {each.contributor for each in market_events}}
        trail.contributors = sorted({name if name in engine.rulebook.contributors else "other" for name in senders})
        trail.restates = bool(kinds & {Amend, Cancel, Exclude, Reinstate}) or {each.version for each in own} != {None}
    far = flagged[:_MOST_FLAGS]
    trail.flagged = [(place, received[place], Raw(_encode(events[place])), market) for place, market in far]


def note_values(trail: Trail, official: Sequence[Value], lapsed: list[tuple[str, str]], engine: Engine) -> None:
    for value in official:
        market = engine.market_of(value.index)
        trail.cuts[market] = Cut(instant(value.as_of), value.position, engine.position(market))
    trail.lapsed = lapsed[-_MOST_LAPSES:]


def outcomes_by_place(outcomes: dict[str, list[int]]) -> dict[int, Outcome | None]:
    """A place that is missing was counted."""
    found: dict[int, Outcome | None] = {}
    for name, places in outcomes.items():
        kind: Any = name.partition(" ")[0]
        found |= dict.fromkeys(places, Outcome(kind, name.partition(" ")[2]) if name else None)
    return found


def _with_canonical_series(event: Event, engine: Engine) -> Event:
    """The API finds a figure by the name that the indices give its series."""
    named = isinstance(event, Reference | Review)
    return replace(event, series=engine.rulebook.names.series(event.series)) if named else event


def _sources(record: Record[Event]) -> dict[str, tuple[int, int]]:
    backwards = record.input[::-1]
    return {
        name: (record.offset[record.input.index(number)], record.offset[-1 - backwards.index(number)])
        for number, name in enumerate(record.inputs)
    }
