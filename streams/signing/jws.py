"""Compact JWS with Ed25519 (RFC 7515 and 8037), by PyJWT. It is imported when needed, so that `calc` starts fast."""

from base64 import urlsafe_b64encode
from collections.abc import Iterable, Mapping
from hashlib import sha256
from os import PathLike
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Raw, Struct

from ...schemas.names import quoted
from ...schemas.signatures import SIGNATURE_FORMAT, BadSignature, Origin, Payload, SignedValue
from ...schemas.values import decode_value

ALGORITHM = "EdDSA"
_CURVE = {"crv": "Ed25519", "kty": "OKP"}
# A JWK Set (RFC 7517), or the file that holds one.
KeySet = Mapping[str, Any] | str | PathLike[str]


class PublicKey(Struct, frozen=True):
    """A message on the `jwks` topic: a JWK, or word that the key with this id is revoked."""

    kid: str
    x: str = ""
    revoked: bool = False

    def as_jwk(self) -> dict[str, Any]:
        if self.revoked:
            return {"kid": self.kid, "revoked": True}
        return _CURVE | {"x": self.x, "kid": self.kid, "alg": ALGORITHM, "use": "sig"}


def merged(keys: Iterable[PublicKey]) -> dict[str, PublicKey]:
    """By id, oldest first. A revocation prevails, wherever it comes."""
    found: dict[str, PublicKey] = {}
    for key in keys:
        if key.revoked or key.kid not in found:
            found[key.kid] = key
    return found


def key_set(keys: Iterable[PublicKey]) -> dict[str, Any]:
    return {"keys": [key.as_jwk() for key in merged(keys).values() if not key.revoked]}


def read_public_keys(bodies: Iterable[bytes]) -> list[PublicKey]:
    """One damaged message must not hide the other keys."""
    found = []
    for body in bodies:
        try:
            key = msgspec.json.decode(body, type=PublicKey)
        except (msgspec.DecodeError, UnicodeDecodeError):
            continue
        if key.revoked or key.kid == thumbprint(key.x):
            found.append(key)
    return found


def thumbprint(x: str) -> str:
    """RFC 7638. As a key's id, it cannot be given to another key."""
    return urlsafe_b64encode(sha256(msgspec.json.encode(_CURVE | {"x": x})).digest()).rstrip(b"=").decode()


def new_pair() -> tuple[str, str]:
    """A JWK's `x` and `d`: the public key and the private one."""
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
    from jwt.algorithms import OKPAlgorithm

    pair = OKPAlgorithm.to_jwk(Ed25519PrivateKey.generate(), as_dict=True)
    return pair["x"], pair["d"]


class PrivateKey:
    """Raises ValueError unless the two halves belong together."""

    def __init__(self, x: str, d: str) -> None:
        from jwt import PyJWS, PyJWTError
        from jwt.algorithms import OKPAlgorithm

        self.kid, self._jws = thumbprint(x), PyJWS([ALGORITHM])
        try:
            self._key: Any = OKPAlgorithm.from_jwk(_CURVE | {"x": x, "d": d})
        except PyJWTError:
            raise ValueError("it is not an Ed25519 key") from None
        if OKPAlgorithm.to_jwk(self._key.public_key(), as_dict=True)["x"] != x:
            raise ValueError("its two halves do not belong together")

    def sign(self, published: bytes, origin: Origin) -> str:
        payload = msgspec.json.encode(Payload(format=SIGNATURE_FORMAT, value=Raw(published), journal=origin))
        # PyJWT would call it a JWT, which it is not.
        return self._jws.encode(payload, self._key, ALGORITHM, {"kid": self.kid, "typ": None})


def read_key_set(keys: KeySet) -> Mapping[str, Any]:
    """Raises BadSignature."""
    try:
        found = keys if isinstance(keys, Mapping) else msgspec.json.decode(Path(keys).read_bytes())
        msgspec.convert(found["keys"], list[dict[str, Any]])
    except OSError as error:
        raise BadSignature(f"cannot read the public keys in {keys}: {error.strerror}") from None
    except (msgspec.DecodeError, UnicodeDecodeError, KeyError, TypeError):
        raise BadSignature("the public keys are not a JWK Set, as /.well-known/jwks.json gives") from None
    return found


def check(jws: str | bytes, keys: KeySet) -> SignedValue:
    """Raises BadSignature. Only `keys` are trusted: never a key or an algorithm that the JWS itself offers."""
    from jwt import PyJWK, PyJWS, PyJWTError

    token, reader = jws.strip(), PyJWS([ALGORITHM])
    trusted = read_key_set(keys)["keys"]
    try:
        kid = reader.get_unverified_header(token).get("kid", "")
        jwk = next((each for each in trusted if each.get("kid") == kid), None)
        if jwk is None:
            raise BadSignature(f"it is signed by the key {quoted(kid)}, which is not among the trusted keys")
        signed = reader.decode(token, PyJWK(jwk, ALGORITHM), [ALGORITHM])
        if (version := msgspec.json.decode(signed, type=dict[str, Raw]).get("format")) != Raw(b"%d" % SIGNATURE_FORMAT):
            raise BadSignature(
                f"it has format {quoted(bytes(version or b'').decode())}, which this release does not know"
            )
        payload = msgspec.json.decode(signed, type=Payload)
        value = decode_value(payload.value)
    except (PyJWTError, UnicodeError) as error:
        raise BadSignature(f"the signature does not hold: {error}") from None
    except msgspec.DecodeError as error:
        raise BadSignature(f"what is signed is not a value: {error}") from None
    text = token if isinstance(token, str) else token.decode()
    return SignedValue(value, payload.journal, kid, bytes(payload.value), text)
