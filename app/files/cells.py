"""From a row's cells, by field, to the typed fields of an event."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

from ...schemas.parsing import NUMBERS
from .dates import Dates
from .figures import Figures
from .options import Notes, ReadOptions

_DATED = frozenset({"time", "received", "date", "delivery", "delivery_start", "delivery_end"})
_TIME_OF_DAY = re.compile(r"\d\d?(:| ?[ap]\.?m)", re.IGNORECASE)


class Cells:
    """`survey` gives every row of the file. A cell that is not text is already what it should be."""

    def __init__(
        self,
        options: ReadOptions,
        zone: ZoneInfo | None,
        survey: Callable[[], Iterable[Mapping[str, Any]]],
        notes: Notes,
        separator: str,
    ) -> None:
        def texts(fields: frozenset[str]) -> Iterator[str]:
            return (row[field] for row in survey() for field in fields & row.keys() if isinstance(row[field], str))

        dates = self._dates = Dates(options, zone, lambda: texts(_DATED), notes)
        # Prices, sizes and days repeat.
        self._figure = lru_cache(2**16)(Figures(options.decimal, lambda: texts(NUMBERS), separator).read)
        self._delivery, self._day = lru_cache(1024)(dates.delivery), lru_cache(1024)(dates.day)

    def typed(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Changes `fields` in place. Raises Rejected."""
        if "date" in fields:
            self._take_date(fields)
        if "delivery_start" in fields or "delivery_end" in fields:
            ends = (self._day(end, str(fields.pop(end, ""))) for end in ("delivery_start", "delivery_end"))
            fields["delivery"] = "/".join(map(str, dict.fromkeys(ends)))
        for field, cell in fields.items():
            if field in NUMBERS:
                if isinstance(cell, str):
                    fields[field] = self._figure(field, cell)
            elif field in _DATED and isinstance(cell, str):
                fields[field] = self._delivery(cell) if field == "delivery" else self._dates.time(field, cell)
        return fields

    def _take_date(self, fields: dict[str, Any]) -> None:
        """A reference or a notice has a date of its own. For the rest it is the day of the time."""
        written, time = str(fields.pop("date")), fields.get("time")
        if time is None and ":" in written:
            fields["time"] = written
            return
        day = self._day("date", written)
        if isinstance(time, str) and _TIME_OF_DAY.match(time):
            fields["time"] = f"{day} {time}"
        if str(fields.get("type")).lower() in ("reference", "notice"):
            fields["date"] = day
