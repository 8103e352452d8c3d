"""Text outside a table: a title, a section's title or a footer. It may state a zone, a unit, a delivery or a status."""

import re
from collections.abc import Collection, Iterator, Sequence

from ...schemas.names import fold, quoted
from ...schemas.own_fields import read_status
from ...schemas.units import Unit, is_unit, units_in
from .dates import MONTH_OF
from .deliveries import is_term
from .options import Unreadable
from .zones import StatedZone, stated_zone

_MONTH = "|".join(sorted(MONTH_OF, key=len, reverse=True))
_PROSE = re.compile(r"[^\W\d]{2}\S* +\S*[^\W\d]{2}|[^\W\d]{3} \d{4}|:$")
# When a report was made says nothing of its rows.
_STAMP = re.compile(
    rf"\d{{4}}-\d\d-\d\dT?|\b\d\d?(st|nd|rd|th)?[- ]({_MONTH})\b[-, ]*\d*|\b({_MONTH})\.? \d\d?(st|nd|rd|th)?,? \d{{4}}"
    r"|(?<![-+\d])\d\d?:\d\d(:\d\d)?( ?[ap]m)?( ?(?-i:[A-Z]{1,3}T|UTC|Z)\b)?",
    re.I,
)
_CLAUSE = re.compile(r"[;|]|[,.] | and |(?=\b(?:prices?|volumes?|quantit\w+|currency)\b)", re.I)
_ZONE = re.compile(
    r"\b(?:time(?:s|stamps?| ?zone)|tz)\b:?(?: (?:are|is|shown|given|stated|in))* *\(?(?P<after>[^)]*)"
    r"|\b(?!(?:run|real|report|print|export|creation|generation|and|date|trade|by|the)\b)(?P<before>\w+) time\b"
    r"|\b(?P<name>(?-i:(?:UTC|GMT)(?: ?[-+][\d:]+)?|[ECMP][SDP]?T|BST|CES?T|SGT|HKT|JST|IST|AE[SD]T)"
    r"|(?:America|Europe|Asia|Australia|Africa)/\w+)\b",
    re.I,
)
_UNIT = re.compile(
    r"[a-z]*\$|[€£¢¥]|\b(?:(?:u\.?s\.?|canadian) dollars?|dollars?|usd|cad|cdn|eur|euros?|gbp|aud|chf|cny|jpy|mxn|nok"
    r"|sgd|cents|pence|thousands?|millions?|000s|[km]?bbls?|barrels?|[km]?b/d|[km]?bp?d|(?:e3)?m[3³]|cubic|[gt]j|mmbtu"
    r"|gigajoules?|[mk]wh?|tonnes?|tons|gallons?|therms|mm?cf)\b|'000",
    re.I,
)
_STATES_UNIT = re.compile(
    rf"\b(?:(?:prices?|volumes?|quantit\w+|figures|amounts)(?: (?:are|is|shown|quoted|stated))* (?:in|per) "
    rf"(?!(?:{_MONTH}|this|the)\b)|(?:currency|ccy|units?|uom) ?:)",
    re.I,
)
_TERM = re.compile(rf"\b(?P<month>{_MONTH})[-' ]*(?:20)?\d\d\b|\b(?:q[1-4]|cal)[-' ]*\d{{2,4}}\b|\b20\d\d-\d\d\b", re.I)
_DELIVERY = re.compile(r"\b(deliver\w*|term|strip|tenor|contract|flow|injection|loading)\b", re.I)
_PERIOD = re.compile(rf"\b({_MONTH}|q[1-4]|[fghjkmnquvxz][23]\d|20\d\d|prompt|next|spot)\b", re.I)
_STATUS = re.compile(
    r"\b(cancel\w*|cxl\w*|bust(s|ed)?|void(s|ed)?|deleted|rejected|revers(ed|als?)|withdrawn|pending|unconfirmed"
    r"|indicative|disputed|superseded|expired|failed|not (confirmed|done|firm|executed))\b",
    re.I,
)
_LEFT_OUT = re.compile(r"\b(exclud\w+|excl\.?|without|no|net of) \w+( (and|or) \w+)?|\w+ \w+ (are )?excluded", re.I)


def as_caption(cells: Sequence[str], width: int) -> str:
    """The text of a row that is words and no event, or else nothing."""
    filled = list(filter(None, cells))
    if not filled or len(filled) > max(1, (width + 1) // 2):
        return ""
    is_label = len(filled) == 1 and (_STATUS.fullmatch(filled[0]) or read_status(filled[0]) or is_term(filled[0]))
    has_figures = any(re.match(r"[-+($ ]*\d", cell) and not _PROSE.search(cell) for cell in filled)
    return " ".join(filled) if is_label or (_PROSE.search(filled[0]) and not has_figures) else ""


def is_set_aside(text: str, beginnings: Collection[str]) -> bool:
    return any(fold(text).startswith(fold(each)) for each in beginnings if fold(each))


def unsure(text: str, problem: str, remedy: str) -> Unreadable:
    aside = f"--column {quoted(text[:60] + '=')}"
    return Unreadable(f"the text {quoted(text)} {problem}; {remedy}, or set the text aside with {aside}")


def zones_in(text: str) -> Iterator[StatedZone | None]:
    """None for one that is mentioned and not understood."""
    for clause in _clauses(text):
        for found in _ZONE.finditer(clause):
            said = (found["after"] or found["before"] or found["name"] or "").strip(" .")
            if fold(said).removesuffix("time") != "local":
                yield stated_zone(said) or stated_zone(said.partition(" (")[0])


def units_stated(text: str) -> Iterator[tuple[str, Unit]]:
    """The field, and a unit that is empty if it is not understood."""
    for clause in _clauses(text):
        starts = [found.start() for found in _UNIT.finditer(clause)]
        if not starts and (lead := _STATES_UNIT.search(clause)):
            starts = [lead.end()]
        while starts:
            words = list(re.finditer(r"[^\s()]+", clause[starts[0] :]))
            count = next((n for n, word in enumerate(words) if not is_unit(f"$ {word[0]}")), len(words))
            length = words[count - 1].end() if count else 0
            said = clause[starts[0] :][:length]
            unit = units_in(said)
            is_price = unit.currency or unit.scale == "cents" or re.match("price|currency|ccy", clause, re.I)
            currencies = {units_in(word).currency for word in re.split("[/ ]", said)} - {"", "$"}
            yield "price" if is_price else "volume", unit if len(currencies) < 2 else Unit()
            starts = [start for start in starts[1:] if start >= starts[0] + length]


def names_status(text: str, has_column: bool) -> bool:
    return bool(_STATUS.search(_LEFT_OUT.sub("", text))) and not (has_column and "includ" in text.lower())


def names_delivery(text: str, dates: Sequence[str]) -> bool:
    """The month in which the deals were done, going by the cells of their `dates`, only dates the report."""
    text = _STAMP.sub(" ", text)
    if _DELIVERY.search(text) and _PERIOD.search(text):
        return True
    months = (MONTH_OF.get((found["month"] or "").lower()) or _month_of(found[0]) for found in _TERM.finditer(text))
    return any(not all(_may_be_in(month, cell) for cell in dates if cell) for month in months)


def _month_of(term: str) -> int:
    return int(term[-2:]) if term[0].isdecimal() else 0


def _may_be_in(month: int, date: str) -> bool:
    parts = re.findall(r"\d+|[a-z]+", date.lower())[:2]
    return any(MONTH_OF.get(part) == month or part.lstrip("0") == str(month) for part in parts)


def _clauses(text: str) -> list[str]:
    return _CLAUSE.split(_STAMP.sub(" ", re.sub(r"\bu\.s\.", "US", text, flags=re.I)))
