"""One spelling for each name, through the catalogue's aliases."""

from typing import NamedTuple

from ..schemas.catalogue import Catalogue
from ..schemas.events import ProductEvent
from ..schemas.names import fold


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

    def canonical(self, kind: str, name: str) -> str:
        folded = fold(name)
        return self._aliases.get((kind, folded), folded)

    def all(self, kind: str, names: tuple[str, ...]) -> frozenset[str]:
        return frozenset(self.canonical(kind, name) for name in names)

    def terms(self, event: ProductEvent) -> Terms:
        return Terms(
            type(event),
            self.canonical("contributor", event.contributor),
            self.canonical("product", event.product),
            self.canonical("location", event.location),
            self.canonical("pipeline", event.pipeline),
            self.canonical("basis", event.basis),
            frozenset(event.flags),
        )
