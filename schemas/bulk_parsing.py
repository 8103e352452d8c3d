"""Parses many records at once, several times faster than `parsing.parse` would, and into the same events.

No rule is stated here. Whatever might be refused, and any event that is not about a product, is left for `parse`.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import reduce
from itertools import compress, filterfalse
from operator import attrgetter, not_, or_
from typing import Any

import msgspec

from ..speedups import compiled
from .checks import check, check_terms
from .events import Deal
from .outcomes import Rejected
from .own_fields import UnitCheck, check_own_fields, nested_fields
from .parsing import (
    MAX_EVENT_BYTES,
    MAX_NESTING,
    MAX_TEXT,
    NOT_SENT,
    ROUNDS_UP,
    UNTIDY,
    encode,
)
from .record_forms import FORMS_KEPT, KINDS, Form, Plans, decode_fields
from .rewriting import rewritten

_VERDICTS_KEPT = 65_536
# After so many failures, a decoder is given up if it has failed on more than a quarter.
_FAILURES = 8
# One broken record makes all of these be converted singly.
_CONVERTED_AT_ONCE = 64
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


_decode_with_text = msgspec.json.Decoder(reduce(or_, map(_with_figures_as_text, KINDS))).decode
_decode = msgspec.json.Decoder(reduce(or_, KINDS)).decode
_LenientEvents: Any = list[reduce(or_, map(_ignoring_other_fields, KINDS))]


class BulkParser:
    def __init__(self, check_units: UnitCheck | None) -> None:
        self._check_units = check_units
        self._forms: dict[object, Form | None] = {}
        # The forms that need nothing but to lose the sender's own fields.
        self._only_dropping: set[object] = set()
        self._found_harmless: set[object] = set()
        self._plans, self._loose_plans = Plans(for_loose=False), Plans(for_loose=True)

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

    def _rewrite(self, places: list[int], plans: Plans, events: list[Any], sent: list[bytes]) -> list[int]:
        """Takes the records that are tidy once they are rewritten. Returns the places of the rest."""
        tidy, set_aside = rewritten([sent[place] for place in places], plans)
        if not any(tidy):
            return places
        if max(map(len, tidy)) > MAX_TEXT:
            tidy = [raw if len(raw) <= MAX_TEXT else b"" for raw in tidy]
        found: list[Any] = []
        _decode_most(_decode_with_text, list(filter(None, tidy)), found)
        tried = compress(zip(places, tidy, set_aside, strict=True), tidy)
        for (place, raw, own), event in zip(tried, found, strict=True):
            if event is not None and not (own and _fails(self._check_own, event, own)):
                events[place], sent[place] = event, raw
        return [place for place in places if events[place] is None]

    def _parse_some(self, places: list[int], events: list[Any], sent: list[bytes]) -> None:
        """Most differ from a tidy event only by plain fields of the sender's own, and those are converted together."""
        raws, objects = [sent[place] for place in places], list[Any]()
        _decode_most(decode_fields, raws, objects)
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
                events[place], sent[place] = self._parse_untidy(raw, fields or decode_fields(raw))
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

    def _new_form(self, names: object, fields: dict[str, Any]) -> Form | None:
        if names not in self._forms:
            if len(self._forms) >= FORMS_KEPT:
                self._forms.clear()
                self._only_dropping.clear()
            self._forms[names] = None
            if NOT_SENT not in fields and (form := Form(fields)).kind in KINDS:
                self._forms[names] = form
                if form.dropped and not form.bearing and fields["type"] == form.tag:
                    self._only_dropping.add(names)
        return self._forms[names]

    def _check_own(self, event: Any, own: list[tuple[str, Any]] | bytes) -> None:
        """`own` may be a JSON object. A sender who states a status or a unit does so in every event."""
        case = type(event), event.product, event.location, event.delivery, own if type(own) is bytes else repr(own)
        if case not in self._found_harmless:
            for name, value in decode_fields(own).items() if isinstance(own, bytes) else own:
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
