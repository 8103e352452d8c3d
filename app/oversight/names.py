"""Finds the names in an operator's command that the feed has never heard of."""

from collections.abc import Iterable, Mapping
from contextlib import aclosing
from typing import Any

import msgspec
from msgspec import Struct

from ...processors.catalogue.rulebook import Rulebook
from ...schemas.names import fold, nearest
from ...schemas.oversight import UnknownName
from ...streams.journal.store import Store

# The feed itself rejects an unknown index or calendar, and journals nothing of it.
FIELDS = ("contributor", "product", "location", "series")
_MARKET_DATA = frozenset({"trade", "amend", "tick", "quote", "assessment", "reference"})


class _Names(Struct, frozen=True, gc=False):
    type: str
    contributor: str = ""
    location: str = ""
    series: str = ""


class _NamesInRecord(Struct):
    events: list[_Names] = []


_read_names = msgspec.json.Decoder(_NamesInRecord).decode


class NameCheck:
    """The catalogue answers at once. The journal is searched only for what is left, until that is found."""

    def __init__(self, rulebook: Rulebook, asked: Mapping[str, Iterable[str]]) -> None:
        self._vocabulary = rulebook.names
        self._known: dict[str, dict[str, str]] = {field: {} for field in FIELDS}
        self._asked = [(field, name) for field, names in asked.items() for name in names]
        catalogue = rulebook.catalogue
        for definition in catalogue.indices:
            settings: dict[str, Any] = definition.as_dict()
            self._learn("contributor", (*definition.contributors, *settings.get("assessors", ())))
            places = (getattr(each, "location", "") for each in (definition, *settings.get("points", ())))
            self._learn("location", places)
            self._learn("product", (settings.get("product") or "", *settings.get("products", ())))
        self._learn("contributor", catalogue.own_topics)
        self._learn("product", rulebook.market_of_product)
        self._learn("series", (*catalogue.series, *rulebook.markets_of_series))

    @property
    def needs_journal(self) -> bool:
        """The journal holds no product that a catalogue has not named."""
        return any(field != "product" for field, _ in self._missing())

    async def search(self, store: Store, partitions: int) -> None:
        for partition in range(partitions):
            async with aclosing(store.read(partition, 0)) as batches:
                async for entries in batches:
                    # An earlier slip is in the journal too, so only market data makes a name known.
                    found = {e for each in entries for e in _read_names(each.record).events if e.type in _MARKET_DATA}
                    for field in ("contributor", "location", "series"):
                        self._learn(field, sorted({getattr(each, field) for each in found}))
                    if not self.needs_journal:
                        return

    def unknown(self) -> list[UnknownName]:
        return [UnknownName(f, name, nearest(name, self._known[f].values(), 0.6)) for f, name in self._missing()]

    def _missing(self) -> list[tuple[str, str]]:
        return [(field, name) for field, name in self._asked if self._canonical(field, name) not in self._known[field]]

    def _learn(self, field: str, names: Iterable[str]) -> None:
        for name in filter(None, names):
            self._known[field].setdefault(self._canonical(field, name), name)

    def _canonical(self, field: str, name: str) -> str:
        return fold(self._vocabulary.series(name)) if field == "series" else self._vocabulary.canonical(field, name)
