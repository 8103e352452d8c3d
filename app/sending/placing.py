"""Where an event would count if it came now. The engine's own eligibility says so, and no market is run."""

from typing import Any

from ...processors.catalogue.editions import MarketRules
from ...processors.catalogue.reciprocals import as_indices_read_it
from ...processors.catalogue.rulebook import Rulebook
from ...processors.engine.admission import ClockMode, stated_receipt
from ...processors.engine.engine import Engine
from ...processors.interface import ReadsReferences
from ...processors.trades.eligibility import Allocation, Eligibility
from ...processors.trades.history import History
from ...schemas.events import CatalogueChange, Clock, Event, Notice, Priced, Reference, Review, is_shared
from ...schemas.names import fold
from ...schemas.outcomes import Reason
from ...schemas.times import END_OF_TIME, Instant
from ...streams.runtime.feed import wall_clock
from ...streams.views.trail_view import TrailView


class Placing:
    """With a `trail` it knows that feed's notices, rulings and time."""

    def __init__(self, rulebook: Rulebook, clock: ClockMode, trail: TrailView | None = None) -> None:
        self.rulebook, self._clock = rulebook, clock
        self.now = wall_clock() if clock == "wall" else trail.clock(0) if trail else 0
        self._engine = Engine(rulebook.catalogue, replay=True, owns=lambda market: False)
        self._markets: dict[str, tuple[MarketRules, Eligibility]] = {}
        # Every partition hears of every notice, so the first will do.
        for _, received, event in trail.shared_events(0) if trail else ():
            if not isinstance(event, CatalogueChange):
                self.hear(event, received)

    def received(self, event: Event) -> Instant:
        return self.now if self._clock == "wall" else max(self.now, stated_receipt(event))

    def hear(self, event: Event, received: Instant) -> None:
        """An operator's event, which may bear on those that follow it."""
        if isinstance(event, Clock):
            self.now = max(self.now, received)
        elif isinstance(event, CatalogueChange):
            self._engine.apply(event, received)
            self.rulebook, self._markets = self._engine.rulebook, {}
        elif isinstance(event, Notice | Review) and is_shared(event):
            self._engine.apply(event, received)
            self._engine.advance(received)
            self._markets.clear()

    def allocations(self, history: History) -> list[Allocation]:
        """Of one trade, quote or assessment."""
        return self._of_product(history[0][1])[1].of(history, END_OF_TIME)

    def refusal(self, event: Priced) -> Reason:
        """Of one that has no allocation."""
        return self._of_product(event)[1].refusal(event) or Reason.EVENT_TYPE_NOT_USED

    def periods_using(self, reference: Reference) -> list[tuple[str, str]] | None:
        """The index and period that a figure is addressed to. None if no index reads its series."""
        reference = as_indices_read_it(reference, self.rulebook)
        markets = self.rulebook.markets_of_series.get(series := fold(reference.series), ())
        every = (method for market in markets for method in self._market(market)[0].all())
        methods = [method for method in every if isinstance(method, ReadsReferences) and series in method.series]
        found = [(method.definition.id, label) for method in methods for label in method.periods_using(reference)]
        return found if markets else None

    def is_set_aside(self, event: Event) -> bool:
        """Whether it is a reference from a contributor whom an operator has excluded."""
        if not isinstance(event, Reference):
            return False
        contributor = self.rulebook.names.canonical("contributor", event.contributor)
        return bool(self._engine.reference_data.excluded(contributor, "", END_OF_TIME))

    def _of_product(self, event: Any) -> tuple[MarketRules, Eligibility]:
        return self._market(self.rulebook.market_of_product[self.rulebook.names.canonical("product", event.product)])

    def _market(self, name: str) -> tuple[MarketRules, Eligibility]:
        if name not in self._markets:
            reference_data = self._engine.reference_data
            methods = {method.key: method for method in self.rulebook.methods_of(name, reference_data)}
            rules = MarketRules(methods, {}, {}, self.rulebook.names, reference_data, {}, {})
            self._markets[name] = rules, Eligibility(rules)
        return self._markets[name]
