"""The catalogue: every index definition, with its calendars resolved."""

from datetime import date
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Literal

from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import force_setattr

from .definitions import Definition
from .plugins import Plugin, read_stored_definition

# Each format only adds fields, with defaults, to the one before.
CATALOGUE_FORMAT = 3
CATALOGUE_FORMATS = range(1, CATALOGUE_FORMAT + 1)

# msgspec reads each as a plain object, and `Catalogue` then gives it the type that its method names.
if TYPE_CHECKING:
    StoredDefinition = Definition
else:
    StoredDefinition = Any


class CalendarSource(Struct, frozen=True, forbid_unknown_fields=True):
    """A calendar as a catalogue file states it."""

    zone: str
    # A country (`SG`), a country and subdivision (`CA-AB`), an exchange (`NYSE`), or empty for none.
    # `NERC` is the North American power industry's six, and `BOC` the days on which the Bank of Canada is closed.
    holidays: str = ""
    extra_holidays: tuple[date, ...] = ()
    extra_business_days: tuple[date, ...] = ()
    # Another calendar whose holidays, and notices of holidays, apply here too.
    includes: str = ""
    # Saturdays and Sundays are business days too.
    seven_days: bool = False


class CalendarData(Struct, frozen=True, forbid_unknown_fields=True):
    """A place's zone and holidays, copied in so that no package upgrade can move a deadline."""

    source: CalendarSource
    tzif: bytes
    holidays: tuple[date, ...]


class Series(Struct, frozen=True, forbid_unknown_fields=True):
    """What is plausible for a reference series. A figure outside the range is rejected."""

    low: Decimal | None = None
    high: Decimal | None = None
    # A figure is flagged when it lies further from the recent ones than both of these.
    review_percent: Decimal = Decimal(10)
    review_distance: Decimal = Decimal("0.5")

    def admits(self, figure: Decimal) -> bool:
        return (self.low is None or self.low <= figure) and (self.high is None or figure <= self.high)


class Catalogue(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Everything that the engine needs to know about the indices. It is stored in the journal."""

    format: int = CATALOGUE_FORMAT
    indices: tuple[StoredDefinition, ...]
    calendars: dict[str, CalendarData]
    aliases: dict[Literal["product", "location", "pipeline", "basis", "contributor", "poster"], dict[str, str]]
    # Contributors whose trades, quotes and ticks come on a topic of their own, and on no other.
    own_topics: tuple[str, ...] = ()
    # Operators who have a topic of their own, and whether an act must come by such a topic or with an API key.
    operator_topics: tuple[str, ...] | UnsetType = UNSET
    proven_operators: bool | UnsetType = UNSET
    series: dict[str, Series] = {}
    # A digest of the built-in files that it was made from, by which a later release sees that it has newer ones.
    built_in: str = ""
    # By the name of each method that is not built in.
    plugins: dict[str, Plugin] | UnsetType = UNSET

    def __post_init__(self) -> None:
        if not all(isinstance(each, Definition) for each in self.indices):
            read = (
                e if isinstance(e, Definition) else read_stored_definition(e, self.plugins_used) for e in self.indices
            )
            force_setattr(self, "indices", tuple(read))

    @property
    def plugins_used(self) -> dict[str, Plugin]:
        return self.plugins or {}
