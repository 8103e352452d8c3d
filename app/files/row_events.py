"""From one row's cells to its event: which type it is, whether the deal stands, and whether its units are right."""

from collections.abc import Mapping
from datetime import datetime
from functools import cache, cached_property
from typing import Any, NamedTuple

from ...processors.catalogue.rulebook import Rulebook
from ...processors.catalogue.units import Units
from ...schemas.events import Deal, Event, ProductEvent, Reference
from ...schemas.names import fold, quoted
from ...schemas.outcomes import Fault, Rejected
from ...schemas.own_fields import NO, read_status, stated_units
from ...schemas.parsing import NUMBERS, from_fields, from_typed
from ...schemas.times import delivery_days
from ...schemas.units import ANY_DOLLAR, Unit
from ..catalogue.loader import load_catalogue
from .cells import Cells
from .figures import unit_of
from .options import Notes, ReadOptions
from .row_ids import Naming, cancel_of

_NEEDS_PRODUCT = ("trade", "amend", "cancel", "tick", "quote", "assessment")
_UNIT_FIELDS = ("currency", "price_unit", "volume_unit", "unit")
_OF_QUOTES = ("bid", "offer", "bid_volume", "offer_volume")
_PLACEHOLDER = "\0"


class RowContext(NamedTuple):
    """What a row's header, or a JSON object's names, say of it."""

    cells: Cells
    # By field.
    units: Mapping[str, Unit]
    series: str = ""
    is_table: bool = False
    hides_delivery_from_ids: bool = False
    # Every sampled delivery is a month or a month's first day; and the heading speaks of months.
    has_only_first_days: bool = False
    names_months: bool = False
    # By field, as --column takes them.
    headings: Mapping[str, str] = {}


class RowEvents:
    """Without a `rulebook`, units are checked against the built-in indices."""

    def __init__(self, options: ReadOptions, notes: Notes, rulebook: Rulebook | None) -> None:
        self._options, self._notes, self._rulebook = options, notes, rulebook
        names = ("product", "contributor", "location")
        self.defaults = {name: given for name in names if (given := getattr(options, name))}
        # The first units stated for each product and place.
        self._first_units: dict[tuple[str, ...], str] = {}

    @cached_property
    def _units(self) -> Units:
        return Units(self._rulebook or _built_in())

    def check_units(self, event: ProductEvent | Reference, price: Unit, volume: Unit) -> None:
        self._units.check(event, price, volume)
        subject = (event.series,) if isinstance(event, Reference) else (event.product, event.location)
        # An index need not state its unit, but one file cannot mix two.
        for part, stated in enumerate((price.currency, price.quantity, volume.quantity, volume.period)):
            if stated and stated != ANY_DOLLAR and len(self._first_units) < 10_000:
                first = self._first_units.setdefault((str(part), *map(fold, subject)), stated)
                if first != stated:
                    raise Rejected(Fault.OTHER_UNIT, f"it is in {stated}, and an earlier row in {first}; convert one")

    def read(self, fields: dict[str, Any], context: RowContext) -> tuple[Event, Naming | None]:
        """With a Naming, the event has yet to be given its id. Changes `fields`. Raises Rejected."""
        status, is_cancelled = str(fields.pop("status", "")), str(fields.pop("cancelled", "")).lower() not in NO
        is_cancelled |= read_status(status) == "cancelled"
        in_columns = {stated_units(name, str(fields.pop(name))[:200]): name for name in _UNIT_FIELDS if name in fields}
        units = list(in_columns)
        for field in sorted(NUMBERS & fields.keys()):
            in_cell = unit_of(fields[field])
            for unit in filter(any, (in_cell, context.units.get(field, Unit()))):
                units.append((Unit(), unit) if "volume" in field else (unit, Unit()))
        if self._options.price_scale:
            units = [(price._replace(scale=""), volume) for price, volume in units]
        kind = self._kind(fields, context)
        if kind == "trade" and "id" in fields and (is_cancelled or read_status(status) == "amended"):
            kind = fields["type"] = "cancel" if is_cancelled else "amend"
        if kind == "cancel" and is_cancelled:
            fields = {field: cell for field, cell in fields.items() if field not in NUMBERS}
        has_ends = "delivery_start" in fields
        context.cells.typed(fields)
        if self.defaults and kind in _NEEDS_PRODUCT:
            fields = self.defaults | fields
        elif kind == "reference" and self._options.contributor:
            fields.setdefault("contributor", self._options.contributor)
        id_delivery = fields.get("delivery", "")
        if context.is_table and not has_ends and kind in _NEEDS_PRODUCT and len(id_delivery) == len("2024-05-01"):
            id_delivery = self._take_day_as_month(fields, context)
        if is_nameless := "id" not in fields and kind in ("trade", "tick"):
            fields["id"] = _PLACEHOLDER
        event = from_typed(fields) if context.is_table else from_fields(fields, self.check_units)
        if isinstance(event, ProductEvent | Reference) and kind != "cancel":
            for price, volume in () if is_cancelled else units:
                try:
                    self.check_units(event, price, volume)
                except Rejected as fault:
                    heading = context.headings.get(in_columns.get((price, volume), ""), "HEADING")
                    remedy = f", or set the unit's column aside with --column {quoted(heading + '=')}"
                    remedy *= (price, volume) in in_columns
                    raise Rejected(Fault.OTHER_UNIT, fault.detail + remedy) from None
            if is_cancelled and not is_nameless:
                if not (event.id and isinstance(event, ProductEvent)):
                    raise Rejected(Fault.INVALID_FIELD, f"the {kind} is marked as cancelled; leave it out with --where")
                return cancel_of(event), None
        if is_nameless and isinstance(event, Deal):
            return event, Naming.of(event, "" if context.hides_delivery_from_ids else id_delivery, is_cancelled)
        return event, None

    def _kind(self, fields: dict[str, Any], context: RowContext) -> str:
        if "type" not in fields:
            if context.series or ("series" in fields and "value" in fields and "price" not in fields):
                fields |= {"type": "reference", "series": fields.get("series", context.series)}
                context.cells.date_figure(fields)
            elif "price" not in fields and not fields.keys().isdisjoint(_OF_QUOTES):
                fields["type"] = "quote"
            else:
                fields["type"] = "trade"
        kind = fold(str(fields["type"])[:20])
        if kind == "trade" and context.is_table and not fields.keys().isdisjoint(_OF_QUOTES):
            self._notes.add("the bid and offer beside a trade's price were not used")
            for field in _OF_QUOTES:
                fields.pop(field, None)
        return kind

    def _take_day_as_month(self, fields: dict[str, Any], context: RowContext) -> str:
        """A spreadsheet turns May-24 into a date. Returns the delivery that the row's id is made of."""
        delivery, time = fields["delivery"], fields.get("time")
        if not (days := delivery_days(delivery)) or not isinstance(time, datetime):
            return delivery
        day = days[0]
        is_first, is_year = day.day == 1 and context.has_only_first_days, day.day - time.year % 100 in (0, 1)
        is_monthly = (is_first or is_year) and self._units.is_monthly(str(fields.get("product", "")))
        if is_first and (is_monthly or context.names_months):
            self._notes.add("deliveries that are all the first day of a month were read as that month")
            fields["delivery"] = delivery[:7]
            # The first release counted such a trade only in an index that takes any delivery.
            return delivery[:7] if is_monthly else delivery
        if is_year and is_monthly:
            context.cells.deliveries_vary = True
            detail = f"'delivery' is {quoted(delivery)}, which a spreadsheet may have made of {day:%b-%d}"
            raise Rejected(Fault.INVALID_DELIVERY, f"{detail}; write the month as {time.year}-{day:%m}")
        return delivery


@cache
def _built_in() -> Rulebook:
    return Rulebook(load_catalogue([]))
