"""A file's rows as events, whether it is JSON or a table."""

import weakref
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from operator import itemgetter
from typing import IO, Any, NamedTuple

from ...processors.catalogue.rulebook import Rulebook
from ...schemas.events import Event
from ...schemas.names import quoted
from ...schemas.outcomes import Fault, Rejected
from ...schemas.parsing import MAX_TEXT, encode, parse
from ...schemas.times import delivery_days
from .fields import ColumnUse
from .formats import sheets_of
from .json_items import items
from .json_rows import JsonRows
from .layout import Layout
from .like_trades import LikeTrades
from .options import Notes, ReadOptions, Unreadable
from .row_events import RowContext, RowEvents
from .row_ids import Naming, RowIds
from .series import NO_FIGURE
from .table import Stretch, Table
from .text import Text


class Row(NamedTuple):
    # As an editor numbers it.
    number: int
    event: Event | Rejected
    # The event's JSON or, if that is rejected, what a JSON file said.
    raw: bytes


class EventBlock(NamedTuple):
    """Some rows in order, each an event or a Rejected. A JSON file's come one at a time, with `raws`."""

    numbers: Sequence[int]
    events: list[Any]
    raws: list[bytes] | None = None

    def parted(self) -> tuple["EventBlock", list[tuple[int, Rejected]]]:
        """The events, and the rows that were rejected."""
        if Rejected not in map(type, self.events):
            return self, []
        rows = list(zip(self.numbers, self.events, strict=True))
        good = [row for row in rows if not isinstance(row[1], Rejected)]
        rejected = [row for row in rows if isinstance(row[1], Rejected)]
        return EventBlock([number for number, _ in good], [event for _, event in good]), rejected

    def encoded(self) -> list[bytes]:
        return self.raws or [b"" if isinstance(event, Rejected) else encode(event) for event in self.events]


class Rows:
    """Raises Unreadable at once for a file of which nothing can be used. The file must be seekable.

    Units that the file states are checked against the `rulebook`'s indices, or else the built-in ones.
    """

    def __init__(
        self, file: IO[bytes], options: ReadOptions, is_json: bool = False, rulebook: Rulebook | None = None
    ) -> None:
        self.notes, self._options = Notes(), options
        # How many rows gave neither an event nor a fault, once all have been read.
        self.passed_over = 0
        self._events = RowEvents(options, self.notes, rulebook)
        with ExitStack() as stack:
            found = sheets_of(file, options, self.notes, stack, is_json)
            self._content = (
                found if isinstance(found, Text) else Table(found, options, self.notes, self._events.defaults)
            )
            if isinstance(self._content, Table):
                self._check_stated_units(self._content)
            # Temporary files and child processes go when this object does, if not before.
            self.close = weakref.finalize(self, stack.pop_all().close)

    @property
    def columns(self) -> list[ColumnUse]:
        return self._content.layout.columns if isinstance(self._content, Table) else []

    @property
    def ignored_columns(self) -> list[str]:
        return self._content.layout.ignored if isinstance(self._content, Table) else []

    def __iter__(self) -> Iterator[Row]:
        for block in self.blocks():
            yield from map(Row, block.numbers, block.events, block.encoded())

    def blocks(self) -> Iterator[EventBlock]:
        ids, content = RowIds(self.notes), self._content
        return self._table_blocks(content, ids) if isinstance(content, Table) else self._json_blocks(content, ids)

    def _table_blocks(self, table: Table, ids: RowIds) -> Iterator[EventBlock]:
        readers: dict[Layout, tuple[RowContext, LikeTrades]] = {}
        passed_over = without_figure = 0
        for stretch in table.stretches():
            if stretch.layout not in readers:
                context = _context(stretch)
                readers[stretch.layout] = context, LikeTrades(self._events, context)
            context, like = readers[stretch.layout]
            passed_over += stretch.passed_over
            if context.series and stretch.numbers:
                rows = [
                    n for n, cell in enumerate(stretch.columns["value"]) if str(cell).strip().lower() not in NO_FIGURE
                ]
                without_figure += len(stretch.numbers) - len(rows)
                columns = {field: [column[row] for row in rows] for field, column in stretch.columns.items()}
                stretch = stretch._replace(numbers=[stretch.numbers[row] for row in rows], columns=columns)
            numbers = stretch.numbers
            events, namings = self._like_trades(like, stretch) or ([None] * len(numbers), [None] * len(numbers))
            for row in () if all(events) else [row for row, event in enumerate(events) if event is None]:
                events[row], namings[row] = self._in_full(stretch.fields(row), context)
            if any(namings):
                events = ids.named(events, namings)
            if stretch.faults:
                in_order = sorted([*zip(numbers, events, strict=True), *stretch.faults], key=itemgetter(0))
                numbers, events = [number for number, _ in in_order], [event for _, event in in_order]
            if numbers:
                yield EventBlock(numbers, events)
        self._note_counts(passed_over, without_figure)

    def _like_trades(self, like: LikeTrades, stretch: Stretch) -> tuple[list[Any], list[Naming | None]] | None:
        return like.read(stretch)

    def _in_full(self, fields: dict[str, Any], context: RowContext) -> tuple[Event | Rejected, Naming | None]:
        try:
            event, naming = self._events.read(fields, context)
            return _within_limits(event)[0], naming
        except Rejected as fault:
            return fault.with_traceback(None), None

    def _json_blocks(self, text: Text, ids: RowIds) -> Iterator[EventBlock]:
        reader, passed_over = JsonRows(self._options, self.notes, self._events), 0
        for number, raw in items(text):
            try:
                if isinstance(raw, Rejected):
                    raise raw
                if not (found := reader.as_it_stands(raw)):
                    if not (read := reader.read(raw)):
                        passed_over += 1
                        yield EventBlock([], [])
                        continue
                    found = _within_limits(ids.named([read[0]], [read[1]])[0])
                yield EventBlock([number], [found[0]], [found[1]])
            except Rejected as fault:
                yield EventBlock([number], [fault], [raw if isinstance(raw, bytes) else b""])
        if reader.unused:
            self.notes.add(f"fields ignored: {', '.join(reader.unused)}", always=True)
        self._note_counts(passed_over, 0)

    def _note_counts(self, passed_over: int, without_figure: int) -> None:
        self.passed_over = passed_over + without_figure
        for count, why in ((passed_over, "by --where"), (without_figure, "for having no figure")):
            if count:
                self.notes.add(f"{count} {'row was' if count == 1 else 'rows were'} passed over {why}", always=True)

    def _check_stated_units(self, table: Table) -> None:
        """A header's unit that is wrong for all of the first rows is the file's fault, and not each row's."""
        if not table.layout.units:
            return
        stretch, fault = next(table.stretches(), None), None
        for row in range(len(stretch.numbers)) if stretch else ():
            assert stretch
            fault = self._in_full(stretch.fields(row), _context(stretch))[0]
            if not (isinstance(fault, Rejected) and fault.reason == Fault.OTHER_UNIT):
                return
        if isinstance(fault, Rejected):
            stated = [each for each in table.layout.columns if each.field in table.layout.units]
            naming = " ".join(f"--column {quoted(f'{each.heading or each.number}={each.field}')}" for each in stated)
            error = Unreadable(f"{fault.detail}, or take the figures as they stand with {naming}")
            error.columns = table.layout.columns
            raise error


def _context(stretch: Stretch) -> RowContext:
    layout, cells, only_first_days = stretch.layout, stretch.cells, False
    if "delivery" in layout.places:
        with suppress(Rejected):
            periods = [delivery_days(cells.delivery(cell)) for cell in set(layout.sample[layout.places["delivery"]])]
            only_first_days = all(days[0].day == 1 for days in periods if days)
    return RowContext(
        cells,
        layout.units,
        layout.series,
        True,
        layout.hides_delivery_from_ids,
        only_first_days,
        layout.names_months,
        {each.field: each.heading or str(each.number) for each in layout.columns if each.field},
    )


def _within_limits(event: Event) -> tuple[Event, bytes]:
    """Raises Rejected."""
    raw = encode(event)
    return (event, raw) if len(raw) <= MAX_TEXT else parse(raw)
