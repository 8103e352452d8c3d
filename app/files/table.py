"""A grid of cells as a table: which sheet holds it, which rows hold events, and under which header."""

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import chain, compress, islice
from operator import itemgetter
from typing import Any, NamedTuple

from ...schemas.names import did_you_mean, fold, quoted
from ...schemas.outcomes import Fault, Rejected
from ...schemas.parsing import NUMBERS
from .captions import as_caption, unsure
from .cells import Cells
from .decoders.messages import MOST_COLUMNS
from .fields import ColumnUse
from .header import LINES_ABOVE_HEADER, Line, TableHeader, find_header, is_header
from .headings import Heading, Headings
from .layout import Layout
from .options import Notes, ReadOptions, Unreadable
from .sheets import CellBlock, EvenRows, Sheet, as_text

_SAMPLE_ROWS = 1000
_MOST_SHEETS = _MOST_HEADERS = 50
_SUMMARY = re.compile(r"(grand |sub-?)?totals?:?|sum:?", re.IGNORECASE)
_DIGIT = re.compile(r"\d")


class Stretch(NamedTuple):
    """Some rows under one header. `columns` holds, by field, the cells of those that may be events."""

    layout: Layout
    cells: Cells
    numbers: Sequence[int]
    columns: dict[str, Sequence[Any]]
    faults: list[tuple[int, Rejected]]
    # How many --where left out.
    passed_over: int

    def fields(self, row: int) -> dict[str, Any]:
        """Cells as they are written; `cells.typed` reads them."""
        cells = ((field, column[row]) for field, column in self.columns.items())
        tidy = ((field, cell.strip() if isinstance(cell, str) else cell) for field, cell in cells)
        return {field: cell for field, cell in tidy if cell != ""}


class Table:
    """Raises Unreadable. `needed` are the fields that the header must give, if they are not a trade's."""

    def __init__(
        self,
        sheets: list[Sheet],
        options: ReadOptions,
        notes: Notes,
        given: Collection[str] = (),
        needed: Sequence[str] = (),
    ) -> None:
        self._names, self._options, self._notes = Headings(options.columns), options, notes
        self._given, self._needed = given, needed
        self._sheet, header = self._choose(sheets)
        self._under: dict[tuple[Heading, ...], tuple[Layout, Cells]] = {}
        lines = islice(_lines(self._sheet.blocks()), LINES_ABOVE_HEADER + _SAMPLE_ROWS)
        rows = [line for line in lines if line[0] > header.end]
        # A footer speaks of the rows above it, so it must be seen before any of them is given out.
        ending = self._sheet.ending() if len(rows) >= _SAMPLE_ROWS - 2 else []
        below = (self._caption(cells, len(header.headings)) for cells in chain((row for _, row in rows), ending))
        self._below = list(dict.fromkeys(filter(None, below)))
        self.layout, self.cells = self._lay_out(header, rows)

    def __iter__(self) -> Iterator[tuple[int, dict[str, Any] | Rejected]]:
        """Each row's number and fields, or the reason that it has none."""
        for stretch in self.stretches():
            rows = [(number, stretch.fields(row)) for row, number in enumerate(stretch.numbers)]
            yield from sorted([*rows, *stretch.faults], key=itemgetter(0))

    def stretches(self) -> Iterator[Stretch]:
        under: tuple[Layout, Cells] | Rejected = self.layout, self.cells
        end, barred = self.layout.header.end, list[Rejected]()
        for numbers, rows in self._sheet.blocks():
            while numbers:
                if numbers[0] <= end:
                    start = next((place for place, number in enumerate(numbers) if number > end), len(numbers))
                    numbers, rows = numbers[start:], rows[start:]
                    continue
                if isinstance(under, Rejected):
                    count = next((place for place, row in enumerate(rows) if self._is_header(row)), len(rows))
                    faults = [
                        (number, under) for number, cells in _lines([CellBlock(numbers, rows[:count])]) if any(cells)
                    ]
                    yield Stretch(self.layout, self.cells, [], {}, faults, 0)
                else:
                    stretch, count = self._stretch(*under, numbers, rows, barred)
                    yield stretch
                numbers, rows = numbers[count:], rows[count:]
                if numbers:
                    under, end = self._next_header(list(islice(_lines([CellBlock(numbers, rows)]), _SAMPLE_ROWS // 10)))

    def _stretch(
        self, layout: Layout, cells: Cells, numbers: Sequence[int], rows: Sequence[Any], barred: list[Rejected]
    ) -> tuple[Stretch, int]:
        """Up to the next header that differs; and how many rows that is.

        `barred` comes to hold the fault of every row under a section's title that could change a value.
        """
        faults, count, width = list[tuple[int, Rejected]](), len(rows), layout.width
        dated = next(layout.places[field] for field in ("time", "date", "delivery") if field in layout.places)
        columns = _transposed(rows, width, self._sheet.is_ragged)
        if barred or columns is None or not _all_hold_digits(columns[dated], columns[layout.places.get("price", -1)]):
            kept = list[tuple[int, list[Any]]]()
            for place, (number, row) in enumerate(zip(numbers, rows, strict=True)):
                if isinstance(row, Rejected):
                    faults.append((number, row))
                    continue
                row = row + [""] * (width - len(row)) if self._sheet.is_ragged else row
                # An unquoted 1,000 makes one cell too many, and would be read as a volume of 1.
                whole = len(row) >= width and (self._sheet.is_ragged or not any(map(as_text, row[width:])))
                if not (whole and _DIGIT.search(str(row[dated]))) or 2 * row.count("") >= width - 1:
                    if self._is_no_event(number, list(map(as_text, row)), layout):
                        continue
                    if self._is_header(row):
                        count = place
                        break
                    if text := self._caption(list(map(as_text, row)), width):
                        try:
                            if layout.read_caption(text):
                                raise unsure(text, "states a unit for only some rows", "state it in the heading")
                            self._notes.add(f"row {number} was passed over as text: {quoted(text)}")
                            continue
                        except Unreadable as error:
                            barred[:] = [Rejected(Fault.MALFORMED_ROW, f"in row {number}, {error}")]
                if barred:
                    faults.append((number, barred[0]))
                elif whole:
                    kept.append((number, row[:width]))
                else:
                    detail = f"the row has {len(row)} cells, and the header {width}"
                    faults.append((number, Rejected(Fault.MALFORMED_ROW, detail)))
            numbers = [number for number, _ in kept]
            columns = _transposed([row for _, row in kept], width, False) or [()] * width
        before = len(numbers)
        numbers, *columns = _chosen([numbers, *columns], {place + 1: each for place, each in layout.chosen.items()})
        passed_over = before - len(numbers)
        if doubts := layout.objections(columns):
            faults += [(numbers[row], Rejected(Fault.INVALID_FIELD, detail)) for row, detail in doubts.items()]
            numbers, *columns = _only([numbers, *columns], [row not in doubts for row in range(len(numbers))])
        by_field = {field: columns[place] for field, place in layout.places.items()}
        if not self._sheet.separator:
            by_field |= {field: _texts(column) for field, column in by_field.items() if field not in NUMBERS}
        return Stretch(layout, cells, numbers, by_field, faults, passed_over), count

    def _caption(self, cells: list[str], width: int) -> str:
        text = as_caption(cells, width)
        return "" if not text or self._is_header(cells) or _SUMMARY.fullmatch(next(filter(None, cells))) else text

    def _is_no_event(self, number: int, cells: list[str], layout: Layout) -> bool:
        filled = list(filter(None, cells))
        if not filled or filled == ["```"] or any(filled == list(filter(None, row)) for row in layout.header.rows):
            return True
        places = (layout.places.get(field, len(cells)) for field in ("time", "date"))
        if _SUMMARY.fullmatch(filled[0]) and not any(_DIGIT.search(cells[n]) for n in places if n < len(cells)):
            self._notes.add(f"row {number} was passed over as a total")
            return True
        return False

    def _is_header(self, row: list[Any] | Rejected) -> bool:
        return not isinstance(row, Rejected) and is_header(list(map(as_text, row[:MOST_COLUMNS])), self._names)

    def _next_header(self, lines: list[Line]) -> tuple[tuple[Layout, Cells] | Rejected, int]:
        """How the rows under it are read, and the number of its last row. It is the first of these lines."""
        number = lines[0][0]
        header = find_header(lines[:2], self._names, 2, self._options.series)
        try:
            if header is None or len(self._under) >= _MOST_HEADERS:
                raise Unreadable("put the rows under it in a file of their own")
            header = header._replace(preamble=self.layout.header.preamble)
            under = self._under.get(tuple(header.headings))
            if under is None:
                under = self._lay_out(header, [line for line in lines if line[0] > header.end])
                unused = f"; columns ignored: {', '.join(under[0].ignored)}" * bool(under[0].ignored)
                self._notes.add(f"row {number} is another header, by which the rows below it were read{unused}"[:500])
        except Unreadable as error:
            return Rejected(Fault.MALFORMED_ROW, f"it is under another header, in row {number}: {error}"), number
        return under, header.end

    def _lay_out(self, header: TableHeader, lines: list[Line]) -> tuple[Layout, Cells]:
        key, headings = tuple(header.headings), header.headings
        width = max((n for n, each in enumerate(headings, 1) if each.text or each.field), default=0)
        sampled = list[Line]()
        for number, cells in lines:
            if self._is_header(cells) and cells not in header.rows:
                break
            if any(map(_DIGIT.search, cells)) and not (
                _SUMMARY.fullmatch(next(filter(None, cells))) or as_caption(cells, width)
            ):
                sampled.append((number, cells))
        if self._sheet.is_ragged or not any(each.text for each in headings):
            rows = sampled if self._sheet.is_ragged else sampled[:1]
            filled = (n for _, cells in rows for n, cell in enumerate(cells, 1) if cell or not self._sheet.is_ragged)
            width = max(width, max(filled, default=0))
        headings = [headings[n] if n < len(headings) else self._names.read("", n + 1) for n in range(width)]
        whole = [[number, *cells, *[""] * width * self._sheet.is_ragged] for number, cells in sampled]
        whole = [row for row in whole if len(row) > width and not any(row[width + 1 :])]
        try:
            for number in (number for number in self._names.numbered if not 0 < number <= width):
                raise Unreadable(f"--column names column {number}, and the table has {width}")
            chosen = self._conditions(headings)
        except Unreadable as error:
            error.columns = [ColumnUse(n, each.text, each.field or "") for n, each in enumerate(headings, 1)]
            raise
        columns: list[Any] = _transposed(whole, width + 1, True) or [()] * (width + 1)
        numbers, *sample = _chosen(columns, {place + 1: values for place, values in chosen.items()})
        options, notes = self._options, self._notes
        layout = Layout(
            header._replace(headings=headings), sample, chosen, options, notes, self._given, self._needed, self._below
        )
        for row, detail in sorted(layout.objections(sample).items()):
            error = Unreadable(f"row {numbers[row]}: {detail}")
            error.columns = layout.columns
            raise error
        deliveries = set(sample[layout.places["delivery"]]) if "delivery" in layout.places else set()
        if "" in deliveries and len(deliveries) > 1 and {"type", "delivery_start"}.isdisjoint(layout.places):
            notes.add("some rows name no delivery, though others do; an empty cell does not repeat the one above it")
        if len(header.rows) > 1:
            notes.add(f"row {header.end} was passed over as part of the header")
        options = options._replace(date_order=options.date_order or layout.date_order)
        self._under[key] = layout, Cells(options, layout.zone, self._survey, notes, self._sheet.separator)
        return self._under[key]

    def _conditions(self, headings: Sequence[Heading]) -> dict[int, set[str]]:
        """By column, the values that --where takes. A column is named by its heading, number or field."""
        chosen: dict[int, set[str]] = {}
        for name, value in self._options.where:
            spellings = [(fold(h.text), str(n), h.name, fold(h.field or "")) for n, h in enumerate(headings, 1)]
            places = (place for way in range(4) for place, each in enumerate(spellings) if each[way] == fold(name))
            if (place := next(places, None)) is None:
                hint = did_you_mean(name, (each.text for each in headings))
                raise Unreadable(f"--where names {quoted(name)}, which is no column{hint}")
            chosen.setdefault(place, set()).add(value.strip().casefold())
        return chosen

    def _survey(self, fields: Collection[str]) -> Iterator[list[str]]:
        """The text of these fields' cells, some rows at a time."""
        for stretch in self.stretches():
            columns = (column for field, column in stretch.columns.items() if field in fields)
            yield [cell for column in columns for cell in column if isinstance(cell, str)]

    def _choose(self, sheets: list[Sheet]) -> tuple[Sheet, TableHeader]:
        names, wanted = [sheet.name for sheet in sheets if sheet.name], self._options.sheet
        if wanted and names and not re.search(r"\.xls[xm]?$", wanted, re.I):
            sheets = [sheet for sheet in sheets if fold(sheet.name) == fold(wanted)]
            if not sheets:
                raise Unreadable(f"it has no sheet {quoted(wanted)}; there are {', '.join(map(quoted, names))}")
        if len(sheets) > _MOST_SHEETS:
            raise Unreadable(f"it has over {_MOST_SHEETS} sheets; choose one with --sheet")
        tops = list[tuple[Sheet, list[Line]]]()
        for sheet in sheets:
            tops.append((sheet, list(islice(_lines(sheet.blocks()), LINES_ABOVE_HEADER + 1))))
            if len(sheets) > 1:
                sheet.pause()
        least, series = len(self._needed) or 3, self._options.series
        found = [(sheet, header) for sheet, top in tops if (header := find_header(top, self._names, least, series))]
        if not found:
            raise self._no_header(chain.from_iterable(top for _, top in tops))
        if names and len(found) > 1:
            listed = ", ".join(quoted(sheet.name) for sheet, _ in found)
            raise Unreadable(f"several sheets hold a table ({listed}); choose one with --sheet")
        # With no header, a comma may be a decimal mark, so any other separator is likelier.
        chosen = min(found, key=lambda each: (not any(each[1].rows[0]), each[1].end, each[0].separator == ","))
        if len(names) > 1:
            self._notes.add(f"only the sheet {quoted(chosen[0].name)} was read")
        return chosen

    def _no_header(self, lines: Iterator[Line]) -> Unreadable:
        error = Unreadable(
            "it is neither JSON nor a table with a header such as time,price,volume,product; name its columns "
            "with --column HEADING=FIELD or --column NUMBER=FIELD, or a list of dates and prices with --series NAME"
        )
        widest = max((cells for _, cells in lines), key=lambda cells: sum(map(bool, cells)), default=[])
        is_words = not any(cell[:1].isdecimal() for cell in widest)
        headings = [self._names.read(cell * is_words, n) for n, cell in enumerate(widest, 1)] * (len(widest) > 1)
        error.columns = [ColumnUse(n, each.text, each.field or "") for n, each in enumerate(headings, 1)]
        return error


def _lines(blocks: Any) -> Iterator[Line]:
    """As text. A broken row has no cells."""
    for numbers, rows in blocks:
        for number, row in zip(numbers, rows, strict=False):
            yield number, [] if isinstance(row, Rejected) else list(map(as_text, row[:MOST_COLUMNS]))


def _transposed(rows: Sequence[Any], width: int, may_be_wider: bool) -> list[Sequence[Any]] | None:
    """None unless every row is whole."""
    if isinstance(rows, EvenRows):
        columns = rows.columns()
    elif set(map(type, rows)) == {list} and (may_be_wider or len(set(map(len, rows))) == 1):
        columns: list[Sequence[Any]] = list(zip(*rows, strict=False))
    else:
        return None
    if len(columns) < width:
        return None
    if not may_be_wider and any(as_text(cell) for column in columns[width:] for cell in set(column)):
        return None
    return columns[:width]


def _all_hold_digits(cells: Sequence[Any], prices: Sequence[Any]) -> bool:
    """A title such as `June 2024 delivery` holds digits too, but has no price beside it."""
    cells = _texts(cells)
    return ("0" <= min(cells) <= max(cells) < ":") or ("" not in prices and all(map(_DIGIT.search, cells)))


def _texts(cells: Sequence[Any]) -> Sequence[str]:
    return cells if set(map(type, cells)) <= {str} else list(map(as_text, cells))


def _chosen(columns: list[Sequence[Any]], conditions: dict[int, Collection[str]]) -> list[Sequence[Any]]:
    for place, values in conditions.items():
        taken = {cell for cell in set(columns[place]) if as_text(cell).casefold() in values}
        columns = _only(columns, list(map(taken.__contains__, columns[place])))
    return columns


def _only(columns: list[Sequence[Any]], kept: list[bool]) -> list[Sequence[Any]]:
    return columns if all(kept) else [list(compress(column, kept)) for column in columns]
