"""How a market reaches the others that its engine runs, for the indices that are built on theirs."""

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from ..catalogue.rulebook import Rulebook
    from .market import Market


class Links(Protocol):
    """Values go one way: a market is the same whether or not one that reads it runs in the same engine."""

    @property
    def rulebook(self) -> "Rulebook": ...

    def source(self, reader: str, key: str) -> "Market | None": ...

    def built_on(self, key: str) -> "list[Market]": ...

    def is_built_on(self, key: str) -> bool: ...
