"""The board's own files. They hold no data, so they need no key."""

from importlib.resources import files
from pathlib import PurePath

from aiohttp import web

from ..router import Call, Problem, Routes

routes = Routes()
_KINDS = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".txt": "text/plain"}
_FILES = {file.name: file for file in files("indexfeed.app").joinpath("board").iterdir()}


@routes.add("GET", "/", None, "text/html")
async def board(call: Call) -> web.Response:
    """The board, with its pages for explanations, uploads and reviews."""
    return _file("index.html")


@routes.add("GET", "/{file}", None, "text/plain")
async def board_file(call: Call) -> web.Response:
    """One of the board's scripts or styles."""
    return _file(call.request.match_info["file"])


def _file(name: str) -> web.Response:
    if name not in _FILES:
        raise Problem(404, "not-found", "there is no such page")
    kind = _KINDS[PurePath(name).suffix]
    return web.Response(body=_FILES[name].read_bytes(), content_type=kind, charset="utf-8")
