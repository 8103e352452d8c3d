"""A file's rows as events, whether it is JSON or a table."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from hashlib import blake2b
from itertools import islice
from typing import Any, BinaryIO, NamedTuple

from msgspec import convert
from msgspec.structs import replace

from ...processors.interface.arithmetic import plain
from ...schemas.checks import check_all
from ...schemas.events import Deal, Event, Tick, Trade
from ...schemas.names import fold, nearest
from ...schemas.outcomes import Fault, Rejected
from ...schemas.parsing import MAX_TEXT, encode, from_fields, from_typed, parse, read_object
from ...schemas.times import instant
from .cells import Cells
from .columns import Headings
from .fields import ColumnUse
from .json_items import items
from .options import Notes, ReadOptions, Unreadable
from .sheets import Sheet, delimited, workbook
from .table import Table
from .text import Text

_NEEDS_PRODUCT = ("trade", "amend", "cancel", "tick", "quote", "assessment")
_PLACEHOLDER = "\0"
_AT_A_TIME = 250
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "it is an old (.xls) or a password-protected workbook; save it as XLSX or CSV",
    b"\x1f\x8b": "it is compressed; unpack it first",
    b"%PDF": "it is a PDF; export the table as XLSX or CSV",
}


class Row(NamedTuple):
    # As an editor numbers it.
    number: int
    event: Event | Rejected
    # The event's JSON or, if that is rejected, what a JSON file said.
    raw: bytes


def sheets_of(file: BinaryIO, options: ReadOptions, notes: Notes, is_json: bool = False) -> list[Sheet] | Text:
    """The grids that a file could be read as, or else its text, which is JSON."""
    file.seek(0)
    start = file.read(4)
    for mark, problem in _NOT_READ.items():
        if start.startswith(mark):
            raise Unreadable(problem)
    if start == b"PK\x03\x04":
        return workbook(file)
    text = Text(file, options.encoding)
    opening = text.start().strip()
    if not opening:
        notes.add("the file is empty")
    if is_json or not opening or opening.startswith(("{", "[", "```json")):
        return text
    text.settle_code_page(notes, "name its encoding with --encoding (cp1251 or gbk, say)")
    return delimited(text)


class Rows:
    """Raises Unreadable at once for a file of which nothing can be used. The file must be seekable."""

    def __init__(self, file: BinaryIO, options: ReadOptions, is_json: bool = False) -> None:
        self.notes = Notes()
        self._options, self._headings = options, Headings(options.columns)
        self._defaults = {name: given for name in ("product", "contributor") if (given := getattr(options, name))}
        self._seen: dict[int, int] = {}
        found = sheets_of(file, options, self.notes, is_json)
        self._content = found if isinstance(found, Text) else Table(found, options, self.notes, self._defaults)

    @property
    def columns(self) -> list[ColumnUse]:
        return self._content.columns if isinstance(self._content, Table) else []

    @property
    def ignored_columns(self) -> list[str]:
        return self._content.ignored if isinstance(self._content, Table) else []

    def __iter__(self) -> Iterator[Row]:
        return self._table_rows(self._content) if isinstance(self._content, Table) else self._json_rows(self._content)

    def _table_rows(self, table: Table) -> Iterator[Row]:
        lines = iter(table)
        while some := list(islice(lines, _AT_A_TIME)):
            numbers, given = zip(*some, strict=True)
            if trades := self._like_trades(given, table.cells):
                events = trades if "id" in given[0] else list(map(self._named, trades))
                raws = list(map(encode, events))
                is_short = max(map(len, raws)) <= MAX_TEXT
                yield from map(Row, numbers, events, raws) if is_short else map(self._row, numbers, events)
            else:
                yield from (self._table_row(number, fields, table.cells) for number, fields in some)

    def _like_trades(self, given: Sequence[Any], cells: Cells) -> list[Trade] | None:
        """The quick way, for good trades that fill the same columns. Otherwise None, and nothing is spoilt."""
        if set(map(type, given)) != {dict} or not all(map(given[0].keys().__eq__, map(dict.keys, given))):
            return None
        defaults = self._defaults if "id" in given[0] else self._defaults | {"id": _PLACEHOLDER}
        try:
            cells.type_columns(given)
            trades = convert([defaults | fields for fields in given] if defaults else given, list[Trade])
            check_all(trades)
        except (Rejected, ValueError):
            return None
        return trades

    def _table_row(self, number: int, fields: dict[str, Any] | Rejected, cells: Cells) -> Row:
        try:
            if isinstance(fields, Rejected):
                raise fields
            fields.setdefault("type", "trade")
            return self._completed(number, cells.typed(fields), True)
        except Rejected as fault:
            return Row(number, fault, b"")

    def _json_rows(self, text: Text) -> Iterator[Row]:
        # The contract fixes JSON's numbers and asks for its zones, so one row teaches nothing about another.
        cells = Cells(self._options, None, lambda: (), self.notes, ",")
        for number, raw in items(text):
            try:
                if isinstance(raw, Rejected):
                    raise raw
                yield self._json_row(number, raw, cells)
            except Rejected as fault:
                yield Row(number, fault, raw if isinstance(raw, bytes) else b"")

    def _json_row(self, number: int, raw: bytes, cells: Cells) -> Row:
        if not (self._options.decimal or self._options.columns):
            try:
                event, tidy = parse(raw)
            except Rejected:
                pass  # it may yet be a table's row, written as JSON
            else:
                wanted = (*self._defaults, "id") if isinstance(event, Deal) else self._defaults
                if all(getattr(event, name, True) for name in wanted):
                    return Row(number, event, tidy)
        fields = self._renamed(read_object(raw))
        if not any(nearest(name, ["type"]) for name in fields if name != "time"):
            fields["type"] = "trade"
        return self._completed(number, cells.typed(fields), False)

    def _renamed(self, given: dict[str, Any]) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for name, value in given.items():
            field = self._headings.field(name)
            # Beside `id`, a `trade_id` is the sender's own.
            field = name if field is None or field in given else field
            if field in fields:
                raise Rejected(Fault.INVALID_FIELD, f"two fields give {field!r}")
            if field and value is not None and value != "":
                fields[field] = value
        return fields

    def _completed(self, number: int, fields: dict[str, Any], typed: bool) -> Row:
        kind = fold(str(fields.get("type"))[:20])
        if self._defaults and kind in _NEEDS_PRODUCT:
            fields = self._defaults | fields
        elif kind == "reference" and self._options.contributor:
            fields.setdefault("contributor", self._options.contributor)
        nameless = "id" not in fields and kind in ("trade", "tick")
        if nameless:
            fields["id"] = _PLACEHOLDER
        event = from_typed(fields) if typed else from_fields(fields)
        return self._row(number, self._named(event) if nameless and isinstance(event, Trade | Tick) else event)

    def _named(self, deal: Trade | Tick) -> Trade | Tick:
        return replace(deal, id=self._id_for(deal))

    @staticmethod
    def _row(number: int, event: Event) -> Row:
        raw = encode(event)
        try:
            return Row(number, event, raw) if len(raw) <= MAX_TEXT else Row(number, *parse(raw))
        except Rejected as fault:
            return Row(number, fault, raw)

    def _id_for(self, deal: Deal) -> str:
        """The same for the same row of any file, so that sending it again counts nothing twice.

        Identical rows in one file are separate trades, numbered in turn. This recipe can never
        change: a file sent before an upgrade may be sent again after it.
        """
        names = map(fold, (deal.contributor, deal.product, deal.location, deal.pipeline, deal.basis))
        numbers: tuple[Decimal, ...] = (plain(deal.price), plain(deal.volume))
        terms = (instant(deal.time), *names, deal.delivery, *numbers, sorted(deal.flags), deal.buyer, deal.seller)
        content = int.from_bytes(blake2b(encode(terms), digest_size=10).digest())
        count = self._seen[content] = self._seen.get(content, 0) + 1
        return f"row-{content:020x}-{count}"
