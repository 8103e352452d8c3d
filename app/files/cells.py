"""From a row's cells, by field, to the typed fields of an event."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from operator import itemgetter
from typing import Any
from zoneinfo import ZoneInfo

from ...schemas.parsing import NUMBERS, read_plain_times
from .dates import Dates
from .figures import Numbers
from .options import Notes, ReadOptions

# These are parts of other fields, so no trade has them as they stand.
_JOINED = frozenset({"date", "delivery_start", "delivery_end"})
_TIMES = frozenset({"time", "received"})
_DATED = _JOINED | _TIMES | {"delivery"}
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

        dates = Dates(options, zone, lambda: texts(_DATED), notes)
        figures = Numbers(options.decimal, lambda: texts(NUMBERS), separator)
        # Prices, sizes and days repeat.
        self._day = lru_cache(1024)(dates.day)
        self._readers: dict[str, Callable[[str], Any]] = {
            **{field: lru_cache(2**15)(partial(figures.read, field)) for field in NUMBERS},
            **{field: partial(dates.time, field) for field in _TIMES},
            "delivery": lru_cache(1024)(dates.delivery),
        }

    def typed(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Changes `fields` in place. Raises Rejected."""
        if "date" in fields:
            self._take_date(fields)
        if "delivery_start" in fields or "delivery_end" in fields:
            ends = (self._day(end, str(fields.pop(end, ""))) for end in ("delivery_start", "delivery_end"))
            fields["delivery"] = "/".join(map(str, dict.fromkeys(ends)))
        for field, cell in fields.items():
            if field in self._readers and isinstance(cell, str):
                fields[field] = self._readers[field](cell)
        return fields

    def type_columns(self, rows: Sequence[dict[str, Any]]) -> None:
        """As `typed` on rows that have the same fields. If it raises Rejected, `typed` can finish the job."""
        fields = rows[0].keys()
        if not fields.isdisjoint(_JOINED):
            return
        for field in fields & self._readers.keys():
            cells = list(map(itemgetter(field), rows))
            if set(map(type, cells)) == {str}:
                column = (field in _TIMES and read_plain_times(cells)) or list(map(self._readers[field], cells))
            else:
                column = [self.typed({field: cell})[field] for cell in cells]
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
