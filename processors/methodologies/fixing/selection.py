"""Which of a product's trades an index takes, and how many it needs. `fixing` and `interval-vwap` share this."""

import re
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import Annotated, Any

from pydantic import Field

from ....schemas.events import Deal
from ....schemas.outcomes import Reason
from ....schemas.times import canonical_delivery, delivery_days, delivery_month
from ...interface import Calendar, Definition, DefinitionError, Name, Quantity, Terms, Vocabulary
from .contracts import Contracts, ExpiryRule

_NTH_MONTH = re.compile(r"front|M([1-9]\d?)")


class SelectingDefinition(Definition):
    product: Annotated[Name, Field(description="Whose trades and ticks count.")]
    delivery: str = Field(
        default="", description="A month (2024-05), or the front or Nth contract (front, M2). Empty for any."
    )
    expiry: ExpiryRule | None = Field(default=None, description="When each contract last trades, for front and M2.")
    expiries: dict[str, date] = Field(
        default_factory=dict, description="Last trading days by month. They take the place of the rule's."
    )
    location: str = Field(default="", description="Only trades that name this location count. Empty for any.")
    min_volume: Quantity = Field(default=Decimal(0), description="A trade of less than this does not count.")
    min_trades: Annotated[int, Field(ge=1)] = Field(default=1, description="A value needs this many trades,")
    min_contributors: Annotated[int, Field(ge=1)] = Field(default=1, description="from this many contributors,")
    min_total_volume: Quantity = Field(default=Decimal(0), description="with this much volume in all.")

    @property
    def nth_month(self) -> int | None:
        """1 for the front month."""
        match = _NTH_MONTH.fullmatch(self.delivery)
        return int(match[1] or 1) if match else None

    def check(self) -> None:
        if self.delivery and not (self.nth_month or delivery_days(self.delivery)):
            raise DefinitionError(self.id, "delivery", f"{self.delivery!r} will not do: write 2024-05, front or M2")
        if self.nth_month and not (self.expiry or self.expiries):
            raise DefinitionError(
                self.id, "delivery", "needs to know when contracts expire; add 'expiry' or 'expiries'"
            )
        if not self.nth_month and (self.expiry or self.expiries):
            raise DefinitionError(self.id, "delivery", "an expiry has no effect without it; write front or M2")
        for month in self.expiries:
            if delivery_month(month) != month:
                raise DefinitionError(self.id, "expiries", f"{month!r} is not a month such as 2024-06")
        if (days := [day for _, day in sorted(self.expiries.items())]) != sorted(set(days)):
            raise DefinitionError(self.id, "expiries", "each contract must expire later than the one before it")
        if self.expiry and (self.expiry.weekday is None) != (self.expiry.week is None):
            raise DefinitionError(self.id, "expiry", "'weekday' and 'week' go together, as the third Friday does")
        if self.contributors and self.min_contributors > len(self.contributors):
            raise DefinitionError(self.id, "min_contributors", "is more than 'contributors' lists; lower it")


class Selection:
    def __init__(self, definition: SelectingDefinition, calendar: Calendar, names: Vocabulary) -> None:
        self._definition, self._location = definition, names.canonical("location", definition.location)
        self._contracts = Contracts(definition.expiry, definition.expiries, calendar)
        self.delivery_on = lru_cache(64)(self._find_delivery)

    def elsewhere(self, terms: Terms) -> Reason | None:
        return Reason.UNLISTED_LOCATION if self._location not in ("", terms.location) else None

    def other_delivery(self, event: Any, day: date) -> bool:
        """If the contract is not known, every event is let in, so that the period opens and says what it lacks."""
        return bool(wanted := self.delivery_on(day)) and canonical_delivery(event.delivery) != wanted

    def too_small(self, event: object) -> Reason | None:
        small = isinstance(event, Deal) and event.volume < self._definition.min_volume
        return Reason.BELOW_MINIMUM_VOLUME if small else None

    def unknown_contract(self, day: date) -> str | None:
        unknown = self.delivery_on(day) is None
        return f"the expiry of the {self._definition.delivery} contract on {day}, in 'expiries'" if unknown else None

    def shortfall(self, trades: int, contributors: int, volume: Decimal) -> str | None:
        """What is too little, if anything is."""
        definition = self._definition
        needs = (
            (definition.min_trades, trades, "{} trades"),
            (definition.min_contributors, contributors, "{} contributors"),
            (definition.min_total_volume, volume, "a volume of {}"),
        )
        unmet = (f"{words.format(least)} (it has {found})" for least, found, words in needs if found < least)
        return (" and ".join(unmet) or None) if trades else "a trade"

    def _find_delivery(self, day: date) -> str | None:
        """Empty if any will do, and None if the table of expiries has run out."""
        nth = self._definition.nth_month
        return self._contracts.nth(day, nth) if nth else canonical_delivery(self._definition.delivery)
