"""Parses many records at once, several times faster than `parsing.parse` would, and with the same result.

No rule is stated here. Whatever might be refused, and any event that is not about a product, is left for `parse`.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import reduce
from itertools import compress, filterfalse
from operator import not_, or_
from typing import Any

import msgspec

from .checks import check, check_number, check_terms
from .events import EVENT_TYPES, Deal, ProductEvent
from .outcomes import Rejected
from .own_fields import UnitCheck, check_own_fields, nested_fields
from .parsing import (
    FIELDS_OF,
    MAX_EVENT_BYTES,
    MAX_NESTING,
    MAX_TEXT,
    NOT_SENT,
    ROUNDS_UP,
    UNTIDY,
    bears_on_value,
    encode,
    kind_of,
    read_field,
)

_FORMS_KEPT, _VERDICTS_KEPT = 4096, 65_536
# After so many failures, a decoder is given up if it has failed on more than a quarter.
_FAILURES = 8
# One broken record makes all of these be converted singly.
_CONVERTED_AT_ONCE = 64
_KINDS = [kind for kind in EVENT_TYPES.values() if issubclass(kind, ProductEvent)]
# Figures that are spelled so are within every limit, and need no closer look.
_IS_PLAIN = {
    "price": re.compile(r"-?\d{1,17}(\.\d{1,17})?", re.ASCII).fullmatch,
    "volume": re.compile(r"[1-9]\d{0,16}(\.\d{1,17})?", re.ASCII).fullmatch,
}


def _with_figures_as_text(kind: Any) -> Any:
    if not issubclass(kind, Deal):
        return kind
    figures = [("price", str), ("volume", str)]
    return msgspec.defstruct(kind.__name__, figures, bases=(kind,), tag=kind.__struct_config__.tag, kw_only=True)


def _ignoring_other_fields(kind: Any) -> Any:
    return msgspec.defstruct(
        kind.__name__, [], bases=(kind,), tag=kind.__struct_config__.tag, forbid_unknown_fields=False
    )


_decode_with_text = msgspec.json.Decoder(reduce(or_, map(_with_figures_as_text, _KINDS))).decode
_decode = msgspec.json.Decoder(reduce(or_, _KINDS)).decode
_LenientEvents: Any = list[reduce(or_, map(_ignoring_other_fields, _KINDS))]
_decode_fields = msgspec.json.Decoder(dict, float_hook=Decimal).decode


class _Form:
    """What follows from the type of a sender's records, and the names of their fields. Raises Rejected."""

    def __init__(self, fields: dict[str, Any]) -> None:
        self.kind = kind_of(fields)
        self.tag, self.known = self.kind.__struct_config__.tag, FIELDS_OF[self.kind]
        own = [name for name in fields if name != "type" and name not in self.known]
        self.bearing = [name for name in own if bears_on_value(self.kind, name, fields)]
        self.dropped = [name for name in own if name not in self.bearing]
        self.may_be_tidy = not own and fields["type"] == self.tag
        # Those of our fields that the sender has been seen to write loosely, such as a number for an id.
        self.loose: list[str] = []

    def tidy(self, fields: dict[str, Any]) -> None:
        for name in self.loose:
            if (value := fields.get(name)) is None or value == "":
                fields.pop(name, None)
            else:
                fields[name] = read_field(name, value, self.known[name].type)

    def learn(self, fields: dict[str, Any]) -> None:
        """From a record that msgspec has refused. Raises Rejected if it is broken, and not merely loose."""
        for name, value in fields.items():
            try:
                msgspec.convert(value, self.known[name].type if name != "type" else str)
            except ValueError:
                if value is not None and value != "":
                    read_field(name, value, self.known[name].type)
                self.loose += [] if name in self.loose else [name]


class BulkParser:
    def __init__(self, check_units: UnitCheck | None) -> None:
        self._check_units = check_units
        self._forms: dict[object, _Form | None] = {}
        # The forms that need nothing but to lose the sender's own fields.
        self._only_dropping: set[object] = set()
        self._found_harmless: set[object] = set()

    def parse(self, raws: Sequence[bytes | None]) -> tuple[list[Any], list[Any]]:
        """Each record's event, or None if `parse` must look at it; and its bytes for the journal.

        The events are fit only to be routed: a deal's figures may be left as text, and its year is not yet checked.
        """
        sent, events = [raw or b"" for raw in raws], list[Any]()
        if ROUNDS_UP in b"".join(sent):
            sent = [b"" if ROUNDS_UP in raw else raw for raw in sent]
        short = sent if max(map(len, sent)) <= MAX_TEXT else [raw if len(raw) <= MAX_TEXT else b"" for raw in sent]
        if left := _decode_most(_decode_with_text, short, events):
            again: list[Any] = []
            if still_left := _decode_most(_decode, [short[place] for place in left], again):
                untidy = [left[n] for n in still_left]
                for start in range(0, len(untidy), _CONVERTED_AT_ONCE):
                    self._parse_some(untidy[start : start + _CONVERTED_AT_ONCE], events, sent)
            for place, event in compress(zip(left, again, strict=True), again):
                events[place] = event
        _take_out_doubtful(events)
        return events, sent

    def _parse_some(self, places: list[int], events: list[Any], sent: list[bytes]) -> None:
        """Most differ from a tidy event only by plain fields of the sender's own, and those are converted together."""
        raws, objects = [sent[place] for place in places], list[Any]()
        _decode_most(_decode_fields, raws, objects)
        text, together = b"".join(raws), [False] * len(places)
        is_flat = text.count(b"{") == len(raws) and b"[" not in text and None not in objects
        if is_flat and max(map(len, raws)) <= MAX_EVENT_BYTES:
            with suppress(ValueError, TypeError):
                usual = self._only_dropping
                chosen = [(fields.get("type"), *fields) in usual for fields in objects]
                converted = msgspec.convert(list(compress(objects, chosen)), _LenientEvents)
                for place, event, normalised in zip(
                    compress(places, chosen), converted, map(encode, converted), strict=True
                ):
                    if len(normalised) <= MAX_TEXT:
                        events[place], sent[place] = event, normalised
                together = chosen
        for place, raw, fields in compress(zip(places, raws, objects, strict=True), map(not_, together)):
            try:
                events[place], sent[place] = self._parse_untidy(raw, fields or _decode_fields(raw))
            except (*UNTIDY, TypeError, RecursionError):
                continue

    def _parse_untidy(self, raw: bytes, fields: dict[str, Any]) -> tuple[Any, bytes]:
        form = self._forms.get(names := (fields.get("type"), *fields)) or self._new_form(names, fields)
        if form is None or len(raw) > MAX_EVENT_BYTES:
            return None, raw
        if form.may_be_tidy and len(raw) <= MAX_TEXT:
            with suppress(*UNTIDY):
                return _decode(raw), raw
        own: list[tuple[str, Any]] = [(name[:100], fields.pop(name)) for name in form.bearing] if form.bearing else []
        for name in form.dropped:
            if type(value := fields.pop(name)) is dict or type(value) is list:
                own += nested_fields(name, value)
                own.append(("", None))
        if own and raw.count(b"{") + raw.count(b"[") > MAX_NESTING:
            return None, raw
        fields["type"] = form.tag
        if form.loose:
            form.tidy(fields)
        try:
            event = msgspec.convert(fields, form.kind)
        except ValueError:
            form.learn(fields)
            if form.loose:
                self._only_dropping.discard(names)
            return None, raw
        if own:
            self._check_own(event, own)
        normalised = encode(event)
        return (event, normalised) if len(normalised) <= MAX_TEXT else (None, raw)

    def _new_form(self, names: object, fields: dict[str, Any]) -> _Form | None:
        if names not in self._forms:
            if len(self._forms) >= _FORMS_KEPT:
                self._forms.clear()
                self._only_dropping.clear()
            self._forms[names] = None
            if NOT_SENT not in fields and (form := _Form(fields)).kind in _KINDS:
                self._forms[names] = form
                if form.dropped and not form.bearing and fields["type"] == form.tag:
                    self._only_dropping.add(names)
        return self._forms[names]

    def _check_own(self, event: Any, own: list[tuple[str, Any]]) -> None:
        """A sender who states a status or a unit does so in every event."""
        case = type(event), event.product, event.location, event.delivery, repr(own)
        if case not in self._found_harmless:
            for name, value in own:
                check_own_fields(event, {name: value} if name else {}, self._check_units)
            if len(self._found_harmless) >= _VERDICTS_KEPT:
                self._found_harmless.clear()
            self._found_harmless.add(case)


def _decode_most(decode: Callable[[bytes], Any], raws: Sequence[bytes], events: list[Any]) -> list[int]:
    """Adds each record's event to the empty `events`, or None. Returns the places of the Nones."""
    remaining, failed = iter(raws), list[int]()
    while len(failed) <= max(_FAILURES, len(events) // 4):
        try:
            events.extend(map(decode, remaining))
            return failed
        except (*UNTIDY, RecursionError):
            failed.append(len(events))
            events.append(None)
    failed += range(len(events), len(raws))
    events += [None] * (len(raws) - len(events))
    return failed


def _take_out_doubtful(events: list[Any]) -> None:
    """Puts None for each that might fail `check`. Most terms and figures repeat, and each is looked at once."""
    deals: list[Any] = []
    for place, event in enumerate(events):
        if isinstance(event, Deal) and event.id and not (event.received or event.version or event.sent_by):
            deals.append(event)
        elif event and (event.sent_by or _fails(check, event)):
            events[place] = None
    terms = {each for each in {(deal.delivery, deal.flags) for deal in deals} if _fails(check_terms, *each)}
    doubtful = [deal for deal in deals if (deal.delivery, deal.flags) in terms] if terms else []
    for field, figures in (("price", [deal.price for deal in deals]), ("volume", [deal.volume for deal in deals])):
        spellings = list(map(str, figures))
        unusual = filterfalse(_IS_PLAIN[field], set(spellings))
        if bad := {each for each in unusual if _fails(check_number, field, each, field == "volume")}:
            doubtful += compress(deals, map(bad.__contains__, spellings))
    if ids := set(map(id, doubtful)):
        events[:] = [None if id(event) in ids else event for event in events]


def _fails(test: Callable[..., None], *arguments: Any) -> bool:
    try:
        test(*arguments)
    except Rejected:
        return True
    return False
