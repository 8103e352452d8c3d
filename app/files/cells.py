"""From a row's cells, by field, to the typed fields of an event."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any
from zoneinfo import ZoneInfo

from ...schemas.parsing import NUMBERS, read_plain_times
from .dates import Dates
from .figures import Figures
from .options import Notes, ReadOptions

# These are parts of other fields, so no trade has them as they stand.
_JOINED = frozenset({"date", "delivery_start", "delivery_end"})
_DATED = _JOINED | {"time", "received", "delivery"}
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

    def type_columns(self, rows: Sequence[dict[str, Any]]) -> None:
        """As `typed` on rows that have the same fields. If it raises Rejected, `typed` can finish the job."""
        fields = rows[0].keys()
        if not fields.isdisjoint(_JOINED):
            return
        for field in fields & (NUMBERS | _DATED):
            cells = list(map(itemgetter(field), rows))
            if field in NUMBERS:
                column = [self._figure(field, cell) if isinstance(cell, str) else cell for cell in cells]
            elif field == "delivery":
                column = list(map(self._delivery, cells))
            else:
                column = read_plain_times(cells) or [self._dates.time(field, cell) for cell in cells]
            for row, cell in zip(rows, column, strict=True):
                row[field] = cell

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
