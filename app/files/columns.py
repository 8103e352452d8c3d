"""Which column gives which field, going by the headings and by a sample of the cells under them."""

import re
from collections.abc import Collection, Sequence

from ...schemas.events import EVENT_TYPES
from ...schemas.names import fold, nearest, quoted
from ...schemas.own_fields import MEANING_OF, NO, YES, read_status
from ...schemas.units import is_unit, units_in
from .deliveries import is_term
from .doubts import Rival, label, setting
from .headings import FIRST, NAMED, Heading, is_known, misspelt_field
from .options import Unreadable
from .zones import stated_zone

_LATER = FIRST + 1
_SIDES = frozenset({"b", "s", "buy", "sell", "bought", "sold", "bot", "sld", "bid", "ask", "purchase", "sale"})
_MAY_BE_STATUS = re.compile(r"(trade|deal|trans(action)?|update)?(action|state)|(exec|trans|report|event|record)type")
_OF_LATER_STEPS = re.compile(r"clear|pay|settle|invoice|margin|credit|schedul|report|^(buy|sell)er")
_MAY_BE_TERM = re.compile(r"term|tenor|strip|period|deliv|expir|matur|prompt|month|contract")
_OF_OTHER_MONEY = re.compile(r"fee|comm|brokerage|settle|invoice|pay|margin|p&l|pnl|account|report|base|^(buy|sell)er")
# Only operators' events and references have these.
_NOT_OF_DEALS = frozenset(
    {"period", "index", "kind", "at", "usual", "operator", "calendar", "last_date", "series", "value", "reason"}
)
# Where the first release could read a file, these are not taken from a heading that it did not know: they would give
# a trade that was already sent another id, or other terms.
_IDENTIFYING = frozenset({"id", "location", "product", "date"})
# Ordinary headings that happen to resemble ours.
_NO_SLIPS = frozenset({"trader", "traders", "traderid", "dealer", "dealerid", "rtype", "legid", "side", "line", "lag"})
_OF_QUOTES = frozenset({"bid", "offer", "bid_volume", "offer_volume"})


class Columns:
    """`sample` holds each column's first cells. `given` are the fields that need no column."""

    def __init__(self, headings: Sequence[Heading], sample: Sequence[Sequence[str]], given: Collection[str]) -> None:
        self.headings, self._sample, self._given = list(headings), sample, given
        self._filled = [set(cells) - {""} for cells in sample]
        self.notes: dict[int, str] = {}
        self.rivals: list[Rival] = []
        first = [each.first_field for each in headings if each.first_field]
        needed = {"time"} if "type" in first else {"time", "price", "volume", "product"}
        had = {*first, *given, *["time"] * ("date" in first)}
        self.was_readable = len(set(first)) == len(first) and len(first) >= 3 and needed <= had

    @property
    def places(self) -> dict[str, int]:
        return {each.field: place for place, each in enumerate(self.headings) if each.field}

    def settle(self, is_of_deals: bool) -> None:
        """Raises Unreadable."""
        for place, heading in enumerate(self.headings):
            if heading.rank != NAMED and heading.field == "type":
                self._check_type(place)
        is_of_deals &= not {"type", "series"} & self.places.keys()
        for place, heading in enumerate(self.headings):
            if heading.rank != NAMED and heading.field:
                self._reconsider(place, is_of_deals)
        for field in self.places:
            self._choose([place for place, each in enumerate(self.headings) if each.field == field])
        if {"delivery_start", "delivery_end", "delivery"} <= self.places.keys():
            self._choose_delivery()
        for place, heading in enumerate(self.headings):
            if heading.field is None and place not in self.notes:
                self._infer(place)

    def _set(self, place: int, field: str | None, note: str = "") -> None:
        self.headings[place] = self.headings[place]._replace(field=field, rank=_LATER)
        if note:
            self.notes[place] = note

    def _check_type(self, place: int) -> None:
        cells = set(map(fold, self._filled[place]))
        if cells and cells <= _SIDES:
            self._set(place, None, "it holds a side, not a type of event")
        elif cells - EVENT_TYPES.keys() and all(map(read_status, cells)):
            self._set(place, "status")
        elif cells and not any(nearest(cell, EVENT_TYPES) for cell in list(cells)[:20]):
            aside = setting("--column", self.headings[place], place)
            raise Unreadable(f"{quoted(min(self._filled[place]))} is no type of event, such as trade; give {aside}")

    def _reconsider(self, place: int, is_of_deals: bool) -> None:
        heading, cells, fields = self.headings[place], self._filled[place], self.places
        is_of_notices = bool({"kind", "calendar"} & {*fields, *self._given})
        if (heading.field == "term" and not is_of_notices) or (
            heading.name == "contract" and self._holds_months(place)
        ):
            self._set(place, "delivery")
        elif heading.field == "unit" and cells and all(re.fullmatch(r"[-\d., ]+", cell) for cell in cells):
            self._set(place, None, "it holds numbers, not units")
        elif heading.field == "flags" and cells and all(map(str.isdecimal, cells)):
            self._set(place, None, "it holds numbers, which are none of our flags")
        elif heading.field in _NOT_OF_DEALS and is_of_deals:
            self._set(place, None)
        elif heading.rank >= _LATER and self.was_readable and not self._may_be_added(place):
            using = setting("--column", heading, place, heading.field or "")
            self._set(place, None, f"to use it, give {using}")
        elif heading.field in _OF_QUOTES and is_of_deals and "price" in fields and all(self._sample[fields["price"]]):
            self.notes[place] = "read only in a row without a price, which is a quote"

    def _holds_months(self, place: int) -> bool:
        """A contract is a product's name, unless something else names the product."""
        has_column = any(each.field == "product" for n, each in enumerate(self.headings) if n != place)
        cells = self._filled[place]
        return bool(cells) and (has_column or "product" in self._given) and all(is_term(c, has_column) for c in cells)

    def _may_be_added(self, place: int) -> bool:
        heading, first = self.headings[place], {each.first_field: n for n, each in enumerate(self.headings)}
        if heading.field == "product" and "product" not in first and len(self._filled[place]) > 1:
            raise self._unsure(place, "product")
        if heading.field == "time" and "date" in first:
            return not any(":" in cell for cell in self._filled[first["date"]])
        return heading.field not in _IDENTIFYING

    def _choose(self, places: list[int]) -> None:
        """Of the columns that give one field."""
        headings = self.headings
        first, *others = sorted(
            places, key=lambda n: (headings[n].rank != NAMED, not self._filled[n], headings[n].rank)
        )
        field, chosen = headings[first].field, quoted(label(headings[first], first))
        for place in others:
            is_peer = headings[place].rank == headings[first].rank or field in ("status", "currency")
            if headings[first].rank != NAMED or is_peer:
                aside = setting("--column", headings[place], place)
                detail = f"two columns give {field!r}, {chosen} and {quoted(label(headings[place], place))}"
                if is_peer or field == "delivery":
                    must_agree = is_peer and not (field == "delivery" and headings[place].rank >= _LATER)
                    self.rivals.append(Rival(place, first, must_agree, f"{detail}; set one aside, as with {aside}"))
            self._set(place, None, f"{field!r} is read from {chosen}")

    def _choose_delivery(self) -> None:
        """Its first and last days prevail, unless that would change what the first release read."""
        start, end, whole = (self.places[field] for field in ("delivery_start", "delivery_end", "delivery"))
        if self.headings[whole].rank < min(self.headings[start].rank, self.headings[end].rank):
            for place in (start, end):
                self._set(place, None, f"'delivery' is read from {quoted(label(self.headings[whole], whole))}")
        else:
            self.notes[whole] = "read only in a row without a first and a last day"

    def _infer(self, place: int) -> None:
        """A column that no heading claims may still look as if it bears on the value."""
        heading, cells, fields = self.headings[place], self._filled[place], self.places
        name, has_delivery = heading.name, not {"delivery", "delivery_start"}.isdisjoint(fields)
        if MEANING_OF.get(name) == "cancelled" and {cell.lower() for cell in cells} <= YES | NO:
            self._take(place, "cancelled")
        elif not cells:
            return
        elif _MAY_BE_STATUS.fullmatch(name) or (name.endswith("status") and not _OF_LATER_STEPS.search(name)):
            is_sides = set(map(fold, cells)) <= _SIDES
            if not is_sides and (name.endswith(("action", "status")) or any(map(read_status, cells))):
                self._take(place, "status")
        elif re.fullmatch(r"(settle(ment)?|invoice|pay(ment)?)(ccy|curr?(ency)?)", name):
            # It is the price's too, unless something else states that.
            prices = (units_in(each.remark).currency for each in self.headings if each.field == "price")
            if {"currency", "price_unit"}.isdisjoint(fields) and not any(prices):
                self._take(place, "currency")
        elif re.search("(utc|gmt|tz|zone|time)offset|offset(from|to)?(utc|gmt)|timezone|^tz", name) or (
            name in ("offset", "zone") and all(map(stated_zone, cells)) and any(":" in cell for cell in cells)
        ):
            if not all(map(stated_zone, cells)):
                raise self._unsure(place, "timezone")
            self._take(place, "timezone")
        elif _OF_OTHER_MONEY.search(name):
            return
        elif all(
            is_unit(cell) and units_in(cell).currency and cell.lower() not in ("us", "canadian") for cell in cells
        ):
            self._take(place, "currency" if "price_unit" in fields else "price_unit")
        elif all(len(cell) > 1 and is_unit(cell) and units_in(cell).quantity for cell in cells - {"MT"} or ["?"]):
            self._take(place, "volume_unit")
        elif re.search("ccy|currency|uom|units?$", name) and any(map(is_unit, cells)):
            self._take(place, "currency" if re.search("ccy|currency", name) else "unit")
        elif all(len(cell) > 2 and cell[0] not in "+-" and stated_zone(cell) for cell in cells):
            self._take(place, "timezone")
        elif not has_delivery and (
            all(map(is_term, cells)) or (_MAY_BE_TERM.search(name) and any(is_term(cell, True) for cell in cells))
        ):
            if name not in ("period", "prompt", "expiry", "maturity") or not all(map(is_term, cells)):
                raise self._unsure(place, "delivery")
            self._take(place, "delivery")
        elif name not in _NO_SLIPS and not is_known(heading.text) and (meant := misspelt_field(heading)):
            is_wanted = meant not in (*fields, *_NOT_OF_DEALS, "term")
            if is_wanted and not (meant.startswith("delivery") and has_delivery):
                raise self._unsure(place, meant)

    def _take(self, place: int, field: str) -> None:
        if field not in self.places:
            self._set(place, field, "known by its cells")
        elif field != "status" and self._filled[place] != self._filled[self.places[field]]:
            raise self._unsure(place, field)

    def _unsure(self, place: int, field: str) -> Unreadable:
        heading = self.headings[place]
        return Unreadable(
            f"the column {quoted(label(heading, place))} looks like {field!r}; say what it holds with "
            f"{setting('--column', heading, place, field)}, or set it aside with {setting('--column', heading, place)}"
        )
