"""Delivery periods as traders write them: `May-24`, `K24`, `Q3-24`, `Cal 25`, `May-Jul 24`, `4 May 24 to 6 May 24`."""

import re
from collections.abc import Callable
from datetime import date

from ...schemas.times import delivery_days, month_end, month_start
from .dates import MONTH_OF, date_of, tidy

_CODES = "fghjkmnquvxz"
_YEAR = r"[-/ ]?'?(?P<y>\d{4}|\d\d)"
_MONTH = (
    re.compile(rf"(?P<m>[a-z]+)\.?,?{_YEAR}", re.A),
    re.compile(r"(?P<y>\d{4})[-/. ]?m?(?P<m>[a-z]+|\d\d?)", re.A),
    re.compile(r"(?P<m>\d\d?)[-/.](?P<y>\d{4})", re.A),
)
# A futures month code, perhaps after its contract's symbol.
_CODE = re.compile(rf"(?:[a-z]{{2,3}} ?)?(?P<c>[{_CODES}]) ?(?P<y>20\d\d|\d\d)", re.A)
# Q3 and H1 could as well be a quarter and a half, so without a symbol they are not read.
_SHORT_CODE = re.compile(rf"(?!q[1-4]|h[12])(?:[a-z]{{2,3}})?(?P<c>[{_CODES}])(?P<y>\d)", re.A)
_PARTS_OF_A_YEAR = (
    (3, re.compile(r"q(?P<n>[1-4])[-/ ']{0,2}(?P<y>\d{4}|\d\d)", re.A)),
    (3, re.compile(rf"(?P<n>[1-4])q{_YEAR}", re.A)),
    (3, re.compile(r"(?P<y>\d{4})[-/ ]?q(?P<n>[1-4])", re.A)),
    (6, re.compile(r"h(?P<n>[12])[-/ ']{1,2}(?P<y>\d{4}|\d\d)", re.A)),
    (6, re.compile(rf"(?P<n>[12])h{_YEAR}", re.A)),
    (12, re.compile(rf"(?P<n>)(?:cal|cy|calendar){_YEAR}", re.A)),
)
_BREAK = re.compile(r" to | thru | through | ?[-/] ?")
_SPOKEN = re.compile(r"spot|prompt|bal(mo|ance.*)?|bom|(same|next)[- ]?day|day[- ]?ahead|(summer|winter).*|m\+?\d")

DayReader = Callable[[str], date | None]


def read_delivery(cell: str, day_of: DayReader) -> str:
    """As the contract writes it, or else unchanged, for the event's own check to refuse."""
    text = tidy(cell)
    if delivery_days(text):
        return text
    if months := _months(text):
        return _spelled(*months)
    ends = [day_of(end) for end in re.split(" to | - ", text, maxsplit=1)]
    return "/".join(map(str, ends)) if all(ends) else cell


def lacks_year(cell: str) -> bool:
    """As `K4` and `May` do."""
    text = tidy(cell)
    return text in MONTH_OF or bool(_SHORT_CODE.fullmatch(text))


def next_such_month(cell: str, traded: date) -> str:
    """Of a delivery that lacks its year."""
    code = _SHORT_CODE.fullmatch(text := tidy(cell))
    month = _CODES.index(code["c"]) + 1 if code else MONTH_OF[text]
    years = range(traded.year + (month < traded.month), traded.year + 12)
    # A contract may still trade in its own month, but one of earlier this year is not ten years off.
    if code and traded.year % 10 == int(code["y"]):
        years = [traded.year]
    return f"{next(year for year in years if not code or year % 10 == int(code['y']))}-{month:02}"


def is_term(cell: str, loosely: bool = False) -> bool:
    """Whether a cell is a month or a run of months, by itself or, `loosely`, under a heading that suggests one."""
    text = tidy(cell)
    if loosely:
        is_date = re.match(r"\d{1,4}[-/.](\d\d?|[a-z]{3})[-/.]\d", text)
        return bool(_months(text) or lacks_year(cell) or _SPOKEN.fullmatch(text) or is_date)
    months = _months(text)
    is_plain = text[:3] in MONTH_OF or re.fullmatch(rf"[{_CODES}][23]\d|(q\d|\dq|cal).*|\d{{4}}-\d\d", text)
    return bool(months and is_plain and 1990 <= months[0].year < 2060)


def _months(text: str) -> tuple[date, date] | None:
    """The first days of the first month and of the last."""
    if first := _month(text):
        return first, first
    for length, form in _PARTS_OF_A_YEAR:
        if (match := form.fullmatch(text)) and (january := date_of(match["y"], "1", "1")) and january.year < 9999:
            first = month_start(january, (int(match["n"] or 1) - 1) * length)
            return first, month_start(first, length - 1)
    for found in _BREAK.finditer(text):
        start, last = text[: found.start()], _month(text[found.end() :])
        if last and last.year > 1:
            # `Nov-Mar 25` begins in the year before.
            month = MONTH_OF.get(start)
            first = date(last.year - (month > last.month), month, 1) if month else _month(start)
            if first and first <= last:
                return first, last
    return None


def _month(text: str) -> date | None:
    for form in _MONTH:
        if (match := form.fullmatch(text)) and (first := date_of(match["y"], match["m"], "1")):
            return first
    code = _CODE.fullmatch(text)
    return date_of(code["y"], str(_CODES.index(code["c"]) + 1), "1") if code and text[:3] != "cal" else None


def _spelled(first: date, last: date) -> str:
    return first.isoformat()[:7] if first == last or last.year == 9999 else f"{first}/{month_end(last)}"
