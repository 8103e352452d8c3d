"""What all HTTP answers share: JSON errors, safe headers, and a door for this machine only."""

from collections.abc import Awaitable, Callable
from importlib.resources import files

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

HOST = "127.0.0.1"
MAX_UPLOAD_BYTES = 128 * 2**20

_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_BOARD = {
    "/": ("index.html", "text/html"),
    "/board.js": ("board.js", "text/javascript"),
    "/board.css": ("board.css", "text/css"),
}


class Problem(Exception):
    def __init__(self, status: int, error: str, detail: str) -> None:
        self.response = json_response({"error": error, "detail": detail}, status)


def json_response(body: object, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(body) + b"\n", status=status, content_type="application/json")


def new_application() -> web.Application:
    application = web.Application(middlewares=[_answer], client_max_size=MAX_UPLOAD_BYTES)
    application.on_response_prepare.append(_secure)
    return application


def board_routes() -> list[web.RouteDef]:
    return [web.get(path, _static(name, kind)) for path, (name, kind) in _BOARD.items()]


def _static(name: str, kind: str) -> Callable[[web.Request], Awaitable[web.Response]]:
    body = files("indexfeed.app").joinpath("board", name).read_bytes()

    async def handle(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=kind, charset="utf-8")

    return handle


@web.middleware
async def _answer(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        _refuse_other_sites(request)
        return await handler(request)
    except Problem as problem:
        return problem.response
    except web.HTTPClientError as error:
        response = Problem(error.status, error.reason.lower().replace(" ", "-"), error.text or "").response
        if "Allow" in error.headers:
            response.headers["Allow"] = error.headers["Allow"]
        return response


def _refuse_other_sites(request: web.Request) -> None:
    """There are no keys, so a page from elsewhere, open in a browser here, must not reach the feed."""
    try:
        local = request.url.host in _LOOPBACK
    except ValueError:
        local = False
    if not local or request.headers.get("Origin") not in (None, f"http://{request.host}"):
        raise Problem(403, "foreign-origin", "this service answers only its own pages and programs on this machine")


async def _secure(request: web.Request, response: web.StreamResponse) -> None:
    response.headers["Content-Security-Policy"] = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'"
    response.headers["X-Content-Type-Options"] = "nosniff"
