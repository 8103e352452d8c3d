"""A sender's own fields and columns that bear on a value, though no event has them: a status, a unit, a term."""

from collections.abc import Callable, Mapping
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
    "delete rejected reversed withdrawn killed annulled nullified tradecancel tradebust",
}
_STATUS_OF: dict[str, Status] = {word: status for status, words in _STATUSES.items() for word in words.split()}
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
        elif meaning in _IS_IN_DOUBT:
            if _IS_IN_DOUBT[meaning](text):
                detail = f"{quoted(name)} is {quoted(text)}; send a cancel, or leave the field out if the event stands"
                raise Rejected(Fault.INVALID_FIELD, detail)
        elif check_units and isinstance(value, str):
            check_units(event, *stated_units(meaning, text[:200]))
