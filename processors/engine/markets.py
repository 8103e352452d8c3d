"""The markets that one engine runs, and what they have in common."""

from collections.abc import Callable, Iterator

import msgspec

from ...schemas.catalogue import Catalogue
from ...schemas.events import Priced
from ..catalogue.editions import Editions
from ..catalogue.rulebook import Rulebook
from ..reference_data.reference_data import ReferenceData
from ..state import Changes, Saved
from ..trades.runs import Runs, TradeRoute
from .market import Market
from .timers import Timers

# An event that concerns no one market is reported by the engine that owns this name.
NO_MARKET = ""
_PRODUCTS_KEPT = 65_536
# The kinds of stored field whose keys begin with a market's name.
_KINDS = ("market", "period", "past", "figures", "touches", "trades", "recent")


class Markets:
    """A market is made when it is first needed."""

    def __init__(self, catalogue: Catalogue, replay: bool, owns: Callable[[str], bool], stored: bool) -> None:
        self.owns, self.stored = owns, stored
        self.changes: Changes = {}
        self.timers = Timers(replay)
        self.reference_data = ReferenceData(self.changes)
        self.editions = Editions(catalogue, self.changes)
        self.runs = Runs(self._new_route)
        self.by_name: dict[str, Market] = {}
        # By the product's name as senders spell it.
        self.by_product: dict[str, Market] = {}
        # Other engines' markets, which this one runs too because its own read them. It publishes nothing of theirs.
        self.mirrors = self.rulebook.mirrors(owns)
        # The stored state of other engines, by the number of the catalogue that needs it and by market.
        self.supplied: dict[tuple[int, str], Saved] = {}

    def __iter__(self) -> Iterator[Market]:
        # An event in one market may bring another into being.
        return iter(list(self.by_name.values()))

    @property
    def rulebook(self) -> Rulebook:
        return self.editions.rulebook

    def named(self, name: str) -> Market:
        market = self.by_name.get(name)
        if market is None:
            rules = self.editions.rules_of(name, self.reference_data)
            market = self.by_name[name] = Market(name, rules, self.timers, self.changes, self.stored, self.runs, self)
        return market

    def is_run(self, name: str) -> bool:
        return name in self.mirrors or self.owns(name)

    def source(self, reader: str, key: str) -> Market | None:
        """The market of a method that an index in `reader` is built on, if the catalogue in force allows it."""
        name = self.rulebook.market_of_key(key) or reader
        return self.by_name.get(name) if name == reader or name in self.rulebook.sources.get(reader, ()) else None

    def built_on(self, key: str) -> list[Market]:
        """The other markets that have an index built on this method."""
        rulebook = self.editions.rulebook
        if key not in rulebook.markets_built_on:
            return []
        own = rulebook.market_of_key(key)
        return [self.named(name) for name in rulebook.markets_built_on[key] if name != own and self.is_run(name)]

    def is_built_on(self, key: str) -> bool:
        return key in self.rulebook.markets_built_on

    def restore(self, name: str, saved: Saved) -> None:
        """`saved` is a whole engine's state."""
        own = {kind: [(key[1:], packed) for key, packed in saved.get(kind, ()) if key[0] == name] for kind in _KINDS}
        for _, events in own["market"]:
            self.named(name).restore(own, msgspec.msgpack.decode(events))

    def change_mirrors(self, rulebook: Rulebook) -> None:
        """Just before that rulebook comes in."""
        for name in sorted(rulebook.new_mirrors(self.rulebook, self.owns)):
            saved = self.supplied.pop((self.editions.number + 1, name))
            self.editions.take_over(Editions.restore(saved, {}), name)
            self.restore(name, saved)
            for kind in _KINDS:
                self.changes |= {(kind, *key): msgspec.Raw(body) for key, body in saved.get(kind, ()) if key[0] == name}
        mirrors = rulebook.mirrors(self.owns)
        for name in self.mirrors - mirrors:
            if market := self.by_name.pop(name, None):
                market.discard()
        self.mirrors = mirrors

    def _new_route(self, event: Priced) -> TradeRoute | None:
        market = self.by_product.get(event.product)
        return market.trades.route(event) if market else None

    def of_product(self, product: str) -> Market:
        market = self.named(self.rulebook.market_of_product[self.rulebook.names.canonical("product", product)])
        if len(self.by_product) > _PRODUCTS_KEPT:
            self.by_product.clear()
        self.by_product[product] = market
        return market
