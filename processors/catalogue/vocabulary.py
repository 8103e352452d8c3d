"""One spelling for each name, through the catalogue's aliases."""

from functools import cache, lru_cache
from typing import NamedTuple

from ...schemas.catalogue import Catalogue
from ...schemas.events import ProductEvent
from ...schemas.names import fold

_NAMES_KEPT = 16_384
# What `basis` may say of a price that is no differential.
OUTRIGHT = frozenset({"", "fixed", "fixedprice", "flat", "flatprice", "outright"})


class Terms(NamedTuple):
    """What an event is about, in canonical names. Many events share the same terms."""

    kind: type[ProductEvent]
    contributor: str
    product: str
    location: str
    pipeline: str
    basis: str
    flags: frozenset[str]


class Vocabulary:
    def __init__(self, catalogue: Catalogue) -> None:
        self._aliases = {
            (kind, fold(alias)): fold(name)
            for kind, aliases in catalogue.aliases.items()
            for alias, name in aliases.items()
        }
        self.bases = cache(self._find_bases)
        self.canonical = lru_cache(_NAMES_KEPT)(self._find_canonical)
        self._short_names = {
            self.canonical("product", short.name): (
                self.canonical("product", short.product),
                self.canonical("location", short.location),
                self.all("pipeline", short.pipelines),
            )
            for definition in catalogue.indices
            for short in definition.short_names()
        }

    def _find_canonical(self, kind: str, name: str) -> str:
        folded = fold(name)
        if kind == "pipeline" and (kind, folded) not in self._aliases:
            folded = folded.removesuffix("pipelines").removesuffix("pipeline") or folded
        return self._aliases.get((kind, folded), folded)

    def _find_bases(self, *names: str) -> frozenset[str]:
        """All that `basis` may say of a price that is on one of these, by any name of theirs as products."""
        products = self.all("product", names)
        aliases = (alias for (kind, alias), name in self._aliases.items() if kind == "product" and name in products)
        return self.all("basis", ("", *names, *aliases))

    def all(self, kind: str, names: tuple[str, ...]) -> frozenset[str]:
        return frozenset(self.canonical(kind, name) for name in names)

    def short_names(self, grades: frozenset[str]) -> frozenset[str]:
        return frozenset(name for name, (grade, _, _) in self._short_names.items() if grade in grades)

    def series(self, name: str) -> str:
        """`posting.Light Sweet.IOL` is `posting.ltsw.imperial`. Any other name is left as it is spelled."""
        kind, *parts = name.split(".", 2)
        if fold(kind) != "posting" or len(parts) != 2:
            return name
        canonical = f"posting.{self.canonical('product', parts[0])}.{self.canonical('poster', parts[1])}"
        return name if fold(name) == canonical else canonical

    def terms(self, event: ProductEvent) -> Terms:
        product, location = self.canonical("product", event.product), self.canonical("location", event.location)
        pipeline = self.canonical("pipeline", event.pipeline)
        if product in self._short_names:
            grade, place, pipelines = self._short_names[product]
            # A trade that also names another place keeps the short name, which only that indicator takes.
            if (not place or location in ("", place)) and (not pipelines or pipeline in ("", *pipelines)):
                product, location, pipeline = grade, location or place, pipeline or min(pipelines, default="")
        contributor, basis = self.canonical("contributor", event.contributor), self.canonical("basis", event.basis)
        return Terms(type(event), contributor, product, location, pipeline, basis, frozenset(event.flags))
