"""What a column's heading says: which field it names, and what it remarks of a unit or a zone."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ...schemas.names import fold, nearest
from ...schemas.own_fields import NAMES
from ...schemas.parsing import NUMBERS, TABLE_FIELDS
from ...schemas.units import is_unit
from .zones import stated_zone

# Those that the first release knew. Derived ids depend on this list, so it can never change: add to the next.
_FIRST_HEADINGS = {
    "time": (
        *("date/time", "datetime", "date time", "date & time", "timestamp", "trade time", "trade date/time"),
        *("trade datetime", "trade timestamp", "deal time", "executed at", "execution time", "exec time"),
    ),
    "date": ("trade date", "deal date", "execution date", "nos", "nos date"),
    "product": ("grade", "contract", "symbol", "instrument", "stream", "crude", "crude type", "product name"),
    "price": ("px", "trade price", "deal price", "differential", "diff"),
    "volume": ("quantity", "qty", "size", "vol", "lots", "trade volume", "trade quantity"),
    "id": ("trade id", "deal id", "trade no", "deal no", "trade #", "deal #", "trade number", "deal number", "ref"),
    "delivery": ("delivery month", "contract month", "month", "delivery period", "delivery date", "flow date"),
    "delivery_start": ("delivery start", "start date", "begin date"),
    "delivery_end": ("delivery end", "end date"),
    "contributor": ("broker",),
    "location": ("hub", "delivery point", "delivery location"),
    "pipeline": ("pipe",),
    "offer": ("ask",),
    "bid_volume": ("bid size", "bid qty"),
    "offer_volume": ("offer size", "offer qty", "ask size", "ask qty", "ask volume"),
    "flags": ("flag",),
}
# Where a file has several for one field, the earlier is taken.
_LATER_HEADINGS = {
    "time": (
        *("date and time", "trade date and time", "trade date & time", "deal date/time", "execution date/time"),
        *("execution timestamp", "time of trade", "traded at", "transact time", "transaction time", "fill time"),
        *("time executed", "quote time", "ts_event", "event time", "exchange time", "exchange timestamp", "ts"),
        *("unix", "unix time", "unix timestamp", "epoch", "epoch time", "ts_recv"),
    ),
    "date": (
        "transaction date",
        "business date",
        "observation date",
        "price date",
        "effective date",
        "time period",
        "day",
    ),
    "product": ("ticker", "product code", "contract code", "commodity", "security", "instrument name", "sym"),
    "price": (
        *("traded price", "execution price", "exec price", "fill price", "transaction price", "last px", "t. price"),
        *("fixed price", "price differential", "last price"),
    ),
    "volume": (
        *("qty per period", "daily volume", "volume per day", "traded volume", "deal volume", "deal quantity"),
        *("trade qty", "trade size", "exec qty", "executed quantity", "fill qty", "filled qty", "last qty"),
        *("last size", "contracts", "no. of lots", "number of lots", "total quantity", "total volume"),
    ),
    "id": (
        *("trade ref", "deal ref", "trade reference", "deal reference", "exec id", "execution id", "fill id"),
        *("transaction id", "trd match id", "ticket no", "ticket #", "ticket number", "confirmation number"),
    ),
    "delivery": (*NAMES["term"], "month code", "contract date", "delivery mth", "del month", "gas day"),
    "delivery_start": (
        "strip begin",
        "strip start",
        "flow start",
        "term start",
        "delivery start date",
        "delivery from",
    ),
    "delivery_end": ("strip end", "flow end", "term end", "delivery end date", "delivery to"),
    "location": ("delivery hub", "trading hub", "terminal", "loc"),
    "bid": ("bid price", "bid px", "best bid", "best bid price", "bid_px_00"),
    "offer": (
        "ask price",
        "offer price",
        "ask px",
        "offer px",
        "best ask",
        "best offer",
        "best ask price",
        "ask_px_00",
    ),
    "bid_volume": ("bid quantity", "bid vol", "bid sz", "bid lots", "bid amount", "best bid qty", "bid_sz_00"),
    "offer_volume": (
        *("ask quantity", "offer quantity", "ask vol", "offer vol", "ask sz", "offer sz", "ask lots", "offer lots"),
        *("ask amount", "best ask qty", "ask_sz_00"),
    ),
    "timezone": ("timezone", "tz"),
    **{part: NAMES[part] for part in ("status", "currency", "price_unit", "volume_unit", "unit")},
}
_FIRST = {fold(name): name for name in ("type", *TABLE_FIELDS)}
_FIRST |= {fold(other): name for name, others in _FIRST_HEADINGS.items() for other in others}
_LATER = {fold(other): (name, n) for name, others in _LATER_HEADINGS.items() for n, other in enumerate(others, 2)}
_FIRST_ZONES = frozenset({"utc", "gmt", "z", "mt", "mountain"})
_BRACKET = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_BREAK = re.compile(r"[\s_,]+|(?<=[a-z])(?=[A-Z])")
_FORM = re.compile(
    r"local( time)?|[mnuµ]?s|sec(ond)?s?|(milli|micro|nano)(s|seconds)|unix|epoch|iso|[ymdhs]{2}[-ymdhs/:. 0]*"
)
NAMED, FIRST = 0, 1


class Heading(NamedTuple):
    text: str
    # None for a column that is not ours, and "" for one that the sender has set aside.
    field: str | None
    remark: str
    # NAMED by the sender, known to the FIRST release, or later. The lowest prevails.
    rank: int
    # What the first release took the column for.
    first_field: str | None
    # The sender named it by its whole text, and so has seen the remark.
    is_vouched: bool = False

    @property
    def name(self) -> str:
        return fold(_parts(self.text)[0].rstrip(".:*?"))


class Headings:
    """`named` is the sender's own word on some of them, by heading or by number."""

    def __init__(self, named: Mapping[str, str]) -> None:
        # A header of 0, 1, 2 is what pandas writes for columns without names.
        numbers = [key for key in named if re.fullmatch(r"[0-9]{1,4}", key) and "0" not in named]
        self.numbered = {int(key): named[key] for key in numbers}
        self._named = {fold(heading): field for heading, field in named.items() if heading not in numbers}
        self._first = _FIRST | self._named

    def read(self, text: str, number: int = 0) -> Heading:
        text = text[:200].strip()
        first = self._first_field(text)
        field, remark, rank = _known(text)
        name, bracketed = _parts(text)
        if number in self.numbered:
            return Heading(text, self.numbered[number], remark or bracketed, NAMED, first)
        if fold(text) in self._named:
            return Heading(text, first, remark or bracketed or _last_remark(text), NAMED, first, True)
        if (given := self._named.get(fold(name), self._named.get(fold(name.rstrip(".:*"))))) is not None:
            return Heading(text, given, bracketed, NAMED, first)
        return Heading(text, field, remark, FIRST if first else max(rank, FIRST + 1), first)

    def _first_field(self, text: str) -> str | None:
        name, remark = (text, "") if fold(text) in self._first else _parts(text)
        field = self._first.get(fold(name), self._first.get(fold(name.rstrip(".:*"))))
        allowed = field in NUMBERS or field == "date" or (field == "time" and fold(remark) in _FIRST_ZONES)
        return field if allowed or not remark else None


def is_known(text: str) -> bool:
    return _known(text[:200].strip())[0] is not None


def misspelt_field(heading: Heading) -> str | None:
    meant = nearest(heading.name, _FIRST, 0.8)
    return _FIRST[meant] if meant else None


def is_time_form(remark: str) -> bool:
    """Whether the remark says only how a time is written, as `ms` and `hh:mm:ss` do."""
    return bool(_FORM.fullmatch(remark.lower().strip()))


def _known(text: str) -> tuple[str | None, str, int]:
    """The field, the remark and the rank. A remark may stand outside brackets: `time_utc`, `USD Price`."""
    name, remark = _parts(text)
    name = name.lstrip("#<").rstrip(">")
    if found := _field(name):
        return found[0], remark, found[1]
    words = _BREAK.split(name)[:8]
    for cut in range(len(words) - 1, 0, -1):
        start, end = " ".join(words[:cut]), " ".join(words[cut:])
        for known, rest in ((start, end), (end, start)):
            if (found := _field(known)) and _suits(found[0], rest):
                return found[0], f"{rest} {remark}".strip(), found[1]
    return None, "", 0


def _field(name: str) -> tuple[str, int] | None:
    for key in (fold(name), fold(name.rstrip(".:*"))):
        if key in _FIRST or key in _LATER:
            return (_FIRST[key], FIRST) if key in _FIRST else _LATER[key]
    return None


def _suits(field: str, remark: str) -> bool:
    if field in ("time", "date"):
        return stated_zone(remark) is not None or (is_time_form(remark) and "micros" not in remark.lower())
    return field in NUMBERS and is_unit(remark) and not re.fullmatch(r"[a-z]|contract|daily", remark.lower())


def _last_remark(text: str) -> str:
    last = _BREAK.split(text)[-1]
    return last if last != text and len(last) > 1 and (is_unit(last) or stated_zone(last)) else ""


def _parts(text: str) -> tuple[str, str]:
    """The name, and what follows it in brackets."""
    bracketed = _BRACKET.fullmatch(text)
    return (bracketed[1], bracketed[2]) if bracketed else (text, "")
