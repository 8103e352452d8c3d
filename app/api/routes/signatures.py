"""The routes that give signed values, and the keys that check them."""

from typing import Any

from aiohttp import web

from ....schemas.values import decode_value
from ....streams.runtime.feed import monotonic
from ....streams.signing.origins import OriginFinder
from ....streams.signing.signer import CannotSign, Signer
from ..router import READERS, WITHHELD, Call, Problem, Routes, json_response
from .values import requested

routes = Routes()
_JWS = "application/jose"
_TRAIL_WAIT_SECONDS = 5


@routes.add("GET", "/.well-known/jwks.json", None, dict[str, Any])
async def public_keys(call: Call) -> web.Response:
    """The feed's public keys, past ones included, as a JWK Set."""
    try:
        return json_response(await _signer(call).public_keys())
    except CannotSign as error:
        raise _unavailable(call, error) from None


@routes.add(
    "GET", "/v1/values/{index}/{period}/signed", READERS, _JWS, revision="An official revision. Without it, the latest."
)
async def signed(call: Call) -> web.Response:
    """An official value as a compact JWS, with the journal record that it follows from."""
    _, value = call.whole_read_model, decode_value(published := requested(call))
    if not value.official:
        raise Problem(404, "not-official", f"{value.index} has no official value for {value.period} yet")
    try:
        origin = await call.node.kept(OriginFinder).of(call.feed, value, monotonic() + _TRAIL_WAIT_SECONDS)
        key = await _signer(call).private_key()
    except CannotSign as error:
        raise _unavailable(call, error) from None
    return web.Response(body=key.sign(published, origin).encode(), content_type=_JWS)


def _signer(call: Call) -> Signer:
    if call.feed.signer is None:
        raise call.not_ready()
    return call.feed.signer


def _unavailable(call: Call, error: CannotSign) -> Problem:
    detail = str(error) if call.sees_faults else f"this node cannot sign now; {WITHHELD}"
    return Problem(503, "cannot-sign", detail, Retry_After="1")
