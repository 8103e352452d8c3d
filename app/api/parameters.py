"""Reads query parameters, and refuses those that it cannot."""

import re
from collections.abc import Collection

from aiohttp import web

from ...schemas.names import quoted
from ...schemas.outcomes import Rejected
from ...schemas.parsing import read_time
from ...schemas.times import EVENT_YEARS, Instant, instant
from .router import Problem

LIMIT = "How many to a page: 1,000 unless given, and at most 10,000."
INDEX = "Ids of indices, parted by commas."
FROM_LINK = "From the Link header of the page before."
_MOST_ITEMS = 500
# What a reverse proxy may say of the address that its caller used, and the form that each part must have.
_FORWARDED = {
    "proto": re.compile(r"https?"),
    "host": re.compile(r"([\w.-]+|\[[\da-fA-F:.]+\])(:\d{1,5})?", re.ASCII),
    "prefix": re.compile(r"(/[\w.~%-]+)+/?", re.ASCII),
}


def invalid(detail: str) -> Problem:
    return Problem(400, "invalid-parameter", detail)


def several(request: web.Request, name: str) -> list[str]:
    items = [item for given in request.query.getall(name, ()) for item in given.split(",") if item]
    if len(items) > _MOST_ITEMS:
        raise invalid(f"{name!r} may list {_MOST_ITEMS} at most")
    return items


def choice(request: web.Request, name: str, choices: Collection[str]) -> str | None:
    text = request.query.get(name)
    if text is not None and text not in choices:
        raise invalid(f"{name!r} is {quoted(text)}, and must be {' or '.join(choices)}")
    return text


def flag(request: web.Request, name: str) -> bool:
    return choice(request, name, ("true", "false")) == "true"


def whole_number(request: web.Request, name: str, least: int, most: int = 2**31) -> int | None:
    text = request.query.get(name)
    if text is not None and not (text.isdecimal() and len(text) < 12 and least <= int(text) <= most):
        raise invalid(f"{name!r} must be a whole number from {least} to {most}")
    return None if text is None else int(text)


def limit(request: web.Request) -> int:
    return whole_number(request, "limit", 1, 10_000) or 1000


def moment(request: web.Request, name: str) -> Instant | None:
    """A time with a zone, or a date, which begins at midnight UTC."""
    text = request.query.get(name)
    if not text:
        return None
    try:
        # A plus sign in a query that was not escaped arrives as a space.
        time = read_time(name, f"{text}T00:00Z" if len(text) == 10 else text[:16] + text[16:].replace(" ", "+"))
    except Rejected as fault:
        raise invalid(fault.detail) from None
    if time.tzinfo is None or not 1970 <= time.year <= EVENT_YEARS[-1]:
        raise invalid(f"{name!r} needs Z or an offset, and a year from 1970 to {EVENT_YEARS[-1]}")
    return instant(time)


def link_next(request: web.Request, response: web.StreamResponse, **query: str | int) -> None:
    """The link is a whole address, because programs pass it straight to their HTTP library."""
    scheme, host = _forwarded(request, "proto") or request.scheme, _forwarded(request, "host") or request.host
    address = f"{scheme}://{host}{_forwarded(request, 'prefix').rstrip('/')}{request.rel_url.update_query(query)}"
    response.headers["Link"] = f'<{address}>; rel="next"'


def _forwarded(request: web.Request, part: str) -> str:
    """Anyone may send these headers, so they shape only that caller's own links."""
    standard = request.forwarded[0].get(part) if request.forwarded else None
    text = standard or request.headers.get(f"X-Forwarded-{part}", "").partition(",")[0].strip()
    return text if _FORWARDED[part].fullmatch(text) else ""
