"""A catalogue, checked and arranged: which market takes which product, and which index reads which."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from operator import attrgetter

from msgspec.structs import astuple

from ...schemas.catalogue import CATALOGUE_FORMATS, Catalogue, Series
from ...schemas.definitions import CatalogueError, Definition, DefinitionCycle, DefinitionError
from ...schemas.events import own_topic
from ...schemas.methodologies import find
from ...schemas.names import did_you_mean, fold
from ...schemas.plugins import IndexInputs, MissingDefinition
from ...schemas.times import CALENDAR_YEARS
from ..interface import AnyMethod, Context, Method, ReadsIndices, ask
from ..reference_data.reference_data import ReferenceData
from .calendars import Calendar, zone_from
from .missing import MissingMethod, MissingPlugin
from .vocabulary import Vocabulary


class Rulebook:
    """Raises CatalogueError for a catalogue that cannot be run."""

    def __init__(self, catalogue: Catalogue) -> None:
        _check(catalogue)
        self.catalogue = catalogue
        self.names = Vocabulary(catalogue)
        self._series = {fold(name): series for name, series in catalogue.series.items()}
        self.own_topics = {self.names.canonical("contributor", name): own_topic(name) for name in catalogue.own_topics}
        listed = (name for definition in catalogue.indices for name in definition.contributors)
        self.contributors = self.names.all("contributor", (*listed, *catalogue.own_topics))
        self.definitions = {definition.id: definition for definition in catalogue.indices}
        # These know of no notice, so they answer only what the catalogue alone decides.
        self.methods = {method.key: method for method in self._build(catalogue.indices, ReferenceData({}))}
        self._ranks = _ranks(self.methods)
        self.market_of_index: dict[str, str] = {}
        self.market_of_product: dict[str, str] = {}
        self.markets_of_series: dict[str, list[str]] = {}
        self._indices_of_market: dict[str, list[Definition]] = {}
        self._assign_markets()

    def methods_of(self, market: str, reference_data: ReferenceData) -> list[AnyMethod]:
        methods = self._build(self._indices_of_market.get(market, ()), reference_data)
        for method in methods:
            method.rank = self._ranks[method.key]
        return methods

    def series_of(self, name: str) -> Series:
        return self._series.get(fold(self.names.series(name))) or Series()

    def rank_of(self, key: str) -> int:
        return self._ranks[key]

    def calendars(self, reference_data: ReferenceData) -> Callable[[str], Calendar]:
        @cache
        def calendar(name: str) -> Calendar:
            data = self.catalogue.calendars[name]
            return Calendar(
                name, data, reference_data, calendar(data.source.includes) if data.source.includes else None
            )

        return calendar

    def plugins_of(self, owns: Callable[[str], bool]) -> list[str]:
        """The plug-ins that those markets use."""
        used = (each.method for each in self.catalogue.indices if owns(self.market_of_index[each.id]))
        return sorted(self.catalogue.plugins_used.keys() & used) if self.catalogue.plugins else []

    def missing_plugins(self, owns: Callable[[str], bool] = lambda market: True) -> list[str]:
        """Why each index of those markets that this process cannot calculate is so."""
        missing = (each for each in self.catalogue.indices if isinstance(each, MissingDefinition))
        return [each.why_missing() for each in missing if owns(self.market_of_index[each.id])]

    def require_plugins(self, owns: Callable[[str], bool]) -> None:
        """To pass over an index would leave its periods unpublished for good, so its engine must not run at all."""
        for problem in self.missing_plugins(owns):
            raise MissingPlugin(problem)

    def has_period(self, index: str, period: str) -> bool:
        return any(method.definition.id == index and method.is_period(period) for method in self.methods.values())

    def agrees(self, other: "Rulebook", market: str) -> bool:
        """Whether both say the same of everything that a market's values depend on."""
        shared = attrgetter("aliases", "calendars", "series")
        same_indices = self._indices_of_market.get(market) == other._indices_of_market.get(market)
        return same_indices and shared(self.catalogue) == shared(other.catalogue)

    def check_follows(self, former: "Rulebook") -> None:
        """Refuse a change that would cut an index off from its own trades or published periods."""
        for index, definition in self.definitions.items():
            was = former.definitions.get(index)
            if was is None:
                continue
            if was.method != definition.method:
                raise DefinitionError(index, "method", "cannot change; give the new index a new id")
            for field in definition.fixed_fields:
                if getattr(was, field) != getattr(definition, field):
                    raise DefinitionError(index, field, "cannot change; give the new index a new id")
            if former.market_of_index[index] != self.market_of_index[index]:
                problem = f"cannot move from market {former.market_of_index[index]!r}; give it a new id"
                raise DefinitionError(index, "market", problem)
        for product, market in self.market_of_product.items():
            if former.market_of_product.get(product, market) != market:
                was = former.market_of_product[product]
                raise CatalogueError(f"product {product!r} cannot move from market {was!r} to {market!r}")

    def _build(self, definitions: Iterable[Definition], reference_data: ReferenceData) -> list[AnyMethod]:
        context = Context(self.calendars(reference_data), self.definitions, self.names, reference_data)
        return [method for definition in definitions for method in self._methods_for(definition, context)]

    def _methods_for(self, definition: Definition, context: Context) -> Sequence[AnyMethod]:
        if isinstance(definition, MissingDefinition):
            inputs = self.catalogue.plugins_used[definition.method].inputs.get(definition.id, IndexInputs())
            return [MissingMethod(definition, context, inputs)]
        if (installed := find(definition.method)) is None:
            raise DefinitionError(definition.id, "method", f"no method {definition.method!r} is installed")
        try:
            built = installed.methodology.build(definition, context)
        except Exception as error:
            if isinstance(error, CatalogueError) or not installed.package:
                raise
            problem = f"its plug-in failed with {type(error).__name__}: {error}"
            raise DefinitionError(definition.id, "method", problem) from error
        return [built] if isinstance(built, Method) else built

    def _assign_markets(self) -> None:
        # Indices that name their market go first, so that the others can join them.
        for method in sorted(self.methods.values(), key=lambda m: (not m.definition.market, self._ranks[m.key])):
            definition = method.definition
            joined = {self.market_of_product.get(product) for product in method.products}
            joined |= {self.market_of_index.get(self._index(key)) for key in (method.key, *ask.indices_read(method))}
            markets = {market for market in (*joined, definition.market) if market}
            if len(markets) > 1:
                problem = f"its products and inputs lie in different markets: {', '.join(sorted(markets))}"
                raise DefinitionError(definition.id, "market", problem)
            market = markets.pop() if markets else f"product:{min(method.products, default=definition.id)}"
            if definition.id not in self.market_of_index:
                self.market_of_index[definition.id] = market
                self._indices_of_market.setdefault(market, []).append(definition)
            self.market_of_product.update(dict.fromkeys(method.products, market))
            for series in ask.series_read(method):
                if market not in self.markets_of_series.setdefault(series, []):
                    self.markets_of_series[series].append(market)
        for method in self.methods.values():
            if len({self.market_of_index[self._index(key)] for key in (method.key, *ask.indices_read(method))}) > 1:
                raise DefinitionError(method.definition.id, "market", "must be that of the index that it reads")

    def _index(self, key: str) -> str:
        return self.methods[key].definition.id


def _check(catalogue: Catalogue) -> None:
    if catalogue.format not in CATALOGUE_FORMATS:
        raise CatalogueError(f"catalogue format {catalogue.format} is not known to this release")
    for name, calendar in catalogue.calendars.items():
        # Without its closing line, the standard library's reader would search a zone file for ever.
        if not (calendar.tzif.startswith(b"TZif") and calendar.tzif.endswith(b"\n")):
            raise CatalogueError(f"calendar {name!r}: the zone data is damaged")
        try:
            zone_from(calendar.tzif)
        except Exception as error:
            raise CatalogueError(f"calendar {name!r}: the zone data is damaged") from error
        included = catalogue.calendars.get(calendar.source.includes)
        if calendar.source.includes and (included is None or included.source.includes):
            raise CatalogueError(f"calendar {name!r}, field 'includes': must name a calendar that includes no other")
        if any(day.year not in CALENDAR_YEARS for day in calendar.holidays):
            raise CatalogueError(f"calendar {name!r}: a holiday lies outside the years 1970 to 2100")
    for name, series in catalogue.series.items():
        if not all(figure is None or figure.is_finite() for figure in astuple(series)):
            raise CatalogueError(f"series {name!r}: each setting must be a number")
        if series.low is not None and not series.admits(series.low):
            raise CatalogueError(f"series {name!r}, field 'high': must not be below 'low'")
    for name in catalogue.own_topics:
        if not (fold(name).isascii() and fold(name).isalnum() and len(name) <= 100):
            raise CatalogueError(f"own_topics: {name!r} cannot name a topic; use letters, digits, spaces and hyphens")
    seen: set[str] = set()
    for definition in catalogue.indices:
        definition.check()
        if fold(definition.id) in seen:
            raise DefinitionError(definition.id, "id", "another index already has this id")
        seen.add(fold(definition.id))
        for field, name in definition.calendar_fields().items():
            if name not in catalogue.calendars:
                raise DefinitionError(
                    definition.id, field, f"no calendar {name!r}{did_you_mean(name, catalogue.calendars)}"
                )


def _ranks(methods: dict[str, AnyMethod]) -> dict[str, int]:
    """How many indices deep each one reads, so that an input is always valued before its reader."""
    for method in methods.values():
        for key in ask.indices_read(method):
            if key not in methods:
                raise DefinitionError(
                    method.definition.id, _field_naming(method, key), f"no index {key!r}{did_you_mean(key, methods)}"
                )
            if isinstance(method, ReadsIndices) and not method.can_read(methods[key]):
                raise DefinitionError(
                    method.definition.id,
                    _field_naming(method, key),
                    f"{key!r} is not of a kind that this index can read",
                )
    ranks: dict[str, int] = {}
    try:
        for key in TopologicalSorter({key: ask.indices_read(method) for key, method in methods.items()}).static_order():
            ranks[key] = max((ranks[read] + 1 for read in ask.indices_read(methods[key])), default=0)
    except CycleError as error:
        cycle = error.args[1]
        problem = f"indices read each other: {' -> '.join(reversed(cycle))}"
        links = [
            DefinitionError(methods[key].definition.id, _field_naming(methods[key], read), problem)
            for read, key in pairwise(cycle)
        ]
        raise DefinitionCycle(links) from None
    return ranks


def _field_naming(method: AnyMethod, key: str) -> str:
    """The field of its definition through which a method reads that index."""
    fields = method.definition.as_dict().items()
    return next(
        (name for name, context in fields if name != "id" and (context == key or repr(key) in repr(context))), "id"
    )
