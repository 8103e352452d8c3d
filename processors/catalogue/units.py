"""The units in which the catalogue's indices take each product, and whether a sender's units are those."""

from functools import cached_property

from ...schemas.definitions import Definition
from ...schemas.events import ProductEvent, Reference, Tick
from ...schemas.names import fold, quoted
from ...schemas.outcomes import Fault, Rejected
from ...schemas.units import ANY_DOLLAR, Unit, units_in
from ..interface import ask
from .rulebook import Rulebook

_MOST_KEPT = 4096
_DOLLARS = ("USD", "CAD", "AUD", "NZD", "SGD", "HKD")


class Units:
    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        # A sender who states units does so in every event.
        self._found_right: set[object] = set()

    def check(self, event: ProductEvent | Reference, price: Unit, volume: Unit) -> None:
        """Raises Rejected. Nothing is ever converted."""
        subject = event.series if isinstance(event, Reference) else event.product
        terms = type(event), subject, getattr(event, "location", ""), price, volume
        if terms in self._found_right:
            return
        definitions = self._taking(event)
        prices = {units_in(each.unit) for each in definitions}
        volumes = {_volume_unit(each, event) for each in definitions}
        for what, stated, taken in (("price", price, prices), ("volume", volume, volumes)):
            if taken and not any(_agrees(stated, unit) for unit in taken):
                wanted = " or ".join(sorted(str(unit) or "whole units" for unit in taken))
                detail = f"the {what} is in {stated}, and {quoted(subject)} is taken in {wanted}; convert it"
                raise Rejected(Fault.OTHER_UNIT, detail)
        if len(self._found_right) >= _MOST_KEPT:
            self._found_right.clear()
        self._found_right.add(terms)

    def is_monthly(self, product: str) -> bool:
        """Whether the product's indices take only whole months."""
        definitions = self._by_product.get(self._rulebook.names.canonical("product", product), [])
        return bool(definitions) and all(each.whole_months for each in definitions)

    def _taking(self, event: ProductEvent | Reference) -> list[Definition]:
        names = self._rulebook.names
        if isinstance(event, Reference):
            series = fold(names.series(event.series))
            readers = (
                method.definition for method in self._rulebook.methods.values() if series in ask.series_read(method)
            )
            return [each for each in readers if fold(getattr(each, "exchange_rate", "")) != series]
        definitions = self._by_product.get(names.canonical("product", event.product), [])
        place = names.canonical("location", event.location)
        here = [each for each in definitions if names.canonical("location", getattr(each, "location", "")) == place]
        return here or definitions

    @cached_property
    def _by_product(self) -> dict[str, list[Definition]]:
        found: dict[str, list[Definition]] = {}
        for method in self._rulebook.methods.values():
            # Such an index converts prices that were sent in Canadian dollars.
            if not getattr(method.definition, "in_us_dollars", False):
                for product in method.products:
                    found.setdefault(product, []).append(method.definition)
        return found


def _volume_unit(definition: Definition, event: ProductEvent | Reference) -> Unit:
    measures, quantity = definition.volume_measures, units_in(definition.unit).quantity
    if measures == "day":
        return Unit(quantity=quantity, period="day")
    if measures == "cargo" and not isinstance(event, Tick):
        return Unit(quantity=quantity)
    return Unit(quantity="MW") if measures == "power" else Unit()


def _agrees(stated: Unit, taken: Unit) -> bool:
    if stated.currency == ANY_DOLLAR and taken.currency in _DOLLARS:
        stated = stated._replace(currency="")
    if taken.currency == ANY_DOLLAR and stated.currency in _DOLLARS:
        taken = taken._replace(currency="")
    same_scale = not stated.scale or stated.scale == taken.scale
    return same_scale and all(one == other for one, other in zip(stated[:3], taken[:3], strict=True) if one and other)
