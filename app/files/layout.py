"""How the rows under one header are read: each column's field, and the zone and units that the header states."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from ...schemas.names import fold, quoted
from ...schemas.parsing import NUMBERS
from ...schemas.units import Unit, units_in
from ..catalogue.places import DEFAULT_ZONE, zone
from .captions import is_set_aside, names_delivery, names_status, units_stated, unsure, zones_in
from .columns import Columns
from .doubts import CellCheck, Rival, label, setting, watch_status, watch_unused
from .fields import ColumnUse
from .header import TableHeader
from .headings import FIRST, Heading, is_known, is_time_form
from .options import Notes, ReadOptions, Unreadable
from .series import as_series
from .zones import StatedZone, stated_zone

_TRADES_NEED = ("time", "price", "volume", "product")
_SCALED = re.compile(r"000|thousand|million|cent|¢|m3|m³|\b(k|m|mm|kb|kbd|kbpd|kbbls?|mb|mbd|mbbls?|tj|kt)\b", re.I)
_DATE_FORMS = {"dmy": r"dd?\W?mm?\W?yy", "mdy": r"mm?\W?dd?\W?yy"}
_NAMES_A_MONTH = re.compile(r"month|mth|^contract|expiry|maturity")
_PLACE = re.compile(r"[A-Z]{1,3}T\b|time\b|london|york|chicago|houston|calgary|singapore", re.I)


class Layout:
    """Raises Unreadable, with its `columns`.

    `sample` holds each column's first cells, and `chosen` the values that --where asks of a column.
    `needed` are the fields that the header must give, if they are not a trade's; `given` need no column.
    `below` is the text that stands among the rows or under them.
    """

    def __init__(
        self,
        header: TableHeader,
        sample: Sequence[Sequence[str]],
        chosen: Mapping[int, Collection[str]],
        options: ReadOptions,
        notes: Notes,
        given: Collection[str],
        needed: Sequence[str],
        below: Sequence[str] = (),
    ) -> None:
        self.header, self.sample, self.chosen, self.width = header, sample, chosen, len(sample)
        self._options, self._notes = options, notes
        self._columns = Columns(header.headings, sample, given)
        try:
            self.series, self._columns.headings = as_series(header.headings, sample, options.series)
            if options.series and not self.series:
                notes.add("it holds events of its own, so --series was not applied to it")
            self._columns.settle(is_of_deals=not (needed or self.series))
            self.places = self._columns.places
            self._check_needed(needed, given)
            self._is_of_deals = not (needed or self.series or {"series", "value"} <= self.places.keys())
            headings = {fold(each.text) for each in header.headings}
            self._aside = [text for text, field in options.columns.items() if not field and fold(text) not in headings]
            above = [text for text in header.preamble.splitlines() if text and not text.startswith("```")]
            self._above = [text for text in above if not is_set_aside(text, self._aside)]
            self._is_zone_settled = True
            self.zone, self.units = self._stated_zone(), self._stated_units()
            for text in (*above, *below):
                self.units |= self.read_caption(text)
            if self._above:
                listed = ", ".join(map(quoted, self._above[:3]))
                more = f" and {len(self._above) - 3} more lines" * (len(self._above) > 3)
                but = ", but for its units" * any(any(units_stated(text)) for text in self._above)
                notes.add(f"text above the header was passed over{but}: {listed}{more}")
        except Unreadable as error:
            error.columns = self.columns
            raise
        self.watches: list[CellCheck | Rival] = [*self._columns.rivals]
        for place, heading in enumerate(self._columns.headings):
            if heading.field == "status":
                self.watches.append(watch_status(heading, place, chosen.get(place, ())))
            elif heading.field is None and place not in chosen:
                self.watches += watch_unused(heading, place)

    @property
    def columns(self) -> list[ColumnUse]:
        uses = []
        for place, heading in enumerate(self._columns.headings):
            note = self._columns.notes.get(place) or (heading.remark if heading.field else "")
            note = "it chooses the rows" if place in self.chosen else "set aside" if heading.field == "" else note
            uses.append(ColumnUse(place + 1, heading.text, heading.field or "", note))
        return uses

    @property
    def ignored(self) -> list[str]:
        """The columns that are not used, though the sender has not said so."""
        unused = (n for n, each in enumerate(self._columns.headings) if each.field is None and n not in self.chosen)
        names = ((self._columns.headings[place].text, place) for place in unused)
        return [text or f"column {place + 1}" for text, place in names if text or any(self.sample[place])]

    @property
    def hides_delivery_from_ids(self) -> bool:
        """The first release read such a file without its delivery, and derived its rows' ids so."""
        first = {each.first_field for each in self.header.headings}
        return self._columns.was_readable and not first & {"delivery", "delivery_start", "delivery_end"}

    @property
    def names_months(self) -> bool:
        return "delivery" in self.places and bool(_NAMES_A_MONTH.search(self._heading("delivery").name))

    @property
    def date_order(self) -> str | None:
        """As in `Date (dd/mm/yyyy)`."""
        remarks = " ".join(self._heading(field).remark for field in ("date", "time") if field in self.places)
        return next((order for order, form in _DATE_FORMS.items() if re.search(form, remarks, re.I)), None)

    def objections(self, columns: Sequence[Sequence[Any]]) -> dict[int, str]:
        """By each doubtful row's place among these."""
        return {row: detail for watch in reversed(self.watches) for row, detail in watch.objections(columns)}

    def read_caption(self, text: str) -> dict[str, Unit]:
        """What text outside the table adds to the units. Raises Unreadable if it could change a value otherwise."""
        # A publisher's preamble describes many series, so only its word on prices is taken.
        if is_set_aside(text, self._aside) or not (self._is_of_deals or re.search("prices? |currency:", text, re.I)):
            return {}
        if self._is_of_deals:
            if names_status(text, not {"status", "cancelled", "type"}.isdisjoint(self.places)):
                raise unsure(text, "says that deals may not stand", "give each row its status in a Status column")
            dates = self.sample[self.places.get("date", self.places.get("time", 0))]
            if {"delivery", "delivery_start"}.isdisjoint(self.places) and names_delivery(text, dates):
                raise unsure(text, "seems to name a delivery", "give each row its delivery in a Term column")
            if not self._is_zone_settled and any(not each or each.zone != self.zone.zone for each in zones_in(text)):
                raise unsure(text, "seems to name a time zone", "give the zone with --timezone")
        added: dict[str, Unit] = {}
        for kind, unit in units_stated(text):
            is_rescaled = kind == "price" and self._options.price_scale
            for field in sorted(NUMBERS & self.places.keys()):
                if ("volume" in field) != (kind == "volume") or self._heading(field).is_vouched:
                    continue
                known = added.get(field) or self.units.get(field, Unit())
                differs = any(a and b and a != b and "$" not in (a, b) for a, b in zip(known, unit, strict=True))
                if self._is_of_deals and (differs or not any(unit) or (unit.scale and not is_rescaled)):
                    scale = " (for cents, with --price-scale 0.01)" * (kind == "price")
                    raise unsure(text, f"seems to put the {kind} in another unit", f"convert it{scale}")
                stated = unit._replace(scale="", currency=unit.currency * ("currency" not in self.places))
                merged = Unit(*(a if a not in ("", "$") else b or a for a, b in zip(known, stated, strict=True)))
                if merged != known and (self._is_of_deals or field == "price"):
                    added[field] = merged
        return added

    def _heading(self, field: str) -> Heading:
        return self._columns.headings[self.places[field]]

    def _check_needed(self, needed: Sequence[str], given: Collection[str]) -> None:
        had = {*self.places, *given, *["time"] * ("date" in self.places)}
        if self.series or {"series", "value"} <= had:
            needed = ("delivery" if "delivery" in had else "time",)
        elif not needed:
            is_of_quotes = {"bid", "offer"} & had and "price" not in had
            needed = ("time",) if "type" in had else ("time", "product") if is_of_quotes else _TRADES_NEED
        for field in needed:
            if field not in had:
                remedy = "--product, or " if field == "product" else ""
                hint = "; for a list of dates and prices, give --series NAME" * (field == "volume")
                raise Unreadable(f"no column gives {field!r}; name it with {remedy}--column HEADING={field}{hint}")
        is_scaled = "price" in self.places and "rtype" in (each.name for each in self.header.headings)
        prices = filter(None, self.sample[self.places["price"]] if is_scaled and not self._options.price_scale else ())
        if any(re.fullmatch(r"-?\d{10,}", cell) for cell in prices):
            raise Unreadable("its prices look like whole billionths; give --price-scale 1e-9, or 1 if they are not")

    def _stated_zone(self) -> StatedZone:
        try:
            given = StatedZone(zone(self._options.timezone))
        except ValueError as error:
            raise Unreadable(str(error)) from None
        is_given = self._options.timezone != DEFAULT_ZONE
        for field in (field for field in ("time", "date") if field in self.places):
            heading, place = self._heading(field), self.places[field]
            words = re.split(r"[,;]? +|[,;]", heading.remark)
            stated = next(filter(None, map(stated_zone, (heading.remark, *words))), None)
            if heading.is_vouched and (is_given or not stated):
                return given
            if stated:
                return StatedZone(stated.zone) if heading.is_vouched or (is_given and stated[0] is given[0]) else stated
            is_ours = fold(self._options.timezone).endswith("/" + fold(heading.remark).removesuffix("time"))
            is_place = not is_time_form(heading.remark) and (field == "time" or _PLACE.search(heading.remark))
            if heading.remark and is_place and not is_ours:
                raise Unreadable(
                    f"the column {quoted(heading.text)} may be in a zone that is not known by that name; give the "
                    f"zone with --timezone, and {setting('--column', heading, place, field)}"
                )
        self._is_zone_settled = is_given or "timezone" in self.places
        for text in () if is_given else self._above:
            if stated := next(filter(None, zones_in(text)), None):
                self._notes.add(f"times were read in the zone that the text above the header names: {quoted(text)}")
                self._above.remove(text)
                return stated
        return given

    def _stated_units(self) -> dict[str, Unit]:
        """By field."""
        units: dict[str, Unit] = {}
        for field in sorted(NUMBERS & self.places.keys()):
            heading, place = self._heading(field), self.places[field]
            unit, is_rescaled = units_in(heading.remark), self._options.price_scale and "volume" not in field
            if heading.is_vouched:
                # Naming a column that is not known says what it holds, and not that its currency is right.
                unit = Unit() if is_known(heading.text) else Unit(unit.currency)
            elif is_rescaled:
                unit = unit._replace(scale="")
            elif unit.scale or _SCALED.search(heading.remark):
                scale = "" if "volume" in field else " (for cents, with --price-scale 0.01)"
                raise Unreadable(
                    f"the column {quoted(label(heading, place))} seems to be in another unit than the index's; convert "
                    f"it{scale}, or take its figures as they stand with {setting('--column', heading, place, field)}"
                )
            units |= {field: unit} if any(unit) else {}
        if "volume" in self.places and "volume_unit" in self.places and self._counts_lots():
            # The unit is that of the other quantity.
            place = self.places.pop("volume_unit")
            self._columns.headings[place] = self._columns.headings[place]._replace(field=None)
            units["volume"] = Unit(quantity="lot")
        return units

    def _counts_lots(self) -> bool:
        quantities = [each for each in self.header.headings if each.field == "volume"]
        heading = self._heading("volume")
        return heading.name == "lots" and not heading.is_vouched and any(each.rank > FIRST for each in quantities)
