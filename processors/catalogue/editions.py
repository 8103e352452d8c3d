"""The catalogue in force, and the earlier ones that still govern periods published under them."""

from collections.abc import Callable
from datetime import date
from decimal import Decimal
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import msgspec

from ...schemas.catalogue import Catalogue
from ...schemas.times import Instant, utc
from ..interface import AnyMethod, Method, ReadsIndices, ask
from ..reference_data.reference_data import ReferenceData
from ..state import Changes, Saved
from .rulebook import Rulebook
from .scheduling import begins_before
from .vocabulary import Vocabulary

if TYPE_CHECKING:

    class ReadingMethod(Method[Any, Any], ReadsIndices): ...


# Long enough after a scheduled change for every earlier period to have ended.
_SCHEDULE_KEPT_DAYS = 800
# In place of an edition, for the periods that began before their index did.
_NO_EDITION = -1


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
    # The earlier edition that governs a period because a change was scheduled for after it began, if one does.
    edition_for: Callable[[str, str], int | None] = lambda key, label: None

    def governing(self, key: str, label: str) -> AnyMethod | None:
        """The method under which that period would open."""
        edition = self.edition_for(key, label)
        return self.current.get(key) if edition is None else self.former.get((key, edition))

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
        # By key, in order of date: the edition that governs the periods which begin before each date.
        self._scheduled: dict[str, list[tuple[date, int]]] = {}
        self._changes = changes
        self._save()

    def differs(self, key: str, rulebook: Rulebook, aliases: bool = True) -> bool:
        """Whether the new rulebook could value this method's periods otherwise."""
        old, new = self.rulebook, rulebook
        if key not in new.methods or (aliases and old.catalogue.aliases != new.catalogue.aliases):
            return True
        definition = old.methods[key].definition
        calendars = definition.calendar_fields().values()
        inputs = (each.key for each in ask.methods_built_on(old.methods[key]))
        return (
            definition != new.methods[key].definition
            or any(self.differs(each, new, aliases) for each in inputs)
            or any(old.catalogue.calendars[name] != new.catalogue.calendars[name] for name in calendars)
        )

    def edition_for(self, key: str, label: str) -> int | None:
        for day, edition in self._scheduled.get(key, ()):
            if begins_before(self._former.get(edition, self.rulebook).methods[key], label, day):
                return edition
        return None

    def rulebook_for(self, key: str, label: str) -> Rulebook:
        edition = self.edition_for(key, label)
        return self.rulebook if edition is None else self._former.get(edition, self.rulebook)

    def change(self, rulebook: Rulebook, at: Instant, in_use: set[tuple[str, int]], day: date | None = None) -> None:
        """`in_use` names each method, with its edition, that published periods still depend on.

        With `day`, the periods that begin before it stay as they are governed now.
        """
        self._schedule(rulebook, utc(at).date(), day)
        scheduled = {(key, n) for key, steps in self._scheduled.items() for _, n in steps if n != _NO_EDITION}
        in_use = self._in_use = in_use | scheduled
        self._since = {key: self._since.get(key, 0) if key in self.rulebook.methods else at for key in rulebook.methods}
        self._former[self.number] = self.rulebook
        self._former = {number: self._former[number] for _, number in in_use}
        self.number += 1
        self.rulebook = rulebook
        self._save()

    def _schedule(self, rulebook: Rulebook, today: date, day: date | None) -> None:
        """A later change to an index replaces whatever was scheduled for it from its own date on."""
        held, self._scheduled = self._scheduled, {}
        for key in rulebook.methods if day or held else ():
            steps = [step for step in held.get(key, ()) if (today - step[0]).days < _SCHEDULE_KEPT_DAYS]
            if key not in self.rulebook.methods:
                steps = [(day, _NO_EDITION)] if day else []
            elif self.differs(key, rulebook, aliases=False):
                until_then = next((edition for end, edition in steps if day and end >= day), self.number)
                steps = [*(step for step in steps if step[0] < day), (day, until_then)] if day else []
            if steps:
                self._scheduled[key] = steps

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
        rules = MarketRules(current, former, {}, self.rulebook.names, reference_data, self._since, {}, self.edition_for)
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
        for _, packed in saved.get("scheduled", ()):
            editions._scheduled = msgspec.msgpack.decode(packed, type=dict[str, list[tuple[date, int]]])
        return editions

    def _save(self) -> None:
        rulebooks = {**self._former, self.number: self.rulebook}
        catalogues = {number: rulebook.catalogue for number, rulebook in rulebooks.items()}
        self._changes["editions",] = (self.number, catalogues, sorted(self._in_use), self._since)
        self._changes["scheduled",] = self._scheduled or None
