"""What the simulated markets share: wandering prices, ids and calendars."""

import random
from decimal import Decimal
from itertools import count

from ...processors.catalogue.calendars import Calendar
from ...processors.catalogue.rulebook import Rulebook
from ...processors.reference_data.reference_data import ReferenceData
from ...schemas.catalogue import Catalogue
from ...schemas.times import MINUTE, Instant


class Traders:
    def __init__(self, catalogue: Catalogue, seed: int) -> None:
        self.random = random.Random(seed)
        self._calendars = Rulebook(catalogue).calendars(ReferenceData({}))
        self._cents: dict[object, int] = {}
        self._ids = count(1)

    def calendar(self, name: str) -> Calendar:
        return self._calendars(name)

    def id(self) -> str:
        return f"SIM-{next(self._ids)}"

    def price(self, what: object, usual_cents: int, step: int = 6) -> Decimal:
        """A random walk that reverts to its usual level."""
        cents = self._cents.get(what, usual_cents)
        self._cents[what] = cents + self.random.randint(-step, step) + round((usual_cents - cents) / 40)
        return Decimal(self._cents[what]).scaleb(-2)

    def volume(self, lot: int, most_lots: int = 10) -> Decimal:
        return Decimal(lot * self.random.randint(1, most_lots))

    def times(self, start: Instant, minutes: int, count: int) -> list[Instant]:
        """Distinct instants strictly inside the stretch."""
        return sorted(self.random.sample(range(start + 1000, start + minutes * MINUTE, 1000), count))
