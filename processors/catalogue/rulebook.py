"""A catalogue, checked and arranged: which market takes which product, and which index reads which."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, ValuesView
from functools import cache, cached_property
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
from ...schemas.rules import family_of
from ...schemas.times import CALENDAR_YEARS
from ..interface import AnyMethod, BuildsOnIndices, Context, Method, ReadsIndices, ask, is_day, period_kind
from ..reference_data.reference_data import ReferenceData
from .calendars import Calendar, zone_from
from .guard import guard
from .missing import MissingBuiltOn, MissingMethod, MissingPlugin
from .vocabulary import Vocabulary

_DEEPEST = 50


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
        # For each index, the others whose definitions its method looks up.
        self._consults: dict[str, set[str]] = {}
        # These know of no notice, so they answer only what the catalogue alone decides.
        self.methods = {method.key: method for method in self._build(catalogue.indices, ReferenceData({}))}
        self._ranks = _ranks(self.methods)
        self.market_of_index: dict[str, str] = {}
        self.market_of_product: dict[str, str] = {}
        self.markets_of_series: dict[str, list[str]] = {}
        self._indices_of_market: dict[str, list[Definition]] = {}
        # For each market, the others that it reads; and for a method's key, the markets with an index built on it.
        self.sources: dict[str, set[str]] = {}
        self.markets_built_on: dict[str, dict[str, None]] = {}
        self._assign_markets()

    def market_of_key(self, key: str) -> str:
        return self.market_of_index.get(ask.index_of(key), "")

    def behind(self, index: str) -> set[str]:
        """The index, and all whose values or definitions it reads, directly or not."""
        found, unvisited = {index}, [index]
        while unvisited:
            new = self._read_by[unvisited.pop()] - found
            found |= new
            unvisited += new
        return found

    @cached_property
    def guarded(self) -> set[str]:
        """The indices that need approval, and those behind them."""
        return set().union(*(self.behind(each.id) for each in self.catalogue.indices if each.needs_approval))

    @cached_property
    def _read_by(self) -> dict[str, set[str]]:
        read = {index: set(self._consults.get(index, ())) for index in self.definitions}
        for method in self.methods.values():
            if isinstance(method, ReadsIndices):
                read[method.definition.id] |= self.definitions.keys() & map(
                    ask.index_of, (*method.reads, *method.peers)
                )
        return read

    def mirrors(self, owns: Callable[[str], bool]) -> set[str]:
        """The markets that an engine must run besides its own, because those read them, directly or not."""
        found, unvisited = set[str](), list(filter(owns, self.sources))
        while unvisited:
            new = self.sources.get(unvisited.pop(), set()) - found
            found |= new
            unvisited += new
        return {market for market in found if not owns(market)}

    def new_mirrors(self, former: "Rulebook", owns: Callable[[str], bool]) -> set[str]:
        """Those that this rulebook adds, of markets that already existed."""
        return (self.mirrors(owns) - former.mirrors(owns)) & set(former.market_of_index.values())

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
        """The plug-ins that an engine needs for those markets, and for the ones that it mirrors."""
        if not self.catalogue.plugins:
            return []
        run = {*self.mirrors(owns), *filter(owns, self._indices_of_market)}
        return sorted(
            self.catalogue.plugins.keys() & (each.method for name in run for each in self._indices_of_market[name])
        )

    def missing_plugins(self, owns: Callable[[str], bool] = lambda market: True) -> list[str]:
        """Why each index of those markets that this process cannot calculate is so."""
        missing = (each for each in self.catalogue.indices if isinstance(each, MissingDefinition))
        return [each.why_missing() for each in missing if owns(self.market_of_index[each.id])]

    def require_plugins(self, owns: Callable[[str], bool]) -> None:
        """To pass over an index would leave its periods unpublished for good, so its engine must not run at all."""
        for problem in self.missing_plugins(owns):
            raise MissingPlugin(problem)

    def may_have_period(self, index: str, period: str) -> bool:
        """A notice can make any day a business day, and only the index's calculator knows the notices."""
        daily = (each for each in self.methods.values() if each.definition.id == index and period_kind(each) == "day")
        return self.has_period(index, period) or (is_day(period) and any(daily))

    def has_period(self, index: str, period: str) -> bool:
        return any(method.definition.id == index and method.is_period(period) for method in self.methods.values())

    def agrees(self, other: "Rulebook", market: str) -> bool:
        """Whether both say the same of everything that a market's values depend on."""
        shared = attrgetter("aliases", "calendars", "series")
        markets = {market, *self.mirrors(market.__eq__)}
        same_indices = all(self._indices_of_market.get(each) == other._indices_of_market.get(each) for each in markets)
        same_indices = same_indices and self.markets_built_on == other.markets_built_on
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
                market = former.market_of_index[index]
                problem = f"cannot move from market {market!r}; name that as its market, or give it a new id"
                raise DefinitionError(index, "market", problem)
        for key, method in self.methods.items():
            pair = former.methods.get(key, method), method
            if pair[0].definition != method.definition or isinstance(method, BuildsOnIndices):
                was, now = map(period_kind, pair)
                if was != now and not any(isinstance(each, MissingMethod) for each in pair):
                    problem = f"its period cannot change from the {was} to the {now}; give the new index a new id"
                    raise DefinitionError(method.definition.id, "id", problem)
        for product, market in self.market_of_product.items():
            if former.market_of_product.get(product, market) != market:
                was = former.market_of_product[product]
                raise CatalogueError(f"product {product!r} cannot move from market {was!r} to {market!r}")

    def _build(self, definitions: Iterable[Definition], reference_data: ReferenceData) -> list[AnyMethod]:
        built: dict[str, Sequence[AnyMethod]] = {}
        building: list[str] = []

        def methods(index: str) -> Sequence[AnyMethod]:
            if index in building:
                raise _cycle([self.definitions[each] for each in (*building[building.index(index) :], index)])
            if len(building) >= _DEEPEST:
                raise DefinitionError(
                    building[0], "id", f"it is built on more than {_DEEPEST} indices, one upon another"
                )
            if index not in built:
                definition = self.definitions[index]
                building.append(index)
                built[index] = self._methods_for(definition, context)
                building.pop()
            return built[index]

        calendars, series = self.calendars(reference_data), frozenset(self._series)
        watched = _Consulted(self.definitions, building, self._consults)
        context = Context(calendars, watched, self.names, reference_data, methods, series)
        return [method for definition in definitions for method in methods(definition.id)]

    def _methods_for(self, definition: Definition, context: Context) -> Sequence[AnyMethod]:
        if isinstance(definition, MissingDefinition):
            inputs = self.catalogue.plugins_used[definition.method].inputs.get(definition.id, IndexInputs())
            return [(MissingBuiltOn if inputs.any_market else MissingMethod)(definition, context, inputs)]
        if (installed := find(definition.method)) is None:
            raise DefinitionError(definition.id, "method", f"no method {definition.method!r} is installed")
        try:
            built = installed.methodology.build(definition, context)
        except Exception as error:
            if isinstance(error, CatalogueError) or not installed.package:
                raise
            problem = f"its plug-in failed with {type(error).__name__}: {error}"
            raise DefinitionError(definition.id, "method", problem) from error
        methods = [built] if isinstance(built, Method) else built
        return list(map(guard, methods)) if installed.package else methods

    def _assign_markets(self) -> None:
        # Indices that name their market go first, so that the others can join them.
        for method in sorted(self.methods.values(), key=lambda m: (not m.definition.market, self._ranks[m.key])):
            definition, market = method.definition, self._market_for(method)
            if definition.id not in self.market_of_index:
                self.market_of_index[definition.id] = market
                self._indices_of_market.setdefault(market, []).append(self.definitions[definition.id])
            self.market_of_product.update(dict.fromkeys(method.products, market))
            for series in ask.series_read(method):
                if market not in self.markets_of_series.setdefault(series, []):
                    self.markets_of_series[series].append(market)
        for method in self.methods.values():
            market = self.market_of_key(method.key)
            for key in ask.indices_read(method):
                if isinstance(method, BuildsOnIndices):
                    self.markets_built_on.setdefault(key, {})[market] = None
                if (source := self.market_of_key(key)) != market:
                    if not isinstance(method, BuildsOnIndices):
                        raise DefinitionError(method.definition.id, "market", "must be that of the index that it reads")
                    self.sources.setdefault(market, set()).add(source)

    def _market_for(self, method: AnyMethod) -> str:
        definition = method.definition
        own = {
            definition.market,
            self.market_of_index.get(definition.id),
            *map(self.market_of_product.get, method.products),
        }
        read = {self.market_of_index.get(ask.index_of(key)) for key in ask.indices_read(method)}
        markets, inputs = sorted(filter(None, own)), sorted(filter(None, read))
        if isinstance(method, BuildsOnIndices):
            # It may read any market. With no products, it joins one of its inputs', so that less must be mirrored.
            markets = markets or ([] if method.products else inputs[:1])
        else:
            markets = sorted({*markets, *inputs})
        if len(markets) > 1:
            problem = f"its products and inputs lie in different markets: {', '.join(markets)}"
            raise DefinitionError(definition.id, "market", problem)
        return markets[0] if markets else f"product:{min(method.products, default=definition.id)}"


class _Consulted(Mapping[str, Definition]):
    """The definitions, as a method sees them. It notes those that the index being built looks up."""

    def __init__(self, held: dict[str, Definition], building: list[str], notes: dict[str, set[str]]) -> None:
        self._held, self._building, self._notes = held, building, notes

    def __getitem__(self, index: str) -> Definition:
        definition = self._held[index]
        self._note([index])
        return definition

    def __iter__(self) -> Iterator[str]:
        return iter(self._held)

    def __len__(self) -> int:
        return len(self._held)

    def values(self) -> ValuesView[Definition]:
        """A method goes through them all to find those of its own family."""
        for own in self._building[-1:]:
            self._note(self._families[family_of(self._held[own].method)])
        return self._held.values()

    @cached_property
    def _families(self) -> dict[str, list[str]]:
        families: dict[str, list[str]] = {}
        for index, definition in self._held.items():
            families.setdefault(family_of(definition.method), []).append(index)
        return families

    def _note(self, indices: Iterable[str]) -> None:
        if self._building:
            self._notes.setdefault(self._building[-1], set()).update(indices)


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
    for field in ("own_topics", "operator_topics"):
        for name in getattr(catalogue, field) or ():
            if not (fold(name).isascii() and fold(name).isalnum() and len(name) <= 100):
                raise CatalogueError(f"{field}: {name!r} cannot name a topic; use letters, digits, spaces and hyphens")
    seen: set[str] = set()
    for definition in catalogue.indices:
        definition.check()
        if fold(definition.id) in seen:
            raise DefinitionError(definition.id, "id", "another index already has this id")
        seen.add(fold(definition.id))
        for field, name in definition.calendar_fields().items():
            if name not in catalogue.calendars:
                hint = did_you_mean(name, catalogue.calendars)
                if "/" in name:
                    hint = f'; a time zone is no calendar: define one as [calendar.NAME] with zone = "{name}"'
                raise DefinitionError(definition.id, field, f"no calendar {name!r}{hint}")


def _ranks(methods: dict[str, AnyMethod]) -> dict[str, int]:
    """How many indices deep each one reads, so that an input is always valued before its reader."""
    for method in methods.values():
        for key in ask.indices_read(method):
            if key not in methods:
                raise DefinitionError(
                    method.definition.id,
                    _field_naming(method.definition, key),
                    f"no index {key!r}{did_you_mean(key, methods)}",
                )
            if isinstance(method, ReadsIndices) and not method.can_read(methods[key]):
                raise DefinitionError(
                    method.definition.id,
                    _field_naming(method.definition, key),
                    f"{key!r} is not of a kind that this index can read",
                )
    ranks: dict[str, int] = {}
    try:
        for key in TopologicalSorter({key: ask.indices_read(method) for key, method in methods.items()}).static_order():
            ranks[key] = max((ranks[read] + 1 for read in ask.indices_read(methods[key])), default=0)
    except CycleError as error:
        raise _cycle([methods[key].definition for key in reversed(error.args[1])]) from None
    return ranks


def _cycle(readers: Sequence[Definition]) -> DefinitionCycle:
    """Each reads the next, and the last is the first again."""
    problem = f"indices read each other: {' -> '.join(each.id for each in readers)}"
    links = [DefinitionError(one.id, _field_naming(one, read.id), problem) for one, read in pairwise(readers)]
    return DefinitionCycle(links[::-1])


def _field_naming(definition: Definition, key: str) -> str:
    """The field through which it reads that index."""
    naming = (name for name, setting in definition.as_dict().items() if repr(ask.index_of(key)) in repr(setting))
    return next((name for name in naming if name != "id"), "id")
