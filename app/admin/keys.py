"""API keys. The file holds only their hashes, and a running service follows changes to it."""

import fcntl
import logging
import os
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

from ...streams.views.value_view import Scope

log = logging.getLogger(__name__)

KEYS_FORMAT = 1
KEYS_FILE = "keys.json"
Role = Literal["contributor", "assessor", "subscriber", "operator", "auditor", "monitor"]
Pattern = Annotated[str, Meta(pattern=r"^[A-Za-z0-9._*-]{1,100}\Z")]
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

    @property
    def scope(self) -> Scope:
        return Scope(self.indices, indicators=self.role != "subscriber")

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
        if (version := msgspec.json.decode(data, type=dict[str, object]).get("format")) != KEYS_FORMAT:
            raise KeysError(f"{path} has format {version}, which this release does not know")
        return msgspec.json.decode(data, type=_Stored).keys
    except OSError as error:
        raise KeysError(f"cannot read the keys in {path}: {error.strerror}") from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise KeysError(f"the keys in {path} are damaged: {error}") from None


@contextmanager
def editing(path: Path) -> Iterator[list[Key]]:
    """The file is replaced whole, so that a service never reads half of it."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with Path(f"{path}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            keys = read_keys(path) if path.exists() else []
            yield keys
            with open(f"{path}.new", "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as new:
                new.write(msgspec.json.format(msgspec.json.encode(_Stored(KEYS_FORMAT, keys))) + b"\n")
                new.flush()
                os.fsync(new.fileno())
            os.replace(new.name, path)
    except OSError as error:
        raise KeysError(f"cannot write the keys in {path}: {error.strerror}") from None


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
        self._checked, self._seen = 0.0, self._state()
        self._in_force = bool(path and (required or self._seen))
        self._by_hash = self._load() if self._in_force else {}

    @property
    def in_force(self) -> bool:
        self._refresh()
        return self._in_force

    def find(self, secret: str) -> Key | None:
        self._refresh()
        return self._by_hash.get(_hash(secret))

    def still_admits(self, key: Key) -> bool:
        return self._by_hash.get(key.sha256) == key if self.in_force else True

    def _refresh(self) -> None:
        if self._path is None or time.monotonic() - self._checked < _RECHECK_SECONDS:
            return
        self._checked = time.monotonic()
        if (state := self._state()) != self._seen:
            self._seen, self._in_force, self._by_hash = state, True, {}
            try:
                self._by_hash = self._load()
            except KeysError as error:
                log.error("%s; no key is accepted", error)

    def _state(self) -> object:
        try:
            found = self._path and self._path.stat()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            return error.errno
        return found and (found.st_ino, found.st_mtime_ns, found.st_ctime_ns, found.st_size)

    def _load(self) -> dict[str, Key]:
        assert self._path

        return {key.sha256: key for key in read_keys(self._path) if not key.revoked}


def _hash(secret: str) -> str:
    return sha256(secret.encode(errors="replace")).hexdigest()
