"""API keys. The file holds only their hashes, and a running service follows changes to it."""

import logging
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from ...streams.journal.records import Sender
from ...streams.runtime.private_files import file_state, locked, write_privately
from ...streams.views.value_view import Scope

log = logging.getLogger(__name__)

# Format 2 adds these limits. It is written only when a key has one, and an earlier release then refuses the file.
KEYS_FORMAT = 2
_LIMITS_OF_FORMAT_2 = ("products", "official_only", "expires")
KEYS_FILE = "keys.json"
Role = Literal["contributor", "assessor", "subscriber", "operator", "auditor", "monitor"]
Pattern = Annotated[str, Meta(pattern=r"^[A-Za-z0-9._*-]{1,100}\Z")]
ProductPattern = Annotated[str, Meta(pattern=r"[^\s_-]", max_length=100)]
_RECHECK_SECONDS = 0.2


class KeysError(ValueError):
    """The file of keys cannot be used."""


class Key(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    id: str
    # The contributor or operator that this key's events are recorded under.
    name: Annotated[str, Meta(pattern=r"[^\s_-]", max_length=100)]
    role: Role
    indices: Annotated[tuple[Pattern, ...], Meta(max_length=500)] = ("*",)
    requests_a_second: Annotated[int, Meta(ge=1)] = 100
    sha256: str = ""
    created: datetime | None = None
    revoked: datetime | None = None
    # The products and reference series that it may write. With none, all.
    products: Annotated[tuple[ProductPattern, ...], Meta(max_length=500)] = ()
    # It is shown no live value.
    official_only: bool = False
    expires: Annotated[datetime, Meta(tz=True)] | None = None

    @property
    def in_use(self) -> bool:
        return not self.revoked and (self.expires is None or datetime.now(UTC) < self.expires)

    @property
    def scope(self) -> Scope:
        return Scope(self.indices, indicators=self.role != "subscriber", live=not self.official_only)

    @property
    def sender(self) -> Sender | None:
        """As the journal names it. A service without keys proves nobody."""
        return Sender(self.name, self.role, self.id) if self.id else None

    @property
    def sees_all(self) -> bool:
        """Whether it may see every contributor's trades, names and counterparties."""
        return self.role in ("operator", "auditor")


# The caller of a service that has no keys. Such a service listens only on loopback.
ANYONE = Key(id="", name="", role="operator")
# Whoever calls a route that needs no key.
NOBODY = Key(id="", name="", role="monitor", indices=())


class _Stored(Struct):
    format: int
    keys: list[Key]


def read_keys(path: Path) -> list[Key]:
    try:
        data = path.read_bytes()
        if (version := msgspec.json.decode(data, type=dict[str, object]).get("format")) not in (1, KEYS_FORMAT):
            raise KeysError(f"{path} has format {version}, which this release does not know")
        return msgspec.json.decode(data, type=_Stored).keys
    except OSError as error:
        raise KeysError(f"cannot read the keys in {path}: {error.strerror}") from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise KeysError(f"the keys in {path} are damaged: {error}") from None


@contextmanager
def editing(path: Path) -> Iterator[list[Key]]:
    try:
        with locked(path):
            keys = read_keys(path) if path.exists() else []
            yield keys
            write_privately(path, msgspec.json.format(msgspec.json.encode(_as_stored(keys))) + b"\n")
    except OSError as error:
        raise KeysError(f"cannot write the keys in {path}: {error.strerror}") from None


def _as_stored(keys: list[Key]) -> dict[str, object]:
    stored = [
        {name: value for name, value in msgspec.to_builtins(key).items() if value or name not in _LIMITS_OF_FORMAT_2}
        for key in keys
    ]
    limited = any(name in fields for fields in stored for name in _LIMITS_OF_FORMAT_2)
    return {"format": KEYS_FORMAT if limited else 1, "keys": stored}


def new_key(**fields: object) -> tuple[Key, str]:
    """The key as it is stored, and its secret. That is 256 random bits, so a fast hash is enough."""
    id = secrets.token_hex(4)
    secret = f"ixf_{id}_{secrets.token_hex(32)}"
    try:
        return msgspec.convert(fields | {"id": id, "sha256": _hash(secret), "created": datetime.now(UTC)}, Key), secret
    except ValueError as error:
        raise KeysError(f"such a key cannot be made: {error}") from None


class Keyring:
    """Once there have been keys, a file that is lost or damaged lets nobody in."""

    def __init__(self, path: Path | None, required: bool = False) -> None:
        self._path = path
        self._checked, self._seen = 0.0, file_state(path)
        self._in_force = bool(path and (required or self._seen))
        self._by_hash = self._load() if self._in_force else {}

    @property
    def in_force(self) -> bool:
        self._refresh()
        return self._in_force

    def find(self, secret: str) -> Key | None:
        return key if (key := self.identify(secret)) and key.in_use else None

    def identify(self, secret: str) -> Key | None:
        """Even if it is revoked or has expired."""
        self._refresh()
        return self._by_hash.get(_hash(secret))

    def still_admits(self, key: Key) -> bool:
        return not self.in_force or (self._by_hash.get(key.sha256) == key and key.in_use)

    def _refresh(self) -> None:
        if self._path is None or time.monotonic() - self._checked < _RECHECK_SECONDS:
            return
        self._checked = time.monotonic()
        if (state := file_state(self._path)) != self._seen:
            self._seen, self._in_force, self._by_hash = state, True, {}
            try:
                self._by_hash = self._load()
            except KeysError as error:
                log.error("%s; no key is accepted", error)

    def _load(self) -> dict[str, Key]:
        assert self._path

        return {key.sha256: key for key in read_keys(self._path)}


def _hash(secret: str) -> str:
    return sha256(secret.encode(errors="replace")).hexdigest()
