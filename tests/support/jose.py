"""Signatures, checked as a stranger would: by jwcrypto, which is not the library that makes them."""

import json

from jwcrypto.jwk import JWKSet
from jwcrypto.jws import JWS


def payload_of(token, keys):
    """The signed bytes. Raises unless one of the keys in that JWK Set signed them."""
    signed = JWS()
    signed.deserialize(token if isinstance(token, str) else token.decode())
    assert signed.jose_header.keys() == {"alg", "kid"} and signed.jose_header["alg"] == "EdDSA"
    signed.verify(JWKSet.from_json(json.dumps(keys)).get_key(signed.jose_header["kid"]), "EdDSA")
    return signed.payload


def verified(token, keys):
    return json.loads(payload_of(token, keys))
