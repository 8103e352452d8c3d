"""The quick way through a table: rows that differ from an earlier one only in id, time, figures and parties.

No rule is stated here. The first row with some terms is read in full, and later ones are copies of its event.
"""

from collections.abc import Callable, Sequence
from decimal import Decimal
from itertools import repeat
from typing import Any

from msgspec.structs import replace

from ...schemas.checks import check_figure
from ...schemas.events import Tick, Trade
from ...schemas.outcomes import Rejected
from ...schemas.parsing import MAX_TEXT
from ...schemas.times import EVENT_YEARS
from .cells import NO_PRICE, ROUNDED
from .figures import unit_of
from .row_events import RowContext, RowEvents
from .row_ids import Naming
from .table import Stretch

_QUOTED = frozenset({"bid", "offer", "bid_volume", "offer_volume"})
_OWN = _QUOTED | {"id", "time", "date", "received", "price", "volume", "buyer", "seller"}
_MOST_REMEMBERED = 2**16


class _Memo(dict[Any, Any]):
    """What a function gives for each cell, or None for one that it refuses."""

    def __init__(self, read: Callable[[Any], Any]) -> None:
        self._read, self.has_refused = read, False

    def __missing__(self, cell: Any) -> Any:
        try:
            found = self._read(cell)
        except Rejected:
            found = None
        if found is None:
            self.has_refused = True
        else:
            if len(self) >= _MOST_REMEMBERED:
                self.clear()
            self[cell] = found
        return found

    def column(self, cells: Sequence[Any], odd: set[int]) -> list[Any]:
        self.has_refused = False
        found = list(map(self.__getitem__, cells))
        odd.update(_absent(found) if self.has_refused else ())
        return found


class LikeTrades:
    """For the rows under one header."""

    def __init__(self, events: RowEvents, context: RowContext) -> None:
        self._events, self._context = events, context
        self._figures = {field: _Memo(lambda cell, of=field: self._figure(of, cell)) for field in ("price", "volume")}
        self._parties, self._units = _Memo(_party), _Memo(unit_of)
        self._have_units = set[str]()
        self._first: dict[object, tuple[Trade | Tick, Naming | None] | None] = {}

    def read(self, stretch: Stretch) -> tuple[list[Any], list[Naming | None]] | None:
        """As `RowEvents.read` gives for each row. An event is None where the row must be read in full."""
        columns, cells, odd = stretch.columns, self._context.cells, set[int]()
        if not (stretch.numbers and {"price", "volume"} <= columns.keys() and {"time", "date"} & columns.keys()):
            return None
        prices, volumes = (memo.column(columns[field], odd) for field, memo in self._figures.items())
        times = cells.times("time", columns)
        received = cells.times("received", columns) if "received" in columns else repeat(None)
        if "received" in columns:
            filled = (row for row, cell in enumerate(columns["received"]) if cell.strip())
            odd.update(row for row in filled if not _is_in_range(received[row]))  # type: ignore[index]
        if not (all(times) and _is_in_range(min(times)) and _is_in_range(max(times))):
            odd.update(row for row, time in enumerate(times) if not _is_in_range(time))
        ids = _ids(columns["id"], odd) if "id" in columns else repeat("")
        buyers, sellers = (
            self._parties.column(columns[field], odd) if field in columns else repeat("")
            for field in ("buyer", "seller")
        )
        varied, firsts = cells.deliveries_vary, self._firsts(stretch, times, odd)
        if varied != cells.deliveries_vary:
            firsts = self._firsts(stretch, times, odd)
        events = [
            first and replace(first[0], id=id, time=time, received=at, price=price, volume=volume, buyer=b, seller=s)
            for first, id, time, at, price, volume, b, s in zip(
                firsts, ids, times, received, prices, volumes, buyers, sellers, strict=False
            )
        ]
        return events, [first and first[1] for first in firsts] if "id" not in columns else [None] * len(events)

    def _firsts(self, stretch: Stretch, times: list[Any], odd: set[int]) -> list[Any]:
        """For each row, the first event that was read with its terms."""
        columns = [column for field, column in stretch.columns.items() if field not in _OWN]
        columns += [self._units.column(stretch.columns[field], odd) for field in sorted(self._have_units)]
        if self._context.cells.deliveries_vary:
            columns.append([time and (time.year, time.month) for time in times])
        keys: list[Any] = list(zip(*columns, strict=True)) if columns else [()] * len(times)
        for row in odd:
            keys[row] = None
        if len(self._first) > _MOST_REMEMBERED:
            self._first.clear()
        self._first[None] = None
        try:
            return list(map(self._first.__getitem__, keys))
        except KeyError:
            for row, key in enumerate(keys):
                if key not in self._first:
                    self._first[key] = self._in_full(stretch.fields(row))
            return list(map(self._first.__getitem__, keys))

    def _in_full(self, fields: dict[str, Any]) -> tuple[Trade | Tick, Naming | None] | None:
        if any(isinstance(cell, str) and len(cell) > MAX_TEXT // 5 for cell in fields.values()):
            return None
        try:
            event, naming = self._events.read(fields, self._context)
        except Rejected:
            return None
        return (event, naming) if isinstance(event, Trade | Tick) else None

    def _figure(self, field: str, cell: Any) -> Decimal | None:
        cell = cell.strip() if isinstance(cell, str) else cell
        if cell == NO_PRICE:
            return None
        figure = self._context.cells.number(field, cell)
        check_figure(field, figure)
        if any(unit_of(cell)):
            self._have_units.add(field)
        return figure


def _party(cell: str) -> str | None:
    name = cell.strip()
    return name if len(name) <= MAX_TEXT // 5 and not name.startswith("#") else None


def _ids(cells: Sequence[str], odd: set[int]) -> list[str]:
    ids = list(map(str.strip, cells))
    text = "".join(ids)
    if not all(ids) or "#" in text or "+" in text or max(map(len, ids)) > MAX_TEXT // 5:
        odd.update(row for row, id in enumerate(ids) if not _party(id) or ROUNDED.fullmatch(id))
    return ids


def _absent(column: Sequence[Any]) -> list[int]:
    return [row for row, found in enumerate(column) if found is None]


def _is_in_range(time: Any) -> bool:
    return time is not None and EVENT_YEARS[0] < time.year < EVENT_YEARS[-1]
