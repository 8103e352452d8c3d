"""A node's signing key, and the public keys of the whole feed."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from ..journal.outputs import PUBLIC_KEYS, Output
from ..runtime.errors import CannotRun, describe
from ..runtime.private_files import file_state
from .jws import PrivateKey, PublicKey, key_set, merged, read_public_keys
from .key_file import SIGNING_KEYS_FILE, SigningKeys, editing_signing_keys, read_signing_keys

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 10
Publish = Callable[[Sequence[Output]], Awaitable[object]]


class CannotSign(Exception):
    """For now. Values are published all the same."""


class Signer:
    """It signs with a key only once the feed's log holds the public half, so that every node can serve that.

    Without `given`, it keeps a file in `folder`, and makes a key whenever there is no such file.
    """

    def __init__(self, folder: Path, given: Path | None = None) -> None:
        self._path, self._given = given or folder / SIGNING_KEYS_FILE, bool(given)
        self._seen = file_state(given)
        self._held = read_signing_keys(given) if given else SigningKeys()
        self._private: PrivateKey | None = None
        # All that this node has heard of, and those that the log holds. A log that is made again loses its own.
        self._known: dict[str, PublicKey] = {}
        self._stored: dict[str, PublicKey] = {}
        self._publish: Publish | None = None
        self._attached, self._turn = asyncio.Event(), asyncio.Lock()

    def attach(self, stored: Iterable[bytes], publish: Publish) -> None:
        """`stored` is all that the log holds, and `publish` adds to it."""
        self._stored, self._publish = {}, publish
        self.learn(stored)
        self._attached.set()

    def detach(self) -> None:
        self._publish = None
        self._attached.clear()

    def learn(self, stored: Iterable[bytes]) -> None:
        self._stored = merged([*self._stored.values(), *read_public_keys(stored)])
        self._known = merged([*self._known.values(), *self._stored.values()])

    async def public_keys(self) -> dict[str, Any]:
        """The JWK Set. Old signatures must verify even while no new one can be made. Raises CannotSign."""
        try:
            if self._attached.is_set() or not self._stored:
                await self.private_key()
        except CannotSign:
            if not self._stored:
                raise
        return key_set(self._known.values())

    async def private_key(self) -> PrivateKey:
        """The key to sign with now. Raises CannotSign."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE_SECONDS):
                await self._attached.wait()
                async with self._turn:
                    await self._follow_file()
                    await self._publish_missing()
                    return self._current()
        raise CannotSign("the feed's public keys cannot be read or written; see this node's log")

    async def _follow_file(self) -> None:
        if (state := file_state(self._path)) is None or state != self._seen:
            try:
                self._held, self._seen = await asyncio.to_thread(self._read), state
            except CannotRun as error:
                raise CannotSign(str(error)) from None

    def _read(self) -> SigningKeys:
        if not self._given and not self._path.exists():
            with editing_signing_keys(self._path) as held:
                pass
            log.info("made the signing key %s, in %s", held.keys[-1].kid, self._path)
        return read_signing_keys(self._path)

    async def _publish_missing(self) -> None:
        wanted = merged([*self._known.values(), *self._held.public])
        missing = [key for kid, key in wanted.items() if self._stored.get(kid) != key]
        outputs = [Output(PUBLIC_KEYS, key.kid.encode(), msgspec.json.encode(key.as_jwk())) for key in missing]
        if outputs:
            if self._publish is None:
                raise CannotSign("the feed's public keys cannot be written; see this node's log")
            try:
                await self._publish(outputs)
            except Exception as error:
                raise CannotSign(f"the public key cannot be stored: {describe(error)}") from None
            self.learn(output.body for output in outputs)

    def _current(self) -> PrivateKey:
        key = self._held.current
        if key is None or self._known[key.kid].revoked:
            raise CannotSign(f"no key in {self._path} may sign now; run `indexfeed signing rotate`")
        if self._private is None or self._private.kid != key.kid:
            self._private = PrivateKey(key.x, key.d)
        return self._private
