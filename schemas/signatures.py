"""What a signature says."""

from typing import Annotated, NamedTuple

from msgspec import Meta, Raw, Struct

from .values import Value

SIGNATURE_FORMAT = 1


class BadSignature(ValueError):
    """A signed value, or the keys given to check it, cannot be trusted or read."""


class Origin(Struct, frozen=True):
    """The journal record that a value follows from. Its hash vouches for every record before it in the partition."""

    partition: Annotated[int, Meta(ge=0)]
    record: Annotated[int, Meta(ge=1)]
    hash: str


class Payload(Struct, kw_only=True):
    """What is signed. `value` is the official value, byte for byte as it was published."""

    format: int
    value: Raw
    journal: Origin


class SignedValue(NamedTuple):
    """A JWS whose signature has been checked, and what it says."""

    value: Value
    journal: Origin
    # The id of the key that signed it.
    kid: str
    # The value's bytes, as on `final`.
    published: bytes
    # The compact JWS. Keep it: it is the proof.
    jws: str
