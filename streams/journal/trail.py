"""The trail: a calculator's summary of each journal record, with what it holds and each event's outcome.

It lets the API find a period's inputs, or a sender's rows, without reading or replaying the whole
journal. A summary follows from the journal alone, so one that is published twice does no harm.
"""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from itertools import compress
from typing import Any, NamedTuple

import msgspec
from msgspec import Raw, Struct

from ...processors.catalogue.reciprocals import as_indices_read_it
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


class PublicationPoint(NamedTuple):
    """The time and position of a market's last official value in a record, and its position at the record's end."""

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
    # The first and last time of receipt.
    received: tuple[Instant, Instant] = (0, 0)
    # Of the events about a product: the earliest and latest time that they state, and the products' canonical names.
    times: tuple[Instant, Instant] = (0, 0)
    products: list[str] = []
    # The senders that the catalogue names, and "other" for any that it does not.
    contributors: list[str] = []
    # Whether any event amends, cancels, excludes or reinstates an earlier one, or states a version.
    restates: bool = False
    # The first and last offset from each source.
    sources: dict[str, tuple[int, int]] = {}
    # The places of the events that were not simply counted, under "kind reason".
    outcomes: dict[str, list[int]] = {}
    # The events that go to every market, such as notices: each one's place in the record, time of receipt and JSON.
    shared_events: list[tuple[int, Instant, Raw]] = msgspec.field(default_factory=list, name="facts")
    # The same for trades flagged as far from the market, with the market's price.
    flagged: list[tuple[int, Instant, Raw, Decimal]] = []
    # By market.
    publications: dict[str, PublicationPoint] = msgspec.field(default_factory=dict, name="cuts")
    # The index and period of each live value that was withdrawn with no official value to follow.
    lapsed: list[tuple[str, str]] = []


read_trail = msgspec.json.Decoder(Trail).decode


def note_events(
    trail: Trail,
    record: Record[Event],
    times: Sequence[Instant],
    outcomes: Sequence[Outcome | None],
    flagged: list[tuple[int, Decimal]],
    engine: Engine,
) -> None:
    events, received = record.events, record.received
    if record.feed_settings:
        trail.shared_events = [
            (0, 0, Raw(_encode(CatalogueChange(time=utc(0), catalogue=record.feed_settings.catalogue))))
        ]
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
    if not (are_products := all(issubclass(kind, ProductEvent) for kind in kinds)):
        is_own = [not is_shared(each) for each in events]
        own, times = list(compress(events, is_own)), list(compress(times, is_own))
        trail.shared_events = [
            (place, received[place], Raw(_encode(_with_canonical_series(event, engine))))
            for place, event in enumerate(events)
            if is_shared(event) and not isinstance(event, Clock)
        ]
    if own:
        trail.times, canonical = (min(times), max(times)), engine.rulebook.names.canonical
        trail.products = sorted({canonical("product", product) for product in {each.product for each in own}})
        market_events = own if are_products else (each for each in own if isinstance(each, ProductEvent))
        senders = {canonical("contributor", name) for name in {each.contributor for each in market_events}}
        trail.contributors = sorted({name if name in engine.rulebook.contributors else "other" for name in senders})
        trail.restates = bool(kinds & {Amend, Cancel, Exclude, Reinstate}) or {each.version for each in own} != {None}
    far = flagged[:_MOST_FLAGS]
    trail.flagged = [(place, received[place], Raw(_encode(events[place])), market) for place, market in far]


def note_values(trail: Trail, official: Sequence[Value], lapsed: list[tuple[str, str]], engine: Engine) -> None:
    for value in official:
        market = engine.market_of(value.index)
        trail.publications[market] = PublicationPoint(instant(value.as_of), value.position, engine.position(market))
    trail.lapsed = lapsed[-_MOST_LAPSES:]


def outcomes_by_place(outcomes: dict[str, list[int]]) -> dict[int, Outcome | None]:
    """By each event's place in its record. An event that is not listed was counted."""
    found: dict[int, Outcome | None] = {}
    for name, places in outcomes.items():
        kind: Any = name.partition(" ")[0]
        found |= dict.fromkeys(places, Outcome(kind, name.partition(" ")[2]) if name else None)
    return found


def _with_canonical_series(event: Event, engine: Engine) -> Event:
    """The API finds a figure by the name that the indices give its series."""
    return as_indices_read_it(event, engine.rulebook) if isinstance(event, Reference | Review) else event


def _sources(record: Record[Event]) -> dict[str, tuple[int, int]]:
    backwards, spans = record.input[::-1], dict[str, tuple[int, int]]()
    for number, name in enumerate(record.inputs):
        first, last = record.offset[record.input.index(number)], record.offset[-1 - backwards.index(number)]
        earlier = spans.get(name, (first, last))
        spans[name] = min(earlier[0], first), max(earlier[1], last)
    return spans
