"""Index definitions, and the catalogue that holds them with their calendars resolved."""

from datetime import date, time
from typing import Annotated, Literal

from msgspec import Meta, Struct

from .times import DAY, duration

CATALOGUE_FORMAT = 1

Days = Annotated[int, Meta(ge=0, le=20)]
Name = Annotated[str, Meta(pattern=r"[^\s_-]", max_length=200)]


class CatalogueError(ValueError):
    """A catalogue that cannot be used."""


class DefinitionError(CatalogueError):
    """A mistake in one field of one index."""

    def __init__(self, index: str, field: str, problem: str) -> None:
        super().__init__(f"index {index!r}, field {field!r}: {problem}")
        self.index = index


class Definition(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="method"):
    """What every index states, whatever its method."""

    id: Annotated[str, Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*\Z", max_length=100)]
    name: str = ""
    family: str = "own"
    methodology: str = ""
    market: str = ""
    unit: str = ""
    decimals: Annotated[int, Meta(ge=0, le=12)] = 4
    calendar: str = "alberta"
    contributors: tuple[Name, ...] = ()
    indicator: bool = False
    final_after: str = "5m"

    def check(self) -> None:
        """Raise DefinitionError for what the field types alone cannot catch."""
        self._duration("final_after")

    def _duration(self, field: str) -> int:
        try:
            length = duration(getattr(self, field))
        except ValueError as error:
            raise DefinitionError(self.id, field, str(error)) from None
        if length > DAY:
            raise DefinitionError(self.id, field, "must be at most one day")
        return length


class DeliveryPoint(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where a grade must be delivered to count. An empty setting admits anything."""

    location: str = ""
    pipelines: tuple[Name, ...] = ()
    except_pipelines: tuple[Name, ...] = ()


class CrudeDefinition(Definition, tag="crude-vwap", frozen=True, kw_only=True):
    """A pipeline crude's volume-weighted average over the trading period before its delivery month."""

    methodology: str = "crude-vwap/1"
    unit: str = "USD/bbl"
    products: Annotated[tuple[Name, ...], Meta(min_length=1)]
    points: Annotated[tuple[DeliveryPoint, ...], Meta(min_length=1)] = (DeliveryPoint(),)
    pipeline_required: bool = False
    own_product: str = ""
    basis: Name = "WTI CMA"
    added_to: str = ""
    average: Literal["volume", "daily"] = "volume"
    daily_divisor: Literal["traded-days", "period-days"] = "traded-days"
    no_volume: Literal["settlement", "pending"] = "settlement"
    period: Literal["before-nos", "trade-month"] = "before-nos"
    assumed_nos_day: Annotated[int, Meta(ge=8, le=28)] = 20
    opens: time = time(7)
    closes: time = time(15)
    late_days: Days = 2
    correction_days: Days = 2

    def check(self) -> None:
        super().check()
        if self.opens.tzinfo or self.closes.tzinfo:
            raise DefinitionError(self.id, "opens", "hours are local to the calendar; give no offset")
        if self.closes <= self.opens:
            raise DefinitionError(self.id, "closes", "must be later than 'opens'")


class IntervalDefinition(Definition, tag="interval-vwap", frozen=True, kw_only=True):
    """The volume-weighted average of a product's trades and ticks in each fixed interval."""

    methodology: str = "interval-vwap/1"
    final_after: str = "5s"
    product: Name
    interval: str
    correction_days: Days = 1

    def check(self) -> None:
        super().check()
        length = self._duration("interval")
        if length == 0 or DAY % length:
            raise DefinitionError(self.id, "interval", "must divide a day evenly, as 30s, 1m or 4h do")


IndexDefinition = CrudeDefinition | IntervalDefinition


class CalendarSource(Struct, frozen=True, forbid_unknown_fields=True):
    """A calendar as a catalogue file states it."""

    zone: str
    # A country (`SG`), a country and subdivision (`CA-AB`), an exchange (`NYSE`), or empty for none.
    holidays: str = ""
    extra_holidays: tuple[date, ...] = ()


class CalendarData(Struct, frozen=True, forbid_unknown_fields=True):
    """A place's zone and holidays, copied in so that no package upgrade can move a deadline."""

    source: CalendarSource
    tzif: bytes
    holidays: tuple[date, ...]


class Catalogue(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Everything that the engine needs to know about the indices. It is stored in the journal."""

    format: int = CATALOGUE_FORMAT
    indices: tuple[IndexDefinition, ...]
    calendars: dict[str, CalendarData]
    aliases: dict[Literal["product", "location", "pipeline", "basis", "contributor"], dict[str, str]]
