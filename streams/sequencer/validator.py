"""Validates an event before it enters the journal. The API does so too, to answer senders at once."""

from collections.abc import Sequence
from datetime import UTC, datetime
from sys import intern
from typing import NamedTuple

from msgspec.structs import replace

from ...processors.catalogue.rulebook import Rulebook
from ...processors.catalogue.units import Units
from ...processors.engine.admission import (
    ClockMode,
    check_for_service,
    check_proven,
    check_time,
    check_topic,
    market_of,
    stated_receipt,
    too_early,
)
from ...schemas.bulk_parsing import BulkParser
from ...schemas.events import API_INPUT, CatalogueChange, Event, OperatorEvent, ProductEvent
from ...schemas.outcomes import Fault, Rejected
from ...schemas.parsing import encode, parse
from ...schemas.times import EVENT_YEARS, Instant, instant, instants
from ..journal.records import Sender

_ROUTES_KEPT = 65_536
# In any zone, a time between these lies in the years that events may have.
_NO_TIME = datetime(EVENT_YEARS[0], 1, 3, tzinfo=UTC)
_FIRST_TIME, _LAST_TIME = instant(_NO_TIME), instant(datetime(EVENT_YEARS[-1], 12, 29, tzinfo=UTC))


class Screened(NamedTuple):
    """For each record: its market, its bytes for the journal and when it was received."""

    markets: list[str | None]
    normalised: list[bytes]
    received: Sequence[Instant]


class Validator:
    def __init__(self, rulebook: Rulebook, clock: ClockMode) -> None:
        self.clock: ClockMode = clock
        # The market for each kind of event, contributor, product and topic that has passed `_route`.
        self._markets: dict[object, str] = {}
        self.adopt(rulebook)

    def screen(self, raw: bytes | None, topic: str, appended: Instant) -> tuple[Event, bytes, Instant, str | None]:
        """As `check`, for one who looks ahead: it takes the sender to be proved, and a catalogue to take effect."""
        screened = self.check(raw, topic, appended, Sender("", ""))
        if isinstance(screened[0], CatalogueChange):
            self.adopt(Rulebook(screened[0].catalogue))
        return screened

    def adopt(self, rulebook: Rulebook) -> None:
        self.rulebook, self._units = rulebook, Units(rulebook)
        self._parser = BulkParser(self._units.check)
        self._markets.clear()

    def check(
        self, raw: bytes | None, topic: str, appended: Instant, sender: Sender | None
    ) -> tuple[Event, bytes, Instant, str | None]:
        """The event, its bytes for the journal, when it was received and its market. Raises Rejected."""
        event, normalised = parse(raw, self._units.check)
        if sender and sender.operator and isinstance(event, OperatorEvent) and event.operator != sender.operator:
            normalised = encode(event := replace(event, operator=sender.operator))
        check_proven(event, topic, bool(sender), self.rulebook)
        received = appended if self.clock == "wall" else stated_receipt(event)
        market = self._route(event, topic)
        check_time(event, received)
        return event, normalised, received, market

    def screen_all(self, raws: Sequence[bytes | None], topics: Sequence[str], appended: Sequence[Instant]) -> Screened:
        """As `check` on each, but with no market for any that it might refuse, or that is not about a product."""
        events, normalised = self._parser.parse(raws)
        times = instants([event.time if event else _NO_TIME for event in events])
        received = appended
        if self.clock == "replay":
            received = [instant(e.received) if e and e.received else at for e, at in zip(events, times, strict=True)]
        known = self._markets.get
        markets = [
            event and (known((type(event), event.contributor, event.product, topic)) or self._try_route(event, topic))
            for event, topic in zip(events, topics, strict=True)
        ]
        for place in too_early(times, received):
            markets[place] = None
        if not _FIRST_TIME <= min(times) <= max(times) <= _LAST_TIME:
            timed = zip(markets, times, strict=True)
            markets = [market if _FIRST_TIME <= at <= _LAST_TIME else None for market, at in timed]
        if self.rulebook.catalogue.proven_operators and "control" in topics:
            markets = [None if topic == "control" else market for market, topic in zip(markets, topics, strict=True)]
        return Screened(markets, normalised, received)

    def _try_route(self, event: Event, topic: str) -> str | None:
        try:
            return self._route(event, topic)
        except Rejected:
            return None

    def _route(self, event: Event, topic: str) -> str | None:
        route = (type(event), event.contributor, event.product, topic) if isinstance(event, ProductEvent) else None
        if market := self._markets.get(route):
            return market
        if topic == API_INPUT:
            raise Rejected(Fault.WRONG_TOPIC, f"only the service's own API writes the {topic} topic")
        check_topic(event, topic, self.rulebook)
        check_for_service(event, self.clock)
        market = market_of(event, self.rulebook)
        if route and market:
            if len(self._markets) >= _ROUTES_KEPT:
                self._markets.clear()
            # Routes share their names, which keeps those in the processor's cache.
            self._markets[route[0], intern(route[1]), intern(route[2]), topic] = market
        return market
