"""A sender's own fields and columns that bear on a value, though no event has them: a status, a unit, a term."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any, Literal

from .events import Cancel, Event, ProductEvent, Reference
from .names import fold, quoted
from .outcomes import Fault, Rejected
from .units import Unit, units_in

Status = Literal["stands", "amended", "cancelled"]
# Raises Rejected unless the event's indices take a price and a volume in these units.
UnitCheck = Callable[[ProductEvent | Reference, Unit, Unit], None]

_PRICED = (ProductEvent, Reference)
NAMES = {
    "status": ("status", "deal status", "trade status", "order status", "trade state", "deal state"),
    # These may as well hold a side or a place, so only a word for cancelling means anything.
    "state": ("state", "action", "exec type", "trans type"),
    "cancelled": (
        *("cancelled", "canceled", "is cancelled", "is canceled", "cancel flag", "cancelled flag", "busted"),
        *("is busted", "void", "voided", "is void", "deleted", "is deleted"),
    ),
    "currency": ("currency", "ccy", "curr", "cur", "price currency", "price ccy", "trade currency", "currency code"),
    "price_unit": ("price unit", "price units", "price uom", "pricing unit"),
    "volume_unit": (
        *("volume unit", "volume units", "volume uom", "qty unit", "qty units", "qty uom", "quantity unit"),
        *("quantity units", "quantity uom", "vol unit", "vol units"),
    ),
    "unit": ("unit", "units", "uom", "unit of measure"),
    "term": (
        *("term", "strip", "tenor", "delivery term", "contract period", "delivery month", "contract month"),
        *("delivery period", "prompt month", "flow month", "injection month", "maturity month", "expiry month"),
        *("month", "delivery date", "flow date"),
    ),
}
MEANING_OF = {fold(name): meaning for meaning, names in NAMES.items() for name in names}
_STATUSES: dict[Status, str] = {
    "stands": "confirmed done executed filled partiallyfilled partial active live new ok valid verified validated "
    "cleared settled matched booked approved accepted complete completed final finalized finalised traded trade t "
    "fill firm actualized invoiced affirmed normal regular original processed success official published closed",
    "amended": "amended amend amendment corrected correct correction modified revised updated",
    "cancelled": "cancelled canceled cancel cancellation cxl cxld cxled canc busted bust broken void voided deleted "
    "delete rejected reversed reversal withdrawn killed annulled nullified tradecancel tradebust",
}
_STATUS_OF: dict[str, Status] = {word: status for status, words in _STATUSES.items() for word in words.split()}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OF_SOMETHING_ELSE = re.compile(r"fee|commission|brokerage|margin|account|party|buyer|seller|trader|history")
YES, NO = frozenset({"y", "yes", "true", "t", "1", "x"}), frozenset({"", "n", "no", "false", "f", "0"})


def read_status(text: str) -> Status | None:
    return _STATUS_OF.get(fold(text[:40]).rstrip(".!"))


_IS_IN_DOUBT: dict[str, Callable[[str], bool]] = {
    "status": lambda text: read_status(text) in (None, "cancelled"),
    "state": lambda text: read_status(text) == "cancelled",
    "cancelled": lambda text: text.lower() not in NO,
}


@lru_cache(maxsize=1024)
def stated_units(meaning: str, text: str) -> tuple[Unit, Unit]:
    """The price's and the volume's, by a field that states either. An unknown unit agrees with none."""
    unit = units_in(text)
    if not any(unit):
        unit = Unit(**{"currency" if meaning == "currency" else "quantity": quoted(text)})
    is_of_price = meaning in ("currency", "price_unit") or (meaning == "unit" and unit.currency)
    return (unit, Unit()) if is_of_price else (Unit(), unit)


def nested_fields(name: str, value: object) -> Iterator[tuple[str, Any]]:
    """Those within a field of the sender's own that bear on the value. A fee's or a party's do not."""
    if _OF_SOMETHING_ELSE.search(name[:100].lower()):
        return
    for key, inner in value.items() if isinstance(value, dict) else ():
        meaning = MEANING_OF.get(fold(str(key)[:100]))
        if isinstance(inner, dict | list):
            yield from nested_fields(str(key), inner)
        # So deep, a status may be anything's, and only a word for cancelling means anything.
        elif meaning and (meaning != "status" or read_status(str(inner)) == "cancelled"):
            yield key[:100], inner
    for inner in value if isinstance(value, list) else ():
        yield from nested_fields(name, inner)


def _contradicts(term: str, delivery: str) -> bool:
    """Whether the term begins in another month than the delivery, or is a run of months where that is one."""
    if re.match(r"(q[1-4]|[1-4]q|h[12]|cal)[-' ]*\d\d", term):
        quarter = re.match(r"q([1-4])|([1-4])q", term)
        return "/" not in delivery or bool(quarter and f"{int(quarter[1] or quarter[2]) * 3 - 2:02}" != delivery[5:7])
    if found := re.match(r"(\d{4})-?(\d\d)", term):
        return not delivery.startswith(f"{found[1]}-{found[2]}")
    found = re.fullmatch(r"([a-z]+)[-' ]*(?:20)?(\d\d)?", term)
    names = _MONTHS if found and len(found[1]) > 1 else list("fghjkmnquvxz")
    if not found or found[1][:3] not in names:
        return False
    return f"{found[2] or delivery[2:4]}-{names.index(found[1][:3]) + 1:02}" != delivery[2:7]


def check_own_fields(event: Event, own: Mapping[str, Any], check_units: UnitCheck | None) -> None:
    """Raises Rejected if dropping these fields, all named in MEANING_OF, could change a value."""
    if not isinstance(event, _PRICED) or isinstance(event, Cancel):
        return
    for name, value in own.items():
        meaning, text = MEANING_OF[fold(name)], str(value)
        if value is None or value == "":
            continue
        if meaning == "term":
            if not event.delivery:
                raise Rejected(Fault.INVALID_DELIVERY, f"{quoted(name)} would be dropped; send it as 'delivery'")
            if _contradicts(text[:40].lower(), event.delivery):
                detail = f"{quoted(name)} is {quoted(text)}, and 'delivery' is {quoted(event.delivery)}; send only one"
                raise Rejected(Fault.INVALID_DELIVERY, detail)
        elif meaning in _IS_IN_DOUBT:
            if _IS_IN_DOUBT[meaning](text):
                detail = f"{quoted(name)} is {quoted(text)}; send a cancel, or leave the field out if the event stands"
                raise Rejected(Fault.INVALID_FIELD, detail)
        elif check_units and isinstance(value, str):
            check_units(event, *stated_units(meaning, text[:200]))
