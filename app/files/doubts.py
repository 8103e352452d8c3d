"""Cells that would change a value if they meant what they seem to, in columns that give no field."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

from ...schemas.definitions import FLAGS
from ...schemas.names import fold, quoted
from ...schemas.own_fields import NO, YES, read_status
from .headings import Heading
from .sheets import as_text

_UNDONE = re.compile(
    r"\b(cancell?ed|cxl'?d?|bust(ed)?|void(ed)?|deleted)\b"
    r"|^\W*(cancel|cancell?ation|rejected|reversed|(trade |deal )?reversal|reverse"
    r"|withdrawn|annulled|nullified|inactive|invalid)\W*$",
    re.I,
)
_HINTS = (
    "cancel",
    "cxl",
    "bust",
    "void",
    "delete",
    "reject",
    "revers",
    "withdrawn",
    "annul",
    "nullif",
    "inactive",
    "invalid",
)
_STANDS = re.compile(
    r"(is)?(deal|trade)?(active|valid|live|confirmed|firm|done|executed|approved|included?)(flag|ind)?"
)
_OPTIONS = frozenset({"option", "strike", "strikeprice", "putcall", "put/call", "call/put", "p/c", "c/p", "optiontype"})
_KINDS = re.compile(r"(trade|deal|execution|exec|transaction|venue|order)?(type|kind|method|venue|conditions?)|tt")
_FLAGS = frozenset(map(fold, FLAGS))
_NOTHING = NO | {"-", "n/a", "na", "none", "null"}


class CellCheck(NamedTuple):
    """A column, and what it finds wrong with a cell of it, if anything."""

    place: int
    objection: Callable[[str], str | None]
    # If there are any, no cell is objected to unless it holds one of these.
    hints: Sequence[str] = ()

    def objections(self, columns: Sequence[Sequence[Any]]) -> Iterator[tuple[int, str]]:
        distinct = set(cells := columns[self.place])
        if self.hints:
            try:
                text = " ".join(distinct).lower()
            except TypeError:
                text = " ".join([cell for cell in distinct if type(cell) is str]).lower()
            if not any(map(text.__contains__, self.hints)):
                return
        found = {cell: detail for cell in distinct if (detail := self.objection(as_text(cell)))}
        yield from ((row, found[cell]) for row, cell in enumerate(cells if found else ()) if cell in found)


class Rival(NamedTuple):
    """A second column for a field. It must be empty where the first is and, if it is as good, must agree with it."""

    place: int
    first: int
    must_agree: bool
    detail: str

    def objections(self, columns: Sequence[Sequence[Any]]) -> Iterator[tuple[int, str]]:
        pairs = list(zip(columns[self.first], columns[self.place], strict=True))
        odd = {pair for pair in set(pairs) if self._differ(*map(as_text, pair))}
        return ((row, self.detail) for row, pair in enumerate(pairs if odd else ()) if pair in odd)

    def _differ(self, first: str, second: str) -> bool:
        return bool(second) and (not first or (self.must_agree and fold(first) != fold(second)))


def label(heading: Heading, place: int) -> str:
    """As --column and --where take it."""
    return heading.text or str(place + 1)


def setting(option: str, heading: Heading, place: int, value: str = "") -> str:
    return f"{option} {quoted(f'{label(heading, place)}={value}')}"


def watch_unused(heading: Heading, place: int) -> list[CellCheck]:
    column, aside = quoted(label(heading, place)), f"set the column aside with {setting('--column', heading, place)}"

    # Such as `Cancelled At`.
    marks_undone = re.match(
        r"(is|date)?(cancel(?!l?able)|void|bust|delet|revers|reject|withdrawn|exclude|inactive|invalid)", heading.name
    )

    def undone(cell: str) -> str | None:
        if cell.lower() not in _NOTHING if marks_undone else _UNDONE.search(cell):
            status = setting("--column", heading, place, "cancelled" if marks_undone else "status")
            return f"{column} is {quoted(cell)}, so the deal may not stand; read it with {status}, or {aside}"
        return None

    def option(cell: str) -> str | None:
        if cell.lower() not in _NOTHING and not re.fullmatch(r"fut.*|[0.,]+", cell, re.I):
            futures = setting("--where", heading, place)
            return f"{column} is {quoted(cell)}, so the price may be an option's; leave such rows out with {futures}"
        return None

    def flagged(cell: str) -> str | None:
        if cell.lower() in YES if heading.name.removeprefix("is") in _FLAGS else fold(cell) in _FLAGS:
            return f"{column} is {quoted(cell)}, and some indices leave such deals out; give them flags, or {aside}"
        return None

    def denied(cell: str) -> str | None:
        if cell and cell.lower() in NO:
            chosen = setting("--where", heading, place, "VALUE")
            return f"{column} is {quoted(cell)}, so the deal may not stand; choose rows with {chosen}, or {aside}"
        return None

    watches = [CellCheck(place, undone, () if marks_undone else _HINTS)]
    if _STANDS.fullmatch(heading.name):
        watches.append(CellCheck(place, denied))
    if heading.name in _OPTIONS:
        watches.append(CellCheck(place, option))
    if heading.name.removeprefix("is") in _FLAGS or _KINDS.fullmatch(heading.name):
        watches.append(CellCheck(place, flagged))
    return watches


def watch_status(heading: Heading, place: int, chosen: Collection[str]) -> CellCheck:
    """A status that the sender has `chosen` with --where is known to stand."""

    def unknown(cell: str) -> str | None:
        if cell and read_status(cell) is None and cell.casefold() not in chosen:
            return (
                f"{quoted(label(heading, place))} is {quoted(cell)}, which is no status of a deal that was done, "
                f"amended or cancelled; choose the rows that count with {setting('--where', heading, place, 'VALUE')}, "
                f"or set the column aside with {setting('--column', heading, place)}"
            )
        return None

    return CellCheck(place, unknown)
