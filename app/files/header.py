"""Where a sheet's header is. It may lie under a title, have two rows, or be missing."""

import re
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import NamedTuple

from ...schemas.units import is_unit
from .headings import FIRST, Heading, Headings, is_known, is_time_form
from .series import is_series_header
from .zones import stated_zone

LINES_ABOVE_HEADER = 100
_DIGIT = re.compile(r"\d")
_STARTS_AS_FIGURE = re.compile(r"[-+($ ]*\d")

# A row's number, and its cells as text.
Line = tuple[int, list[str]]


class TableHeader(NamedTuple):
    # The number of its last row. The rows of events follow.
    end: int
    headings: list[Heading]
    # Its rows as they are written, and the text above them.
    rows: list[list[str]]
    preamble: str = ""


def find_header(lines: Sequence[Line], names: Headings, least: int, series: str) -> TableHeader | None:
    """The first line with `least` of our fields in it, or a series' dates and figures; else two lines with as many."""
    least = max(1, least - len(names.numbered))
    for joined in (False, True):
        for place, (_, cells) in enumerate(lines[:LINES_ABOVE_HEADER]):
            below = lines[place + 1][1] if place + 1 < len(lines) else []
            if names.numbered and not _is_wordy(cells):
                continue
            if joined:
                found = _goes_on_a_header(below) and len(_fields(map(names.read, _join(cells, below)))) >= least
            else:
                unnumbered = [names.read(cell) for cell in cells]
                fields = {each.field for each in unnumbered if each.field is not None}
                found = len(fields) >= least or is_series_header(unnumbered, below, series)
            if found:
                return _with_neighbours(lines, place, names)
    return _by_number(lines, names, series)


def is_header(cells: list[str], names: Headings) -> bool:
    """Of a row among the events."""
    return _is_wordy(cells) and len(_fields(names.read(cell) for cell in cells)) >= 2


def _with_neighbours(lines: Sequence[Line], place: int, names: Headings) -> TableHeader:
    number, cells = lines[place]
    header, start = TableHeader(number, _read(cells, names), [cells]), place
    if place and sum(map(bool, above := lines[place - 1][1])) > 1:
        both = _read(_join(above, cells), names)
        # `Bid` and `Ask` above `Price` and `Size`.
        if _is_wordy(above) and len(_fields(both)) > len(_fields(header.headings)):
            header, start = TableHeader(number, both, [above, cells]), place - 1
    for number, below in lines[place + 1 : place + 2]:
        if _goes_on_a_header(below) and below != cells:
            both = _read(_join([each.text for each in header.headings], below), names)
            # The first release read the upper row alone.
            for column, upper in enumerate(header.headings):
                rank = upper.rank if upper.field and upper.field == both[column].field else both[column].rank
                both[column] = both[column]._replace(first_field=upper.first_field, rank=min(rank, both[column].rank))
            is_no_worse = len(_fields(both)) >= len(_fields(header.headings))
            header = TableHeader(number, both if is_no_worse else header.headings, [*header.rows, below])
    return header._replace(preamble="\n".join(" ".join(filter(None, cells)) for _, cells in lines[:start]))


def _by_number(lines: Sequence[Line], names: Headings, series: str) -> TableHeader | None:
    """With no heading that we know: the first row of figures, and any row of words just above it."""
    width = max(names.numbered, default=2 if series else 0)
    for place, (number, cells) in enumerate(lines[:LINES_ABOVE_HEADER] if width else ()):
        if len(cells) >= width and any(cells) and not _is_wordy(cells):
            above = lines[place - 1][1] if place else []
            texts = above if len(above) == len(cells) and sum(map(bool, above)) > 1 else [""] * len(cells)
            headings = _read(texts, names)
            if series and not _fields(headings) & {"date", "time", "delivery"}:
                headings[0] = headings[0]._replace(field="date", rank=FIRST + 1)
            return TableHeader(number - 1, headings, [texts])
    return None


def _join(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    joined, spanning = [], ""
    for top, bottom in zip_longest(upper, lower, fillvalue=""):
        spanning, remark = top or spanning, bottom.strip("()[] ")
        if not bottom or top == bottom:
            joined.append(top)
        elif spanning and is_known(f"{spanning} {bottom}") and not (is_unit(remark) or stated_zone(remark)):
            joined.append(f"{spanning} {bottom}")
        elif top and is_known(top) and (_is_remark(remark) or not is_known(bottom)):
            joined.append(f"{top} ({remark})" if _is_remark(remark) or _is_of_time(top) else top)
        else:
            joined.append(bottom if is_known(bottom) and not is_known(top) else top or bottom)
    return joined


def _is_of_time(text: str) -> bool:
    return Headings({}).read(text).field == "time"


def _is_remark(text: str) -> bool:
    return is_unit(text) or stated_zone(text) is not None or is_time_form(text)


def _is_wordy(cells: Sequence[str]) -> bool:
    """Whether a row could be part of a header: it has words, and no figure or date."""
    figures = (cell for cell in cells if _DIGIT.search(cell) and not (re.search("[A-Za-z]", cell) and _is_remark(cell)))
    return any(cells) and not any(_STARTS_AS_FIGURE.match(cell) or ":" in cell for cell in figures)


def _goes_on_a_header(cells: Sequence[str]) -> bool:
    """Stricter, because `May-24,Apr 16` is a row of the table."""
    return _is_wordy(cells) and all(_is_remark(cell) or is_known(cell) for cell in cells if _DIGIT.search(cell))


def _read(texts: Sequence[str], names: Headings) -> list[Heading]:
    return [names.read(text, number) for number, text in enumerate(texts, 1)]


def _fields(headings: Iterable[Heading]) -> set[str]:
    return {each.field for each in headings if each.field}
