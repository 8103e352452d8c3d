"""A sender writes every record with the same fields, so what follows from their names is worked out once."""

from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from typing import Any

import msgspec

from .events import EVENT_TYPES, ProductEvent
from .parsing import FIELDS_OF, NOT_SENT, NUMBERS, UNTIDY, bears_on_value, kind_of, read_field
from .rewriting import Outline, Treatment

FORMS_KEPT = 4096
# Only these are parsed in bulk.
KINDS = [kind for kind in EVENT_TYPES.values() if issubclass(kind, ProductEvent)]
decode_fields = msgspec.json.Decoder(dict, float_hook=Decimal).decode


class Form:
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

    def treatments(self) -> Iterator[tuple[str, Treatment]]:
        """In the order in which the journal's readers expect the fields."""
        yield "type", Treatment.KEEP
        for name, field in self.known.items():
            yield (
                name,
                Treatment.AS_FIGURE if name in NUMBERS else Treatment.AS_TEXT if field.type is str else Treatment.KEEP,
            )
        yield from ((name, Treatment.SET_ASIDE) for name in self.bearing)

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


class Plans(dict[Outline, bytes | None]):
    """For `rewritten`. A record with no field of its sender's own is journalled as it came, if it can be decoded.

    So only the plans `for_loose`, which are tried on what could not be, take such a record.
    """

    def __init__(self, for_loose: bool) -> None:
        self._for_loose = for_loose

    def __missing__(self, outline: Outline) -> bytes | None:
        if len(self) >= FORMS_KEPT:
            self.clear()
        self[outline] = None
        with suppress(*UNTIDY):
            fields = decode_fields(outline[0])
            form, places = Form(fields), {name: place for place, name in enumerate(fields)}
            is_usual = len(fields) == outline[1] and NOT_SENT not in fields and fields["type"] == form.tag
            if is_usual and form.kind in KINDS and (self._for_loose or not form.may_be_tidy):
                self[outline] = bytes(
                    each for name, how in form.treatments() if name in places for each in (places[name], how)
                )
        return self[outline]
