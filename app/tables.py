"""CSV: which column holds which field, and what a cell means."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import UTC, datetime
from itertools import islice
from typing import Any
from zoneinfo import ZoneInfo

from ..schemas.names import fold, nearest, quoted
from ..schemas.outcomes import Fault, Rejected
from ..schemas.parsing import ALL_FIELDS, NUMBERS, read_time
from .text import Unreadable

_OTHER_HEADINGS = {
    "time": ("Date/Time", "datetime", "timestamp", "trade time", "trade date/time", "executed at"),
    "date": ("trade date",),
    "product": ("grade", "contract", "symbol"),
    "volume": ("quantity", "qty", "size"),
    "id": ("trade id", "deal id"),
    "delivery": ("delivery month", "contract month"),
    "contributor": ("broker",),
}
_FIELD_OF = {fold(name): name for name in ("type", *ALL_FIELDS)}
_FIELD_OF |= {fold(other): name for name, others in _OTHER_HEADINGS.items() for other in others}
_SEPARATORS = ",;\t|"
_LINES_ABOVE_HEADER = 20


def column_map(mappings: Iterable[str]) -> dict[str, str]:
    """From `HEADING=FIELD` settings. An empty field sets the column aside."""
    columns = {}
    for mapping in mappings:
        heading, equals, field = mapping.rpartition("=")
        if not equals or (field and field not in _FIELD_OF.values()):
            raise Unreadable(f"{quoted(mapping)} is not a heading and an event's field, as in ts_recv=time")
        columns[heading] = field
    return columns


class Table:
    """Iterates over each row's number and fields, or the reason that it has none."""

    def __init__(self, text: str, zone: ZoneInfo, columns: Mapping[str, str], given: Collection[str]) -> None:
        self._text, self._zone = text, zone
        self._field_of = _FIELD_OF | {fold(heading): field for heading, field in columns.items()}
        self._separator, self._header_line, self._headings = self._find_header()
        self._fields = [self._field(heading) for heading in self._headings]
        self.ignored = [h for h, field in zip(self._headings, self._fields, strict=True) if h and field is None]
        self._check_header(given)

    def __iter__(self) -> Iterator[tuple[int, dict[str, Any] | Rejected]]:
        lines = io.StringIO(self._text, newline="").readlines()
        done = self._header_line
        while done < len(lines):
            start = done
            rest = (lines[n] for n in range(start, len(lines)))
            reader = csv.reader(rest, delimiter=self._separator, strict=True, skipinitialspace=True)
            try:
                for cells in reader:
                    number, done = done + 1, start + reader.line_num
                    cells = [cell.strip() for cell in cells]
                    if any(cells) and cells != self._headings:
                        yield number, self._row(cells)
            except csv.Error as error:
                # An unclosed quote must not swallow the rows below it: go on from the next line.
                done += 1
                yield done, Rejected(Fault.MALFORMED_ROW, f"the row's quotes are broken ({error})")

    def _find_header(self) -> tuple[str, int, list[str]]:
        """The first line with three of our fields in it, which need not be the file's first."""
        for number, line in enumerate(islice(io.StringIO(self._text, newline=""), _LINES_ABOVE_HEADER), 1):
            for separator in _SEPARATORS:
                try:
                    headings = [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]
                except csv.Error:
                    continue
                if len({self._field(heading) for heading in headings} - {None}) >= 3:
                    return separator, number, headings
        raise Unreadable("it is neither JSON Lines nor CSV with a header such as time,price,volume,product")

    def _field(self, heading: str) -> str | None:
        """None for a column that is not ours, and "" for one that --column sets aside."""
        without_unit = re.sub(r"\s*[(\[].*[)\]]$", "", heading[:200])
        field = self._field_of.get(fold(heading[:200]))
        # A bracket after a time may name a zone, which must not be passed over.
        if field is None and self._field_of.get(fold(without_unit)) in NUMBERS:
            return self._field_of[fold(without_unit)]
        return field

    def _check_header(self, given: Collection[str]) -> None:
        present = [field for field in self._fields if field]
        for heading in self.ignored:
            if (meant := nearest(heading, _FIELD_OF, 0.8)) and _FIELD_OF[meant] not in present:
                raise Unreadable(
                    f"the column {quoted(heading)} looks like {_FIELD_OF[meant]!r}; "
                    "say what it holds with --column HEADING=FIELD, or set it aside with --column HEADING="
                )
        for field in present:
            if present.count(field) > 1:
                raise Unreadable(f"two columns give {field!r}; set one aside with --column HEADING=")
        for field in ("time",) if "type" in present else ("time", "price", "volume", "product"):
            if field not in present and field not in given:
                remedy = "--product, or " if field == "product" else ""
                raise Unreadable(f"no column gives {field!r}; name it with {remedy}--column HEADING={field}")

    def _row(self, cells: list[str]) -> dict[str, Any] | Rejected:
        # An unquoted 1,000 makes one cell too many, and would be read as a volume of 1.
        named = max(n for n, heading in enumerate(self._headings, 1) if heading)
        if len(cells) < named or any(cells[named:]):
            return Rejected(Fault.MALFORMED_ROW, f"the row has {len(cells)} cells, and the header {named}")
        fields: dict[str, Any] = {
            field: cell for field, cell in zip(self._fields, cells, strict=False) if field and cell
        }
        fields.setdefault("type", "trade")
        try:
            if "date" in fields and re.match(r"\d\d?:", fields.get("time", "")):
                fields["time"] = f"{fields['date']} {fields['time']}"
            for field in fields.keys() & {"time", "received"}:
                fields[field] = self._zoned(field, read_time(field, re.sub(r" (\d:)", r" 0\1", fields[field])))
            if self._separator == ";":
                for field in fields.keys() & NUMBERS:
                    _refuse_doubtful_point(field, fields[field])
        except Rejected as fault:
            return fault
        return fields

    def _zoned(self, field: str, time: datetime) -> datetime:
        if time.tzinfo:
            return time
        first, second = (time.replace(tzinfo=self._zone, fold=fold) for fold in (0, 1))
        if first.utcoffset() != second.utcoffset():
            raise Rejected(
                Fault.AMBIGUOUS_TIME,
                f"{field!r} is {time}, which the clock change skips or repeats; add its offset, such as -06:00",
            )
        try:
            return first.astimezone(UTC)
        except OverflowError:
            raise Rejected(Fault.INVALID_TIME, f"{field!r} is {time}, which is out of range") from None


def _refuse_doubtful_point(field: str, cell: str) -> None:
    """Where semicolons part the cells, a point usually parts the thousands."""
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", cell):
        raise Rejected(
            Fault.INVALID_NUMBER,
            f"{field!r} is {cell}, in a file where the point may part thousands; "
            f"write {cell}0 or {cell.replace('.', '')}",
        )
