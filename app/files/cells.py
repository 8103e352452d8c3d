"""From a row's cells, by field, to the typed fields of an event."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache, partial
from itertools import chain
from typing import Any

from ...processors.interface.arithmetic import EXACT, plain
from ...schemas.names import quoted
from ...schemas.outcomes import Fault, Rejected
from ...schemas.parsing import NUMBERS
from ...schemas.times import canonical_delivery, delivery_days
from .dates import Dates
from .decoders.messages import UNCOMPUTED
from .deliveries import lacks_year, next_such_month, read_delivery
from .figures import Numbers
from .options import Notes, ReadOptions
from .sheets import as_number
from .zones import StatedZone, stated_zone

_ENDS = ("delivery_start", "delivery_end")
_DATED = frozenset({"date", "time", "received", "delivery", *_ENDS})
_TIME_OF_DAY = re.compile(r"\d\d?(:| ?[ap]\.?m)", re.IGNORECASE)
_INSTANT = re.compile(r".*:.*|\d{9,}(\.\d+)?|\d{5}[.,]\d+|[\d.]+[eE]\+?\d+", re.A)
ROUNDED = re.compile(r"\d(?:[.,]\d+)?[eE]\+\d\d")
_ERRORS = frozenset({"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"})
# What market-data vendors write for a price that is absent: the largest 64-bit integer.
NO_PRICE = str(2**63 - 1)

Survey = Callable[[Collection[str]], Iterable[Sequence[str]]]


class Cells:
    """`survey` gives some fields' cells throughout the file. With no `zone`, a time must bear its own."""

    def __init__(
        self, options: ReadOptions, zone: StatedZone | None, survey: Survey, notes: Notes, separator: str
    ) -> None:
        self._dates = Dates(options, zone, partial(survey, _DATED), notes)
        self._figures = Numbers(options.decimal, lambda: chain.from_iterable(map(set, survey(NUMBERS))), separator)
        self._scale = options.price_scale
        # Whether some delivery has been read by its trade's date.
        self.deliveries_vary = False
        # Prices, sizes and days repeat.
        self.number = lru_cache(2**15)(self._number)
        self._day = lru_cache(1024)(self._dates.day)
        self._zoned = lru_cache(16)(self._dates_in)
        day_of = partial(self._dates.whole_day, "delivery")
        self._delivery = lru_cache(1024)(lambda cell: None if lacks_year(cell) else read_delivery(cell, day_of))

    def typed(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Changes `fields` in place. Raises Rejected."""
        _check_intact(fields)
        dates = self._zoned(str(fields.pop("timezone", "")))
        if "date" in fields:
            self._take_date(fields)
        for field in ("time", "received"):
            if isinstance(fields.get(field), str):
                fields[field] = dates.time(field, fields[field])
        if not fields.keys().isdisjoint(_ENDS):
            fields["delivery"] = self._from_ends(*(str(fields.pop(end, "")) for end in _ENDS))
        elif isinstance(cell := fields.get("delivery"), str):
            fields["delivery"] = self.delivery(cell, fields.get("time"))
        for field in [field for field in fields if field in NUMBERS]:
            if fields[field] == NO_PRICE:
                del fields[field]
            elif isinstance(fields[field], str | float) or (self._scale and type(fields[field]) in (int, Decimal)):
                fields[field] = self.number(field, fields[field])
        return fields

    def delivery(self, cell: str, traded: object = None) -> str:
        if (delivery := self._delivery(cell)) is not None or not isinstance(traded, datetime):
            return delivery or cell
        self.deliveries_vary = True
        return next_such_month(cell, traded.date())

    def times(self, field: str, columns: dict[str, Sequence[str]]) -> list[Any]:
        """As `typed` would read a whole column of times. None where only `typed` can say."""
        cells = list(map(str.strip, columns[field if field in columns else "date"]))
        zones = set(columns.get("timezone", [""]))
        try:
            dates = self._zoned(zones.pop().strip())
            if field == "time" and {"date", "time"} <= columns.keys():
                days = {cell: f"{self._day('date', cell.strip())} " for cell in set(columns["date"])}
                if all(map(_TIME_OF_DAY.match, {cell[:5] for cell in cells})):
                    cells = list(map(str.__add__, map(days.__getitem__, columns["date"]), cells))
                elif min(map(len, cells)) < len("1712068205"):
                    return [None] * len(cells)
        except Rejected:
            return [None] * len(cells)
        return [None] * len(cells) if zones else dates.times(field, cells)

    def _number(self, field: str, cell: str | float | Decimal) -> Decimal:
        number = self._figures.read(field, cell) if isinstance(cell, str) else as_number(cell)
        if self._scale and "volume" not in field and number.is_finite() and abs(number.adjusted()) < 100:
            return plain(EXACT.multiply(number, self._scale))
        return number

    def _dates_in(self, name: str) -> Dates:
        if not name:
            return self._dates
        if (zone := stated_zone(name)) is None:
            detail = f"the zone {quoted(name)} is not known; give it with --timezone, and set its column aside"
            raise Rejected(Fault.AMBIGUOUS_TIME, detail)
        return self._dates.in_zone(zone)

    def _from_ends(self, start: str, end: str) -> str:
        first, last = (delivery_days(self.delivery(cell)) for cell in (start, end))
        if first and last and not (first[0] == first[1] and last[0] == last[1]):
            return canonical_delivery(f"{first[0]}/{last[1]}")
        return "/".join(map(str, dict.fromkeys(map(self._day, _ENDS, (start, end)))))

    def _take_date(self, fields: dict[str, Any]) -> None:
        """A reference or a notice has a date of its own. For the rest it is the day of the time."""
        written, time = str(fields.pop("date")), fields.get("time")
        if time is None and _INSTANT.fullmatch(written):
            fields["time"] = written
            return
        day = self._day("date", written)
        if isinstance(time, str) and (clock := _clock(time)):
            fields["time"] = f"{day} {clock}"
        if str(fields.get("type")).lower() in ("reference", "notice"):
            fields["date"] = day

    def date_figure(self, fields: dict[str, Any]) -> None:
        """A series gives only a day or a month. Its figure is taken to have been known when that began."""
        written = str(fields.get("date") or fields.get("time") or fields.get("delivery", ""))
        if "date" in fields and "time" in fields:
            return
        try:
            days = delivery_days(period := self.delivery(written))
        except Rejected:
            days, period = None, ""  # it is read again below, so that the fault names the right field
        if days and days[0] != days[1] and written != fields.get("delivery"):
            fields.pop("date", None)
            fields["delivery"] = period
        elif not days:
            time = self._dates.time("date", written) if _INSTANT.fullmatch(written) else None
            day = time.astimezone(self._dates.zone).date() if time else self._day("date", written)
            fields |= {"date": str(day), "time": time or self._dates.start_of(day)}
            return
        elif written != fields.get("delivery"):
            fields["date"] = str(days[0])
        fields["time"] = self._dates.start_of(days[0])


def _clock(cell: str) -> str | None:
    """A time of day, which may also be written 093005 or 093005250, or as a spreadsheet's fraction of a day."""
    if _TIME_OF_DAY.match(cell):
        return cell
    if re.fullmatch(r"[012]\d{8}", cell, re.A):
        cell = f"{cell[:6]}.{cell[6:]}"
    if compact := re.fullmatch(r"(\d\d?)([0-5]\d)([0-5]\d(?:\.\d+)?)", cell, re.A):
        return ":".join(compact.groups()) if len(compact[1]) == 2 or "." not in cell else None
    if re.fullmatch(r"0\.\d{1,20}", cell, re.A):
        since = timedelta(milliseconds=round(Decimal(cell) * 86_400_000))
        return (datetime.combine(date.min, datetime.min.time()) + since).time().isoformat()
    return None


def _check_intact(fields: dict[str, Any]) -> None:
    for field, cell in fields.items():
        if isinstance(cell, str) and cell[0] == "#" and (cell in _ERRORS or cell == UNCOMPUTED or set(cell) == {"#"}):
            fault = Fault.INVALID_NUMBER if field in NUMBERS else Fault.INVALID_FIELD
            if cell == UNCOMPUTED:
                raise Rejected(fault, f"{field!r} is a formula that was never computed; open the workbook and save it")
            raise Rejected(fault, f"{field!r} is {quoted(cell)}, a spreadsheet's error")
    if isinstance(id := fields.get("id"), str) and ROUNDED.fullmatch(id):
        raise Rejected(Fault.INVALID_FIELD, f"the id {quoted(id)} was rounded by a spreadsheet; export ids as text")
