"""Which column holds which field."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from ...schemas.names import fold, nearest, quoted
from ...schemas.parsing import ALL_FIELDS, NUMBERS
from .options import Unreadable

_OTHER_HEADINGS = {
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
_FIELD_OF = {fold(name): name for name in ("type", *ALL_FIELDS - {"catalogue"})}
_FIELD_OF |= {fold(other): name for name, others in _OTHER_HEADINGS.items() for other in others}
_BRACKET = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_SCALED = re.compile(r"000|thousand|million|cent|¢|m3|m³|\b(k|m|mm|kb|kbd|kbpd|kbbls?|mb|mbd|mbbls?|tj|kt)\b", re.I)
_ZONES = {"utc": "UTC", "gmt": "UTC", "z": "UTC", "mt": "America/Edmonton", "mountain": "America/Edmonton"}


class Headings:
    """`named` is the sender's own word on some of them."""

    def __init__(self, named: Mapping[str, str]) -> None:
        self._field_of = _FIELD_OF | {fold(heading): field for heading, field in named.items()}

    def field(self, heading: str) -> str | None:
        """None for a column that is not ours, and "" for one that is set aside."""
        name, remark = self._parts(heading)
        field = self._field_of.get(name)
        if remark and not (field in NUMBERS or field == "date" or (field == "time" and fold(remark) in _ZONES)):
            return None
        return field

    def zone(self, headings: Iterable[str]) -> str | None:
        """The one that the time column's heading names."""
        remarks = (self._parts(heading)[1] for heading in headings if self.field(heading) == "time")
        return _ZONES.get(fold(next(remarks, "")))

    def check(self, headings: Sequence[str], needed: Iterable[str], given: Collection[str]) -> None:
        fields = list(map(self.field, headings))
        present = [field for field in fields if field]
        for heading, field in zip(headings, fields, strict=True):
            name, remark = self._parts(heading)
            if field in NUMBERS and _SCALED.search(remark):
                raise Unreadable(
                    f"the column {quoted(heading)} seems to be in another unit than the index's; convert it, "
                    f"or take its figures as they stand with --column HEADING={field}"
                )
            if field is None and (meant := nearest(name, _FIELD_OF, 0.8)) and self._lacks(_FIELD_OF[meant], present):
                raise Unreadable(
                    f"the column {quoted(heading)} looks like {_FIELD_OF[meant]!r}; "
                    "say what it holds with --column HEADING=FIELD, or set it aside with --column HEADING="
                )
            if field and present.count(field) > 1:
                raise Unreadable(f"two columns give {field!r}; set one aside with --column HEADING=")
        for field in needed:
            if field not in present and field not in given and not (field == "time" and "date" in present):
                remedy = "--product, or " if field == "product" else ""
                raise Unreadable(f"no column gives {field!r}; name it with {remedy}--column HEADING={field}")

    @staticmethod
    def _lacks(field: str, present: list[str]) -> bool:
        return field not in present and not (field.startswith("delivery_") and "delivery" in present)

    def _parts(self, heading: str) -> tuple[str, str]:
        """The name, and what follows it in brackets."""
        heading = heading[:200].strip()
        bracketed = None if fold(heading) in self._field_of else _BRACKET.fullmatch(heading)
        name, remark = bracketed.groups() if bracketed else (heading, "")
        return fold(name if fold(name) in self._field_of else name.rstrip(".:*")), remark
