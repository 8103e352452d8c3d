"""What a key that was made with `--product` may write."""

import re
from collections.abc import Sequence
from functools import lru_cache

from ...processors.catalogue.rulebook import Rulebook
from ...processors.interface import ask
from ...schemas.events import Approve, Determination, Event, ProductEvent, Reference, Refuse, Review
from ...schemas.names import fold, quoted
from ...schemas.outcomes import Fault, Rejected


class ProductLimits:
    """Names are compared as the engine takes them, so that no alias or other spelling gets round a pattern."""

    def __init__(self, patterns: Sequence[str], rulebook: Rulebook) -> None:
        self._patterns, self._rulebook, self._names = patterns, rulebook, rulebook.names
        exact = [pattern for pattern in patterns if "*" not in pattern]
        self._products = self._names.all("product", tuple(exact))
        self._series = {fold(self._names.series(pattern)) for pattern in exact}
        self._wild = [fold(pattern).split("*") for pattern in patterns if "*" in pattern]

    def check(self, event: Event) -> None:
        """Raises Rejected."""
        if isinstance(event, Reference) or (isinstance(event, Review) and event.series):
            series = fold(self._names.series(event.series))
            allowed, what = series in self._series or self._matches(series), f"the series {quoted(event.series)}"
        elif isinstance(event, ProductEvent) or (isinstance(event, Review) and event.product):
            allowed, what = self.covers_product_of(event), f"the product {quoted(event.product)}"
        elif isinstance(event, Determination | Approve) or (isinstance(event, Refuse) and event.index):
            products = self._products_behind(event.index)
            allowed, what = bool(products) and all(map(self._covers, products)), f"the index {quoted(event.index)}"
        else:
            allowed, what = False, f"a {event.__struct_config__.tag} event, which may bear on any product"
        if not allowed:
            raise self.refusal(what)

    def covers_product_of(self, event: ProductEvent | Review) -> bool:
        """A grade covers its short names. A short name covers only events that use it."""
        if self._covers(self._names.canonical("product", event.product)):
            return True
        named = event if isinstance(event, ProductEvent) else ProductEvent(time=event.time, product=event.product)
        return self._covers(self._names.terms(named).product)

    def covers_market(self, market: str) -> bool:
        return all(self._covers(product) for product, its in self._rulebook.market_of_product.items() if its == market)

    def refusal(self, what: str) -> Rejected:
        return Rejected(
            Fault.NOT_PERMITTED, f"this key cannot write {what}; it is for {quoted(', '.join(self._patterns))}"
        )

    def _covers(self, product: str) -> bool:
        return product in self._products or self._matches(product)

    def _matches(self, name: str) -> bool:
        return any(_expression(tuple(parts)).fullmatch(name) for parts in self._wild)

    def _products_behind(self, index: str) -> set[str]:
        """Its own and, if it has none, those of the indices that it reads."""
        methods = self._rulebook.methods
        waiting, found = [method for method in methods.values() if method.definition.id == index], set[str]()
        while waiting:
            method = waiting.pop()
            found |= set(method.products)
            waiting += () if method.products else (methods[key] for key in ask.indices_read(method))
        return found


@lru_cache(maxsize=64)
def limits_of(patterns: tuple[str, ...], rulebook: Rulebook) -> ProductLimits:
    return ProductLimits(patterns, rulebook)


@lru_cache(maxsize=4096)
def _expression(parts: tuple[str, ...]) -> re.Pattern[str]:
    """Each star but the last takes as little as it can and never backtracks, so a long name costs no more."""
    first, *middle, last = map(re.escape, parts)
    return re.compile(first + "".join(f"(?>.*?{part})" for part in middle) + f".*{last}", re.DOTALL)
