"""Decodes a JSON array of events so that they share the names and figures that repeat. Only the speed-ups can."""

from collections.abc import Callable
from types import GenericAlias
from typing import Any, NamedTuple

import msgspec

from ..speedups import compiled
from .events import ProductEvent
from .parsing import decode_event
from .record_forms import KINDS

# These seldom repeat.
_UNSHARED = ("id", "time", "received")


class FieldDecoder(NamedTuple):
    name: str
    required: bool
    is_shared: bool
    # For the JSON of one value, and for that of an array of them.
    one: Callable[[bytes], Any]
    many: Callable[[bytes], list[Any]]


@compiled
class ArrayDecoder:
    """`kinds` has, by the JSON of a type, an event to copy and the decoders of its fields. Other events go to `decode`.

    So msgspec still decodes every value, but only once for as long as it keeps coming.
    """

    def __init__(self, kinds: dict[bytes, tuple[Any, list[FieldDecoder]]], decode: Callable[[bytes], Any]) -> None:
        pass

    def decode(self, text: bytes, start: int) -> tuple[list[Any], int] | None:
        """The events of the array whose bracket is at `start`, and the place after it. May raise as msgspec does.

        None if one is not a flat object, or is unusual. In Python msgspec alone is quicker, so there it is always None.
        """
        return None


def _kind(kind: type[ProductEvent]) -> tuple[Any, list[FieldDecoder]]:
    fields = msgspec.structs.fields(kind)
    blank: dict[str, Any] = {field.name: None for field in fields if field.required}
    return kind(**blank), list(map(_decoder_of, fields))


def _decoder_of(field: msgspec.structs.FieldInfo) -> FieldDecoder:
    one, many = (msgspec.json.Decoder(each).decode for each in (field.type, GenericAlias(list, field.type)))
    return FieldDecoder(field.name, field.required, field.name not in _UNSHARED, one, many)


_BY_TAG = {f'"{kind.__struct_config__.tag}"'.encode(): _kind(kind) for kind in KINDS}
decode_array = ArrayDecoder(_BY_TAG, decode_event).decode
