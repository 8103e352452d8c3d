"""The file of signing keys. It is the only place where a private key is ever written."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from ..runtime.errors import CannotRun
from ..runtime.private_files import locked, write_privately
from .jws import PrivateKey, PublicKey, new_pair, thumbprint

SIGNING_KEYS_FORMAT = 1
SIGNING_KEYS_FILE = "signing-keys.json"


class SigningKey(Struct):
    x: str
    # The private half. It is erased once a later key has taken over.
    d: str
    signs_from: Annotated[datetime, Meta(tz=True)]

    @property
    def kid(self) -> str:
        return thumbprint(self.x)

    def __repr__(self) -> str:
        return f"SigningKey({self.kid})"


class SigningKeys(Struct):
    format: int = SIGNING_KEYS_FORMAT
    keys: list[SigningKey] = []
    # Ids of keys that nobody should trust any more, this file's or another node's.
    revoked: list[str] = []

    @property
    def current(self) -> SigningKey | None:
        """The one that began last, of those that can sign now."""
        now = datetime.now(UTC)
        usable = [key for key in self.keys if key.d and key.signs_from <= now and key.kid not in self.revoked]
        return max(reversed(usable), key=lambda key: key.signs_from, default=None)

    @property
    def public(self) -> list[PublicKey]:
        return [*(PublicKey(key.kid, key.x) for key in self.keys), *(PublicKey(kid, "", True) for kid in self.revoked)]

    def add(self, signs_from: datetime | None = None) -> SigningKey:
        # A first key is dated early, so that a node whose clock is behind can sign with it.
        since = signs_from or (datetime.now(UTC) if self.current else datetime.fromtimestamp(0, UTC))
        self.keys.append(SigningKey(*new_pair(), since))
        return self.keys[-1]


def read_signing_keys(path: Path) -> SigningKeys:
    """Raises CannotRun, with a message that quotes nothing of a key."""
    try:
        data = path.read_bytes()
        if msgspec.json.decode(data, type=dict[str, object]).get("format") != SIGNING_KEYS_FORMAT:
            raise CannotRun(f"the signing keys in {path} have a format that this release does not know")
        held = msgspec.json.decode(data, type=SigningKeys)
        for key in held.keys:
            if key.d:
                PrivateKey(key.x, key.d)
    except OSError as error:
        raise CannotRun(f"cannot read the signing keys in {path}: {error.strerror}") from None
    except UnicodeError:
        raise CannotRun(f"the signing keys in {path} are damaged") from None
    except (msgspec.DecodeError, ValueError) as error:
        raise CannotRun(f"the signing keys in {path} are damaged: {error}") from None
    return held


@contextmanager
def editing_signing_keys(path: Path) -> Iterator[SigningKeys]:
    """Afterwards one key can sign, and those that will never sign again have lost their private halves."""
    try:
        with locked(path):
            held = read_signing_keys(path) if path.exists() else SigningKeys()
            yield held
            current, now = held.current or held.add(), datetime.now(UTC)
            for key in held.keys:
                if key is not current and (key.signs_from <= now or key.kid in held.revoked):
                    key.d = ""
            write_privately(path, msgspec.json.format(msgspec.json.encode(held)) + b"\n")
    except OSError as error:
        raise CannotRun(f"cannot write the signing keys in {path}: {error.strerror}") from None
