"""Validates an event before it enters the journal. The API does so too, to answer senders at once."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

from msgspec.structs import replace

from ...processors.catalogue.rulebook import Rulebook
from ...processors.catalogue.units import Units
from ...processors.engine.admission import (
    ClockMode,
    check_for_service,
    check_proven,
    check_time,
    check_times,
    check_topic,
    market_of,
    stated_receipt,
)
from ...schemas.checks import check_all
from ...schemas.events import API_INPUT, CatalogueChange, Event, OperatorEvent, ProductEvent
from ...schemas.outcomes import Fault, Rejected
from ...schemas.parsing import encode, parse
from ...schemas.times import Instant, instants
from ..journal.records import Sender

_ROUTES_KEPT = 16_384


class Validator:
    def __init__(self, rulebook: Rulebook, clock: ClockMode) -> None:
        self.rulebook, self._units = rulebook, Units(rulebook)
        self.clock: ClockMode = clock
        # The market for each kind of event, contributor, product and topic that has passed `_route`.
        self._markets: dict[object, str] = {}

    def screen(self, raw: bytes | None, topic: str, appended: Instant) -> tuple[Event, bytes, Instant, str | None]:
        """As `check`, for one who looks ahead: it takes the sender to be proved, and a catalogue to take effect."""
        screened = self.check(raw, topic, appended, Sender("", ""))
        if isinstance(screened[0], CatalogueChange):
            self.adopt(Rulebook(screened[0].catalogue))
        return screened

    def adopt(self, rulebook: Rulebook) -> None:
        self.rulebook, self._units = rulebook, Units(rulebook)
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

    def screen_all(
        self, events: Sequence[Any], topics: Sequence[str], appended: Sequence[Instant]
    ) -> tuple[Sequence[Instant], dict[str, str]] | None:
        """When each of these products' events was received, and their markets. None if `screen` might refuse one."""
        if self.rulebook.catalogue.proven_operators and "control" in topics:
            return None
        try:
            check_all(events)
            received = appended if self.clock == "wall" else instants([each.received or each.time for each in events])
            if self.clock == "wall" or any(map(attrgetter("received"), events)):
                check_times(events, received)
            routes = {(type(e), e.contributor, e.product, topic): e for e, topic in zip(events, topics, strict=True)}
            return received, {each.product: self._route(each, route[3]) or "" for route, each in routes.items()}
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
            self._markets[route] = market
        return market
