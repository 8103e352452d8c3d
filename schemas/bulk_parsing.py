"""Parses many records at once, several times faster than `parsing.parse` would, and with the same result.

No rule is stated here. Whatever might be refused, and any event that is not about a product, is left for `parse`.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import reduce
from itertools import compress, filterfalse
from operator import attrgetter, not_, or_
from typing import Any

import msgspec

from ..speedups import compiled
from .checks import check, check_terms
from .events import EVENT_TYPES, Deal, ProductEvent
from .outcomes import Rejected
from .own_fields import UnitCheck, check_own_fields, nested_fields
from .parsing import (
    FIELDS_OF,
    MAX_EVENT_BYTES,
    MAX_NESTING,
    MAX_TEXT,
    NOT_SENT,
    NUMBERS,
    ROUNDS_UP,
    UNTIDY,
    bears_on_value,
    encode,
    kind_of,
    read_field,
)
from .rewriting import Outline, Step, rewritten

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

    def steps(self) -> Iterator[tuple[str, Step]]:
        """In the order in which the journal's readers expect the fields."""
        yield "type", Step.KEEP
        for name, field in self.known.items():
            yield name, Step.AS_FIGURE if name in NUMBERS else Step.AS_TEXT if field.type is str else Step.KEEP
        yield from ((name, Step.SET_ASIDE) for name in self.bearing)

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


class _Plans(dict[Outline, bytes | None]):
    """For `rewritten`. A record with no field of its sender's own has no plan, and so is journalled as it came."""

    def __init__(self, for_loose: bool) -> None:
        self._for_loose = for_loose

    def __missing__(self, outline: Outline) -> bytes | None:
        if len(self) >= _FORMS_KEPT:
            self.clear()
        self[outline] = None
        with suppress(*UNTIDY):
            fields = _decode_fields(outline[0])
            form, places = _Form(fields), {name: place for place, name in enumerate(fields)}
            is_usual = len(fields) == outline[1] and NOT_SENT not in fields and fields["type"] == form.tag
            if is_usual and form.kind in _KINDS and (self._for_loose or not form.may_be_tidy):
                self[outline] = bytes(
                    each for name, step in form.steps() if name in places for each in (places[name], step)
                )
        return self[outline]


class BulkParser:
    def __init__(self, check_units: UnitCheck | None) -> None:
        self._check_units = check_units
        self._forms: dict[object, _Form | None] = {}
        # The forms that need nothing but to lose the sender's own fields.
        self._only_dropping: set[object] = set()
        self._found_harmless: set[object] = set()
        self._plans, self._loose_plans = _Plans(for_loose=False), _Plans(for_loose=True)

    def parse(self, raws: Sequence[bytes | None]) -> tuple[list[Any], list[Any]]:
        """Each record's event, or None if `parse` must look at it; and its bytes for the journal.

        The events are fit only to be routed: a deal's figures may be left as text, and its year is not yet checked.
        """
        sent, events = [raw or b"" for raw in raws], list[Any]()
        if ROUNDS_UP in b"".join(sent):
            sent = [b"" if ROUNDS_UP in raw else raw for raw in sent]
        short = sent if max(map(len, sent)) <= MAX_TEXT else [raw if len(raw) <= MAX_TEXT else b"" for raw in sent]
        left = _decode_most(_decode_with_text, short, events)
        left = left and self._rewrite(left, self._plans, events, sent)
        if left:
            again: list[Any] = []
            untidy = [left[n] for n in _decode_most(_decode, [short[place] for place in left], again)]
            for place, event in compress(zip(left, again, strict=True), again):
                events[place] = event
            untidy = untidy and self._rewrite(untidy, self._loose_plans, events, sent)
            for start in range(0, len(untidy), _CONVERTED_AT_ONCE):
                self._parse_some(untidy[start : start + _CONVERTED_AT_ONCE], events, sent)
        _take_out_doubtful(events)
        return events, sent

    def _rewrite(self, places: list[int], plans: _Plans, events: list[Any], sent: list[bytes]) -> list[int]:
        """Takes the records that are tidy once they are rewritten. Returns the places of the rest."""
        tidy, set_aside = rewritten([sent[place] for place in places], plans)
        if not any(tidy):
            return places
        if max(map(len, tidy)) > MAX_TEXT:
            tidy = [raw if len(raw) <= MAX_TEXT else b"" for raw in tidy]
        found: list[Any] = []
        _decode_most(_decode_with_text, list(filter(None, tidy)), found)
        for (place, raw, own), event in zip(
            compress(zip(places, tidy, set_aside, strict=True), tidy), found, strict=True
        ):
            if event is not None and not (own and _fails(self._check_own, event, own)):
                events[place], sent[place] = event, raw
        return [place for place in places if events[place] is None]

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

    def _check_own(self, event: Any, own: list[tuple[str, Any]] | bytes) -> None:
        """`own` may be a JSON object. A sender who states a status or a unit does so in every event."""
        case = type(event), event.product, event.location, event.delivery, own if type(own) is bytes else repr(own)
        if case not in self._found_harmless:
            for name, value in _decode_fields(own).items() if isinstance(own, bytes) else own:
                check_own_fields(event, {name[:100]: value} if name else {}, self._check_units)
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
    """Puts None for each that fails `check`. Most terms repeat, and each is looked at once."""
    unusual, terms = unusual_among(events, Deal)
    for place in unusual:
        if events[place].sent_by or _fails(check, events[place]):
            events[place] = None
    if bad := {each for each in terms if _fails(check_terms, *each)}:
        events[:] = [None if event and (event.delivery, event.flags) in bad else event for event in events]


@compiled
def unusual_among(events: list[Any], deal_class: type[Deal]) -> tuple[list[int], set[tuple[str, tuple[str, ...]]]]:
    """The places of the events that need a closer look, and the deliveries and flags of the others."""
    unusual, deals = list[int](), dict[int, Deal]()
    for place, e in enumerate(events):
        if isinstance(e, deal_class) and e.id and e.received is None and e.version is None and not e.sent_by:
            deals[place] = e
        elif e:
            unusual.append(place)
    for field, is_plain in _IS_PLAIN.items():
        spellings = list(map(str, map(attrgetter(field), deals.values())))
        if odd := set(filterfalse(is_plain, set(spellings))):
            for place in list(compress(deals, map(odd.__contains__, spellings))):
                unusual.append(place)
                del deals[place]
    return sorted(unusual), {(deal.delivery, deal.flags) for deal in deals.values()}


def _fails(test: Callable[..., None], *arguments: Any) -> bool:
    try:
        test(*arguments)
    except Rejected:
        return True
    return False
