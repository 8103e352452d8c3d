"""From the bytes of a record to an event, or to the name of what is wrong with it."""

import json
import re
from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal, InvalidOperation
from functools import lru_cache
from typing import Any, get_args

import msgspec

from .checks import check
from .events import EVENT_TYPES, Event, Time
from .names import did_you_mean, fold, nearest, quoted
from .outcomes import Fault, Rejected
from .own_fields import MEANING_OF, UnitCheck, check_own_fields, nested_fields

MAX_EVENT_BYTES = 65_536
MAX_CATALOGUE_BYTES = 700_000
MAX_TEXT = 1_000
MAX_NESTING = 32

NUMBERS = frozenset({"price", "volume", "value", "bid", "bid_volume", "offer", "offer_volume"})
# Only the journal says who sent an event. To a sender, this is like any other field that is not ours.
NOT_SENT = "sent_by"
FIELDS_OF = {
    kind: {field.name: field for field in msgspec.structs.fields(kind) if field.name != NOT_SENT}
    for kind in EVENT_TYPES.values()
}
ALL_FIELDS = frozenset(name for fields in FIELDS_OF.values() for name in fields)
# A table cannot hold a catalogue, and a column headed "Change" or "Trades" is the sender's own.
TABLE_FIELDS = ALL_FIELDS - {"catalogue", "effective_from", "approves", "change", "trades"}
_TIMES = frozenset(
    name
    for fields in FIELDS_OF.values()
    for name, field in fields.items()
    if Time in (field.type, *get_args(field.type))
)

# msgspec rounds to the microsecond, which would carry 10:29:59.9999996 into the next minute.
ROUNDS_UP = b".999999"
_CATALOGUE = re.compile(rb'\s*\{\s*"type"\s*:\s*"(catalogue|proposal)"')
UNTIDY = (ValueError, msgspec.DecodeError, ArithmeticError)

decode_event = msgspec.json.Decoder(Event).decode
encode = msgspec.json.Encoder().encode


def parse(raw: bytes | None, check_units: UnitCheck | None = None) -> tuple[Event, bytes]:
    """The event in a record, and bytes for the journal that `decode_event` turns into that event."""
    if raw and len(raw) <= MAX_TEXT and raw.find(ROUNDS_UP) < 0:
        try:
            event = decode_event(raw)
            check(event)
        except UNTIDY:
            pass  # read again below, slowly, to tidy it or to name the fault
        else:
            if not event.sent_by:
                return event, raw
    event = from_fields(read_object(raw), check_units)
    return event, encode(event)


def decode_all(raws: Sequence[Any]) -> list[Event] | None:
    """The events that `parse` would find, still unchecked; None unless every record can be journalled as it is.

    Programs written for the first release may call this. The sequencer uses `bulk_parsing`.
    """
    if all(raw and len(raw) <= MAX_TEXT and ROUNDS_UP not in raw for raw in raws):
        with suppress(*UNTIDY):
            events = list(map(decode_event, raws))
            return None if any(event.sent_by for event in events) else events
    return None


def read_object(raw: bytes | None) -> dict[str, Any]:
    if not raw or not raw.strip():
        raise Rejected(Fault.EMPTY_RECORD, "the record has no value")
    if len(raw) > (MAX_CATALOGUE_BYTES if _CATALOGUE.match(raw) else MAX_EVENT_BYTES):
        raise _too_large()
    try:
        text = raw.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        raise Rejected(Fault.NOT_UTF8, f"byte {error.start + 1} is not UTF-8") from None
    try:
        fields = json.loads(text, parse_float=Decimal, parse_constant=Decimal)
    except json.JSONDecodeError as error:
        raise Rejected(Fault.INVALID_JSON, f"{error.msg} (character {error.pos + 1})") from None
    except (ValueError, ArithmeticError):
        raise Rejected(Fault.INVALID_JSON, "a number is too long") from None
    except RecursionError:
        raise _too_deep() from None
    if not isinstance(fields, dict):
        raise Rejected(Fault.INVALID_JSON, "an event is one JSON object")
    nested: list[Any] = [fields]
    for _ in range(MAX_NESTING):
        inside = (item for each in nested for item in (each.values() if isinstance(each, dict) else each))
        if not (nested := [item for item in inside if isinstance(item, dict | list)]):
            return fields
    raise _too_deep()


def from_fields(fields: Mapping[str, Any], check_units: UnitCheck | None = None) -> Event:
    """The event that these fields describe.

    A field of the sender's own is dropped, unless it resembles one of ours or could change a value.
    """
    kind = kind_of(fields)
    known = FIELDS_OF[kind]
    values: dict[str, Any] = {}
    own: dict[str, Any] = {}
    nested: list[tuple[str, Any]] = []
    for name, value in fields.items():
        if name in known:
            if value is not None and value != "":
                values[name] = read_field(name, value, known[name].type)
        elif name not in ("type", NOT_SENT):
            if bears_on_value(kind, name, fields):
                own[name[:100]] = value
            elif isinstance(value, dict | list):
                nested += nested_fields(name, value)
    for name, field in known.items():
        if field.required and name not in values:
            raise Rejected(Fault.MISSING_FIELD, f"{name!r} is missing")
    event = kind(**values)
    check(event)
    if own:
        check_own_fields(event, own, check_units)
    for name, value in nested:
        check_own_fields(event, {name: value}, check_units)
    return event


def from_typed(fields: Mapping[str, Any]) -> Event:
    """As `from_fields`, but faster, where numbers and times already have their types and no text is empty."""
    try:
        event = msgspec.convert(fields, EVENT_TYPES[fields["type"]])
    except (ValueError, KeyError):
        return from_fields(fields)
    if event.sent_by:
        return from_fields(fields)
    check(event)
    return event


def read_time(field: str, value: object) -> datetime:
    """An ISO 8601 date and time, with or without a zone, cut to the microsecond."""
    if isinstance(value, datetime):
        return value
    if isinstance(value, str) and ":" in value:
        text = re.sub(r"(?<=\.999999)\d+", "", value.strip()) if ".999999" in value else value.strip()
        try:
            return msgspec.convert(text, datetime)
        except ValueError:
            try:
                time = datetime.fromisoformat(text)
                # An offset with seconds would not survive the journal's RFC 3339.
                return msgspec.convert(time.isoformat(), datetime)
            except ValueError:
                pass
    raise Rejected(Fault.INVALID_TIME, f"{field!r} is {quoted(value)}, not a time such as 2024-04-02T09:15:00-06:00")


def read_plain_times(texts: Sequence[str]) -> list[datetime] | None:
    """As `read_time` on each, if all are RFC 3339 with a zone."""
    if ROUNDS_UP.decode() not in "".join(texts):
        with suppress(ValueError):
            return msgspec.convert(texts, list[Time])
    return None


def bears_on_value(kind: type[Event], name: str, beside: Container[str]) -> bool:
    """Of a field that this kind of event lacks. Raises Rejected if it seems to be a slip for one of ours."""
    bears, meant = _foreign(kind, name[:100])
    # `buyer_id` beside `buyer` is the sender's own field, not a slip.
    if meant and not (meant in beside and meant in re.split("[_ -]", name)):
        raise Rejected(Fault.MISSPELLED_FIELD, f"no field {quoted(name)}; did you mean {meant!r}?")
    return bears


@lru_cache(maxsize=1024)
def _foreign(kind: type[Event], name: str) -> tuple[bool, str | None]:
    """Of a field that this kind of event lacks: whether it bears on a value, and which field it resembles."""
    meaning = MEANING_OF.get(fold(name))
    is_apart = name in ALL_FIELDS or meaning in ("price_unit", "volume_unit", "currency")
    # A reference may well have a `season` of its sender's own, and its reason changes no value.
    ours = (each for each in FIELDS_OF[kind] if (kind.__struct_config__.tag, each) != ("reference", "reason"))
    return bool(meaning), None if is_apart else nearest(name, ours)


def kind_of(fields: Mapping[str, Any]) -> type[Event]:
    name = fields.get("type")
    if name is None:
        slip = next((key for key in fields if nearest(key, ["type"]) and key not in ALL_FIELDS), None)
        if slip:
            raise Rejected(Fault.MISSPELLED_FIELD, f"no field {quoted(slip)}; did you mean 'type'?")
        raise Rejected(Fault.MISSING_FIELD, "'type' is missing")
    kind = EVENT_TYPES.get(fold(name[:100])) if isinstance(name, str) else None
    if kind is None:
        hint = did_you_mean(name, EVENT_TYPES) if isinstance(name, str) else ""
        raise Rejected(Fault.UNKNOWN_TYPE, f"no event type {quoted(name)}{hint}")
    return kind


def read_field(name: str, value: Any, kind: Any) -> Any:
    if name in NUMBERS:
        return _number(name, value)
    if name in _TIMES:
        time = read_time(name, value)
        if time.tzinfo is None:
            raise Rejected(Fault.TIME_WITHOUT_ZONE, f"{name!r} is {quoted(value)}; add Z or an offset such as -06:00")
        return time
    if name == "flags":
        value = re.findall(r"[^\s,;|]+", value) if isinstance(value, str) else value
        value = [_text(name, flag).lower() for flag in value] if isinstance(value, list) else value
    elif name in ("at", "usual") and isinstance(value, str) and len(value) == len("12:00"):
        value += ":00"
    elif kind is str:
        return _text(name, value)
    try:
        converted = msgspec.convert(value, kind, strict=False)
        encode(converted)
    except (ValueError, ArithmeticError) as error:
        fault = Fault.INVALID_CATALOGUE if name == "catalogue" else Fault.INVALID_FIELD
        raise Rejected(fault, f"{name!r}: {ascii(str(error))[1:-1][:300]}") from None
    return converted


def _number(name: str, value: object) -> Decimal:
    if isinstance(value, str | int | Decimal) and not isinstance(value, bool):
        try:
            return Decimal(value)
        except (InvalidOperation, ValueError):
            pass
    raise Rejected(Fault.INVALID_NUMBER, f"{name!r} is {quoted(value)}, not a number such as -13.25")


def _text(name: str, value: object) -> str:
    if isinstance(value, int) and not isinstance(value, bool):
        value = str(value)
    if not isinstance(value, str):
        raise Rejected(Fault.INVALID_FIELD, f"{name!r} must be text")
    if len(value) > MAX_TEXT:
        raise Rejected(Fault.TOO_LARGE, f"{name!r} is longer than {MAX_TEXT} characters")
    try:
        value.encode()
    except UnicodeEncodeError:
        raise Rejected(Fault.NOT_UTF8, f"{name!r} is not valid Unicode") from None
    return value


def _too_large() -> Rejected:
    return Rejected(Fault.TOO_LARGE, f"an event may have at most {MAX_EVENT_BYTES} bytes")


def _too_deep() -> Rejected:
    return Rejected(Fault.INVALID_JSON, f"objects and arrays may be nested {MAX_NESTING} deep at most")
