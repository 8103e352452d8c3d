"""Numbers as people write them: `($13.25)`, `1,000`, `-13,25`."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import cached_property
from unicodedata import normalize

from ...schemas.names import quoted
from ...schemas.outcomes import Fault, Rejected
from ...schemas.units import Unit, units_in

_CURRENCY = r"(?:(?:US|CA|CAD|CDN|USD|C)? ?\$|[€£]|USD|CAD|CDN|EUR|GBP)"
# Only units that the indices use: one that scales the figure, such as kb/d, must not be passed over.
_UNIT = r"(?:(?:/ ?)?(?:bbls?|barrels|bpd|b/d|gj|mmbtu|mwh?|lots?)(?: ?/ ?d(?:ay)?)?)"
_DRESSING = re.compile(rf"{_CURRENCY}|{_UNIT}", re.IGNORECASE)
_SIGNED = re.compile(r"\( *([^()+-]+?) *\)|- *([^-+].*)|([^-+]*?) *-|\+? *(.*)")
_DASHES = dict.fromkeys(map(ord, "−‐‑‒–—"), "-") | {ord("’"): "'"}
# With three decimals, the point could as well part thousands.
_PLAIN = re.compile(r"-?\d{1,40}(?:\.(?:\d\d?|\d{4,40}))?", re.A)
_MARKS = {"point": ".", "comma": ","}
_FORMS = {
    mark: re.compile(
        rf"(?=.?\d)([1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\2\d{{3}})*|\d*)(?:[{mark}](\d*))?([eE][-+]?\d{{1,3}})?", re.A
    )
    for mark, other in (".,", ",.")
}


def readings(cell: str) -> dict[str, Decimal]:
    """What the cell is worth under each decimal mark that it could have."""
    bare = _DRESSING.sub(" ", normalize("NFKC", cell[:100]).translate(_DASHES)).strip()
    signed = _SIGNED.fullmatch(bare) if len(cell) <= 100 else None
    if signed is None or signed.lastindex is None:
        return {}
    sign, found = "" if signed.lastindex == 4 else "-", {}
    for mark, form in _FORMS.items():
        if match := form.fullmatch(signed[signed.lastindex]):
            whole, _, fraction, exponent = match.groups("")
            found[mark] = Decimal(f"{sign}{re.sub(r'[^0-9]', '', whole) or 0}.{fraction}{exponent}")
    return found


def unit_of(cell: object) -> Unit:
    """What a figure's cell says of its currency and unit."""
    dressing = _DRESSING.findall(cell[:100]) if isinstance(cell, str) else None
    return units_in(" ".join(dressing)) if dressing else Unit()


class Numbers:
    """A file's numbers. Whether `1.250` or `1,250` has a decimal mark is learnt from its other cells.

    `survey` gives them all, and is called only if some cell needs it. The `separator` of the
    cells is a hint: with commas, or in a workbook, a decimal comma is rare, and with semicolons it is usual.
    """

    def __init__(self, stated: str | None, survey: Callable[[], Iterable[str]], separator: str) -> None:
        self._stated = _MARKS[stated] if stated else None
        self._survey, self._separator = survey, separator

    def read(self, field: str, cell: str) -> Decimal:
        if self._stated != "," and _PLAIN.fullmatch(cell):
            return Decimal(cell)
        found = readings(cell)
        if self._stated:
            found = {mark: figure for mark, figure in found.items() if mark == self._stated}
        if not found:
            example = "-13,25" if self._stated == "," else "-13.25"
            raise Rejected(Fault.INVALID_NUMBER, f"{field!r} is {quoted(cell)}, not a number such as {example}")
        if self._stated or ("." in found and len(set(found.values())) == 1):
            return next(iter(found.values()))
        marks = self._marks
        if len(found) == 1 and marks[","] > marks["."]:
            return found[","]
        is_volume = field.endswith("volume")
        # Among semicolons, a volume of 1.000 is hardly one, whatever the prices look like.
        suspect = is_volume and self._separator == ";" and "." in cell and "." in marks
        if len(found) == 2 and len(marks) == 1 and not suspect:
            return found[next(iter(marks))]
        if len(found) == 2 and not marks and self._separator in (",", "") and ("," not in cell or is_volume):
            return found["."]
        doubt = "could be " + " or ".join(map(str, found.values())) if len(found) == 2 else "has a decimal comma"
        raise Rejected(
            Fault.INVALID_NUMBER,
            f"{field!r} is {quoted(cell)}, which {doubt}, and the file's other numbers do not settle it; "
            "give --decimal point or --decimal comma",
        )

    @cached_property
    def _marks(self) -> Counter[str]:
        """How many different cells make sense with each mark alone."""
        marks, seen = Counter[str](), set[str]()
        for cell in self._survey():
            if (cell := cell.strip()) not in seen:
                if len(seen) < 100_000:
                    seen.add(cell)
                if len(found := readings(cell)) == 1:
                    marks.update(found.keys())
        return marks
