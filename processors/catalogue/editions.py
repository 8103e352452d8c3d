"""The catalogue in force, and the earlier ones that still govern periods published under them."""

from decimal import Decimal
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import msgspec

from ...schemas.catalogue import Catalogue
from ...schemas.times import Instant
from ..interface import AnyMethod, Method, ReadsIndices, ask
from ..reference_data.reference_data import ReferenceData
from ..state import Changes, Saved
from .rulebook import Rulebook
from .vocabulary import Vocabulary

if TYPE_CHECKING:

    class ReadingMethod(Method[Any, Any], ReadsIndices): ...


class MarketRules(NamedTuple):
    """One market's methods, bound to the notices known when they were built."""

    current: dict[str, AnyMethod]
    former: dict[tuple[str, int], AnyMethod]
    # By the key of each method, those that read it.
    readers: dict[str, list["ReadingMethod"]]
    names: Vocabulary
    reference_data: ReferenceData
    # When each index was added. It has no period that had closed by then, whose trades may be gone.
    since: dict[str, Instant]
    # For each product, the least percentage and distance at which any index wants a trade flagged.
    review: dict[str, tuple[Decimal, Decimal]]

    def method(self, key: str, edition: int | None) -> AnyMethod:
        return self.current[key] if edition is None else self.former[key, edition]

    def all(self) -> list[AnyMethod]:
        return [*self.current.values(), *self.former.values()]


class Editions:
    def __init__(self, catalogue: Catalogue, changes: Changes) -> None:
        self.number = 0
        self.rulebook = Rulebook(catalogue)
        self._former: dict[int, Rulebook] = {}
        self._in_use: set[tuple[str, int]] = set()
        self._since: dict[str, Instant] = {}
        self._changes = changes
        self._save()

    def differs(self, key: str, rulebook: Rulebook) -> bool:
        """Whether the new rulebook could value this method's periods otherwise."""
        old, new = self.rulebook, rulebook
        if key not in new.methods or old.catalogue.aliases != new.catalogue.aliases:
            return True
        definition = old.methods[key].definition
        calendars = definition.calendar_fields().values()
        inputs = (each.key for each in ask.methods_built_on(old.methods[key]))
        return (
            definition != new.methods[key].definition
            or any(self.differs(each, new) for each in inputs)
            or any(old.catalogue.calendars[name] != new.catalogue.calendars[name] for name in calendars)
        )

    def change(self, rulebook: Rulebook, at: Instant, in_use: set[tuple[str, int]]) -> None:
        """`in_use` names each method, with its edition, that published periods still depend on."""
        self._in_use = in_use
        self._since = {key: self._since.get(key, 0) if key in self.rulebook.methods else at for key in rulebook.methods}
        self._former[self.number] = self.rulebook
        self._former = {number: self._former[number] for _, number in in_use}
        self.number += 1
        self.rulebook = rulebook
        self._save()

    def take_over(self, other: "Editions", market: str) -> None:
        """A market comes from another engine, with the earlier catalogues that its published periods depend on."""
        for key, number in other._in_use:
            if other._former[number].market_of_key(key) == market:
                self._in_use.add((key, number))
                self._former[number] = other._former[number]

    def market_of(self, index: str) -> str:
        """An index that has been withdrawn may still correct a period. Empty once it has none."""
        rulebooks = (self.rulebook, *self._former.values())
        return next(filter(None, (rulebook.market_of_index.get(index) for rulebook in rulebooks)), "")

    def rules_of(self, market: str, reference_data: ReferenceData) -> MarketRules:
        current = {method.key: method for method in self.rulebook.methods_of(market, reference_data)}
        former = {
            (method.key, number): method
            for number, rulebook in self._former.items()
            for method in rulebook.methods_of(market, reference_data)
            if (method.key, number) in self._in_use
        }
        rules = MarketRules(current, former, {}, self.rulebook.names, reference_data, self._since, {})
        for method in rules.all():
            own = method.definition.review_percent, method.definition.review_distance
            for product in method.products:
                percent, distance = rules.review.get(product, own)
                rules.review[product] = min(percent, own[0]), min(distance, own[1])
            for key in dict.fromkeys((*method.reads, *method.peers)) if isinstance(method, ReadsIndices) else ():
                rules.readers.setdefault(key, []).append(cast("ReadingMethod", method))
        return rules

    @classmethod
    def restore(cls, saved: Saved, changes: Changes) -> "Editions":
        ((_, packed),) = saved["editions"]
        number, catalogues, in_use, since = msgspec.msgpack.decode(
            packed, type=tuple[int, dict[int, Catalogue], set[tuple[str, int]], dict[str, Instant]]
        )
        editions = cls(catalogues.pop(number), changes)
        editions.number, editions._in_use, editions._since = number, in_use, since
        editions._former = {number: Rulebook(catalogue) for number, catalogue in catalogues.items()}
        return editions

    def _save(self) -> None:
        rulebooks = {**self._former, self.number: self.rulebook}
        catalogues = {number: rulebook.catalogue for number, rulebook in rulebooks.items()}
        self._changes["editions",] = (self.number, catalogues, sorted(self._in_use), self._since)
