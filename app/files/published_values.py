"""A table of the values that another system published.

It may have a row for each value (`Index, Date, Price`), a column for each index, or just one index's dates and prices.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from decimal import Decimal
from itertools import islice
from typing import IO, NamedTuple

from ...schemas.names import did_you_mean, quoted
from ...schemas.outcomes import Fault, Rejected
from ...schemas.times import delivery_days, instant, month_end, stamp
from ..catalogue.places import zone
from .dates import Dates
from .deliveries import read_delivery
from .figures import Numbers
from .formats import sheets_of
from .header import LINES_ABOVE_HEADER
from .options import Notes, ReadOptions, Unreadable
from .series import NO_FIGURE
from .sheets import Cell, Sheet, as_number, as_text
from .text import Text
from .zones import StatedZone, stated_zone

# The headings that each field may have, without spaces. Where a table has several, the earliest here is taken.
_HEADINGS = {
    "index": "index indexid indexname indexcode benchmark series symbol code name product grade hub",
    "period": "period deliveryperiod deliverymonth delivery contractmonth month deliverydate flowdate gasday "
    "intervalstart datetime timestamp date tradedate pricedate day",
    "time": "time starttime",
    "hour_ending": "hourending he",
    "value": "value indexvalue indexprice price finalprice settlementprice settlement settle vwap weightedaverage "
    "wtdavg average avg close",
    "revision": "revision rev version",
}
FIELDS = tuple(_HEADINGS)
_REMARK = re.compile(r"[(\[](.*?)[)\]]")
_TOTAL = re.compile(r"(grand |sub-?)?totals?\b|(sum|average|mean)\b", re.IGNORECASE)
_DIGIT = re.compile(r"\d")
# A period that is neither a time nor a run of days, written as we write it: `2024-05-07/2024-07`.
_OWN_FORM = re.compile(r"\d{4}([-/][-/\w]{1,40})?", re.A)


class PublishedValue(NamedTuple):
    row: int
    # As the file writes it.
    name: str
    # The names that its period could have here, the likeliest first. A time is in UTC.
    periods: tuple[str, ...]
    # None if the file lists the period, and gives no figure for it.
    value: Decimal | None
    revision: Decimal


class _ValueColumns(NamedTuple):
    header: int
    headings: list[str]
    places: dict[str, int]
    # Each column of figures, with its index's name unless a column gives that.
    figures: dict[int, str]


class PublishedValues:
    """Raises Unreadable. `options.columns` maps headings to FIELDS. `only` names the index if the file does not."""

    def __init__(self, file: IO[bytes], options: ReadOptions, is_index: Callable[[str], bool], only: str = "") -> None:
        self.notes, self._options, self._is_index, self._only = Notes(), options, is_index, only
        with ExitStack() as stack:
            sheets = sheets_of(file, options, self.notes, stack)
            if isinstance(sheets, Text):
                raise Unreadable("it holds no table; give the values as CSV or as a workbook")
            sheet, self._columns = self._choose(sheets)
            self._rows = [
                (number, cells)
                for numbers, rows in sheet.blocks()
                for number, cells in zip(numbers, rows, strict=True)
                if number > self._columns.header
            ]
        self._is_ragged, (_, headings, places, figures) = sheet.is_ragged, self._columns
        timed = [places[field] for field in ("time", "period") if field in places]
        zones = (stated_zone(remark) for place in timed for remark in _REMARK.findall(headings[place]))
        local = next(filter(None, zones), StatedZone(zone(options.timezone)))
        self._dates = Dates(options, local, lambda: [self._texts([places["period"]])], self.notes)
        self._numbers = Numbers(options.decimal, lambda: self._texts(list(figures)), sheet.separator)
        used = {*places.values(), *figures}
        if ignored := [heading for place, heading in enumerate(headings) if heading and place not in used]:
            self.notes.add(f"columns ignored: {', '.join(ignored)}", always=True)

    def __iter__(self) -> Iterator[PublishedValue | tuple[int, Rejected]]:
        """Each value, or the number of a row that cannot be read, and why."""
        for number, cells in self._rows:
            try:
                if isinstance(cells, Rejected):
                    raise cells
                yield from self._values_in(number, list(cells))
            except Rejected as fault:
                yield number, fault

    def _values_in(self, number: int, cells: list[Cell]) -> Iterator[PublishedValue | tuple[int, Rejected]]:
        _, headings, places, figures = self._columns
        texts, width = list(map(as_text, cells)), len(headings)
        if not any(texts) or texts[:width] == headings:
            return
        if sum(map(bool, texts)) == 1 or not any(map(_DIGIT.search, texts)):
            self.notes.add(f"row {number} was passed over, as it holds no value")
            return
        # An unquoted 1,250.50 makes one cell too many, and would be read as 1.
        if any(texts[width:]) or (len(texts) <= max(*places.values(), *figures) and not self._is_ragged):
            raise Rejected(Fault.MALFORMED_ROW, f"the row has {len(texts)} cells, and the header {width}")
        texts += [""] * width
        field = {name: texts[place] for name, place in places.items()}
        if _TOTAL.match(next(filter(None, texts))) and not _DIGIT.search(field["period"]):
            self.notes.add(f"row {number} was passed over as a total")
            return
        periods = self._periods(field)
        revision = self._numbers.read("revision", field["revision"]) if field.get("revision") else Decimal(0)
        for place, name in figures.items():
            try:
                value = None if texts[place].lower() in NO_FIGURE else self._number(cells[place])
                yield PublishedValue(number, name or field["index"], periods, value, revision)
            except Rejected as fault:
                yield number, fault

    def _number(self, cell: Cell) -> Decimal:
        return self._numbers.read("value", cell.strip()) if isinstance(cell, str) else as_number(cell)

    def _periods(self, field: Mapping[str, str]) -> tuple[str, ...]:
        dates, cell = self._dates, field["period"]
        if "hour_ending" in field:
            hour = field["hour_ending"].upper().removeprefix("HE").strip().removesuffix(":00")
            if not (hour.isascii() and hour.isdecimal() and len(hour) < 3 and 1 <= int(hour) <= 24):
                raise Rejected(Fault.INVALID_TIME, f"the hour ending is {quoted(field['hour_ending'])}, not 1 to 24")
            return (stamp(instant(dates.time("period", f"{dates.day('period', cell)} {int(hour) - 1:02}:00"))),)
        if field.get("time"):
            return (stamp(instant(dates.time("period", f"{dates.day('period', cell)} {field['time']}"))),)
        # A spreadsheet's number for a day, such as 45395, would otherwise pass for a year and a month.
        cell = str(dates.day("period", cell)) if re.fullmatch(r"\d{5}", cell, re.A) else cell
        delivery = read_delivery(cell, lambda text: dates.whole_day("period", text))
        if days := delivery_days(delivery):
            first, last = days
            whole_month = first.replace(day=1), month_end(first)
            # A spreadsheet keeps `May-24` as the first of May. Others date a month by its last day.
            is_month = first in whole_month if first == last else days == whole_month
            found = [delivery, *[delivery[:7]] * is_month, f"{first}/{last}"]
            if first == last:
                # An interval is named by its start, which may be the local midnight or, for a whole day, that of UTC.
                start = dates.time("period", cell) if ":" in cell else dates.start_of(first)
                found += stamp(instant(start)), f"{first}T00:00:00Z"
            return tuple(found)
        return (cell,) if _OWN_FORM.fullmatch(cell) else (stamp(instant(dates.time("period", cell))),)

    def _texts(self, places: Sequence[int]) -> list[str]:
        rows = (cells for _, cells in self._rows if not isinstance(cells, Rejected))
        return [cells[n] for cells in rows for n in places if n < len(cells) and isinstance(cells[n], str)]

    def _choose(self, sheets: list[Sheet]) -> tuple[Sheet, _ValueColumns]:
        names, wanted = [sheet.name for sheet in sheets if sheet.name], self._options.sheet
        if wanted and names and not (sheets := [sheet for sheet in sheets if _bare(sheet.name) == _bare(wanted)]):
            raise Unreadable(f"it has no sheet {quoted(wanted)}{did_you_mean(wanted, names)}")
        found = list[tuple[Sheet, _ValueColumns]]()
        for sheet in sheets:
            rows = (row for numbers, rows in sheet.blocks() for row in zip(numbers, rows, strict=True))
            top = [(n, cells) for n, cells in islice(rows, LINES_ABOVE_HEADER) if not isinstance(cells, Rejected)]
            sheet.pause()
            headers = (self._as_header(number, list(map(as_text, cells))) for number, cells in top)
            found += [(sheet, columns) for columns in islice(filter(None, headers), 1)]
        if not found:
            raise Unreadable(
                "no header such as index,period,value was found, nor one with a column for each index. Name its "
                "columns with --their-column HEADING=FIELD, its indices with --name THEIRS=OURS, or its only index "
                "with --index"
            )
        if names and len(found) > 1:
            listed = ", ".join(quoted(sheet.name) for sheet, _ in found)
            raise Unreadable(f"several sheets hold values ({listed}); choose one with --their-sheet")
        return min(found, key=lambda each: each[1].header)

    def _as_header(self, number: int, headings: list[str]) -> _ValueColumns | None:
        bare, stated = [_bare(_REMARK.sub("", heading)) for heading in headings], dict[int, str]()
        for heading, field in self._options.columns.items():
            matches = (n for n, text in enumerate(headings) if _bare(heading) in (_bare(text), bare[n], str(n + 1)))
            if (place := next(matches, None)) is None:
                return None
            stated[place] = field
        places = {field: place for place, field in stated.items() if field}
        for field, known in _HEADINGS.items():
            free = {name: n for n, name in reversed(list(enumerate(bare))) if n not in stated}
            if field not in places and (name := next(filter(free.__contains__, known.split()), None)):
                places[field] = free[name]
        if "period" not in places and "time" in places:
            places["period"] = places.pop("time")
        if "period" not in places:
            return None
        if "value" in places and ("index" in places or self._only):
            return _ValueColumns(number, headings, places, {places["value"]: "" if "index" in places else self._only})
        places = {field: place for field, place in places.items() if field not in ("index", "value")}
        others = {n: text for n, text in enumerate(headings) if text and n not in (*places.values(), *stated)}
        names = {n: text if self._is_index(text) else _REMARK.sub("", text).strip() for n, text in others.items()}
        if any(map(self._is_index, names.values())):
            return _ValueColumns(number, headings, places, names)
        if self._only and len(others) == 1:
            return _ValueColumns(number, headings, places, dict.fromkeys(others, self._only))
        return None


def _bare(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.casefold())
