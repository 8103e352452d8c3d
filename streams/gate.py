"""The checks that stand before the journal. The API runs them too, to answer senders at once."""

from ..processors.admission import ClockMode, check_for_service, check_time, check_topic, market_of, stated_receipt
from ..processors.rulebook import Rulebook
from ..schemas.events import CatalogueChange, Event, ProductEvent
from ..schemas.parsing import parse
from ..schemas.times import Instant

_ROUTES_KEPT = 16_384


class Gate:
    def __init__(self, rulebook: Rulebook, clock: ClockMode) -> None:
        self.rulebook = rulebook
        self.clock: ClockMode = clock
        # Routes already found good: what `_route` checks depends on nothing else about a product's event.
        self._markets: dict[object, str] = {}

    def screen(self, raw: bytes | None, topic: str, appended: Instant) -> tuple[Event, bytes, Instant, str | None]:
        """The event, its bytes for the journal, when it was received and its market. Raises Rejected."""
        event, tidy = parse(raw)
        received = appended if self.clock == "wall" else stated_receipt(event)
        route = (type(event), topic, event.contributor, event.product) if isinstance(event, ProductEvent) else None
        market = self._markets.get(route)
        if market is None:
            market = self._route(event, topic, route)
        check_time(event, received)
        if isinstance(event, CatalogueChange):
            self.rulebook = Rulebook(event.catalogue)
            self._markets.clear()
        return event, tidy, received, market

    def _route(self, event: Event, topic: str, route: object) -> str | None:
        check_topic(event, topic, self.rulebook)
        check_for_service(event, self.clock)
        market = market_of(event, self.rulebook)
        if route and market:
            if len(self._markets) >= _ROUTES_KEPT:
                self._markets.clear()
            self._markets[route] = market
        return market
