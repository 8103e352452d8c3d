"""The markets that one engine runs, and what they have in common."""

from collections.abc import Callable, Iterator

from ...schemas.catalogue import Catalogue
from ..catalogue.editions import Editions
from ..catalogue.rulebook import Rulebook
from ..reference_data.reference_data import ReferenceData
from ..state import Changes
from ..trades.runs import Runs
from .market import Market
from .timers import Timers

# An event that concerns no one market is reported by the engine that owns this name.
NO_MARKET = ""
_PRODUCTS_KEPT = 65_536


class Markets:
    """A market is made when it is first needed."""

    def __init__(self, catalogue: Catalogue, replay: bool, owns: Callable[[str], bool], stored: bool) -> None:
        self.owns, self.stored = owns, stored
        self.changes: Changes = {}
        self.timers = Timers(replay)
        self.reference_data = ReferenceData(self.changes)
        self.editions = Editions(catalogue, self.changes)
        self.runs = Runs()
        self.by_name: dict[str, Market] = {}
        # By the product's name as senders spell it.
        self.by_product: dict[str, Market] = {}

    def __iter__(self) -> Iterator[Market]:
        return iter(self.by_name.values())

    @property
    def rulebook(self) -> Rulebook:
        return self.editions.rulebook

    def named(self, name: str) -> Market:
        market = self.by_name.get(name)
        if market is None:
            rules = self.editions.rules_of(name, self.reference_data)
            market = self.by_name[name] = Market(name, rules, self.timers, self.changes, self.stored, self.runs)
        return market

    def of_product(self, product: str) -> Market:
        market = self.named(self.rulebook.market_of_product[self.rulebook.names.canonical("product", product)])
        if len(self.by_product) > _PRODUCTS_KEPT:
            self.by_product.clear()
        self.by_product[product] = market
        return market
